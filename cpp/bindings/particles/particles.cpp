// Binds resampling, compiled functions and the particle filters.
#include "wearline/particles.hpp"

#include <optional>

#include "convert.hpp"
#include "wearline/formula.hpp"
#include "wearline/network_particles.hpp"

namespace wearline::bindings {
namespace {

/// The core's memory as an array, which must not outlive the call that it is passed to.
py::array lent(const double* values, const std::vector<std::size_t>& shape, std::size_t stride) {
  std::vector<std::size_t> strides{stride * sizeof(double), sizeof(double)};
  strides.erase(strides.begin(), strides.end() - static_cast<std::ptrdiff_t>(shape.size()));
  return {shape, strides, values, py::none()};
}

void receive(const py::object& returned, std::span<double> results) {
  const auto array = returned.cast<Array<double>>();
  if (view(array).size() != results.size()) {
    throw InputError("a function must return a value for each particle");
  }
  std::ranges::copy(view(array), results.begin());
}

class PythonModel final : public ParticleModel {
 public:
  PythonModel(ParticleShape shape, py::object model)
      : shape_(std::move(shape)), model_(std::move(model)) {}

  [[nodiscard]] ParticleShape shape() const override { return shape_; }

  void advance(std::size_t slice, Columns<double> state,
               Columns<const double> draws) const override {
    const py::gil_scoped_acquire acquire;
    model_.attr("advance")(slice, lent(state.values, {shape_.states, state.count}, state.stride),
                           lent(draws.values, {shape_.draws[slice], draws.count}, draws.stride));
  }

  void log_likelihood(std::size_t finding, Columns<const double> state,
                      std::span<double> logs) const override {
    const py::gil_scoped_acquire acquire;
    const py::array columns = lent(state.values, {shape_.states, state.count}, state.stride);
    receive(model_.attr("log_likelihood")(finding, columns), logs);
  }

