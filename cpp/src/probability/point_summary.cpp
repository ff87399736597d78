// Quantiles are found by selection, so the points are never sorted.
#include "probability/point_summary.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "probability/random.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {

std::span<const double> trimmed(std::span<const double> weights, double least) {
  while (!weights.empty() && weights.back() <= least) {
    weights = weights.first(weights.size() - 1);
  }
  while (!weights.empty() && weights.front() <= least) {
    weights = weights.subspan(1);
  }
  return weights;
}

double total_weight(std::span<const double> weights) {
  const Extent mass = active_kernels().extent(weights.data(), weights.size());
  require(mass.least >= 0 && mass.total > 0 && std::isfinite(mass.total),
          "weights must be finite and not negative, and not all zero");
  return mass.total;
}

void require_levels(std::span<const double> levels) {
  require(std::ranges::is_sorted(levels) &&
              std::ranges::all_of(levels, [](double level) { return level > 0 && level < 1; }),
          "the levels of quantiles must ascend, between 0 and 1");
}

Moments Moments::of(std::span<const double> values, std::span<const double> weights) {
  const Kernels& kernels = active_kernels();
  const double total = total_weight(weights);
  const double centre =
      kernels.moments(values.data(), weights.data(), 0, values.size()).first / total;
  return {.total = total,
          .centre = centre,
          .sums = kernels.moments(values.data(), weights.data(), centre, values.size())};
}

void Moments::add(const Moments& other) {
  centre = total > 0 ? centre : other.centre;
  const double gap = other.centre - centre;
  const PowerSums& added = other.sums;
  total += other.total;
  sums.first += added.first + (gap * other.total);
  sums.second += added.second + (gap * ((2 * added.first) + (gap * other.total)));
  sums.third += added.third +
                (gap * ((3 * added.second) + (gap * ((3 * added.first) + (gap * other.total)))));
  sums.fourth +=
      added.fourth +
      (gap * ((4 * added.third) +
              (gap * ((6 * added.second) + (gap * ((4 * added.first) + (gap * other.total)))))));
}

bool PointSummary::write(const Moments& moments, std::span<const double> values,
                         std::span<const double> widths, std::span<const double> weights,
                         double* result) {
  const auto& [total, centre, sums] = moments;
  if (!std::isfinite(centre)) {
    return false;
  }
  const std::size_t count = values.size();
  const double gap = sums.first / total;
  const double second = sums.second / total;
  const double third = sums.third / total;
  const double variance = second - (gap * gap);
  const bool deterministic = !(variance > 1e-28 * centre * centre);
  constexpr double nan = std::numeric_limits<double>::quiet_NaN();
  result[0] = centre + gap;
  result[1] = deterministic ? 0 : std::sqrt(variance);
  result[2] = (third - (gap * ((3 * second) - (2 * gap * gap)))) / variance / result[1];
  result[3] =
      ((sums.fourth / total) - (gap * ((4 * third) - (gap * ((6 * second) - (3 * gap * gap)))))) /
      variance / variance;
  if (deterministic) {
    result[2] = result[3] = nan;
  }
  if (levels_.empty()) {
    return true;
  }
  if (widths.empty()) {
    write_point_quantiles(values, weights, total, result + moment_count);
    return true;
  }

  // Together, the points left out cannot move a level by 1e-7.
  const double least = 1e-7 * total / static_cast<double>(count);
  constexpr double infinity = std::numeric_limits<double>::infinity();
  all_.resize(count);
  std::size_t kept = 0;
  bool ordered = true;
  Interval last{.low = -infinity, .high = -infinity, .weight = 0};
  for (std::size_t index = 0; index < count; ++index) {
    if (weights[index] > least) {
      const double half = 0.5 * widths[index];
      if (!(half >= 0 && std::isfinite(half))) {
        return false;
      }
      const Interval interval{
          .low = values[index] - half, .high = values[index] + half, .weight = weights[index]};
      ordered = ordered && interval.low >= last.low && interval.high >= last.high;
      all_[kept++] = last = interval;
    }
  }
  all_.resize(kept);
  if (ordered) {
    write_ordered_quantiles(total, result);
  } else {
    write_quantiles(total, result);
  }
  return true;
}

