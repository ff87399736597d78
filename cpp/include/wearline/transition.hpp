// One step of a Markov chain: a stochastic matrix for each value of the fixed parameters.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "wearline/execution.hpp"

namespace wearline {

namespace detail {
class Block;
}

/// Compressed sparse rows. Row r holds the entries starts[r] to starts[r + 1].
struct SparseRows {
  std::vector<std::int64_t> starts{0};
  std::vector<std::int64_t> columns;
  std::vector<double> values;
};

/// Immutable and cheap to copy. Entry (i, j) of a block is P(next state j | state i).
///
/// Rows must sum to 1 within 1e-6; that rounding is divided out. A transition of one block serves
/// every block of a chain. Inference is fastest if no state leads to an earlier one, and if
/// neighbouring blocks have about the same pattern of zeros.
class Transition {
 public:
  /// `rows` has blocks * states rows, block after block, and columns below `states`.
  /// Entries of a row may come in any order; repeated ones add up.
  static Transition sparse(std::size_t states, const SparseRows& rows,
                           const Execution& execution = {});

  /// `values` has the shape [blocks, states, states]. Its zeros are not stored.
  static Transition dense(std::size_t states, std::span<const double> values,
                          const Execution& execution = {});

  /// The blocks of `parts`, one after the other, shared and not copied.
  static Transition concatenate(std::span<const Transition> parts);

  /// One block alone, shared and not copied.
  [[nodiscard]] Transition only(std::size_t block) const {
    return {states_, {blocks_.at(blocks_.size() == 1 ? 0 : block)}};
  }

  [[nodiscard]] std::size_t states() const { return states_; }
  [[nodiscard]] std::size_t blocks() const { return blocks_.size(); }
  /// Whether no state leads to an earlier one.
  [[nodiscard]] bool is_triangular() const { return triangular_; }
  /// About the memory that it takes once it is in use.
  [[nodiscard]] std::size_t bytes() const;
  [[nodiscard]] SparseRows to_rows() const;

  // The members below are for the core's own algorithms.
  Transition(std::size_t states, std::vector<std::shared_ptr<const detail::Block>> blocks);
  [[nodiscard]] const detail::Block& block(std::size_t index) const {
    return *blocks_[blocks_.size() == 1 ? 0 : index];
  }
  /// Eight blocks side by side, interleaved on first use.
  [[nodiscard]] const detail::Block& pack(std::size_t index) const;

 private:
  struct Pack;

  std::size_t states_;
  std::vector<std::shared_ptr<const detail::Block>> blocks_;
  bool triangular_;
  std::shared_ptr<std::vector<Pack>> packs_;
};

}  // namespace wearline
