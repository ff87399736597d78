// Collects what evaluations find, for static and dynamic networks alike.
#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "networks/elimination/tensor.hpp"
#include "wearline/elimination.hpp"

namespace wearline::detail {

constexpr double log_impossible = -std::numeric_limits<double>::infinity();

/// Requires that the targets exist and differ, and returns Beliefs::starts for their marginals.
std::vector<std::size_t> marginal_starts(std::span<const std::size_t> states,
                                         std::span<const std::size_t> targets);

double belief_bytes(std::span<const std::size_t> starts, std::size_t rows);

/// Every probability is NaN at first.
Beliefs unknown_beliefs(std::span<const std::size_t> starts, std::size_t rows,
                        const Execution& execution);

inline double* table_in(Beliefs& beliefs, std::size_t index, std::size_t row) {
  return beliefs.probabilities.data() + (row * beliefs.starts.back()) + beliefs.starts[index];
}

/// Expected counts. Each chunk of a batch has its own, so the sums do not depend on the threads.
class Tally {
 public:
  Tally(std::vector<std::size_t> sizes, std::size_t cases);

  [[nodiscard]] std::size_t chunks() const { return chunks_.size(); }
  [[nodiscard]] double bytes() const;

  /// Adds the shares of `weights` to a table.
  void add(std::size_t chunk, std::size_t table, const TensorView& weights);
  [[nodiscard]] std::vector<std::vector<double>> totals() const;

 private:
  struct Chunk {
    std::vector<std::vector<double>> tables;
    std::vector<double> shares;
  };

  std::vector<std::size_t> sizes_;
  double entries_;
  std::vector<Chunk> chunks_;
};

}  // namespace wearline::detail