/// A histogram finds the bin of each quantile, and only that bin's points are then searched.
void PointSummary::write_point_quantiles(std::span<const double> values,
                                         std::span<const double> weights, double total,
                                         double* result) {
  constexpr std::size_t bins = 1024;
  const auto [least, most, sum] = active_kernels().extent(values.data(), values.size());
  if (least == most) {
    std::fill_n(result, levels_.size(), most);
    return;
  }
  // The bits of positive numbers rise as their logarithms do, which suits a skewed distribution.
  const double offset = least > 0 ? 0 : (most / 64) - (least / 64) - (least * (1 + 1e-15));
  const auto bits_of = [=](double value) { return std::bit_cast<std::uint64_t>(value + offset); };
  std::array<double, bins> masses{};
  const Histogram histogram{
      .offset = offset,
      .least = bits_of(least),
      .shift = static_cast<unsigned>(std::bit_width((bits_of(most) - bits_of(least)) / bins)),
      .masses = masses.data()};
  active_kernels().add_to_bins(histogram, values.data(), weights.data(), values.size());
  const std::size_t last = (bits_of(most) - histogram.least) >> histogram.shift;
  const auto edge = [&](std::size_t bin) {
    return std::bit_cast<double>(histogram.least + (bin << histogram.shift)) - offset;
  };
  std::size_t bin = 0;
  double before = 0;
  for (std::size_t level = 0; level < levels_.size(); ++level) {
    const double target = levels_[level] * total;
    for (; bin < last && before + masses[bin] < target; ++bin) {
      before += masses[bin];
    }
    if (masses[bin] < smooth_share_ * total && bin > 0 && bin < last) {
      result[level] = std::lerp(edge(bin), edge(bin + 1), (target - before) / masses[bin]);
      continue;
    }
    near_.resize(values.size());
    std::size_t kept = 0;
    for (std::size_t index = 0; index < values.size(); ++index) {
      if ((bits_of(values[index]) - histogram.least) >> histogram.shift == bin &&
          weights[index] > 0) {
        near_[kept++] = {.value = values[index], .weight = weights[index]};
      }
    }
    result[level] = kept == 0 ? most : point_quantile({near_.data(), kept}, target - before);
  }
}

/// The least value at or under which the weights reach the target.
double PointSummary::point_quantile(std::span<Point> points, double target) {
  const auto weight_of = [](auto first, auto end) {
    return std::transform_reduce(first, end, 0.0, std::plus(),
                                 [](const Point& point) { return point.weight; });
  };
  while (true) {
    const double pivot = points[points.size() / 2].value;
    const auto equal = std::ranges::partition(points, [=](const Point& point) {
                         return point.value < pivot;
                       }).begin();
    const double below = weight_of(points.begin(), equal);
    if (below >= target && equal != points.begin()) {
      points = {points.begin(), equal};
      continue;
    }
    const auto above = std::partition(equal, points.end(),
                                      [=](const Point& point) { return point.value == pivot; });
    target -= below + weight_of(equal, above);
    if (target <= 0 || above == points.end()) {
      return pivot;
    }
    points = {above, points.end()};
  }
}

/// If both ends ascend, a quantile lies in the interval that takes the sum past its level.
void PointSummary::write_ordered_quantiles(double total, double* result) {
  std::size_t index = 0;
  double before = 0;
  for (std::size_t level = 0; level < levels_.size(); ++level) {
    const double target = levels_[level] * total;
    for (; index + 1 < all_.size() && before + all_[index].weight < target; ++index) {
      before += all_[index].weight;
    }
    const Interval interval = all_[index];
    std::size_t first = index;
    std::size_t end = index + 1;
    double rest = target - before;
    for (; first > 0 && all_[first - 1].high > interval.low; --first) {
      rest += all_[first - 1].weight;
    }
    while (end < all_.size() && all_[end].low < interval.high) {
      ++end;
    }
    const auto open = std::span(all_).subspan(first, end - first);
    result[moment_count + level] = interval.low < interval.high
                                       ? quantile(open, rest, interval.low, interval.high)
                                       : interval.low;
  }
}

