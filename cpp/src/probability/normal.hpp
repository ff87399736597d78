// The standard normal distribution.
#pragma once

#include <cmath>
#include <numbers>

namespace wearline::detail {

inline double normal_below(double score) {
  return 0.5 * std::erfc(-score * (std::numbers::sqrt2 / 2));
}

/// The inverse of that, for a probability from 1e-17 to 1 - 1e-16.
inline double normal_score(double probability) {
  const double tail = std::fmin(probability, 1 - probability);
  // Newton's steps on the log of the tail, which is concave, rise to the root from any start below.
  double score = -std::sqrt(-2 * std::log(2 * tail));
  double step = 1;
  while (std::abs(step) > 1e-7) {
    const double below = normal_below(score);
    step = std::log(tail / below) * below * std::exp(0.5 * score * score) *
           (std::numbers::sqrt2 / std::numbers::inv_sqrtpi);
    score += step;
  }
  return probability < 0.5 ? score : -score;
}

}  // namespace wearline::detail
