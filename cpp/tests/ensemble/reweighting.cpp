// Reweighting against plain products of likelihoods, and Jeffrey's rule against sums over points.
#include "wearline/reweighting.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <numeric>

#include "check.hpp"
#include "random_rows.hpp"
#include "wearline/errors.hpp"

namespace wearline::reweighting_tests {
namespace {

using Values = std::vector<double>;
constexpr double never = -std::numeric_limits<double>::infinity();

Reweighted of_one_unit(const Values& prior, const Values& logs) {
  return reweight(prior, {.units = 1, .findings = logs.size() / 2, .points = 2, .values = logs});
}

void weights_equal_the_products() {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  constexpr std::size_t units = 3;
  constexpr std::size_t findings = 4;
  for (std::size_t points = 1; points < 40; points += 3) {
    const std::size_t priors = points % 2 == 0 ? 1 : units;
    const Values prior = check::random_rows(random, priors, points);
    const Values likelihoods = check::random_rows(random, units * findings, points + 1);
    Values logs(units * findings * points);
    std::ranges::transform(std::span(likelihoods).first(logs.size()), logs.begin(),
                           [](double value) { return std::log(value); });
    const Reweighted found =
        reweight(prior, {.units = units, .findings = findings, .points = points, .values = logs});
    for (std::size_t unit = 0; unit < units; ++unit) {
      const auto start = std::span(prior).subspan(unit % priors * points, points);
      Values joint(start.begin(), start.end());
      double before = 1;
      for (std::size_t row = unit * findings; row < (unit + 1) * findings; ++row) {
        for (std::size_t point = 0; point < points; ++point) {
          joint[point] *= likelihoods[(row * points) + point];
        }
        const double sum = std::accumulate(joint.begin(), joint.end(), 0.0);
        check::near(std::exp(found.log_probability[row]), sum / before);
        for (std::size_t point = 0; point < points; ++point) {
          check::near(found.weights[(row * points) + point], joint[point] / sum);
        }
        before = sum;
      }
    }
  }
}

void a_point_far_behind_returns() {
  const Reweighted found = of_one_unit({0.25, 0.75}, {0, -2000, -2000, 0});
  check::that(found.weights[1] == 0);
  check::near(found.weights[3], 0.75);
  check::near(found.log_probability[1], -2000 - std::log(0.25));
  check::near(of_one_unit({1, 1e-320}, {never, 0}).log_probability[0], std::log(1e-320));
}

void an_impossible_finding_changes_nothing() {
  const Reweighted found = of_one_unit({0.25, 0.75}, {never, never, 0, never, never, 0, -1, 0});
  check::that(found.log_probability[0] == never && found.log_probability[2] == never);
  check::that(std::ranges::equal(found.weights.values(), Values{0.25, 0.75, 1, 0, 1, 0, 1, 0}));
  check::near(found.log_probability[3], -1);
}

void marginals_are_matched_on_any_axes() {
  std::mt19937 random(2);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  constexpr std::size_t points = 30;
  const Values weights = check::random_rows(random, 1, points);
  const Values target = check::random_rows(random, 2, points);
  for (unsigned set = 0; set < 8; ++set) {
    const std::vector<PointAxis> axes{{.size = 2, .matched = (set & 1U) != 0},
                                      {.size = 3, .matched = (set & 2U) != 0},
                                      {.size = 5, .matched = (set & 4U) != 0}};
    const auto key = [&](std::size_t point) {
      return std::array{axes[0].matched ? point / 15 : 0, axes[1].matched ? point / 5 % 3 : 0,
                        axes[2].matched ? point % 5 : 0};
    };
    const Buffer found = match_marginal(weights, target, axes);
    for (std::size_t place = 0; place < target.size(); ++place) {
      const std::size_t point = place % points;
      double had = 0;
      double wanted = 0;
      for (std::size_t other = 0; other < points; ++other) {
        if (key(other) == key(point)) {
          had += weights[other];
          wanted += target[place - point + other];
        }
      }
      check::near(found[place], weights[point] * wanted / had);
    }
  }
}

void bad_input_is_refused() {
  for (const Values& prior : {Values{0.5}, Values{0, 0}, Values{-0.5, 1.5}, Values{1, -never}}) {
    check::throws<InputError>([&] { of_one_unit(prior, {0, 0}); });
  }
  for (const double log : {-never, std::nan("")}) {
    check::throws<InputError>([&] { of_one_unit({1, 0}, {0, log}); });
  }
  const std::vector<PointAxis> axes{{.size = 2, .matched = true}};
  check::throws<InputError>([&] { match_marginal(Values(2, 1), Values(3, 1), axes); });
  check::throws<InputError>([&] { match_marginal(Values(2, 1), Values(2, -1), axes); });
}

const check::Topic topic("ensemble/reweighting",
                         {weights_equal_the_products, a_point_far_behind_returns,
                          an_impossible_finding_changes_nothing, marginals_are_matched_on_any_axes,
                          bad_input_is_refused});

}  // namespace
}  // namespace wearline::reweighting_tests
