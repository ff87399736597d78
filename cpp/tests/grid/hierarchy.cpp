// A system's messages, against a sum over every node, block and path.
#include "wearline/hierarchy.hpp"

#include <algorithm>
#include <array>

#include "check.hpp"
#include "random_rows.hpp"
#include "wearline/errors.hpp"

namespace wearline::hierarchy_tests {
namespace {

using Values = std::vector<double>;
using Indices = std::vector<std::size_t>;

// The grid is (2, 3): its first axis weighs the blocks, and its second chooses the start.
constexpr std::size_t nodes = 6;
constexpr std::size_t starts = 3;
constexpr std::size_t blocks = 2;
constexpr std::size_t states = 3;
constexpr std::size_t slices = 4;

/// A component with a finding at each of `steps`. States 0 and 2 count as failed.
struct Part {
  Part(std::mt19937& random, Indices finding_steps)
      : steps(std::move(finding_steps)),
        table(check::random_rows(random, 2, blocks)),
        initial(check::random_rows(random, starts, states)),
        moves(check::random_rows(random, blocks * states, states)),
        likelihoods(check::random_rows(random, steps.size() * blocks, states)),
        chain(states, Values(blocks, 0.5), Values(states, 1.0 / states),
              {Transition::dense(states, moves)}, Indices(slices - 1)),
        link({2, starts}, 1, {{.axis = 0, .points = blocks, .table = table}}, {1, 0}) {}

  [[nodiscard]] Component component() const {
    Component made{.chain = &chain, .starts = {}, .likelihoods = {}, .findings = {}};
    for (std::size_t start = 0; start < starts; ++start) {
      made.starts.push_back({.values = std::span(initial).subspan(start * states, states),
                             .rows = 1,
                             .columns = states});
    }
    for (std::size_t index = 0; index < steps.size(); ++index) {
      made.likelihoods.push_back(
          {.values = std::span(likelihoods).subspan(index * blocks * states, blocks * states),
           .rows = blocks,
           .columns = states});
      made.findings.push_back({.slice = steps[index], .likelihood = index});
    }
    return made;
  }

  [[nodiscard]] ComponentMessage message(const ComponentEvidence& evidence) const {
    return {.shares = evidence.shares.values(), .logs = evidence.logs.values(), .steps = steps};
  }

  /// Given a node: the probability of each state at `slice`, with the findings up to `known`.
  [[nodiscard]] Values joint(std::size_t node, std::size_t known, std::size_t slice) const {
    Values sums(states);
    for (std::size_t code = 0; code < blocks * 81; ++code) {
      const std::array path{code % 3, code / 3 % 3, code / 9 % 3, code / 27 % 3};
      const std::size_t block = code / 81;
      double weight =
          table[(node / starts * blocks) + 1 - block] * initial[(node % starts * states) + path[0]];
      for (std::size_t step = 1; step < slices; ++step) {
        weight *= moves[(((block * states) + path.at(step - 1)) * states) + path.at(step)];
      }
      for (std::size_t index = 0; index < steps.size() && steps[index] <= known; ++index) {
        weight *= likelihoods[(((index * blocks) + block) * states) + path.at(steps[index])];
      }
      sums[path.at(slice)] += weight;
    }
    return sums;
  }

  [[nodiscard]] double likelihood(std::size_t node, std::size_t known) const {
    const Values sums = joint(node, known, 0);
    return sums[0] + sums[1] + sums[2];
  }

