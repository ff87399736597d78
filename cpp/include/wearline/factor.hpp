// A non-negative table over discrete variables, stored dense or sparse as suits its content.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "wearline/execution.hpp"

namespace wearline {

struct Variable {
  std::int64_t id = 0;
  std::size_t states = 0;
  bool operator==(const Variable&) const = default;
};

/// Entries are numbered in row-major order of the variables. An entry is its stored value times
/// 2^exponent(); the largest stored value lies in [1, 2), so long products do not underflow.
class Factor {
 public:
  Factor(std::vector<Variable> variables, std::vector<double> values, std::int64_t exponent = 0);

  /// From the entries that are not zero, in any order. Repeated indices add up.
  Factor(std::vector<Variable> variables, std::span<const std::size_t> indices,
         std::span<const double> values, std::int64_t exponent = 0);

  [[nodiscard]] const std::vector<Variable>& variables() const { return variables_; }
  /// The number of entries, zeros included.
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] bool is_sparse() const { return values_.size() != size_; }
  [[nodiscard]] std::span<const double> values() const { return values_; }
  /// The ascending indices of values(), if the factor is sparse.
  [[nodiscard]] std::span<const std::size_t> indices() const { return indices_; }
  [[nodiscard]] std::int64_t exponent() const { return exponent_; }

  /// Where the entries numbered from `first` up to `end` start and end in values().
  [[nodiscard]] std::pair<std::size_t, std::size_t> entries(std::size_t first,
                                                            std::size_t end) const {
    const auto place = [this](std::size_t index) {
      return static_cast<std::size_t>(std::ranges::lower_bound(indices_, index) - indices_.begin());
    };
    return is_sparse() ? std::pair(place(first), place(end)) : std::pair(first, end);
  }

  /// The log of the sum of all entries; minus infinity if all are zero.
  [[nodiscard]] double log_sum() const;
  /// Every entry, without the scale 2^exponent().
  [[nodiscard]] std::vector<double> to_dense(const Execution& execution = {}) const;

 private:
  void rescale();

  std::vector<Variable> variables_;
  std::size_t size_;
  std::vector<std::size_t> indices_;
  std::vector<double> values_;
  std::int64_t exponent_;
};

/// The number of joint states. Throws TooLargeError if it does not fit a 64-bit index.
std::size_t joint_states(std::span<const Variable> variables);

}  // namespace wearline
