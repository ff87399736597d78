// What the kernels of line_kernel.hpp work on. It is plain data, as kernels.hpp requires.
#pragma once

#include <cstddef>

namespace wearline::detail {

/// What every line has alike between two of its nodes.
struct LineInterval {
  double width;
  double per_width;
  /// The inverse of its width together with the next one's.
  double per_pair;
  /// The inverse of its width together with both its neighbours'.
  double per_three;
};

/// Lines with the same nodes. Any values at the nodes are stored as [nodes, lines].
struct LineTable {
  /// In `workspace`, each line has so many numbers for each node, and for one more.
  static constexpr std::size_t node_numbers = 4;

  const LineInterval* intervals;
  std::size_t interval_count;
  /// A multiple of `lanes`.
  std::size_t lines;
  /// From a line's value at one node to that at the next.
  std::size_t stride;
  double* workspace;
};

/// The log of a density, and `constraint_count` sets of values, each `constraint_stride` from the
/// last. The density is ruled out wherever one of those is not above 0.
struct LineDensity {
  const double* logs;
  const double* constraints;
  std::size_t constraint_count;
  std::size_t constraint_stride;
};

}  // namespace wearline::detail
