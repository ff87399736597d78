#include "grid/drift/marginal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "probability/point_summary.hpp"

namespace wearline::detail {

void write_statistics(const EvenAxis& axis, std::span<const double> masses, double ceiling,
                      std::span<double> result) {
  std::vector<double> values(masses.size());
  for (std::size_t node = 0; node < values.size(); ++node) {
    values[node] = std::min(axis.at(static_cast<int>(node)), ceiling);
  }
  const Moments moments = Moments::of(values, masses);
  PointSummary({}).write(moments, values, {}, masses, result.data());
  std::size_t node = 0;
  double before = 0;
  std::size_t place = moment_count;
  for (const double level : {0.05, 0.5, 0.95}) {
    for (; node + 1 < masses.size() && before + masses[node] < level * moments.total; ++node) {
      before += masses[node];
    }
    const bool is_point = result[1] == 0 || values[node] == ceiling;
    const double share = (((level * moments.total) - before) / masses[node]) - 0.5;
    result[place++] = std::min(values[node] + (is_point ? 0 : share * axis.spacing), ceiling);
  }
}

void negate_statistics(std::span<double> statistics) {
  std::swap(statistics[moment_count], statistics[moment_count + 2]);
  for (const std::size_t place : std::array<std::size_t, 5>{0, 2, 4, 5, 6}) {
    statistics[place] = 0 - statistics[place];
  }
}

void LimitShares::load(const DriftUnit& unit) {
  unit_ = &unit;
  shares_.clear();
}

double LimitShares::reached(const EvenAxis& axis, std::span<const double> masses) {
  const Kernels& kernels = active_kernels();
  const auto sum_from = [&](std::size_t node) {
    return kernels.extent(masses.data() + node, masses.size() - node).total;
  };
  const PriorCurve& limit = unit_->limit;
  if (limit.deviation() > axis.spacing / 2) {
    if (shares_.size() != axis.count || axis.origin != axis_.origin ||
        axis.spacing != axis_.spacing) {
      axis_ = axis;
      shares_.resize(axis.count);
      for (std::size_t node = 0; node < axis.count; ++node) {
        shares_[node] = limit.between(-std::numeric_limits<double>::infinity(),
                                      std::min(axis.at(static_cast<double>(node)), unit_->ceiling));
      }
    }
    return std::min(kernels.dot(masses.data(), shares_.data(), masses.size()) / sum_from(0), 1.0);
  }
  const double place = axis.node_of(limit.at(0)) + 0.5;
  if (place <= 0 || place >= static_cast<double>(axis.count) || limit.at(0) > unit_->ceiling) {
    return place <= 0 ? 1 : 0;
  }
  const auto node = static_cast<std::size_t>(place);
  const double share =
      axis.at(static_cast<double>(node)) >= unit_->ceiling ? 1 : 1 - (place - std::floor(place));
  const double beyond = sum_from(node + 1);
  // A tail falls more nearly by a constant factor than in a straight line.
  const double failed =
      beyond > 0 ? beyond * std::pow(1 + (masses[node] / beyond), share) : share * masses[node];
  return std::min(failed / sum_from(0), 1.0);
}

}  // namespace wearline::detail
