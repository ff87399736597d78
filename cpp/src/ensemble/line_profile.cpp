#include "ensemble/line_profile.hpp"

#include <algorithm>

#include "runtime/kernels.hpp"

namespace wearline::detail {

void LineProfiles::set_nodes(std::span<const double> nodes, std::size_t stride, std::size_t lines) {
  const std::size_t count = (nodes.size() - 1) / stride;
  const auto width_of = [&](std::size_t interval) {
    const std::size_t first = std::min(interval, count - 1) * stride;
    return nodes[first + stride] - nodes[first];
  };
  intervals_.resize(count);
  for (std::size_t interval = 0; interval < count; ++interval) {
    const double pair = width_of(interval) + width_of(interval + 1);
    intervals_[interval] = {
        .width = width_of(interval),
        .per_width = 1 / width_of(interval),
        .per_pair = 1 / pair,
        .per_three = 1 / (pair + width_of(std::max<std::size_t>(interval, 1) - 1))};
  }
  if (const std::size_t needed = lines * LineTable::node_numbers * (count + 2);
      workspace_.size() < needed) {
    workspace_ = Buffer(needed, 0.0);
  }
  log_scales_.resize(lines);
  sums_.resize(lines);
  table_ = {.intervals = intervals_.data(),
            .interval_count = count,
            .lines = lines,
            .stride = stride * lines,
            .workspace = workspace_.data()};
}

std::span<const double> LineProfiles::weigh(std::span<const double> logs,
                                            std::span<const double> constraints) {
  const LineDensity density{.logs = logs.data(),
                            .constraints = constraints.data(),
                            .constraint_count = constraints.size() / logs.size(),
                            .constraint_stride = logs.size()};
  active_kernels().weigh_lines(table_, density, log_scales_.data(), sums_.data());
  return sums_;
}

std::span<const double> LineProfiles::below_zero(std::span<const double> values) {
  active_kernels().sum_below_zero(table_, values.data(), sums_.data());
  return sums_;
}

}  // namespace wearline::detail
