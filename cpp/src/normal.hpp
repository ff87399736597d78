// The standard normal distribution.
#pragma once

#include <cmath>
#include <numbers>

namespace wearline::detail {

inline double normal_below(double score) {
  return 0.5 * std::erfc(-score * (std::numbers::sqrt2 / 2));
}

}  // namespace wearline::detail
