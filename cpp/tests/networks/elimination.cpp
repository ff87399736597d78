// Inference on static networks, against a sum over all joint states.
#include "wearline/elimination.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <vector>

#include "check.hpp"
#include "random_tables.hpp"
#include "wearline/errors.hpp"

namespace wearline::elimination_tests {
namespace {

constexpr std::array<std::size_t, 5> sizes{9, 3, 8, 7, 6};

Network random_network(std::mt19937& random) {
  std::vector<Factor> tables;
  for (std::size_t node = 0; node < sizes.size(); ++node) {
    std::vector<Variable> family;
    for (std::size_t other = 0; other <= node; ++other) {
      if (other == node || random() % 3 != 0) {
        family.push_back({.id = static_cast<std::int64_t>(other), .states = sizes.at(other)});
      }
    }
    tables.push_back(check::random_table(random, family, random() % 3 == 0));
  }
  return Network::bayesian(tables);
}

/// Calls visit(states, probability) for each joint state.
template <typename Visit>
void enumerate(const Network& network, const Visit& visit) {
  std::vector<std::vector<double>> tables;
  for (const Factor& factor : network.factors()) {
    tables.push_back(factor.to_dense());
  }
  for (std::array<std::size_t, sizes.size() + 1> states{}; states.back() == 0;) {
    double weight = 1;
    for (std::size_t place = 0; place < sizes.size(); ++place) {
      const Factor& factor = network.factors()[place];
      std::size_t index = 0;
      for (const Variable& variable : factor.variables()) {
        index = (index * variable.states) + states.at(variable.id);
      }
      weight *= std::ldexp(tables[place][index], static_cast<int>(factor.exponent()));
    }
    visit(states, weight);
    ++states[0];
    for (std::size_t axis = 0; axis < sizes.size() && states.at(axis) == sizes.at(axis); ++axis) {
      states.at(axis) = 0;
      ++states.at(axis + 1);
    }
  }
}

void check_network(unsigned seed) {
  std::mt19937 random(seed);
  const Network network = random_network(random);
  const auto seen =
      static_cast<std::size_t>(sample(network, Observations(sizes), 1, seed).states[4]);
  constexpr std::array soft{0.5, 2.0, 1.0};
  Observations observations(sizes);
  observations.observe(4, seen).weigh(1, soft);

  double total = 0;
  double largest = 0;
  std::vector<double> pair(sizes[2] * sizes[0]);
  std::vector<double> first(sizes[0]);
  enumerate(network, [&](const auto& states, double prior) {
    const double weight = states[4] == seen ? prior * soft.at(states[1]) : 0;
    total += weight;
    largest = std::max(largest, weight);
    pair[(states[2] * sizes[0]) + states[0]] += weight;
    first[states[0]] += weight;
  });

  const Beliefs marginals = eliminate(network, {.targets = {3, 0, 4}}, observations);
  const Beliefs joint = eliminate(network, {.targets = {2, 0}, .joint = true}, observations);
  // Variable 0 is counted only if it bears on an observation.
  const ExpectedCounts counts = expected_counts(
      network, Observations(observations).weigh(0, std::vector<double>(sizes[0], 1)));
  check::near(std::exp(marginals.log_evidence[0]), total);
  check::near(marginals.table(2)[seen], 1);
  for (std::size_t state = 0; state < first.size(); ++state) {
    check::near(marginals.table(1)[state], first[state] / total);
    check::near(counts.tables[0][state], first[state] / total);
  }
  for (std::size_t entry = 0; entry < pair.size(); ++entry) {
    check::near(joint.table(0)[entry], pair[entry] / total);
  }
  check::near(std::exp(explain(network, observations).log_probability[0]), largest);
  const Assignments drawn = sample(network, observations, 20, seed);
  for (std::size_t row = 0; row < 20; ++row) {
    const auto states = std::span(drawn.states).subspan(row * sizes.size(), sizes.size());
    check::that(pair.at((states[2] * sizes[0]) + states[0]) > 0);
  }
}

void networks_equal_the_full_sum() {
  for (unsigned seed = 0; seed < 12; ++seed) {
    check_network(seed);
  }
}

constexpr Variable zero{.id = 0, .states = 2};
constexpr Variable one{.id = 1, .states = 2};

void range_is_unlimited_and_an_impossible_case_spares_the_rest() {
  std::vector<Factor> factors(5, Factor({zero}, {1, 1e-200}));
  factors.emplace_back(std::vector{zero, one}, std::vector<double>{1, 0, 0, 1});
  const Network network = Network::markov({2, 2}, factors);
  Observations observations(network.states(), 2);
  observations.observe(0, 0, 0).observe(1, 1, 0).observe(1, 1, 1);
  const Beliefs beliefs = eliminate(network, {.targets = {0}}, observations);
  check::that(std::isinf(beliefs.log_evidence[0]) && std::isnan(beliefs.table(0, 0)[0]));
  check::near(beliefs.log_evidence[1], 5 * std::log(1e-200));
  check::near(beliefs.table(0, 1)[1], 1);
}

void bad_input_is_refused() {
  const Factor prior({zero}, {0.5, 0.5});
  const std::vector<double> copy{1, 0, 0, 1};
  const Network network = Network::bayesian({prior, Factor({zero, one}, copy)});
  check::throws<InputError>([&] { Network::bayesian({Factor({zero}, {0.5, 0.4})}); });
  check::throws<InputError>([&] { Network::bayesian({prior, prior}); });
  check::throws<InputError>(
      [&] { Network::bayesian({Factor({one, zero}, copy), Factor({zero, one}, copy)}); });
  check::throws<InputError>([&] { Network::markov({3}, {prior}); });

  Observations observations(network.states());
  check::throws<InputError>([&] { observations.observe(0, 2); });
  check::throws<InputError>([&] { observations.weigh(0, std::array{1.0, -1.0}); });
  check::throws<InputError>([&] { eliminate(network, {.targets = {2}}, observations); });
  check::throws<InputError>([&] { eliminate(network, {}, Observations(sizes)); });
  const EliminationPlan plan(network, {.targets = {0}}, std::array{Known::nothing, Known::state});
  check::throws<InputError>([&] { return plan.run(observations); });
  check::throws<TooLargeError>(
      [&] { return plan.run(observations.observe(1, 0), {.memory_limit = 100, .poll = {}}); });
}

const check::Topic topic("networks/elimination",
                         {networks_equal_the_full_sum,
                          range_is_unlimited_and_an_impossible_case_spares_the_rest,
                          bad_input_is_refused});

}  // namespace
}  // namespace wearline::elimination_tests