/// A quantile lies between that of the low ends and that of the high ones, so a histogram of each
/// gives it a narrow bracket to start from.
void PointSummary::write_quantiles(double total, double* result) {
  constexpr std::size_t bins = 128;
  constexpr double infinity = std::numeric_limits<double>::infinity();
  const double width = result[1] * (10.0 / bins);
  const double start = result[0] - (5 * result[1]);
  std::array<double, bins> lows{};
  std::array<double, bins> highs{};
  const bool binned = all_.size() > bins && width > 1e-10 * std::abs(start) && width > 1e-200;
  const auto bin = [start, scale = binned ? 1 / width : 0](double value) {
    return static_cast<std::size_t>(
        static_cast<int>(std::min(bins - 1.0, std::max(0.0, (value - start) * scale))));
  };
  for (const Interval& interval : binned ? all_ : std::span<Interval>()) {
    lows[bin(interval.low)] += interval.weight;
    highs[bin(interval.high)] += interval.weight;
  }
  std::partial_sum(lows.begin(), lows.end(), lows.begin());
  std::partial_sum(highs.begin(), highs.end(), highs.begin());
  for (std::size_t level = 0; level < levels_.size(); ++level) {
    const double target = levels_[level] * total;
    const auto first = std::ranges::lower_bound(lows, target) - lows.begin();
    const auto last = std::ranges::lower_bound(highs, target) - highs.begin();
    // A little more than the bins, for rounding. The outer ones are open.
    const double low = start + ((static_cast<double>(first) - 0.01) * width);
    const double high = start + ((static_cast<double>(last) + 1.01) * width);
    result[moment_count + level] =
        quantile(all_, target, first > 0 && std::cmp_less(first, bins) ? low : -infinity,
                 std::cmp_less(last + 1, bins) ? high : infinity);
  }
}

/// Narrows a bracket until no interval has an end within it. Those that are closed add up to a
/// straight line over the bracket.
double PointSummary::quantile(std::span<const Interval> open, double target, double low,
                              double high) {
  double at_low = 0;
  double slope = 0;
  Random random(0);
  active_.resize(std::max(active_.size(), open.size()));
  while (true) {
    std::size_t kept = 0;
    for (const Interval interval : open) {
      if (std::max(interval.low - low, high - interval.high) <= 0) {
        at_low += interval.weight * (low - interval.low) / (interval.high - interval.low);
        slope += interval.weight / (interval.high - interval.low);
        continue;
      }
      at_low += interval.weight * static_cast<double>(interval.high <= low);
      active_[kept] = interval;
      kept += static_cast<std::size_t>(std::min(interval.high - low, high - interval.low) > 0);
    }
    if (kept == 0) {
      break;
    }
    open = std::span(active_).first(kept);
    const Interval& picked = open[random.bits() % kept];
    const double pivot = picked.low > low ? picked.low : picked.high;
    const double closed = slope > 0 ? at_low + (slope * (pivot - low)) : at_low;
    double below = closed;
    for (const Interval& interval : open) {
      below += interval.weight * static_cast<double>(interval.high <= pivot);
      if (std::min(pivot - interval.low, interval.high - pivot) > 0) {
        below += interval.weight * (pivot - interval.low) / (interval.high - interval.low);
      }
    }
    if (below >= target) {
      high = pivot;
    } else {
      low = pivot;
      at_low = closed;
    }
  }
  if (slope > 0) {
    return std::min(high, low + ((target - at_low) / slope));
  }
  return std::isfinite(high) ? high : low;
}

}  // namespace wearline::detail
