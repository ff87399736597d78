// Takes assets through time, eight lanes at once, and sums their marginals over the blocks.
//
// Each lane keeps its own scale, a power of two that changes only at findings, because a
// stochastic matrix conserves probability. The sums keep one scale for each epoch, which is the
// time from one finding to the next.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"
#include "wearline/forward_backward.hpp"

namespace wearline::detail {

/// What all the sweeps of one job share.
struct SweepJob {
  const Chain* chain;
  const Evidence* evidence;
  const Query* query;
  const Kernels* kernels;
  SweepPlan plan;
  std::size_t states;  ///< padded
  /// [states, count]: the query's functions and then 1, or empty.
  std::vector<double> functions;
  /// [slices + 1]: the number of recorded slices before each slice.
  std::vector<std::size_t> records_before;
  /// Sweeps write the mantissa of each block's evidence so far to its `block_posterior`.
  Posterior* posterior;
  /// [findings, blocks]: the exponents of those mantissas.
  std::int64_t* exponents;

  /// Where a slice's row starts within one asset's marginals.
  [[nodiscard]] std::size_t offset(std::size_t slice) const {
    return records_before[slice + 1] > records_before[slice]
               ? records_before[slice] * posterior->stride
               : Sums::skip;
  }

  /// The part of an asset's marginals that lies in an epoch.
  [[nodiscard]] std::span<double> epoch_rows(double* rows, std::span<const Finding> findings,
                                             std::size_t epoch) const {
    const std::size_t first = epoch == 0 ? 0 : records_before[findings[epoch - 1].slice];
    const std::size_t end =
        epoch == findings.size() ? posterior->records : records_before[findings[epoch].slice];
    return {rows + (first * posterior->stride), (end - first) * posterior->stride};
  }
};

/// One asset's marginals, summed over some of the blocks and not yet normalised.
/// The smoothed rows are filled only before the asset's last finding.
struct Marginals {
  double* filtered = nullptr;
  double* smoothed = nullptr;
  std::vector<std::int64_t> filtered_exponents;  ///< [findings + 1]
  std::int64_t smoothed_exponent = 0;
};

/// The doubles that a sweep works in.
std::size_t workspace_size(const Chain& chain, Depth depth, const SweepPlan& plan);

/// Sets each of `marginals`, for the assets from `first_asset` on, to the sums over the blocks from
/// `first_block` up to `end_block`.
void sweep(const SweepJob& job, std::size_t first_asset, std::span<Marginals> marginals,
           std::size_t first_block, std::size_t end_block, double* workspace, Worker& worker);

}  // namespace wearline::detail
