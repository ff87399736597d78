// Joint states of a static network: the likeliest one, and random ones.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "networks/elimination/circuit.hpp"
#include "networks/elimination/results.hpp"
#include "runtime/checks.hpp"
#include "wearline/elimination.hpp"

namespace wearline {
namespace {

using detail::Circuit;

Circuit traced_circuit(const Network& network, const Observations& observations,
                       detail::Scope needed, const Execution& execution) {
  detail::require_same_states(network.states(), observations);
  Circuit circuit(network, observations.known(), std::move(needed),
                  {.kept = {}, .runs = static_cast<double>(observations.rows())});
  circuit.compile({.marginals = {}, .weights = {}, .adjoints = {}, .trace = true}, execution);
  return circuit;
}

double state_bytes(const Network& network, std::size_t rows) {
  return static_cast<double>(rows) * static_cast<double>(network.states().size() + 1) *
         sizeof(std::int64_t);
}

Assignments unassigned(const Network& network, std::size_t rows, std::size_t cases,
                       const Execution& execution) {
  require_memory(state_bytes(network, rows), "the joint states", execution);
  return {
      .states = std::vector<std::int64_t>(rows * network.states().size(), Observations::missing),
      .log_probability = Buffer(cases)};
}

/// Reads the variables' states from the entries that a trace picked in the leaves.
void decode(const Network& network, const Circuit& circuit, std::span<const std::size_t> entries,
            std::int64_t* states) {
  std::size_t leaf = 0;
  for (const std::size_t table : circuit.factors()) {
    const Factor& factor = network.factors()[table];
    std::size_t index = factor.is_sparse() ? factor.indices()[entries[leaf]] : entries[leaf];
    for (std::size_t axis = factor.variables().size(); axis-- > 0;) {
      const Variable& variable = factor.variables()[axis];
      states[variable.id] = static_cast<std::int64_t>(index % variable.states);
      index /= variable.states;
    }
    ++leaf;
  }
  for (const std::size_t variable : circuit.weighed()) {
    states[variable] = static_cast<std::int64_t>(entries[leaf++]);
  }
}

/// Draws a table's own variable, given the `states` of its parents.
std::int64_t draw(const Factor& table, const std::int64_t* states, detail::Random& random) {
  const std::size_t count = table.variables().back().states;
  std::size_t start = 0;
  for (const Variable& variable :
       std::span(table.variables()).first(table.variables().size() - 1)) {
    start = (start * variable.states) + static_cast<std::size_t>(states[variable.id]);
  }
  start *= count;
  const std::span<const std::size_t> indices = table.indices();
  const auto [first, end] = table.entries(start, start + count);
  const auto row = table.values().subspan(first, end - first);
  double rest = random.uniform() * std::accumulate(row.begin(), row.end(), 0.0);
  std::size_t chosen = first;
  for (std::size_t entry = 0; entry < row.size() && rest >= 0; ++entry) {
    chosen = row[entry] > 0 ? first + entry : chosen;
    rest -= row[entry];
  }
  return static_cast<std::int64_t>((table.is_sparse() ? indices[chosen] : chosen) - start);
}

}  // namespace

Assignments explain(const Network& network, const Observations& observations,
                    const Execution& execution) {
  const std::size_t cases = observations.rows();
  detail::Scope all(network.states().size());
  std::iota(all.begin(), all.end(), 0);
  const Circuit circuit = traced_circuit(network, observations, all, execution);
  Assignments result = unassigned(network, cases, cases, execution);
  detail::for_each_case(circuit.batch(cases, state_bytes(network, cases)), execution,
                        [&](auto, std::size_t row, detail::Evaluation& evaluation) {
                          circuit.load(evaluation, observations, row);
                          const double log = evaluation.forward(detail::Reduction::maximum);
                          result.log_probability[row] = log;
                          if (log > detail::log_impossible) {
                            std::vector<std::size_t> entries;
                            evaluation.trace(nullptr, entries, evaluation.worker());
                            decode(network, circuit, entries,
                                   result.states.data() + (row * all.size()));
                          }
                        });
  return result;
}

Assignments sample(const Network& network, const Observations& observations, std::size_t count,
                   std::uint64_t seed, const Execution& execution) {
  detail::require(observations.rows() == 1, "sampling takes one row of observations");
  // What bears on no observation is drawn from its own table, and needs no elimination.
  const Circuit circuit = traced_circuit(network, observations, {}, execution);
  Assignments result = unassigned(network, count, 1, execution);
  const std::size_t variables = network.states().size();
  const auto draw_all = [&](const detail::Evaluation& evaluation) {
    constexpr std::size_t chunk = 1024;
    const auto task = [&](std::size_t index, detail::Worker& worker) {
      std::vector<std::size_t> entries;
      for (std::size_t row = index * chunk; row < std::min(count, (index + 1) * chunk); ++row) {
        detail::Random random(seed, row);
        std::int64_t* states = result.states.data() + (row * variables);
        evaluation.trace(&random, entries, worker);
        decode(network, circuit, entries, states);
        for (const std::size_t variable : network.order()) {
          if (states[variable] == Observations::missing) {
            states[variable] = draw(network.factors()[variable], states, random);
          }
        }
        worker.advance(32 * variables);
      }
    };
    detail::parallel_for(detail::divide_up(count, chunk),
                         detail::within(evaluation.worker(), execution.threads), task);
  };
  detail::for_each_case(circuit.batch(1, state_bytes(network, count)), execution,
                        [&](auto, auto, detail::Evaluation& evaluation) {
                          circuit.load(evaluation, observations, 0);
                          result.log_probability[0] = evaluation.forward();
                          if (result.log_probability[0] > detail::log_impossible) {
                            draw_all(evaluation);
                          }
                        });
  return result;
}

}  // namespace wearline
