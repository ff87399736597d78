// Binds the assessment of components whose model is given as formulas.
#include "wearline/assessment.hpp"

#include "convert.hpp"

namespace wearline::bindings {
namespace {

std::vector<Prior> priors_in(const Array<double>& rows) {
  require_dimensions(rows, 2, "priors must have the shape [1 or units, 1 or scores]");
  std::vector<Prior> priors;
  for (std::size_t row = 0; row < extent(rows, 0); ++row) {
    const auto values = view(rows).subspan(row * extent(rows, 1), extent(rows, 1));
    priors.emplace_back(values.begin(), values.end());
  }
  return priors;
}

/// Each row has the unit, the observable, the time, the two ends and the deviation.
std::vector<std::vector<Record>> records_in(const Array<double>& rows, std::size_t units) {
  constexpr std::size_t columns = 6;
  require_shape(rows, {any_extent, columns}, "records must have the shape [records, 6]");
  std::vector<std::vector<Record>> records(units);
  for (auto row = view(rows); !row.empty(); row = row.subspan(columns)) {
    records.at(static_cast<std::size_t>(row[0]))
        .push_back({.time = row[2],
                    .observable = static_cast<std::size_t>(row[1]),
                    .low = row[3],
                    .high = row[4],
                    .sd = row[5]});
  }
  return records;
}

py::dict assessed(const ComponentModel& model, const Array<double>& rows, std::size_t units,
                  const std::vector<std::size_t>& present_steps, std::size_t ranked_quantity,
                  bool is_finer, std::size_t threads) {
  const auto records = records_in(rows, units);
  Assessment found = without_gil([&] {
    return assess(
        model, records,
        {.present_steps = present_steps, .ranked_quantity = ranked_quantity, .is_finer = is_finer},
        interruptible(threads));
  });
  py::dict result;
  const std::size_t steps = model.times.size();
  result["pf"] = adopt(std::move(found.pf), {units, 2, steps});
  result["condition"] = adopt(std::move(found.condition),
                              {units, 2, model.reported.size() + 1, steps, statistic_count});
  result["marked_pf"] = adopt(std::move(found.marked_pf), {units, 2});
  result["parameters"] = adopt(std::move(found.parameters));
  result["log_probability"] = adopt(std::move(found.log_probability));
  result["surprise"] = adopt(std::move(found.surprise));
  result["error"] = adopt(std::move(found.error));
  std::vector<int> obstacles(units);
  std::ranges::transform(found.obstacles, obstacles.begin(),
                         [](Obstacle obstacle) { return static_cast<int>(obstacle); });
  result["obstacles"] = adopt(std::move(obstacles));
  return result;
}

}  // namespace

void bind_assessment(py::module_& module) {
  using py::arg;
  using Optional = std::optional<Expression>;
  module.attr("prior_scores") = prior_scores;
  py::class_<Parameter>(module, "Parameter")
      .def(py::init([](const std::string& name, const Array<double>& priors, bool is_renewed) {
        return Parameter{.name = name, .priors = priors_in(priors), .is_renewed = is_renewed};
      }))
      .def_readonly("priors", &Parameter::priors);
  py::enum_<Growth::Form>(module, "GrowthForm")
      .value("jump", Growth::Form::jump)
      .value("step", Growth::Form::step)
      .value("rate", Growth::Form::rate);
  py::class_<Growth>(module, "Growth")
      .def(py::init<Growth::Form, std::vector<Expression>, double, Optional>());
  py::enum_<Observable::Kind>(module, "ObservableKind")
      .value("gauge", Observable::Kind::gauge)
      .value("detection", Observable::Kind::detection)
      .value("survival", Observable::Kind::survival)
      .value("action", Observable::Kind::action)
      .value("repair", Observable::Kind::repair)
      .value("setting", Observable::Kind::setting);
  py::class_<Observable>(module, "Observable").def(py::init<Observable::Kind, Optional, double>());
  py::class_<Carrier>(module, "Carrier")
      .def(py::init<Expression, std::vector<double>, double, double>());
  py::class_<ComponentModel>(module, "ComponentModel")
      .def(py::init<Parameter, std::vector<Prior>, std::vector<Parameter>, Growth, Optional,
                    Optional, std::optional<Carrier>, bool, std::vector<Expression>,
                    std::vector<Observable>, std::vector<double>>(),
           arg("state"), arg("repaired"), arg("parameters"), arg("growth"), arg("limit"),
           arg("margin"), arg("carrier"), arg("is_failure_evident"), arg("reported"),
           arg("observables"), arg("times"));
  module.def("assess", assessed, arg("model"), arg("records"), arg("units"), arg("present_steps"),
             arg("ranked_quantity"), arg("is_finer"), arg("threads"));
}

}  // namespace wearline::bindings
