// The forward pass over a gamma process against a sum over every path through the nodes.
#include "wearline/gamma_process.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace wearline::gamma_process_tests {
namespace {

constexpr double unused = -std::numeric_limits<double>::infinity();
constexpr std::array<std::size_t, 1> counts{4};
// A start, two jumps whose nodes overlap, and another finding at the time of the last.
constexpr std::array positions{0.0, 0.2, 0.4, 0.3, 1.0, 1.9, 1.5, 2.0, 4.0, 1.5, 2.0, 4.0};
constexpr std::array log_weights{-1.0, -2.0, unused, 0.5, -0.3, -4.0,
                                 -2.0, 0.1,  -1.0,   0.0, -3.0, -0.5};
constexpr std::array rates{0.01, 3.0, 5000.0};

GammaStops stops_of(const std::array<double, 4>& shapes) {
  return {.counts = counts,
          .shapes = shapes,
          .nodes = 3,
          .positions = positions,
          .log_weights = log_weights,
          .points = rates.size(),
          .rates = rates};
}

double log_density(double increment, double shape, double rate) {
  if (increment <= 0) {
    return unused;
  }
  // NOLINTNEXTLINE(concurrency-mt-unsafe): only this thread runs
  const double log_gamma = std::lgamma(shape);
  return (shape * std::log(rate * increment)) - std::log(increment) - (rate * increment) -
         log_gamma;
}

double over_all_paths(double shape, double rate) {
  std::vector<double> logs;
  for (std::size_t path = 0; path < 27; ++path) {
    const std::array nodes{path % 3, 3 + (path / 3 % 3), 6 + (path / 9)};
    logs.push_back(log_weights.at(nodes[0]) + log_weights.at(nodes[1]) + log_weights.at(nodes[2]) +
                   log_weights.at(nodes[2] + 3) +
                   log_density(positions.at(nodes[1]) - positions.at(nodes[0]), shape, rate) +
                   log_density(positions.at(nodes[2]) - positions.at(nodes[1]), 2 * shape, rate));
  }
  const double most = std::ranges::max(logs);
  double sum = 0;
  for (const double log : logs) {
    sum += std::exp(log - most);
  }
  return most + std::log(sum);
}

void equals_the_sum_over_paths_however_unlikely() {
  for (const double shape : {0.3, 1.0, 7.5, 4000.0}) {
    const std::array shapes{-1.0, shape, 2 * shape, 0.0};
    const std::vector<double> found = gamma_process_evidence(stops_of(shapes));
    for (std::size_t point = 0; point < rates.size(); ++point) {
      check::within(found[9 + point], over_all_paths(shape, rates.at(point)), 1e-9);
    }
  }
}

void a_new_start_keeps_the_evidence_so_far() {
  const std::array shapes{-1.0, 2.0, -1.0, 0.0};
  const std::vector<double> found = gamma_process_evidence(stops_of(shapes));
  const double of_second_life = std::log(std::exp(-2.0) + std::exp(-2.9) + std::exp(-1.5));
  for (std::size_t point = 0; point < rates.size(); ++point) {
    check::within(found[9 + point], found[3 + point] + of_second_life, 1e-9);
  }
}

void a_fall_is_impossible() {
  const std::vector<double> found = gamma_process_evidence({.counts = std::array<std::size_t, 1>{3},
                                                            .shapes = std::array{-1.0, 2.0, 2.0},
                                                            .positions = std::array{1.0, 0.5, 3.0},
                                                            .log_weights = std::array{0., 0., 0.},
                                                            .rates = std::array{1.0}});
  check::that(found == std::vector{0.0, unused, unused});
}

void bad_input_is_refused() {
  const std::array unstarted{1.0, 1.0, 1.0, 1.0};
  check::throws<InputError>([&] { gamma_process_evidence(stops_of(unstarted)); });
  const std::array shapes{-1.0, 1.0, 1.0, 1.0};
  GammaStops stops = stops_of(shapes);
  stops.nodes = 2;
  check::throws<InputError>([&] { gamma_process_evidence(stops); });
  const std::array no_rate{1.0, 0.0, 1.0};
  stops = stops_of(shapes);
  stops.rates = no_rate;
  check::throws<InputError>([&] { gamma_process_evidence(stops); });
}

const check::Topic topic("grid/gamma_process", {equals_the_sum_over_paths_however_unlikely,
                                                a_new_start_keeps_the_evidence_so_far,
                                                a_fall_is_impossible, bad_input_is_refused});

}  // namespace
}  // namespace wearline::gamma_process_tests
