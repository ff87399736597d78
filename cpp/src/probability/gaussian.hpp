// A normal distribution in a few dimensions, as a map from independent standard normal variables.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace wearline::detail {

/// x = mean + factor y, where the factor is the lower Cholesky factor of the covariance.
class Gaussian {
 public:
  /// The standard one.
  explicit Gaussian(std::size_t size = 0);
  /// The covariance is [size, size], of which the lower half is read.
  Gaussian(std::vector<double> mean, std::vector<double> covariance);

  [[nodiscard]] std::size_t size() const { return mean_.size(); }
  [[nodiscard]] const std::vector<double>& mean() const { return mean_; }
  [[nodiscard]] double factor(std::size_t row, std::size_t column) const {
    return factor_[(row * size()) + column];
  }
  [[nodiscard]] double deviation(std::size_t row) const;
  /// The log of the factor's determinant.
  [[nodiscard]] double log_volume() const;

  /// Factor times y: the move in x that a move in y makes.
  [[nodiscard]] std::vector<double> stretched(std::span<const double> move) const;
  /// The inverse of that.
  [[nodiscard]] std::vector<double> whitened(std::vector<double> move) const;
  /// The square of a place's distance from the mean, in deviations.
  [[nodiscard]] double square_distance(std::span<const double> place) const;
  [[nodiscard]] std::vector<double> at(std::span<const double> standard) const;

 private:
  std::vector<double> mean_;
  std::vector<double> factor_;
};

double inner(std::span<const double> one, std::span<const double> other);
/// Scales a vector to the length 1 unless it is 0, and returns the length that it had.
double normalise_length(std::span<double> vector);
/// sum += factor * values.
void add_scaled(std::span<double> sum, double factor, std::span<const double> values);
/// logs -= values^2 / 2.
void subtract_half_squares(std::span<double> logs, std::span<const double> values);

}  // namespace wearline::detail
