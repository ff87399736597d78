// Binds static and dynamic networks, their observations and their inference.
#include "wearline/network.hpp"

#include "convert.hpp"
#include "wearline/elimination.hpp"
#include "wearline/frontier.hpp"

namespace wearline::bindings {
namespace {

using Indices = std::vector<std::size_t>;

py::tuple to_python(Beliefs beliefs) {
  const Indices shape{beliefs.log_evidence.size(), beliefs.starts.back()};
  return py::make_tuple(adopt(std::move(beliefs.probabilities), shape),
                        adopt(std::move(beliefs.log_evidence)));
}

py::tuple to_python(ExpectedCounts counts) {
  py::list tables;
  for (std::vector<double>& table : counts.tables) {
    tables.append(adopt(std::move(table)));
  }
  return py::make_tuple(tables, adopt(std::move(counts.log_evidence)));
}

py::tuple to_python(Assignments found) {
  return py::make_tuple(adopt(std::move(found.states)), adopt(std::move(found.log_probability)));
}

/// Runs job(execution) without the GIL.
template <typename Job>
py::tuple answer(std::size_t threads, const Job& job) {
  return to_python(without_gil([&] { return job(interruptible(threads)); }));
}

void bind_observations(py::module_& module) {
  py::enum_<Known>(module, "Known")
      .value("nothing", Known::nothing)
      .value("state", Known::state)
      .value("anything", Known::anything);
  py::class_<Observations>(module, "Observations")
      .def(py::init([](const Array<std::size_t>& states, std::size_t rows) {
        return Observations(view(states), rows);
      }))
      .def("set_states",
           [](Observations& self, std::size_t variable, const Array<std::int64_t>& states) {
             self.set_states(variable, view(states));
           })
      .def("set_likelihoods",
           [](Observations& self, std::size_t variable, const Array<double>& likelihoods) {
             self.set_likelihoods(variable, view(likelihoods));
           });
}

void bind_static(py::module_& module) {
  py::class_<Network>(module, "Network")
      .def_static("bayesian", &Network::bayesian)
      .def_static("markov", &Network::markov)
      .def("eliminate",
           [](const Network& self, const Indices& targets, bool joint, const Observations& given,
              std::size_t threads) {
             return answer(threads, [&](const Execution& execution) {
               return eliminate(self, {.targets = targets, .joint = joint}, given, execution);
             });
           })
      .def("plan",
           [](const Network& self, const Indices& targets, const std::vector<Known>& known,
              std::size_t cases) {
             return without_gil(
                 [&] { return EliminationPlan(self, {.targets = targets}, known, cases); });
           })
      .def("expected_counts",
           [](const Network& self, const Observations& given, std::size_t threads) {
             return answer(threads, [&](const Execution& execution) {
               return expected_counts(self, given, execution);
             });
           })
      .def("explain",
           [](const Network& self, const Observations& given, std::size_t threads) {
             return answer(threads, [&](const Execution& execution) {
               return explain(self, given, execution);
             });
           })
      .def("sample", [](const Network& self, const Observations& given, std::size_t count,
                        std::uint64_t seed, std::size_t threads) {
        return answer(threads, [&](const Execution& execution) {
          return sample(self, given, count, seed, execution);
        });
      });
  py::class_<EliminationPlan>(module, "EliminationPlan")
      .def_property_readonly("operations", &EliminationPlan::operations)
      .def_property_readonly("bytes", &EliminationPlan::bytes)
      .def("run", [](const EliminationPlan& self, const Observations& given, std::size_t threads) {
        return answer(threads,
                      [&](const Execution& execution) { return self.run(given, execution); });
      });
}

void bind_dynamic(py::module_& module) {
  py::class_<DynamicNetwork>(module, "DynamicNetwork")
      .def(py::init([](Indices states, std::size_t statics,
                       std::vector<std::pair<std::size_t, Factor>> tables) {
        std::vector<Stage> stages;
        stages.reserve(tables.size());
        for (auto& [start, table] : tables) {
          stages.push_back({.start = start, .table = std::move(table)});
        }
        return DynamicNetwork(std::move(states), statics, std::move(stages));
      }))
      .def("beliefs",
           [](const DynamicNetwork& self, bool smoothed, const Indices& targets,
              const Observations& given, const Indices& lengths, std::size_t threads) {
             return answer(threads, [&](const Execution& execution) {
               return (smoothed ? smooth : filter)(
                   self, targets, {.observations = given, .lengths = lengths}, execution);
             });
           })
      .def("expected_counts", [](const DynamicNetwork& self, const Observations& given,
                                 const Indices& lengths, std::size_t threads) {
        return answer(threads, [&](const Execution& execution) {
          return expected_counts(self, {.observations = given, .lengths = lengths}, execution);
        });
      });
  py::class_<OnlineFilter>(module, "OnlineFilter")
      .def(py::init<const DynamicNetwork&, const Indices&, const Indices&>())
      .def_property_readonly("slices", &OnlineFilter::slices)
      // Returns a new filter, so that no thread changes one that another is using.
      .def("stepped", [](OnlineFilter copy, const Observations& given, std::size_t threads) {
        const py::tuple found = answer(
            threads, [&](const Execution& execution) { return copy.step(given, execution); });
        return py::make_tuple(std::move(copy), found);
      });
}

}  // namespace

void bind_network(py::module_& module) {
  bind_observations(module);
  bind_static(module);
  bind_dynamic(module);
}

}  // namespace wearline::bindings
