// Resampling and the particle filter, against closed forms and exact inference.
#include "wearline/particles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <vector>

#include "check.hpp"
#include "wearline/formula.hpp"
#include "wearline/network_particles.hpp"

namespace wearline::particles_tests {
namespace {

void resamplers_are_unbiased() {
  for (const Resampling scheme : {Resampling::systematic, Resampling::stratified,
                                  Resampling::multinomial, Resampling::residual}) {
    for (const std::size_t size : {3, 39, 70'002}) {
      std::vector<double> weights(size);
      for (std::size_t index = 0; index < size; ++index) {
        weights[index] = static_cast<double>(index % 3);
      }
      std::vector<std::size_t> ancestors(50'001);
      resample(weights, ancestors, scheme, size, {.threads = 2, .poll = {}});
      std::array<double, 3> shares{};
      for (const std::size_t ancestor : ancestors) {
        shares.at(ancestor % 3) += 1.0 / 50'001;
      }
      check::that(std::ranges::is_sorted(ancestors) && ancestors.back() < size && shares[0] == 0);
      check::within(shares[1], 1.0 / 3, 0.008);
    }
  }
  std::array<std::size_t, 2> ancestors{};
  check::throws<InputError>([&] { resample(std::array{0.0, 0.0}, ancestors); });
  check::throws<InputError>([&] { resample(std::array{1.0, -1.0}, ancestors); });
}

/// Variables: a level and its drift, both standard normal at first; the slice; the reading.
StateSpace drifting(ScalarFunction likelihood) {
  const ScoreTable normal = ScoreTable::continuous({-9.0, 9.0}, 9);
  const LoopFunction add = [](const double* const* x, double* sums, std::size_t count) {
    std::transform(x[0], x[0] + count, x[1], sums, std::plus());
  };
  return {.initial = {normal, normal},
          .noises = {},
          .constants = {},
          .transitions = {Formula{.compiled = add, .batch = {}, .arguments = {0, 1}}, std::nullopt},
          .log_likelihoods = {{.compiled = likelihood, .batch = {}, .arguments = {0, 3}}},
          .limit_state = std::nullopt,
          .slices = 4,
          .readings = {{.slice = 2, .likelihood = 0, .value = 3.0}}};
}

void a_precise_reading_gives_the_normal_posterior() {
  const FormulaModel model(
      drifting([](const double* x) { return -50 * std::pow(x[1] - x[0], 2); }));
  const ParticleResult found =
      filter_particles(model, {.count = 3001}, std::array{0.5}, {.threads = 2, .poll = {}});
  constexpr double variance = 5.01;
  const Estimates& start = found.smoothed[0];
  check::within(start.values[0], 3 / variance, 5 * start.errors[0]);
  check::within(start.values[6], std::sqrt(1 - (4 / variance)), 0.04);
  check::within(found.filtered[3].values[0], 21 / variance, 0.06);
  check::within(found.run.log_evidence, std::log(0.1 / std::sqrt(variance)) - (4.5 / variance),
                0.2);
  check::that(found.run.collapses.empty() && start.errors[0] < 0.05);
}

/// A walk of standard normal steps.
struct Walk final : ParticleModel {
  [[nodiscard]] ParticleShape shape() const override {
    return {.draws = {0, 1, 2, 1}, .findings = {}, .ordered = true};
  }
  void advance(std::size_t slice, Columns<double> state,
               Columns<const double> draws) const override {
    for (std::size_t column = 0; column < shape().draws[slice]; ++column) {
      std::ranges::transform(state[0], draws[column], state[0].begin(), std::plus());
    }
  }
  void log_likelihood(std::size_t /*finding*/, Columns<const double> /*state*/,
                      std::span<double> /*logs*/) const override {}
};

void ordered_draws_beat_independent_ones() {
  const ParticleResult found = filter_particles(Walk(), {.count = 4000}, std::array{0.05});
  const Estimates& last = found.filtered[3];
  check::within(last.values[0], 0, 0.01);
  check::within(last.values[1], 2, 0.02);
  check::within(last.values[4], -2 * 1.6449, 0.08);
  check::that(last.errors[0] < 0.5 * 2 / std::sqrt(4000));
}

void faults_name_their_slice() {
  using Limits = std::numeric_limits<double>;
  for (const ScalarFunction likelihood : {+[](const double*) { return Limits::quiet_NaN(); },
                                          +[](const double*) { return -Limits::infinity(); }}) {
    std::size_t slice = 0;
    try {
      filter_particles(FormulaModel(drifting(likelihood)), {.count = 100});
    } catch (const SamplingError& error) {
      slice = error.slice;
    }
    check::that(slice == 2);
  }
}

void a_network_follows_bayes_rule() {
  constexpr Variable now{.id = 0, .states = 2};
  constexpr Variable before{.id = 1, .states = 2};
  const DynamicNetwork network(
      {2}, 0,
      {{.start = 0, .table = Factor({now}, {0.8, 0.2})},
       {.start = 1, .table = Factor({before, now}, {0.9, 0.1, 0.4, 0.6})}});
  Observations observations(std::array<std::size_t, 1>{2}, 2);
  observations.observe(0, 1, 1);
  const SampledBeliefs found =
      sample_beliefs(network, std::array<std::size_t, 1>{0}, observations, 0, 2, {.count = 4000});
  check::within(found.probabilities[1], 0.6, 0.04);
  check::within(found.run.log_evidence, std::log(0.2), 0.06);
}

const check::Topic topic("particles/particles",
                         {resamplers_are_unbiased, a_precise_reading_gives_the_normal_posterior,
                          ordered_draws_beat_independent_ones, faults_name_their_slice,
                          a_network_follows_bayes_rule});

}  // namespace
}  // namespace wearline::particles_tests
