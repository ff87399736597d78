// What the kernel of step_kernel.hpp works on. It is plain data, as kernels.hpp requires.
#pragma once

#include <cstddef>

namespace wearline::detail {

/// Each row keeps a share of its masses, and gains its weight's part of those that all rows give
/// up. It then moves on by its shift. What would leave it stays in its last node.
///
/// Each row and `total` have `lanes` zeros in front of them, and a row's follow on the last row.
struct DriftStep {
  double* rows;
  std::size_t row_count;
  /// A multiple of `lanes`.
  std::size_t nodes;
  /// Each is less than `nodes`.
  const std::size_t* shifts;
  const double* weights;
  /// The share that is given up, and the sum of the rows that it is a share of.
  double chance;
  const double* total;
  /// The rows are added to this afterwards.
  double* next_total;
};

}  // namespace wearline::detail
