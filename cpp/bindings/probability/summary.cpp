// Binds the summaries of distributions.
#include "wearline/summary.hpp"

#include "convert.hpp"
#include "wearline/line_integration.hpp"

namespace wearline::bindings {
namespace {

/// A row of the result has `Extra` columns, and one for each of `places`.
template <auto Job, std::size_t Extra>
py::array over_points(const Array<double>& values, const Array<double>& widths,
                      const Array<double>& weights, const Array<std::size_t>& value_rows,
                      const Array<std::size_t>& weight_rows, const Array<double>& places,
                      std::size_t threads) {
  require_dimensions(values, 2, "values must have the shape [rows, points]");
  Buffer result = without_gil([&] {
    return Job({.points = extent(values, 1),
                .values = view(values),
                .widths = view(widths),
                .weights = view(weights),
                .value_rows = view(value_rows),
                .weight_rows = view(weight_rows)},
               view(places), interruptible(threads));
  });
  return adopt(std::move(result), {view(value_rows).size(), Extra + view(places).size()});
}

}  // namespace

void bind_summary(py::module_& module) {
  using py::arg;
  module.def(
      "summarise",
      [](const Array<double>& probabilities, const Array<double>& lower, const Array<double>& upper,
         const Array<double>& levels, std::size_t threads) {
        require_dimensions(probabilities, 2, "probabilities must have the shape [rows, cells]");
        Buffer result = without_gil([&] {
          return summarise(view(probabilities), extent(probabilities, 1),
                           {.lower = view(lower), .upper = view(upper)}, view(levels),
                           interruptible(threads));
        });
        return adopt(std::move(result), {extent(probabilities, 0), 2 + view(levels).size()});
      },
      arg("probabilities"), arg("lower"), arg("upper"), arg("levels"), arg("threads") = 0);
  module.def("summarise_points", over_points<summarise_points, 4>);
  module.def("project_points", over_points<project_points, 0>);
  module.def("summarise_mixtures", [](const Array<double>& powers, const Array<double>& thresholds,
                                      const Array<double>& below, const Array<double>& weights,
                                      const Array<double>& levels, std::size_t threads) {
    Buffer result = without_gil([&] {
      return summarise_mixtures(
          {.powers = view(powers), .thresholds = view(thresholds), .below = view(below)},
          view(weights), view(levels), interruptible(threads));
    });
    const std::size_t columns = 4 + (3 * view(levels).size());
    const std::size_t rows = result.size() / columns;
    return adopt(std::move(result), {rows, columns});
  });
  module.def("node_quantiles", [](const Array<double>& scores, const Array<double>& prior,
                                  const Array<double>& probabilities, const Array<double>& levels) {
    return adopt(without_gil([&] {
      return node_quantiles(view(scores), view(prior), view(probabilities), view(levels),
                            interruptible(1));
    }));
  });
  module.def("probability_below",
             [](const Array<double>& scores, const Array<double>& weights,
                const Array<double>& values, const Array<double>& thresholds, std::size_t threads) {
               require_dimensions(thresholds, 2, "thresholds must have the shape [cases, count]");
               Buffer result = without_gil([&] {
                 return probability_below(
                     {.scores = view(scores), .weights = view(weights), .values = view(values)},
                     view(thresholds), interruptible(threads));
               });
               return adopt(std::move(result), {extent(thresholds, 0), extent(thresholds, 1)});
             });
}

}  // namespace wearline::bindings
