// Summaries of weighted points, and integrals along lines, against closed forms.
#include <array>
#include <cmath>
#include <numbers>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/line_integration.hpp"
#include "wearline/summary.hpp"

namespace wearline::summary_tests {
namespace {

constexpr std::array<std::size_t, 1> first{0};

PointSets one_set(std::span<const double> values, std::span<const double> weights) {
  return {.points = values.size(),
          .values = values,
          .widths = {},
          .weights = weights,
          .value_rows = first,
          .weight_rows = first};
}

void moments_of_a_coin() {
  const Buffer found =
      summarise_points(one_set(std::array{1.0, 0.0}, std::array{2.0, 8.0}), std::array{0.5, 0.9});
  constexpr std::array expected{0.2, 0.4, 1.5, 3.25, 0.0, 1.0};
  for (std::size_t index = 0; index < expected.size(); ++index) {
    check::within(found[index], expected.at(index), 1e-12);
  }
}

void quantiles_of_shuffled_points() {
  constexpr std::size_t count = 5003;
  std::vector<double> values(count);
  for (std::size_t index = 0; index < count; ++index) {
    values[index] = static_cast<double>(index * 1237 % count);
  }
  const Buffer found =
      summarise_points(one_set(values, std::vector(count, 1.0)), std::array{0.05, 0.5});
  check::within(found[4], 250, 1);
  check::within(found[5], 2501, 1);
}

void projection_keeps_the_mean() {
  const Buffer found = project_points(one_set(std::array{0.5, 2.5}, std::array{0.5, 0.5}),
                                      std::array{0.0, 1.0, 3.0});
  check::near(found[1] + (3 * found[2]), 1.5);
  check::near(found[0], 0.25);
}

void a_mixture_of_two_steps() {
  constexpr std::array powers{1.0, 3.0, 1.0, 9.0, 1.0, 27.0, 1.0, 81.0};
  constexpr std::array thresholds{0.0, 2.0, 4.0};
  constexpr std::array below{0.0, 0.0, 1.0, 0.0, 1.0, 1.0};
  const Mixture mixture{.powers = powers, .thresholds = thresholds, .below = below};
  const Buffer found = summarise_mixtures(mixture, std::array{1.0, 3.0}, std::array{0.1, 0.9});
  constexpr std::array expected{2.5, 7.0, 20.5, 61.0, 1.0, 0.0, 0.25, 2.0, 0.25, 1.0};
  for (std::size_t index = 0; index < expected.size(); ++index) {
    check::within(found[index], expected.at(index), 1e-12);
  }
  check::throws<InputError>([&] { summarise_mixtures(mixture, thresholds, {}); });
}

void a_tilted_normal_is_shifted() {
  std::vector<double> scores;
  std::vector<double> prior;
  std::vector<double> posterior;
  for (int node = -20; node <= 20; ++node) {
    scores.push_back(0.4 * node);
    prior.push_back(0.16 * std::exp(-scores.back() * scores.back() / 2));
    posterior.push_back(prior.back() * std::exp(2 * scores.back()));
  }
  const Buffer found = node_quantiles(scores, prior, posterior, std::array{0.5, 0.975});
  check::within(found[0], 2, 1e-4);
  check::within(found[1], 3.96, 1e-3);
  check::throws<InputError>([&] { node_quantiles(prior, prior, posterior, {}); });
}

void a_straight_line_has_normal_tails() {
  constexpr std::array scores{-9.0, -1.0, 9.0};
  constexpr std::array values{19.0, 3.0, -17.0};
  const Buffer found = probability_below(
      {.scores = scores, .weights = std::array{1.0}, .values = values}, std::array{-9.0, 1.0});
  check::within(found[0] / (0.5 * std::erfc(5 / std::numbers::sqrt2)), 1, 1e-5);
  check::within(found[1], 0.5, 1e-6);
  check::throws<InputError>([&] {
    probability_below({.scores = values, .weights = std::array{1.0}, .values = values}, scores);
  });
}

const check::Topic topic("probability/summary",
                         {moments_of_a_coin, quantiles_of_shuffled_points,
                          projection_keeps_the_mean, a_mixture_of_two_steps,
                          a_tilted_normal_is_shifted, a_straight_line_has_normal_tails});

}  // namespace
}  // namespace wearline::summary_tests
