// The innermost loops of a product of two tables, summed into a third. It is plain data, for the
// reason given in kernels.hpp.
#pragma once

#include <cstddef>

namespace wearline::detail {

/// A place, or a stride, in each of the three tables.
struct Offsets {
  std::size_t out;
  std::size_t left;
  std::size_t right;
};

/// Every combination of a row, a term of that row's sum, and a place along a run. The run's strides
/// are 0 or 1, and the left one is not the smaller.
struct Tile {
  const Offsets* rows;
  std::size_t row_count;
  const Offsets* terms;
  std::size_t term_count;
  std::size_t run;
  Offsets run_strides;
};

using TileKernel = void(const Tile&, double* out, const double* left, const double* right);
TileKernel baseline_tile, avx2_tile, avx512_tile;

}  // namespace wearline::detail
