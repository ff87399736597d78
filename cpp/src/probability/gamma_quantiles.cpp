#include "probability/gamma_quantiles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "probability/normal.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t gamma_scores = 129;
constexpr double gamma_reach = 8;
/// The table's shapes are evenly spaced in their logarithms, from 1e-7 to about 3,000.
constexpr double least_log_shape = -16.4;
constexpr double log_shape_step = 0.25;
constexpr std::size_t gamma_shapes = 100;

double gamma_score(std::size_t node) {
  return gamma_reach * ((2 * static_cast<double>(node) / (gamma_scores - 1)) - 1);
}

/// The logs of the probabilities below and above exp(log_value), and of the density of that log.
std::array<double, 3> gamma_logs(double shape, double log_gamma, double log_value) {
  const double value = std::exp(log_value);
  const double density = (shape * log_value) - value - log_gamma;
  if (value < shape + 1) {
    double sum = 1;
    for (double term = 1, count = 1; term > 1e-16 * sum; ++count) {  // NOLINT(*FloatLoopCounter)
      sum += term *= value / (shape + count);
    }
    const double below = std::min(density + std::log(sum / shape), -1e-300);
    return {below, std::log(-std::expm1(below)), density};
  }
  // Legendre's continued fraction, from its far end.
  double fraction = 0;
  for (auto depth = static_cast<int>(8 + (60 / std::sqrt(value)) + (2 * std::sqrt(shape)));
       depth > 0; --depth) {
    fraction = depth * (depth - shape) / (value + (2 * depth) + 1 - shape - fraction);
  }
  const double above = density - std::log(value + 1 - shape - fraction);
  return {std::log(-std::expm1(above)), above, density};
}

/// By shape and score, the cube root of the quantile over the shape.
std::vector<double> gamma_table() {
  std::vector<double> table(gamma_shapes * gamma_scores);
  for (std::size_t row = 0; row < gamma_shapes; ++row) {
    const double shape = std::exp(least_log_shape + (log_shape_step * static_cast<double>(row)));
    int sign = 0;
    const double log_gamma = lgamma_r(shape, &sign);
    // The log of either tail is concave in the log of the value, so Newton's steps converge.
    double log_value = std::log(shape + (12 * std::sqrt(shape)) + 40);
    for (std::size_t node = gamma_scores; node-- > 0 && log_value > -150;) {
      const bool is_upper = gamma_score(node) > 0;
      const double wanted = std::log(normal_below(-std::abs(gamma_score(node))));
      double step = 1;
      for (int count = 0; count < 200 && std::abs(step) > 1e-5 && log_value > -150; ++count) {
        const auto [below, above, density] = gamma_logs(shape, log_gamma, log_value);
        const double tail = is_upper ? above : below;
        step = (is_upper ? tail - wanted : wanted - tail) * std::exp(tail - density);
        log_value += step;
      }
      table[(row * gamma_scores) + node] = std::cbrt(std::exp(log_value) / shape);
    }
  }
  return table;
}

std::vector<double> gamma_roots(double shape, double scale) {
  std::vector<double> roots(gamma_scores);
  shape = std::max(shape, 1e-7);
  const double factor = std::cbrt(shape * scale);
  const double place = (std::log(shape) - least_log_shape) / log_shape_step;
  if (place >= gamma_shapes - 2) {
    // Wilson and Hilferty's line is then right to 1e-3 of a deviation.
    for (std::size_t node = 0; node < gamma_scores; ++node) {
      roots[node] = factor * (1 - (1 / (9 * shape)) + (gamma_score(node) / std::sqrt(9 * shape)));
    }
    return roots;
  }
  static const std::vector<double> table = gamma_table();
  const auto row = static_cast<std::size_t>(place);
  const double at = place - static_cast<double>(row);
  const std::array weights{-at * (at - 1) * (at - 2) / 6, (at + 1) * (at - 1) * (at - 2) / 2,
                           -(at + 1) * at * (at - 2) / 2, (at + 1) * at * (at - 1) / 6};
  for (std::size_t term = 0; term < weights.size(); ++term) {
    std::ranges::transform(
        roots, std::span(table).subspan((row + term - 1) * gamma_scores, gamma_scores),
        roots.begin(), [&](double sum, double root) { return sum + (weights.at(term) * root); });
  }
  std::ranges::transform(roots, roots.begin(),
                         [=](double root) { return factor * std::max(root, 0.0); });
  // A first value of 0 keeps the table in these roots, and not their logarithms.
  roots[0] = 0;
  return roots;
}

}  // namespace

GammaQuantiles::GammaQuantiles(double shape, double scale)
    : roots_(ScoreTable::smooth(gamma_roots(shape, scale), gamma_reach)) {}

void GammaQuantiles::at(std::span<const double> scores, std::span<double> values) const {
  roots_.at(scores, values);
  std::ranges::transform(values, values.begin(), [](double root) { return root * root * root; });
}

}  // namespace wearline::detail
