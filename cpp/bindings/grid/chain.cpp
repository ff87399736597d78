// Binds chains, their evidence, forward-backward and the likeliest path.
#include "wearline/chain.hpp"

#include <cmath>
#include <string>

#include "convert.hpp"
#include "wearline/forward_backward.hpp"
#include "wearline/likeliest_path.hpp"

namespace wearline::bindings {
namespace {

Evidence make_evidence(std::size_t blocks, std::size_t states,
                       const std::vector<Array<double>>& likelihoods,
                       const Array<std::size_t>& counts, const Array<std::size_t>& slices,
                       const Array<std::size_t>& indices) {
  Evidence evidence(blocks, states);
  for (const Array<double>& stack : likelihoods) {
    require_dimensions(stack, 3, "likelihoods must have the shape [count, blocks, states]");
    const std::size_t size = extent(stack, 1) * extent(stack, 2);
    for (std::size_t index = 0; index < extent(stack, 0); ++index) {
      evidence.add_likelihood(view(stack).subspan(index * size, size), extent(stack, 1),
                              extent(stack, 2));
    }
  }
  std::vector<Finding> findings;
  std::size_t next = 0;
  for (const std::size_t count : view(counts)) {
    if (slices.size() != indices.size() || count > view(slices).size() - next) {
      throw InputError("each finding needs a slice and the index of a likelihood");
    }
    findings.resize(count);
    for (Finding& finding : findings) {
      finding = {.slice = view(slices)[next], .likelihood = view(indices)[next]};
      ++next;
    }
    evidence.add_asset(findings);
  }
  return evidence;
}

/// `readings` and `sds` are [assets, slices], with NaN where nothing was read.
Evidence evidence_of_readings(std::size_t blocks, const Array<double>& values,
                              const Array<double>& readings, const Array<double>& sds) {
  require_dimensions(readings, 2, "readings must have the shape [assets, slices]");
  if (sds.size() != readings.size()) {
    throw InputError("each reading needs a deviation");
  }
  Evidence evidence(blocks, view(values).size());
  evidence.set_values(view(values));
  std::vector<Finding> findings;
  for (std::size_t asset = 0, place = 0; asset < extent(readings, 0); ++asset) {
    findings.clear();
    for (std::size_t slice = 0; slice < extent(readings, 1); ++slice, ++place) {
      if (const double value = readings.data()[place]; !std::isnan(value)) {
        findings.push_back(
            {.slice = slice, .likelihood = evidence.add_reading(value, sds.data()[place])});
      }
    }
    evidence.add_asset(findings);
  }
  return evidence;
}

py::dict run(const Chain& chain, const Evidence& evidence, const Query& query, std::size_t threads,
             std::size_t memory_limit) {
  Posterior result = without_gil([&] {
    return forward_backward(chain, evidence, query, interruptible(threads, memory_limit));
  });
  const std::size_t assets = evidence.assets();
  const auto marginals = [&](Buffer& rows) {
    const std::size_t records = rows.size() > 0 ? result.records : 0;
    const py::array padded = adopt(std::move(rows), {assets, records, result.stride});
    const py::slice states(0, static_cast<py::ssize_t>(result.states), 1);
    return py::object(padded[py::make_tuple(py::ellipsis(), states)]);
  };
  const std::size_t watched_records = query.watched.empty() ? 0 : result.records;
  const std::size_t smoothed_records = result.watched_smoothed.size() > 0 ? result.records : 0;
  using py::arg;
  return py::dict(
      arg("filtered") = marginals(result.filtered), arg("smoothed") = marginals(result.smoothed),
      arg("watched") = adopt(std::move(result.watched), {assets, watched_records, chain.blocks()}),
      arg("watched_smoothed") =
          adopt(std::move(result.watched_smoothed), {assets, smoothed_records, chain.blocks()}),
      arg("block_posterior") =
          adopt(std::move(result.block_posterior), {evidence.total_findings(), chain.blocks()}),
      arg("finding_log_probability") = adopt(std::move(result.finding_log_probability)),
      arg("log_evidence") = adopt(std::move(result.log_evidence)));
}

}  // namespace

void bind_chain(py::module_& module) {
  using py::arg;
  py::class_<Chain>(module, "Chain")
      .def(py::init([](std::size_t states, const Array<double>& block_weights,
                       const Array<double>& initial, std::vector<Transition> transitions,
                       const Array<std::size_t>& schedule) {
             return Chain(states, copy(block_weights), copy(initial), std::move(transitions),
                          copy(schedule));
           }),
           arg("states"), arg("block_weights"), arg("initial"), arg("transitions"), arg("schedule"))
      .def_property_readonly("states", &Chain::states)
      .def_property_readonly("blocks", &Chain::blocks)
      .def_property_readonly("steps", &Chain::steps);

  py::class_<Evidence>(module, "Evidence")
      .def(py::init(&make_evidence), arg("blocks"), arg("states"), arg("likelihoods"),
           arg("counts"), arg("slices"), arg("indices"))
      .def_static("of_readings", &evidence_of_readings);

  py::enum_<Depth>(module, "Depth")
      .value("evidence", Depth::evidence)
      .value("filter", Depth::filter)
      .value("smooth", Depth::smooth);

  py::class_<Query>(module, "Query")
      .def(py::init([](Depth depth, const Array<std::size_t>& recorded,
                       const Array<std::size_t>& watched, std::size_t segment, bool watch_smoothed,
                       const Array<double>& functions) {
             return Query{.depth = depth,
                          .recorded = copy(recorded),
                          .watched = copy(watched),
                          .segment = segment,
                          .watch_smoothed = watch_smoothed,
                          .functions = copy(functions)};
           }),
           arg("depth"), arg("recorded") = py::tuple(), arg("watched") = py::tuple(),
           arg("segment") = 0, arg("watch_smoothed") = false, arg("functions") = py::tuple());

  module.def("forward_backward", run, arg("chain"), arg("evidence"), arg("query"),
             arg("threads") = 0, arg("memory_limit") = 0);

  module.def(
      "likeliest_paths",
      [](const Chain& chain, const Evidence& evidence, std::size_t threads) {
        py::list paths;
        for (Path& path : without_gil(
                 [&] { return likeliest_paths(chain, evidence, interruptible(threads)); })) {
          paths.append(
              py::make_tuple(path.block, adopt(std::move(path.states)), path.log_probability));
        }
        return paths;
      },
      arg("chain"), arg("evidence"), arg("threads") = 0);
}

}  // namespace wearline::bindings
