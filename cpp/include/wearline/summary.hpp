// Moments and quantiles of many distributions over the same cells.
#pragma once

#include <cstddef>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// Cells in ascending order. A value is uniform between its cell's two ends, which may be equal.
struct Cells {
  std::span<const double> lower;
  std::span<const double> upper;
};

/// `probabilities` holds rows that sum to 1, `stride` apart. Returns [rows, 2 + levels]: the mean,
/// the standard deviation and the quantile at each of the ascending `levels`.
Buffer summarise(std::span<const double> probabilities, std::size_t stride, const Cells& cells,
                 std::span<const double> levels, const Execution& execution = {});

}  // namespace wearline
