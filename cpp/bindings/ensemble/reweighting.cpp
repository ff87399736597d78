// Binds Bayes' rule on weighted points.
#include "wearline/reweighting.hpp"

#include "convert.hpp"

namespace wearline::bindings {
namespace {

py::tuple reweighted_arrays(const Array<double>& prior, const Array<double>& logs,
                            std::size_t threads) {
  require_dimensions(logs, 3, "log likelihoods must have the shape [units, findings, points]");
  const LogLikelihoods given{.units = extent(logs, 0),
                             .findings = extent(logs, 1),
                             .points = extent(logs, 2),
                             .values = view(logs)};
  require_shape(prior, {any_extent, given.points},
                "the prior must have the shape [1 or units, points]");
  Reweighted found =
      without_gil([&] { return reweight(view(prior), given, interruptible(threads)); });
  return py::make_tuple(
      adopt(std::move(found.weights), {given.units, given.findings, given.points}),
      adopt(std::move(found.log_probability), {given.units, given.findings}));
}

py::array matched_array(const Array<double>& weights, const Array<double>& target,
                        const std::vector<std::pair<std::size_t, bool>>& given_axes,
                        std::size_t threads) {
  std::vector<PointAxis> axes;
  std::size_t points = 1;
  for (const auto& [size, matched] : given_axes) {
    axes.push_back({.size = size, .matched = matched});
    points *= size;
  }
  require_shape(weights, {any_extent, points}, "weights must have the shape [1 or units, points]");
  require_shape(target, {any_extent, points}, "the target must have the shape [units, points]");
  Buffer found = without_gil(
      [&] { return match_marginal(view(weights), view(target), axes, interruptible(threads)); });
  return adopt(std::move(found), {extent(target, 0), points});
}

}  // namespace

void bind_reweighting(py::module_& module) {
  using py::arg;
  module.def("reweight", reweighted_arrays, arg("prior"), arg("log_likelihoods"),
             arg("threads") = 0);
  module.def("match_marginal", matched_array, arg("weights"), arg("target"), arg("axes"),
             arg("threads") = 0);
}

}  // namespace wearline::bindings
