// The distribution of a function of several variables, with no table over them all.
#pragma once

#include <cstddef>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// A function sampled along parallel lines. One standard normal score varies along each line, and
/// the function is taken as linear between its samples, so that the normal tails are integrated
/// exactly. The lines are the nodes of a quadrature over the other variables.
struct SampledLines {
  std::span<const double> scores;   ///< [points], ascending; at least two
  std::span<const double> weights;  ///< [lines]
  std::span<const double> values;   ///< [cases, lines, points], finite
};

/// `thresholds` is [cases, count], ascending in each case. Returns the probability that the
/// function is at or below each.
Buffer probability_below(const SampledLines& lines, std::span<const double> thresholds,
                         const Execution& execution = {});

}  // namespace wearline
