// A normal distribution fitted to some of the particles' draws, for proposals to keep.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace wearline::detail {

class Cloud {
 public:
  /// Fits the particles from `first` up to `end`. Each of `columns` holds one draw of them all.
  Cloud(std::span<const double* const> columns, const double* weights, std::size_t first,
        std::size_t end);

  /// Whether the correlations among so many draws are fitted. Among more they would be mostly
  /// noise, and slow to apply.
  static bool is_full(std::size_t draws, std::size_t particles) {
    return draws <= 48 && 20 * draws <= particles;
  }

  /// Turns the draws of the particles from `first` on by `step` towards the scores in `fresh`,
  /// which it replaces. Writes the log of the ratio that the prior and the proposal add.
  void turn(std::span<const double* const> columns, std::span<double* const> fresh, double step,
            std::size_t first, std::span<double> log_ratios) const;

 private:
  [[nodiscard]] std::size_t start(std::size_t row) const { return full_ ? 0 : row; }
  [[nodiscard]] std::size_t at(std::size_t row, std::size_t column) const {
    return full_ ? (row * mean_.size()) + column : row;
  }

  bool full_;
  std::vector<double> mean_;
  std::vector<double> root_;  ///< the Cholesky factor of the covariance
};

}  // namespace wearline::detail
