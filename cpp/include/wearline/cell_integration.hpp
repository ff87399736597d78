// Transition tables from a growth function, by integration over each cell of a grid.
#pragma once

#include <cstddef>
#include <span>

#include "wearline/execution.hpp"
#include "wearline/transition.hpp"

namespace wearline {

/// A growth function sampled on a grid. All positions are on the grid's own scale, in which a
/// value is taken as uniform within its cell.
///
/// A cell is cut into `parts`, and the time-variant parameters into `pieces`. Each part and piece
/// make a rectangle, whose image is spread as a trapezoid between the images of its four corners.
/// That is exact where the function is linear over the rectangle.
struct SampledGrowth {
  /// [cells + 1], ascending. A cell of no width is a point that the state can rest on.
  std::span<const double> edges;
  std::size_t parts = 1;
  /// [pieces]: the layer of the state that each piece belongs to, ascending from 0. A layer is one
  /// cell of the time-variant parameters that the state carries; growth stays in its layer.
  std::span<const std::size_t> layers;
  /// [pieces]: probability within the layer.
  std::span<const double> weights;
  /// 2 if each piece is sampled at both its ends, 1 if it is a point.
  std::size_t ends = 1;
  /// [blocks]: an image at or above this has failed. May be infinite.
  std::span<const double> limits;
  /// [blocks, pieces, ends, cells * parts + 1]. May be infinite, never NaN.
  std::span<const double> images;
};

struct IntegratedGrowth {
  /// Over layers * (cells + 1) states: in each layer the cells, then a failed state that lasts.
  Transition transition;
  /// The largest probability that one step takes below the grid, or above it without failing.
  /// It is kept in the outermost cell.
  double below = 0;
  double above = 0;
};

IntegratedGrowth integrate_cells(const SampledGrowth& growth, const Execution& execution = {});

}  // namespace wearline
