// Moments and quantiles of many distributions, over cells or over weighted points.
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

/// Rows of `points` values, and rows of their weights, which need not sum to 1.
struct PointSets {
  std::size_t points = 0;
  std::span<const double> values;
  /// Empty, or one for each value. For quantiles alone, a point is spread evenly over its width.
  std::span<const double> widths;
  std::span<const double> weights;
  /// The pairs of rows to summarise.
  std::span<const std::size_t> value_rows;
  std::span<const std::size_t> weight_rows;
};

/// Returns [pairs, 4 + levels]: the mean, the standard deviation, the skewness, the kurtosis (3 if
/// normal; these two are NaN if the deviation is 0) and the quantiles. Weights under 1e-24 of all
/// are left out.
Buffer summarise_points(const PointSets& sets, std::span<const double> levels,
                        const Execution& execution = {});

/// Returns [pairs, grid]: each weight is shared between the two nearest of the ascending `grid`,
/// which keeps the mean. It serves moments and quantiles: weights under 1e-14 of all are left out.
Buffer project_points(const PointSets& sets, std::span<const double> grid,
                      const Execution& execution = {});

/// Distributions, one for each of some points.
struct Mixture {
  /// [4, points]: the means of the first four powers.
  std::span<const double> powers;
  /// Ascending values, and [thresholds, points]: the probability of lying below each.
  std::span<const double> thresholds;
  std::span<const double> below;
};

/// `weights` has rows over the points, which need not sum to 1. Returns [rows, 4 + 3 * levels]: the
/// four powers; and for each level the first threshold that reaches it, or else the last, with the
/// probabilities below the threshold before that one and below itself.
Buffer summarise_mixtures(const Mixture& mixture, std::span<const double> weights,
                          std::span<const double> levels, const Execution& execution = {});

/// `probabilities` has rows over the nodes at the ascending normal `scores`, whose weights under a
/// standard normal are `prior`. Returns [rows, levels]: the scores of the quantiles, with the log
/// likelihood taken between nodes from a monotone cubic.
Buffer node_quantiles(std::span<const double> scores, std::span<const double> prior,
                      std::span<const double> probabilities, std::span<const double> levels,
                      const Execution& execution = {});

}  // namespace wearline