 private:
  ParticleShape shape_;
  py::object model_;
};

CompiledFunction pointer_in(const py::capsule& capsule) {
  if (PyCapsule_IsValid(capsule.ptr(), "void (double const *const *, double *, size_t)") != 0) {
    return reinterpret_cast<LoopFunction>(capsule.get_pointer());
  }
  void* pointer = PyCapsule_GetPointer(capsule.ptr(), "double (double const *)");
  if (pointer == nullptr) {
    throw py::error_already_set();
  }
  return reinterpret_cast<ScalarFunction>(pointer);
}

/// The caller keeps `function` alive.
Formula make_formula(py::handle function, std::vector<std::size_t> arguments) {
  Formula formula{.compiled = {}, .batch = {}, .arguments = std::move(arguments)};
  if (py::isinstance<py::capsule>(function)) {
    formula.compiled = pointer_in(function.cast<py::capsule>());
    return formula;
  }
  formula.batch = [function](Arguments given, std::span<double> results) {
    const py::gil_scoped_acquire acquire;
    py::list copies;
    for (const auto argument : given) {
      copies.append(Array<double>(static_cast<py::ssize_t>(argument.size()), argument.data()));
    }
    receive(function(copies, results.size()), results);
  };
  return formula;
}

py::tuple stacked(const std::vector<Estimates>& slices, std::size_t states) {
  const std::size_t size = slices.empty() ? states : slices[0].values.size();
  Buffer values(slices.size() * size);
  Buffer errors(slices.size() * size);
  for (std::size_t slice = 0; slice < slices.size(); ++slice) {
    std::ranges::copy(slices[slice].values.values(), &values[slice * size]);
    std::ranges::copy(slices[slice].errors.values(), &errors[slice * size]);
  }
  const std::vector<std::size_t> shape{slices.size(), states, size / states};
  return py::make_tuple(adopt(std::move(values), shape), adopt(std::move(errors), shape));
}

void bind_resampling(py::module_& module) {
  py::enum_<Resampling>(module, "Resampling")
      .value("systematic", Resampling::systematic)
      .value("stratified", Resampling::stratified)
      .value("multinomial", Resampling::multinomial)
      .value("residual", Resampling::residual);
  module.def("resample", [](const Array<double>& weights, std::size_t count, Resampling scheme,
                            std::uint64_t seed, std::size_t threads) {
    Array<std::size_t> result(static_cast<py::ssize_t>(count));
    const std::span ancestors(result.mutable_data(), count);
    without_gil([&] { resample(view(weights), ancestors, scheme, seed, interruptible(threads)); });
    return result;
  });
  module.def("normalise", [](const Array<double>& logs) {
    Buffer weights(view(logs).size());
    normalise(view(logs), {weights.data(), weights.size()});
    return adopt(std::move(weights));
  });
}

void bind_formulas(py::module_& module) {
  module.def("evaluate", [](const py::capsule& function, const std::vector<Array<double>>& given,
                            std::size_t count) {
    std::vector<std::span<const double>> arguments(given.size());
    std::ranges::transform(given, arguments.begin(), view<double>);
    Buffer results(count);
    const CompiledFunction pointer = pointer_in(function);
    without_gil([&] { evaluate(pointer, arguments, {results.data(), count}, interruptible(0)); });
    return adopt(std::move(results));
  });
  py::class_<ScoreTable>(module, "ScoreTable")
      .def_static("continuous",
                  [](const Array<double>& values, double reach) {
                    return ScoreTable::continuous(copy(values), reach);
                  })
      .def_static("discrete", ScoreTable::discrete)
      .def("at", [](const ScoreTable& self, const Array<double>& scores) {
        Buffer values(view(scores).size());
        self.at(view(scores), {values.data(), values.size()});
        return adopt(std::move(values));
      });
  py::class_<Formula>(module, "Formula").def(py::init(&make_formula), py::keep_alive<1, 2>());
  module.def(
      "filter_formulas",
      [](std::vector<ScoreTable> initial, std::vector<ScoreTable> noises,
         std::vector<double> constants, std::vector<std::optional<Formula>> transitions,
         std::vector<Formula> likelihoods, std::optional<Formula> limit_state, std::size_t slices,
         const std::vector<std::tuple<std::size_t, std::size_t, double>>& readings,
         const ParticleOptions& options, const Array<double>& levels, std::size_t threads) {
        StateSpace space{.initial = std::move(initial),
                         .noises = std::move(noises),
                         .constants = std::move(constants),
                         .transitions = std::move(transitions),
                         .log_likelihoods = std::move(likelihoods),
                         .limit_state = std::move(limit_state),
                         .slices = slices,
                         .readings = {}};
        for (const auto& [slice, likelihood, value] : readings) {
          space.readings.push_back({.slice = slice, .likelihood = likelihood, .value = value});
        }
        const FormulaModel model(std::move(space));
        const ParticleResult found = without_gil(
            [&] { return filter_particles(model, options, view(levels), interruptible(threads)); });
        const std::size_t states = model.shape().states;
        return py::make_tuple(found.run, stacked(found.filtered, states),
                              stacked(found.smoothed, states));
      });
}

void bind_runs(py::module_& module) {
  py::class_<ParticleOptions>(module, "ParticleOptions")
      .def(py::init<std::size_t, std::size_t, Resampling, double, std::size_t, bool,
                    std::uint64_t>());
  py::class_<ParticleRun>(module, "ParticleRun")
      .def_readonly("log_evidence", &ParticleRun::log_evidence)
      .def_readonly("log_evidence_error", &ParticleRun::log_evidence_error)
      .def_readonly("log_probability", &ParticleRun::log_probability)
      .def_readonly("log_probability_error", &ParticleRun::log_probability_error)
      .def_readonly("log_peak", &ParticleRun::log_peak)
      .def_readonly("effective_size", &ParticleRun::effective_size)
      .def_readonly("resamplings", &ParticleRun::resamplings)
      .def_property_readonly("collapses", [](const ParticleRun& self) {
        py::list found;
        for (const Collapse& collapse : self.collapses) {
          found.append(py::make_tuple(static_cast<int>(collapse.kind), collapse.slice,
                                      collapse.effective_size));
        }
        return found;
      });
  module.def("run_particles",
             [](const py::object& source, std::size_t states, std::vector<std::size_t> draws,
                std::vector<std::size_t> findings, bool ordered, const ParticleOptions& options,
                std::size_t threads) {
               const PythonModel model({.states = states,
                                        .draws = std::move(draws),
                                        .findings = std::move(findings),
                                        .has_fixed = true,
                                        .concurrent = false,
                                        .ordered = ordered},
                                       source);
               const auto observe = [&](bool smoothed, std::size_t slice,
                                        Columns<const double> state, WeightedGroups groups) {
                 const py::gil_scoped_acquire acquire;
                 source.attr("observe")(smoothed, slice,
                                        lent(state.values, {states, state.count}, state.stride),
                                        lent(groups.weights.data(), {state.count}, 1),
                                        std::vector(groups.starts.begin(), groups.starts.end()));
               };
               return without_gil(
                   [&] { return run_particles(model, options, observe, interruptible(threads)); });
             });
  module.def("estimate", [](const Array<double>& values, const Array<double>& weights,
                            const Array<std::size_t>& starts, const Array<double>& levels,
                            std::size_t threads) {
    require_dimensions(values, 2, "values must have the shape [variables, particles]");
    const std::size_t variables = extent(values, 0);
    const std::size_t count = extent(values, 1);
    Estimates found = without_gil([&] {
      return estimate({.values = values.data(), .stride = count, .count = count}, variables,
                      {.weights = view(weights), .starts = view(starts)}, view(levels),
                      interruptible(threads));
    });
    const std::vector<std::size_t> shape{variables, 4 + view(levels).size()};
    return py::make_tuple(
        adopt(std::move(found.values), shape), adopt(std::move(found.errors), shape),
        adopt(std::move(found.group_means), {variables, view(starts).size() - 1}));
  });
  module.def("sample_beliefs",
             [](const DynamicNetwork& network, const std::vector<std::size_t>& targets,
                const Observations& given, std::size_t first, std::size_t slices,
                const ParticleOptions& options, std::size_t threads) {
               SampledBeliefs found = without_gil([&] {
                 return sample_beliefs(network, targets, given, first, slices, options,
                                       interruptible(threads));
               });
               const std::vector<std::size_t> shape{slices, found.errors.size() / slices};
               return py::make_tuple(found.run, adopt(std::move(found.probabilities), shape),
                                     adopt(std::move(found.errors), shape));
             });
}

}  // namespace

void bind_particles(py::module_& module) {
  bind_resampling(module);
  bind_runs(module);
  bind_formulas(module);
}

}  // namespace wearline::bindings
