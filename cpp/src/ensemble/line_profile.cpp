#include "ensemble/line_profile.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <numbers>

namespace wearline::detail {
namespace {

/// A density that is so far below the line's highest, in its log, counts as 0.
constexpr double log_depth = 100;

/// A curvature may be up to three times its neighbour's. If they differ in sign, their sizes count.
double limited(double curvature, double neighbour) {
  return std::clamp(curvature, -3 * std::abs(neighbour), 3 * std::abs(neighbour));
}

using Pair = double __attribute__((vector_size(2 * sizeof(double))));
using PairBits = std::uint64_t __attribute__((vector_size(sizeof(Pair))));

/// To 3e-7, in a third of the time, for arguments whose results are normal numbers.
Pair rough_exponential(Pair x) {
  // Adding this rounds to a whole number, and leaves that in the lowest bits.
  constexpr double rounder = 0x1.8p52;
  const Pair rounded = (x * std::numbers::log2e) + rounder;
  const Pair rest = x - ((rounded - rounder) * std::numbers::ln2);
  const Pair square = rest * rest;
  const Pair high = (1.0 / 24) + (rest * (1.0 / 120)) + (square * (1.0 / 720));
  const Pair sum = (1 + rest) + (square * ((1.0 / 2) + (rest * (1.0 / 6)) + (square * high)));
  return std::bit_cast<Pair>(std::bit_cast<PairBits>(sum) +
                             (std::bit_cast<PairBits>(rounded) << 52U));
}

}  // namespace

LineProfile::LineProfile(std::span<const double> nodes, std::size_t stride) : stride_(stride) {
  for (std::size_t node = stride; node < nodes.size(); node += stride) {
    per_width_.push_back(1 / widths_.emplace_back(nodes[node] - nodes[node - stride]));
    if (node > stride) {
      per_pair_.push_back(1 / (nodes[node] - nodes[node - (2 * stride)]));
    }
  }
  logs_.resize(widths_.size() + 1);
  tails_.resize(logs_.size());
  log_cubics_.resize(widths_.size());
}

LineProfile::Cubic LineProfile::cubic(const double* values, std::size_t stride,
                                      std::size_t interval) const {
  const auto slope = [&](std::size_t index) {
    return (values[(index + 1) * stride] - values[index * stride]) * per_width_[index];
  };
  const std::size_t earlier = interval > 0 ? interval - 1 : 0;
  const std::size_t later = std::min(interval, widths_.size() - 2);
  // Second divided differences, about either end of the interval.
  const double left = (slope(earlier + 1) - slope(earlier)) * per_pair_[earlier];
  const double right = (slope(later + 1) - slope(later)) * per_pair_[later];
  const double width = widths_[interval];
  const double third = (limited(right, left) - limited(left, right)) /
                       (widths_[earlier] + width + widths_[later + 1]);
  const double start = values[interval * stride];
  return {.start = start,
          .rise = values[(interval + 1) * stride] - start,
          .bend = (limited(left, right) + (third * widths_[earlier])) * width * width,
          .twist = third * width * width * width};
}

double LineProfile::root(const double* values, std::size_t interval) const {
  const Cubic curve = cubic(values, stride_, interval);
  double share = -curve.start / curve.rise;
  if (std::abs(curve.rise) > 1e90) {
    share = 0.5;  // One end is out of any range, and says nothing of where the root is.
  } else if (std::abs(curve.bend) + std::abs(curve.twist) < 0.9 * std::abs(curve.rise)) {
    const double slope =
        curve.rise + (((2 * share) - 1) * curve.bend) + (share * ((3 * share) - 2) * curve.twist);
    const double inverse = 1 / slope;
    share -= curve.at(share) * inverse;
    share -= curve.at(share) * inverse;
  }
  return static_cast<double>(interval) + std::clamp(share, 0.0, 1.0);
}

double LineProfile::begin(const double* log_density) {
  double most = log_density[0];
  for (std::size_t node = 1; node < logs_.size(); ++node) {
    most = std::max(most, log_density[node * stride_]);
  }
  most = std::max(most, -1e300);
  for (std::size_t node = 0; node < logs_.size(); ++node) {
    logs_[node] = std::max(log_density[node * stride_] - most, -log_depth);
  }
  lowest_ = 0;
  highest_ = static_cast<double>(widths_.size());
  return most;
}

void LineProfile::constrain(const double* values) {
  const auto is_allowed = [&](std::size_t node) { return values[node * stride_] > 0; };
  std::size_t first = 0;
  std::size_t last = widths_.size();
  while (first <= last && !is_allowed(first)) {
    ++first;
  }
  if (first > last) {
    highest_ = 0;
    return;
  }
  while (!is_allowed(last)) {
    --last;
  }
  lowest_ = first > 0 ? std::max(lowest_, root(values, first - 1)) : lowest_;
  highest_ = last < widths_.size() ? std::min(highest_, root(values, last)) : highest_;
  // A gap is rare, and is left to finer nodes.
  for (std::size_t node = first; node < last; ++node) {
    logs_[node] = is_allowed(node) ? logs_[node] : -log_depth;
  }
}

/// From a place in an interval to the interval's end, by Gauss's rule of four points.
double LineProfile::within(std::size_t interval, double from) const {
  const auto number = static_cast<double>(interval);
  const double low = std::max(from, lowest_) - number;
  const double length = std::min(highest_ - number, 1.0) - low;
  if (length <= 0 || std::max(logs_[interval], logs_[interval + 1]) <= -log_depth) {
    return 0;
  }
  const auto density = [&, &curve = log_cubics_[interval]](Pair shares) {
    Pair logs = curve.at(low + (shares * length));
    // No curve is let rise far above the highest node.
    logs = logs < 3.0 ? logs : Pair{3, 3};
    return rough_exponential(logs > -2 * log_depth ? logs : Pair{-2 * log_depth, -2 * log_depth});
  };
  const Pair sums = (0.17392742256872693 * density(Pair{0.06943184420297371, 0.9305681557970263})) +
                    (0.32607257743127305 * density(Pair{0.33000947820757187, 0.6699905217924281}));
  return widths_[interval] * length * (sums[0] + sums[1]);
}

double LineProfile::integrate() {
  tails_.back() = 0;
  for (std::size_t interval = widths_.size(); interval-- > 0;) {
    const auto number = static_cast<double>(interval);
    if (number < highest_ && number + 1 > lowest_) {
      log_cubics_[interval] = cubic(logs_.data(), 1, interval);
    }
    tails_[interval] = tails_[interval + 1] + within(interval, number);
  }
  return tails_[0];
}

double LineProfile::above(double place) const {
  const std::size_t interval = std::min(static_cast<std::size_t>(place), widths_.size() - 1);
  return tails_[interval + 1] + within(interval, place);
}

double LineProfile::below_zero(const double* values) const {
  double sum = values[0] > 0 ? 0 : tails_[0];
  // The signs are gathered without a branch, which could not be foreseen and would stall the rest.
  constexpr std::size_t run = 63;
  const auto end = static_cast<std::size_t>(std::ceil(highest_));
  for (std::size_t first = 0; first < end; first += run) {
    const std::size_t count = std::min(run, end - first);
    std::uint64_t signs = 0;
    for (std::size_t node = first + count + 1; node-- > first;) {
      signs = (2 * signs) + static_cast<std::uint64_t>(values[node * stride_] > 0);
    }
    std::uint64_t changes = (signs ^ (signs >> 1U)) & ((std::uint64_t{1} << count) - 1);
    for (; changes != 0; changes &= changes - 1) {
      const auto step = static_cast<std::size_t>(std::countr_zero(changes));
      const double mass = above(root(values, first + step));
      sum += (signs >> step & 1U) == 1 ? mass : -mass;
    }
  }
  return std::max(sum, 0.0);
}

}  // namespace wearline::detail
