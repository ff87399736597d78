// Forward-backward and Viterbi on random chains, against the plain recursions.
#include "wearline/forward_backward.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>
#include <numbers>
#include <numeric>
#include <random>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/likeliest_path.hpp"
#include "wearline/simd.hpp"

namespace wearline::forward_backward_tests {
namespace {
using Values = std::vector<double>;

double sum(const Values& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

/// A chain with two tables, and for each asset a likelihood over [blocks, states] at each slice.
struct Case {
  explicit Case(unsigned seed)
      : random(seed), blocks(draw(18)), states(draw(19)), steps(draw(26) - 1) {
    weights = rows(1, blocks, false);
    initial = rows(blocks, states, false);
    for (Values& table : tables) {
      table = rows(blocks * states, states, seed % 3 > 0);
    }
    for (std::size_t step = 0; step < steps; ++step) {
      schedule.push_back(draw(12) == 1 ? 1 : 0);
    }
    likelihoods.resize(draw(10), std::vector<Values>(steps + 1));
    for (auto& asset : likelihoods) {
      for (Values& likelihood : asset) {
        likelihood = draw(14) == 1 ? rows(blocks, states, false) : Values();
      }
    }
  }

  std::size_t draw(std::size_t most) { return 1 + (random() % most); }

  Values rows(std::size_t count, std::size_t size, bool triangular) {
    Values values;
    for (std::size_t row = 0; row < count; ++row) {
      Values counts(size);
      for (std::size_t column = triangular ? row % size : 0; column < size; ++column) {
        counts[column] = static_cast<double>(draw(3) - (column + 1 == size ? 0 : 1));
      }
      for (const double value : counts) {
        values.push_back(value / sum(counts));
      }
    }
    return values;
  }

  /// Returns the joint of block and state at each slice. `join` is a sum, or a maximum.
  template <typename Join>
  [[nodiscard]] std::vector<Values> pass(std::size_t asset, bool forward, const Join& join) const {
    std::vector<Values> result(steps + 1, Values(blocks * states, 0));
    for (std::size_t index = 0; index < blocks * states; ++index) {
      (forward ? result.front() : result.back())[index] =
          forward ? weights[index / states] * initial[index] * weight(asset, 0, index) : 1;
    }
    for (std::size_t count = 0; count < steps; ++count) {
      const std::size_t step = forward ? count : steps - 1 - count;
      for (std::size_t entry = 0; entry < blocks * states * states; ++entry) {
        const std::size_t from = entry / states;
        const std::size_t to = (from / states * states) + (entry % states);
        const double factor = tables.at(schedule[step])[entry] * weight(asset, step + 1, to);
        double& target = forward ? result[step + 1][to] : result[step][from];
        target = join(target, factor * (forward ? result[step][from] : result[step + 1][to]));
      }
    }
    return result;
  }

  [[nodiscard]] double weight(std::size_t asset, std::size_t slice, std::size_t index) const {
    return likelihoods[asset][slice].empty() ? 1 : likelihoods[asset][slice][index];
  }

  [[nodiscard]] Chain chain() const {
    return {states,
            weights,
            initial,
            {Transition::dense(states, tables[0]), Transition::dense(states, tables[1])},
            schedule};
  }

  [[nodiscard]] Evidence evidence() const {
    Evidence result(blocks, states);
    for (const auto& asset : likelihoods) {
      std::vector<Finding> findings;
      for (std::size_t slice = 0; slice <= steps; ++slice) {
        if (!asset[slice].empty()) {
          findings.push_back(
              {.slice = slice, .likelihood = result.add_likelihood(asset[slice], blocks, states)});
        }
      }
      result.add_asset(findings);
    }
    return result;
  }

  std::mt19937 random;
  std::size_t blocks;
  std::size_t states;
  std::size_t steps;
  Values weights;
  Values initial;
  std::array<Values, 2> tables;
  std::vector<std::size_t> schedule;
  std::vector<std::vector<Values>> likelihoods;
};

void check_asset(const Case& example, const Posterior& found, std::size_t asset,
                 const std::vector<Values>& forward, const std::vector<Values>& backward) {
  check::near(std::exp(found.log_evidence[asset]), sum(forward.back()));
  for (std::size_t slice = 0; slice <= example.steps; ++slice) {
    Values filtered(example.states);
    Values smoothed(example.states);
    Values by_block(example.blocks);
    Values smoothed_by_block(example.blocks);
    for (std::size_t index = 0; index < example.blocks * example.states; ++index) {
      filtered[index % example.states] += forward[slice][index];
      smoothed[index % example.states] += forward[slice][index] * backward[slice][index];
      by_block[index / example.states] += forward[slice][index];
      smoothed_by_block[index / example.states] += forward[slice][index] * backward[slice][index];
    }
    for (std::size_t state = 0; state < example.states; ++state) {
      check::near(found.filtered_at(asset, slice)[state], filtered[state] / sum(filtered));
      check::near(found.smoothed_at(asset, slice)[state], smoothed[state] / sum(smoothed));
    }
    for (std::size_t block = 0; block < example.blocks; ++block) {
      const std::size_t place = (((asset * found.records) + slice) * example.blocks) + block;
      const std::size_t last = ((block + 1) * example.states) - 1;
      check::near(found.watched[place] * by_block[block], forward[slice][last]);
      check::near(found.watched_smoothed[place] * smoothed_by_block[block],
                  forward[slice][last] * backward[slice][last]);
    }
  }
}

void marginals_equal_the_recursions() {
  for (unsigned seed = 0; seed < 24; ++seed) {
    const Case example(seed);
    const Chain chain = example.chain();
    const Evidence evidence = example.evidence();
    Query query;
    query.watched = {example.states - 1};
    query.watch_smoothed = true;
    query.segment = seed % 2 == 0 ? 0 : 1 + (seed % 11);
    std::vector<Posterior> by_level;
    for (const std::string& level : simd_levels()) {
      setenv("WEARLINE_SIMD", level.c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
      by_level.push_back(forward_backward(chain, evidence, query));
    }
    for (std::size_t asset = 0; asset < example.likelihoods.size(); ++asset) {
      const auto forward = example.pass(asset, true, std::plus());
      const auto backward = example.pass(asset, false, std::plus());
      for (const Posterior& found : by_level) {
        check_asset(example, found, asset, forward, backward);
      }
    }
  }
}

void likeliest_paths_equal_the_recursion() {
  for (unsigned seed = 0; seed < 20; ++seed) {
    const Case example(seed);
    const auto best =
        example.pass(0, true, [](double one, double other) { return std::max(one, other); });
    const Path path = likeliest_paths(example.chain(), example.evidence())[0];
    check::near(std::exp(path.log_probability), std::ranges::max(best.back()));
    check::near(best.back()[(path.block * example.states) + path.states.back()],
                std::ranges::max(best.back()));
  }
}

Chain two_states() {
  return {2, {1}, {1, 0}, {Transition::dense(2, std::array{0.5, 0.5, 0.0, 1.0})}, {0, 0}};
}

void impossible_findings_spare_the_other_assets() {
  Evidence evidence(1, 2);
  const std::size_t failed = evidence.add_likelihood(std::array{0.0, 1.0}, 1, 2);
  const std::size_t sound = evidence.add_likelihood(std::array{1.0, 0.0}, 1, 2);
  evidence.add_asset(std::array{Finding{.slice = 1, .likelihood = failed},
                                Finding{.slice = 2, .likelihood = sound}});
  evidence.add_asset(std::array{Finding{.slice = 2, .likelihood = failed}});
  const Posterior found = forward_backward(two_states(), evidence);
  check::that(std::isinf(found.log_evidence[0]) && std::isinf(found.finding_log_probability[1]));
  check::that(std::isnan(found.smoothed_at(0, 0)[0]));
  check::that(likeliest_paths(two_states(), evidence)[0].states.empty());
  check::near(found.smoothed_at(1, 1)[1], 2.0 / 3);
}

/// A banded table with one block takes the tiled kernels, and readings have their own.
void readings_equal_their_likelihoods() {
  constexpr std::size_t states = 45;
  constexpr std::size_t assets = 11;
  Values table(states * states);
  for (std::size_t row = 0; row < states; ++row) {
    for (std::size_t gain = 0; gain < 16; ++gain) {
      table[(row * states) + std::min(row + gain, states - 1)] += 1.0 / 16;
    }
  }
  const Chain chain(states, {1}, Values(states, 1.0 / states), {Transition::dense(states, table)},
                    {0, 0});
  for (const double power : {1.0, 1.3}) {
    Values values;
    for (std::size_t state = 0; state < states; ++state) {
      values.push_back(std::pow(static_cast<double>(state) / 8, power));
    }
    Evidence read(1, states);
    Evidence weighed(1, states);
    read.set_values(values);
    for (std::size_t asset = 0; asset < assets; ++asset) {
      const double value = 0.5 * static_cast<double>(asset);
      Values likelihood;
      for (const double state_value : values) {
        likelihood.push_back(std::exp(-2 * (state_value - value) * (state_value - value)) *
                             std::sqrt(2 / std::numbers::pi));
      }
      read.add_asset(std::array{Finding{.slice = 2, .likelihood = read.add_reading(value, 0.5)}});
      weighed.add_asset(std::array{
          Finding{.slice = 2, .likelihood = weighed.add_likelihood(likelihood, 1, states)}});
    }
    const Posterior means =
        forward_backward(chain, read, {.recorded = {}, .watched = {}, .functions = values});
    const Posterior whole = forward_backward(chain, weighed);
    for (std::size_t asset = 0; asset < assets; ++asset) {
      check::near(means.log_evidence[asset], whole.log_evidence[asset]);
      check::near(means.smoothed_at(asset, 1)[0],
                  std::inner_product(values.begin(), values.end(),
                                     whole.smoothed_at(asset, 1).begin(), 0.0));
    }
  }
}

void bad_arguments_are_refused() {
  check::throws<InputError>([] { Transition::dense(2, std::array{1.0, 0.0, 1.0}); });
  check::throws<InputError>(
      [] { Transition::sparse(1, {.starts = {0, 1}, .columns = {1}, .values = {1}}); });
  check::throws<InputError>(
      [] { Transition::sparse(1, {.starts = {0, 2}, .columns = {0}, .values = {1}}); });
  check::throws<InputError>([] { return Chain(1, {1}, {1}, {}, {0}); });
  check::throws<InputError>([] { forward_backward(two_states(), Evidence(1, 3)); });
  Evidence evidence(1, 2);
  const std::array late{Finding{.slice = 3, .likelihood = 0}};
  check::throws<InputError>([&] { evidence.add_asset(late); });
  evidence.add_likelihood(std::array{1.0}, 1, 1);
  evidence.add_asset(late);
  check::throws<InputError>([&] { forward_backward(two_states(), evidence); });
}

const check::Topic topic("grid/forward_backward",
                         {marginals_equal_the_recursions, likeliest_paths_equal_the_recursion,
                          impossible_findings_spare_the_other_assets,
                          readings_equal_their_likelihoods, bad_arguments_are_refused});

}  // namespace
}  // namespace wearline::forward_backward_tests
