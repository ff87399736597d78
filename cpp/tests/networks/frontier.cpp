// Inference on a dynamic network, against elimination on its unrolled form.
#include "wearline/frontier.hpp"

#include <array>
#include <cmath>
#include <random>
#include <vector>

#include "check.hpp"
#include "random_tables.hpp"
#include "wearline/errors.hpp"

namespace wearline::frontier_tests {
namespace {

/// A static node, a state that depends on its last two values, and a reading.
constexpr std::array<std::size_t, 3> sizes{3, 12, 4};
constexpr std::size_t length = 150;

Variable node(std::size_t index, std::size_t lag = 0) {
  return {.id = static_cast<std::int64_t>(index + (lag * sizes.size())), .states = sizes.at(index)};
}

DynamicNetwork random_network(std::mt19937& random) {
  const auto stage = [&](std::size_t start, const std::vector<Variable>& family, bool sparse) {
    return Stage{.start = start, .table = check::random_table(random, family, sparse)};
  };
  return {{sizes.begin(), sizes.end()},
          1,
          {stage(0, {node(0)}, false), stage(0, {node(1)}, false),
           stage(0, {node(1), node(2)}, false), stage(1, {node(1, 1), node(1)}, false),
           stage(2, {node(0), node(1, 2), node(1, 1), node(1)}, true)}};
}

/// The static node is variable 0, and node n of slice t is 2t + n.
Network unrolled(const DynamicNetwork& network) {
  std::vector<Factor> tables{network.stages()[0].table};
  for (std::size_t slice = 0; slice < length; ++slice) {
    for (const std::size_t node : {1, 2}) {
      const Factor& table = network.stages()[network.stage_at(node, slice)].table;
      std::vector<Variable> variables = table.variables();
      for (Variable& variable : variables) {
        const auto at = static_cast<std::int64_t>(slice) - (variable.id / 3);
        variable.id = variable.id == 0 ? 0 : (2 * at) + (variable.id % 3);
      }
      tables.emplace_back(variables, table.to_dense(), table.exponent());
    }
  }
  return Network::bayesian(tables);
}

void every_pass_equals_the_unrolled_network() {
  std::mt19937 random(1);  // NOLINT(bugprone-random-generator-seed)
  const DynamicNetwork network = random_network(random);
  const Network whole = unrolled(network);
  Observations by_slice(sizes, length);
  Observations at_once(whole.states());
  Question question;
  for (std::size_t slice = 0; slice < length; ++slice) {
    const std::size_t reading = random() % sizes[2];
    by_slice.observe(2, reading, slice);
    at_once.observe((2 * slice) + 2, reading);
    question.targets.push_back((2 * slice) + 1);
  }
  const Beliefs expected = eliminate(whole, question, at_once);
  constexpr std::array<std::size_t, 1> target{1};
  // Under the second limit the history does not fit, and is worked out again from checkpoints.
  for (const std::size_t limit : {std::size_t{0}, std::size_t{500'000}}) {
    const Beliefs found =
        smooth(network, target, {.observations = by_slice}, {.memory_limit = limit, .poll = {}});
    check::near(found.log_evidence[length - 1], expected.log_evidence[0]);
    for (std::size_t index = 0; index < length * sizes[1]; ++index) {
      check::near(found.probabilities[index], expected.probabilities[index]);
    }
  }

  OnlineFilter online(network, target, std::array<std::size_t, 1>{2});
  for (const Beliefs& found :
       std::array{filter(network, target, {.observations = by_slice}), online.step(by_slice)}) {
    for (std::size_t state = 0; state < sizes[1]; ++state) {
      check::near(found.table(0, length - 1)[state], expected.table(length - 1)[state]);
    }
  }
  Observations never(sizes);
  never.observe(2, 0).observe(2, 1);
  check::that(std::isinf(online.step(never).log_evidence[0]) && online.slices() == length);

  const std::vector<double> steps = expected_counts(network, {.observations = by_slice}).tables[4];
  check::near(std::accumulate(steps.begin(), steps.end(), 0.0), length - 2);
}

void bad_input_is_refused() {
  std::mt19937 random(2);  // NOLINT(bugprone-random-generator-seed)
  const DynamicNetwork network = random_network(random);
  const auto with = [&](const Stage& extra) {
    std::vector<Stage> stages(network.stages().begin(), network.stages().end());
    stages.push_back(extra);
    return DynamicNetwork({sizes.begin(), sizes.end()}, 1, stages);
  };
  const auto table = [&](const std::vector<Variable>& family) {
    return check::random_table(random, family, false);
  };
  check::throws<InputError>([&] { with({.start = 3, .table = table({node(1, 4), node(1)})}); });
  check::throws<InputError>([&] { with({.start = 3, .table = table({node(2), node(1)})}); });
  check::throws<InputError>([&] { with({.start = 2, .table = table({node(1)})}); });
  check::throws<InputError>([&] { with({.start = 3, .table = table({node(0)})}); });
  const Observations rows(sizes, 4);
  check::throws<InputError>([&] {
    filter(network, {}, {.observations = rows, .lengths = std::array<std::size_t, 1>{5}});
  });
  check::throws<InputError>(
      [&] { OnlineFilter(network, {}, {}).step(Observations(sizes).observe(2, 0)); });
}

const check::Topic topic("networks/frontier",
                         {every_pass_equals_the_unrolled_network, bad_input_is_refused});

}  // namespace
}  // namespace wearline::frontier_tests
