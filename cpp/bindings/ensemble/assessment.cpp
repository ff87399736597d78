// Binds the assessment of components whose model is given as formulas, or whose state drifts.
#include "wearline/assessment.hpp"

#include "convert.hpp"
#include "wearline/drift.hpp"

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

/// The same with a kind for the observable, and then the share and the likelihood of outliers.
DriftRecords drift_records_in(const Array<double>& rows, std::size_t units) {
  constexpr std::size_t columns = 8;
  require_shape(rows, {any_extent, columns}, "records must have the shape [records, 8]");
  DriftRecords records(units);
  for (auto row = view(rows); !row.empty(); row = row.subspan(columns)) {
    records.at(static_cast<std::size_t>(row[0]))
        .push_back({.time = row[2],
                    .kind = static_cast<DriftRecord::Kind>(static_cast<int>(row[1])),
                    .low = row[3],
                    .high = row[4],
                    .sd = row[5],
                    .outlier_share = row[6],
                    .outlier_likelihood = row[7]});
  }
  return records;
}

py::dict by_name(Assessment found, std::size_t steps, std::size_t quantities) {
  const std::size_t units = found.obstacles.size();
  py::dict result;
  result["pf"] = adopt(std::move(found.pf), {units, 2, steps});
  result["condition"] =
      adopt(std::move(found.condition), {units, 2, quantities, steps, statistic_count});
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

py::dict assessed(const ComponentModel& model, const Array<double>& rows, std::size_t units,
                  const std::vector<std::size_t>& present_steps, std::size_t ranked_quantity,
                  bool is_finer, std::size_t threads) {
  const auto records = records_in(rows, units);
  const AssessmentOptions options{
      .present_steps = present_steps, .ranked_quantity = ranked_quantity, .is_finer = is_finer};
  return by_name(
      without_gil([&] { return assess(model, records, options, interruptible(threads)); }),
      model.times.size(), model.reported.size() + 1);
}

py::dict assessed_drift(const DriftModel& model, const Array<double>& rows, std::size_t units,
                        const std::vector<std::size_t>& present_steps, bool is_finer,
                        std::size_t threads) {
  const auto records = drift_records_in(rows, units);
  const AssessmentOptions options{.present_steps = present_steps, .is_finer = is_finer};
  return by_name(
      without_gil([&] { return assess(model, records, options, interruptible(threads)); }),
      model.times.size(), 1);
}

void bind_drift(py::module_& module) {
  using py::arg;
  using Rows = const Array<double>&;
  py::class_<DriftModel>(module, "DriftModel")
      .def(py::init([](Rows initial, Rows repaired, Rows rate, Rows limit, Rows bias, bool falls,
                       double end, double rate_lasts, double noise_shape,
                       const std::vector<double>& times) {
             return DriftModel{.initial = priors_in(initial),
                               .repaired = priors_in(repaired),
                               .rate = priors_in(rate),
                               .limit = priors_in(limit),
                               .bias = priors_in(bias),
                               .falls = falls,
                               .end = end,
                               .rate_lasts = rate_lasts,
                               .noise_shape = noise_shape,
                               .times = times};
           }),
           arg("initial"), arg("repaired"), arg("rate"), arg("limit"), arg("bias"), arg("falls"),
           arg("end"), arg("rate_lasts"), arg("noise_shape"), arg("times"));
  module.def("assess_drift", assessed_drift, arg("model"), arg("records"), arg("units"),
             arg("present_steps"), arg("is_finer"), arg("threads"));
  module.def("weigh_drift", [](const DriftModel& model, Rows rows, const DriftModel& layout,
                               Rows layout_rows, std::size_t units, std::size_t threads) {
    const auto records = drift_records_in(rows, units);
    const auto layout_records = drift_records_in(layout_rows, units);
    Assessment found = without_gil(
        [&] { return weigh(model, records, layout, layout_records, interruptible(threads)); });
    return adopt(std::move(found.log_probability));
  });
}

}  // namespace

void bind_assessment(py::module_& module) {
  bind_drift(module);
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
