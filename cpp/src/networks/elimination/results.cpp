// The layout of marginals, and sums of expected counts.
#include "networks/elimination/results.hpp"

#include <algorithm>
#include <functional>
#include <numeric>
#include <utility>

#include "runtime/checks.hpp"

namespace wearline::detail {

std::vector<std::size_t> marginal_starts(std::span<const std::size_t> states,
                                         std::span<const std::size_t> targets) {
  std::vector<std::size_t> starts{0};
  std::vector<bool> seen(states.size());
  for (const std::size_t target : targets) {
    require(target < states.size(), "there is no variable ", target, " to ask for");
    require(!seen[target], "variable ", target, " is asked for twice");
    seen[target] = true;
    starts.push_back(starts.back() + states[target]);
  }
  return starts;
}

double belief_bytes(std::span<const std::size_t> starts, std::size_t rows) {
  return static_cast<double>(starts.back() + 1) * static_cast<double>(rows) * sizeof(double);
}

Beliefs unknown_beliefs(std::span<const std::size_t> starts, std::size_t rows,
                        const Execution& execution) {
  require_memory(belief_bytes(starts, rows), "the result", execution);
  return {.starts = {starts.begin(), starts.end()},
          .probabilities = Buffer(rows * starts.back(), std::numeric_limits<double>::quiet_NaN()),
          .log_evidence = Buffer(rows, log_impossible)};
}

Tally::Tally(std::vector<std::size_t> sizes, std::size_t cases)
    : sizes_(std::move(sizes)),
      entries_(static_cast<double>(std::accumulate(sizes_.begin(), sizes_.end(), std::size_t{1}))),
      chunks_(std::min(cases, static_cast<std::size_t>(std::clamp(1e7 / entries_, 2.0, 64.0)))) {}

double Tally::bytes() const {
  return entries_ * static_cast<double>((2 * chunks_.size()) + 1) * sizeof(double);
}

void Tally::add(std::size_t chunk, std::size_t table, const TensorView& weights) {
  Chunk& sums = chunks_[chunk];
  sums.tables.resize(sizes_.size());
  sums.tables[table].resize(sizes_[table]);
  sums.shares.resize(std::max(sums.shares.size(), sizes_[table]));
  weights.shares(sums.shares.data());
  std::ranges::transform(sums.tables[table], sums.shares, sums.tables[table].begin(), std::plus());
}

std::vector<std::vector<double>> Tally::totals() const {
  std::vector<std::vector<double>> sums(sizes_.begin(), sizes_.end());
  for (const Chunk& chunk : chunks_) {
    for (std::size_t table = 0; table < chunk.tables.size(); ++table) {
      std::ranges::transform(chunk.tables[table], sums[table], sums[table].begin(), std::plus());
    }
  }
  return sums;
}

}  // namespace wearline::detail
