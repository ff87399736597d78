// Stochastic matrices, laid out for the kernels in both directions of time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/padding.hpp"
#include "wearline/buffer.hpp"
#include "wearline/transition.hpp"

namespace wearline::detail {

/// The kernels name states by 32-bit numbers.
inline void require_states(std::size_t states) {
  require(states > 0 && states < (1U << 30U), "the number of states must be from 1 to 2^30, not ",
          states);
}

/// Owns what a Matrix points to.
class StoredMatrix {
 public:
  /// From a square matrix, whose rows are the outputs or, if `transposed`, the inputs.
  StoredMatrix(const SparseRows& rows, bool transposed);
  /// One matrix in each lane, over the union of their patterns.
  explicit StoredMatrix(std::span<const StoredMatrix* const> parts);

  [[nodiscard]] Matrix view() const {
    return {.states = starts_.size() - 1,
            .by_lane = by_lane_,
            .starts = starts_.data(),
            .inputs = inputs_.data(),
            .weights = weights_.data(),
            .diagonal = diagonal_.data(),
            .onward = onward_.data(),
            .tiled = false};
  }
  /// The same by tiles, which are made on first use; or as view() if they would be mostly zeros.
  [[nodiscard]] Matrix tiled_view() const;
  [[nodiscard]] std::size_t entries() const {
    return inputs_.size() + neighbours_ + starts_.size() - 1;
  }
  [[nodiscard]] std::size_t bytes() const;

  /// Calls visit(input, weight) for the weights of `output` that are not zero. Not for lanes.
  template <typename Visit>
  void for_each_input(std::size_t output, const Visit& visit) const {
    if (diagonal_[output] > 0) {
      visit(output, diagonal_[output]);
    }
    if (const std::size_t input = neighbour(output); input < onward_.size() && onward_[input] > 0) {
      visit(input, onward_[input]);
    }
    for (std::size_t entry = starts_[output]; entry < starts_[output + 1]; ++entry) {
      visit(inputs_[entry], weights_[entry]);
    }
  }

 private:
  struct Tiles {
    std::once_flag made;
    std::vector<std::size_t> starts;
    std::vector<std::uint32_t> inputs;
    Buffer weights;
  };

  /// The input whose weight for `output` is kept apart. It may be no state.
  [[nodiscard]] std::size_t neighbour(std::size_t output) const {
    return transposed_ ? output - 1 : output + 1;
  }
  void unite_patterns(std::span<const StoredMatrix* const> parts);
  void make_tiles() const;

  std::unique_ptr<Tiles> tiles_ = std::make_unique<Tiles>();
  bool by_lane_;
  bool transposed_;
  std::size_t neighbours_ = 0;
  std::vector<std::size_t> starts_;
  std::vector<std::uint32_t> inputs_;
  Buffer weights_;
  Buffer diagonal_;
  Buffer onward_;
};

/// One block of a transition, or up to eight side by side.
class Block {
 public:
  /// `rows` is a checked, square, stochastic matrix.
  explicit Block(const SparseRows& rows);
  explicit Block(std::span<const std::shared_ptr<const Block>> parts);

  /// Takes a distribution one step on.
  [[nodiscard]] const StoredMatrix& forward() const { return forward_; }
  /// Takes a likelihood one step back.
  [[nodiscard]] const StoredMatrix& backward() const { return backward_; }
  /// Whether no state leads to an earlier one.
  [[nodiscard]] bool is_triangular() const;

 private:
  StoredMatrix forward_;
  StoredMatrix backward_;
};

}  // namespace wearline::detail
