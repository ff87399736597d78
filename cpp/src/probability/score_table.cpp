#include "wearline/score_table.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"

namespace wearline {
namespace {

bool is_straight(std::span<const double> values) {
  const double step = (values.back() - values[0]) / static_cast<double>(values.size() - 1);
  const auto bent = [&](double before, double after) {
    return !(std::abs(after - before - step) <= 1e-9 * step);
  };
  return std::ranges::adjacent_find(values, bent) == values.end();
}

/// Fourth-order differences, held to what keeps a cubic between its ends.
std::vector<double> monotone_slopes(std::span<const double> values) {
  const std::size_t last = values.size() - 1;
  std::vector<double> slopes(values.size());
  slopes[0] = values[1] - values[0];
  slopes[last] = values[last] - values[last - 1];
  for (std::size_t node = 1; node < last; ++node) {
    const double before = values[node] - values[node - 1];
    const double after = values[node + 1] - values[node];
    const double far =
        node > 1 && node + 1 < last ? values[node + 2] - values[node - 2] : 2 * (before + after);
    slopes[node] =
        std::max(std::min(((8 * (before + after)) - far) / 12, 3 * std::min(before, after)), 0.0);
  }
  return slopes;
}

}  // namespace

ScoreTable::ScoreTable(std::vector<double> values, std::vector<double> cuts, double reach)
    : values_(std::move(values)), cuts_(std::move(cuts)), reach_(reach) {
  detail::require(std::ranges::all_of(values_, [](double value) { return std::isfinite(value); }),
                  "the values of a distribution must be finite");
}

ScoreTable ScoreTable::continuous(std::vector<double> values, double reach) {
  detail::require(values.size() >= 2 && reach > 0 && std::isfinite(reach),
                  "a continuous distribution needs two values, and a reach above 0");
  // A normal distribution needs only its ends.
  if (is_straight(values)) {
    values = {values[0], values.back()};
  }
  return {std::move(values), {}, reach};
}

ScoreTable ScoreTable::smooth(std::vector<double> values, double reach) {
  detail::require(values.size() >= 5, "a smooth distribution needs five values");
  const bool takes_logs = std::ranges::min(values) > 1e-300 && !is_straight(values);
  if (takes_logs) {
    std::ranges::transform(values, values.begin(), [](double value) { return std::log(value); });
  }
  ScoreTable table = continuous(std::move(values), reach);
  table.is_logarithmic_ = takes_logs;
  if (table.values_.size() > 2) {
    table.slopes_ = monotone_slopes(table.values_);
  }
  return table;
}

ScoreTable ScoreTable::discrete(std::vector<double> values, std::vector<double> cuts) {
  detail::require(cuts.size() + 1 == values.size() && std::ranges::is_sorted(cuts),
                  "a discrete distribution needs ascending cuts between its values");
  return {std::move(values), std::move(cuts), 0};
}

void ScoreTable::at(std::span<const double> scores, std::span<double> values) const {
  detail::require(scores.size() == values.size(), "each score needs a place for its value");
  if (reach_ == 0) {
    std::ranges::transform(scores, values.begin(), [&](double score) {
      return values_[static_cast<std::size_t>(std::ranges::upper_bound(cuts_, score) -
                                              cuts_.begin())];
    });
    return;
  }
  const detail::Kernels& kernels = detail::active_kernels();
  kernels.interpolate({.values = values_.data(),
                       .slopes = slopes_.empty() ? nullptr : slopes_.data(),
                       .intervals = values_.size() - 1,
                       .reach = reach_},
                      scores.data(), values.data(), values.size());
  if (is_logarithmic_) {
    kernels.exponentials(values.data(), 0, values.data(), values.size());
  }
}

}  // namespace wearline
