#include "probability/gaussian.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "runtime/kernels.hpp"

namespace wearline::detail {

double inner(std::span<const double> one, std::span<const double> other) {
  return std::inner_product(one.begin(), one.end(), other.begin(), 0.0);
}

double normalise_length(std::span<double> vector) {
  const double length = std::sqrt(inner(vector, vector));
  std::ranges::transform(vector, vector.begin(),
                         [=](double value) { return length > 0 ? value / length : value; });
  return length;
}

void add_scaled(std::span<double> sum, double factor, std::span<const double> values) {
  // A call is not worth it for a point's few coordinates.
  if (sum.size() >= 64) {
    active_kernels().add_multiple(sum.data(), values.data(), factor,
                                  std::min(sum.size(), values.size()));
    return;
  }
  std::ranges::transform(sum, values, sum.begin(),
                         [=](double before, double value) { return before + (factor * value); });
}

void subtract_half_squares(std::span<double> logs, std::span<const double> values) {
  active_kernels().subtract_half_squares(logs.data(), values.data(),
                                         std::min(logs.size(), values.size()));
}

Gaussian::Gaussian(std::size_t size) : mean_(size), factor_(size * size) {
  for (std::size_t row = 0; row < size; ++row) {
    factor_[row * (size + 1)] = 1;
  }
}

Gaussian::Gaussian(std::vector<double> mean, std::vector<double> covariance)
    : mean_(std::move(mean)), factor_(std::move(covariance)) {
  const std::size_t count = size();
  for (std::size_t row = 0; row < count; ++row) {
    const std::span<double> terms = std::span(factor_).subspan(row * count, count);
    const double variance = terms[row];
    for (std::size_t column = 0; column < row; ++column) {
      const auto above = std::span(factor_).subspan(column * count, column);
      terms[column] = (terms[column] - inner(above, terms)) / factor(column, column);
    }
    // Points that lie in a plane still give a distribution with some thickness.
    terms[row] =
        std::sqrt(std::max({variance - inner(terms.first(row), terms), 1e-12 * variance, 1e-20}));
    std::ranges::fill(terms.subspan(row + 1), 0.0);
  }
}

double Gaussian::deviation(std::size_t row) const {
  const auto terms = std::span(factor_).subspan(row * size(), size());
  return std::sqrt(inner(terms, terms));
}

double Gaussian::log_volume() const {
  double sum = 0;
  for (std::size_t row = 0; row < size(); ++row) {
    sum += std::log(factor(row, row));
  }
  return sum;
}

std::vector<double> Gaussian::stretched(std::span<const double> move) const {
  std::vector<double> result(size());
  for (std::size_t row = 0; row < size(); ++row) {
    result[row] = inner(std::span(factor_).subspan(row * size(), row + 1), move);
  }
  return result;
}

std::vector<double> Gaussian::whitened(std::vector<double> move) const {
  for (std::size_t row = 0; row < size(); ++row) {
    move[row] =
        (move[row] - inner(std::span(factor_).subspan(row * size(), row), move)) / factor(row, row);
  }
  return move;
}

double Gaussian::square_distance(std::span<const double> place) const {
  std::vector<double> move(place.begin(), place.end());
  add_scaled(move, -1, mean_);
  move = whitened(std::move(move));
  return inner(move, move);
}

std::vector<double> Gaussian::at(std::span<const double> standard) const {
  std::vector<double> result = stretched(standard);
  add_scaled(result, 1, mean_);
  return result;
}

}  // namespace wearline::detail
