// Filtering, smoothing, prediction and log evidence for a batch of assets on one chain.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/chain.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// How much to compute. Each level includes those before it.
enum class Depth : std::uint8_t { evidence, filter, smooth };

struct Query {
  Depth depth = Depth::smooth;
  /// The slices whose marginals are wanted, ascending. Empty means all.
  std::vector<std::size_t> recorded;
  /// States whose total filtered probability is wanted for each block apart.
  std::vector<std::size_t> watched;
  /// Steps between checkpoints. 0 lets the plan choose.
  std::size_t segment = 0;
  /// Whether a smoothing job gives the watched states' smoothed probability too.
  bool watch_smoothed = false;
  /// [count, states]: functions of the state. If there are any, their expectations take the place
  /// of the marginals, which saves most of the memory and much of the time.
  std::vector<double> functions{};  // NOLINT(readability-redundant-member-init): may be left out
};

/// What a job will do and need, worked out before anything is allocated.
struct SweepPlan {
  std::size_t segment = 0;  ///< steps between checkpoints
  /// Whether a vector holds one block of eight assets, or eight blocks of one asset.
  bool lanes_are_assets = false;
  std::size_t parts = 0;  ///< ranges of blocks that threads may take apart
  double result_bytes = 0;
  double working_bytes = 0;
};

/// Findings that the chain cannot produce do not end the batch. That asset's log evidence is minus
/// infinity, as is the log probability of the first such finding; what is conditional on it is NaN.
struct Posterior {
  std::size_t states = 0;  ///< or the count of the query's functions
  std::size_t records = 0;
  std::size_t stride = 0;  ///< from one row of `filtered` or `smoothed` to the next
  Buffer filtered;         ///< [assets, records, stride]; past the last finding, the prediction
  Buffer smoothed;         ///< [assets, records, stride]
  Buffer watched;          ///< [assets, records, blocks], given the block; 0 if it is ruled out
  Buffer
      watched_smoothed;    ///< likewise; 0 too if the block is 1e300 times less likely than another
  Buffer block_posterior;  ///< [findings, blocks], after each finding
  Buffer finding_log_probability;  ///< [findings], each given those before it
  Buffer log_evidence;             ///< [assets]

  [[nodiscard]] std::span<const double> filtered_at(std::size_t asset, std::size_t record) const {
    return filtered.values().subspan(((asset * records) + record) * stride, states);
  }
  [[nodiscard]] std::span<const double> smoothed_at(std::size_t asset, std::size_t record) const {
    return smoothed.values().subspan(((asset * records) + record) * stride, states);
  }
};

SweepPlan plan_forward_backward(const Chain& chain, const Evidence& evidence,
                                const Query& query = {}, const Execution& execution = {});

Posterior forward_backward(const Chain& chain, const Evidence& evidence, const Query& query = {},
                           const Execution& execution = {});

}  // namespace wearline