  Indices steps;
  Values table, initial, moves, likelihoods;
  Chain chain;
  ComponentLink link;
};

ComponentQuery whole_query() {
  return {.arrivals = {0, 1, 2, 3}, .departures = {0, 1, 2, 3}, .failed = {0, 2}, .smooth = true};
}

void check_basis(const Part& part, const ComponentPosterior::Basis& found, const Values& weights,
                 std::size_t known, std::size_t slice) {
  Values marginal(states);
  for (std::size_t node = 0; node < nodes; ++node) {
    const Values joint = part.joint(node, known, slice);
    const double likelihood = part.likelihood(node, known);
    check::near(found.node_failure[(slice * nodes) + node], (joint[0] + joint[2]) / likelihood);
    for (std::size_t state = 0; state < states; ++state) {
      marginal[state] += weights[node] * joint[state] / likelihood;
    }
  }
  for (std::size_t state = 0; state < states; ++state) {
    check::near(found.marginals[(slice * states) + state], marginal[state]);
  }
}

void a_system_equals_the_full_sum() {
  std::mt19937 random(3);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  const Values prior = check::random_rows(random, 1, nodes);
  const std::array parts{Part(random, {0, 2, 2}), Part(random, {1, 3}), Part(random, {})};
  Hierarchy hierarchy(prior, Indices{0, 2, 2, 1, 3}, slices);
  std::vector<Values> weights(slices, prior);
  double log_evidence = 0;
  for (const Part& part : parts) {
    const ComponentEvidence evidence = component_evidence(part.component());
    const Buffer logs = hierarchy.learn(part.link, part.message(evidence), 2);
    for (const double log : logs.values()) {
      log_evidence += log;
    }
    for (std::size_t place = 0; place < slices * nodes; ++place) {
      weights[place / nodes][place % nodes] *=
          std::pow(part.likelihood(place % nodes, place / nodes), 2);
    }
  }
  const Buffer posterior = hierarchy.weights();
  double sum = 0;
  for (std::size_t slice = 0; slice < slices; ++slice) {
    sum = 0;
    for (const double weight : weights[slice]) {
      sum += weight;
    }
    for (std::size_t node = 0; node < nodes; ++node) {
      weights[slice][node] /= sum;
      check::near(posterior[(hierarchy.epoch_of()[slice] * nodes) + node], weights[slice][node]);
    }
  }
  check::near(log_evidence, std::log(sum));
  for (const Part& part : parts) {
    const ComponentEvidence evidence = component_evidence(part.component());
    const ComponentPosterior found =
        hierarchy.inform(part.component(), part.link, part.message(evidence), whole_query());
    for (std::size_t slice = 0; slice < slices; ++slice) {
      check_basis(part, found.filtered, weights[slice], slice, slice);
      check_basis(part, found.smoothed, weights.back(), slices, slice);
    }
  }
}

/// The sizes reach each shape of the kernel's patches, and one axis is not shared.
void a_link_equals_its_full_table() {
  std::mt19937 random(4);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  for (const std::size_t size : {1, 2, 3, 5, 9, 14, 21, 27, 133}) {
    const std::size_t count = 6 * size;
    const Values first = check::random_rows(random, 5, 3);
    const Values second = check::random_rows(random, 1, 2);
    const Values third = check::random_rows(random, size + 1, size);
    Indices ranks(count);
    std::ranges::generate(ranks, [next = count]() mutable { return --next; });
    const ComponentLink link({size + 1, 2, 5}, std::nullopt,
                             {{.axis = 2, .points = 3, .table = first},
                              {.axis = std::nullopt, .points = 2, .table = second},
                              {.axis = 0, .points = size, .table = third}},
                             ranks);
    const Values values = check::random_rows(random, 1, count);
    const Values weights = check::random_rows(random, 1, link.nodes());
    const Buffer up = link.up(values);
    Values shared(count);
    for (std::size_t node = 0; node < link.nodes(); ++node) {
      double mean = 0;
      for (std::size_t block = 0; block < count; ++block) {
        const std::size_t rank = ranks[block];
        const double chance = first[(node % 5 * 3) + (rank / size / 2)] * second[rank / size % 2] *
                              third[(node / 10 * size) + (rank % size)];
        mean += chance * values[block];
        shared[block] += chance * weights[node];
      }
      check::near(up[node], mean);
    }
    const Buffer down = link.down(weights);
    for (std::size_t block = 0; block < count; ++block) {
      check::near(down[block], shared[block]);
    }
  }
}

void an_impossible_finding_is_named() {
  std::mt19937 random(5);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  Part part(random, {1, 2, 3});
  std::fill_n(&part.likelihoods[blocks * states], blocks * states, 0);
  const ComponentEvidence evidence = component_evidence(part.component());
  const Buffer logs =
      Hierarchy(Values(nodes, 1), part.steps, slices).learn(part.link, part.message(evidence), 1);
  check::that(std::isfinite(logs[0]) && std::isinf(logs[1]) && std::isnan(logs[2]));
}

void bad_input_is_refused() {
  std::mt19937 random(6);  // NOLINT(bugprone-random-generator-seed): tests must repeat
  const Part part(random, {1});
  const ComponentEvidence evidence = component_evidence(part.component());
  const auto learn = [&](const Values& prior, const Indices& steps) {
    check::throws<InputError>(
        [&] { Hierarchy(prior, steps, slices).learn(part.link, part.message(evidence), 1); });
  };
  learn(Values(nodes, -1), {1});
  learn(Values(nodes + 1, 1), {1});
  learn(Values(nodes, 1), {2});
  learn(Values(nodes, 1), {1, slices});
  const auto make = [&](std::size_t start_axis, const Indices& ranks) {
    check::throws<InputError>([&] {
      return ComponentLink({2, 3}, start_axis, {{.axis = 0, .points = 2, .table = part.table}},
                           ranks);
    });
  };
  make(0, {0, 1});
  make(2, {0, 1});
  make(1, {1, 1});
  make(1, {0, 1, 2});
  check::throws<InputError>([&] { return part.link.up(Values(starts * blocks, std::nan(""))); });
  check::throws<InputError>([&] { return part.link.down(Values(nodes + 1)); });
  check::throws<InputError>([&] {
    return Hierarchy(Values(nodes, 1), part.steps, slices + 1)
        .inform(part.component(), part.link, part.message(evidence), whole_query());
  });
}

const check::Topic topic("grid/hierarchy",
                         {a_system_equals_the_full_sum, a_link_equals_its_full_table,
                          an_impossible_finding_is_named, bad_input_is_refused});

}  // namespace
}  // namespace wearline::hierarchy_tests
