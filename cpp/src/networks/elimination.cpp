// Marginals, joint tables and expected counts of a static network.
#include "wearline/elimination.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "networks/elimination/circuit.hpp"
#include "networks/elimination/results.hpp"
#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace {

using detail::Circuit;
using detail::Part;
using detail::require;
using detail::Scope;

/// One circuit for all targets must link the parents of every one of them, although a target
/// depends only on its own ancestors and on those of the observations. Where one circuit is dear,
/// this tries one for each target that is no ancestor of another, and returns them if they are
/// cheaper together.
std::vector<Part> split(const Network& network, std::span<const Known> known, const Part& whole,
                        double runs) {
  const detail::Order& order = whole.circuit.order();
  const double bound = order.complete ? order.operations / 2 : 1e13;
  std::vector<bool> open(known.size());
  for (const std::size_t target : whole.targets) {
    open[target] = true;
  }
  std::vector<Part> parts;
  double operations = 0;
  double effort = 0;
  for (std::size_t rank = known.size(); rank-- > 0;) {
    const std::size_t last = network.order()[rank];
    if (!open[last]) {
      continue;
    }
    Part part{.circuit = Circuit(network, known, {last}, {.kept = {}, .runs = runs / 4}),
              .targets = {}};
    const detail::Order& part_order = part.circuit.order();
    // Compiling a table takes about as long as 5,000 terms.
    effort += part_order.effort +
              static_cast<double>((100 * known.size()) + (5000 * part.circuit.factors().size()));
    operations += part_order.operations;
    if (!part_order.complete || operations + (effort / runs) > bound || effort > 3e8) {
      return {};
    }
    for (const std::size_t variable : part.circuit.factors()) {
      if (open[variable]) {
        open[variable] = false;
        part.targets.push_back(variable);
      }
    }
    parts.push_back(std::move(part));
  }
  return parts;
}

}  // namespace

struct EliminationPlan::Data {
  Network network;
  Question question;
  std::vector<Known> known;
  std::vector<std::size_t> starts;
  /// For each variable, its place among the targets.
  std::vector<std::size_t> places;
  std::vector<Part> parts;
  detail::Batch cost;

  void plan_joint(double runs) {
    std::vector<Variable> variables;
    for (const std::size_t target : question.targets) {
      variables.push_back(
          {.id = static_cast<std::int64_t>(target), .states = network.states()[target]});
      known[target] = known[target] == Known::state ? Known::anything : known[target];
    }
    starts = {0, joint_states(variables)};
    const detail::Goal goal{
        .kept = question.targets, .remainder = detail::Remainder::joint, .runs = runs};
    parts.push_back({.circuit = Circuit(network, known, question.targets, goal), .targets = {}});
  }

  void plan_marginals(double runs) {
    Scope hidden;
    for (std::size_t place = 0; place < question.targets.size(); ++place) {
      places[question.targets[place]] = place;
      if (known[question.targets[place]] != Known::state) {
        hidden.push_back(question.targets[place]);
      }
    }
    Part whole{.circuit = Circuit(network, known, hidden, {.kept = {}, .runs = runs}),
               .targets = hidden};
    if (network.is_bayesian() && hidden.size() > 1 && whole.circuit.order().operations > 1e6) {
      parts = split(network, known, whole, runs);
    }
    if (parts.empty()) {
      parts.push_back(std::move(whole));
    }
  }

  void answer(detail::Evaluation& evaluation, const Observations& observations, std::size_t row,
              Beliefs& beliefs) const {
    for (const Part& part : parts) {
      part.circuit.load(evaluation, observations, row);
      beliefs.log_evidence[row] = evaluation.forward();
      if (beliefs.log_evidence[row] == detail::log_impossible) {
        return;
      }
      const detail::Program& program = part.circuit.program();
      if (question.joint) {
        evaluation[program.tree.exports.front()].shares(detail::table_in(beliefs, 0, row));
        return;
      }
      evaluation.backward();
      for (std::size_t index = 0; index < part.targets.size(); ++index) {
        evaluation[program.marginals[index]].shares(
            detail::table_in(beliefs, places[part.targets[index]], row));
      }
    }
    for (const std::size_t target : question.targets) {
      if (known[target] == Known::state) {
        observations.likelihood(
            target, row,
            {detail::table_in(beliefs, places[target], row), network.states()[target]});
      }
    }
  }
};

EliminationPlan::EliminationPlan(const Network& network, const Question& question,
                                 std::span<const Known> known, std::size_t cases,
                                 const Execution& execution) {
  require(known.size() == network.states().size(),
          "the plan must be told what is known of each of ", network.states().size(), " variables");
  Data data{.network = network,
            .question = question,
            .known = {known.begin(), known.end()},
            .starts = detail::marginal_starts(network.states(), question.targets),
            .places = std::vector<std::size_t>(known.size()),
            .parts = {},
            .cost = {}};
  const auto runs = static_cast<double>(std::max<std::size_t>(cases, 1));
  if (question.joint) {
    data.plan_joint(runs);
  } else {
    data.plan_marginals(runs);
  }
  for (Part& part : data.parts) {
    part.circuit.compile({.marginals = part.targets, .weights = {}, .adjoints = {}}, execution);
    const detail::Batch part_batch = part.circuit.batch(1, 0);
    data.cost.terms += part_batch.terms;
    data.cost.shared_bytes += part_batch.shared_bytes;
    data.cost.run_bytes = std::max(data.cost.run_bytes, part_batch.run_bytes);
  }
  data_ = std::make_shared<const Data>(std::move(data));
  require_memory(bytes(), "the query", execution);
}

double EliminationPlan::operations() const { return data_->cost.terms; }

double EliminationPlan::bytes() const {
  return data_->cost.shared_bytes + data_->cost.run_bytes + detail::belief_bytes(data_->starts, 1);
}

Beliefs EliminationPlan::run(const Observations& observations, const Execution& execution) const {
  detail::require_same_states(data_->network.states(), observations);
  const std::vector<Known> known = observations.known();
  for (std::size_t variable = 0; variable < known.size() && observations.rows() > 0; ++variable) {
    const Known expected = data_->known[variable];
    require(expected == Known::anything || expected == known[variable], "the plan expects ",
            expected == Known::state ? "the state in every case" : "no observation",
            " of variable ", variable);
  }
  detail::Batch batch = data_->cost;
  batch.cases = observations.rows();
  batch.terms *= static_cast<double>(batch.cases);
  batch.shared_bytes += detail::belief_bytes(data_->starts, batch.cases);
  Beliefs beliefs = detail::unknown_beliefs(data_->starts, batch.cases, execution);
  detail::for_each_case(batch, execution,
                        [&](auto, std::size_t row, detail::Evaluation& evaluation) {
                          data_->answer(evaluation, observations, row, beliefs);
                        });
  return beliefs;
}

Beliefs eliminate(const Network& network, const Question& question,
                  const Observations& observations, const Execution& execution) {
  return EliminationPlan(network, question, observations.known(), observations.rows(), execution)
      .run(observations, execution);
}

ExpectedCounts expected_counts(const Network& network, const Observations& observations,
                               const Execution& execution) {
  detail::require_same_states(network.states(), observations);
  const std::size_t cases = observations.rows();
  Circuit circuit(network, observations.known(), {},
                  {.kept = {}, .runs = static_cast<double>(cases)});
  detail::Wanted wanted{
      .marginals = {}, .weights = Scope(circuit.factors().size()), .adjoints = {}};
  std::iota(wanted.weights.begin(), wanted.weights.end(), 0);
  circuit.compile(wanted, execution);

  std::vector<std::size_t> sizes;
  for (const Factor& factor : network.factors()) {
    require(!factor.values().empty(), "a factor is zero everywhere");
    sizes.push_back(factor.values().size());
  }
  detail::Tally tally(std::move(sizes), cases);
  detail::Batch batch = circuit.batch(cases, tally.bytes());
  batch.chunks = tally.chunks();
  Buffer logs(cases);
  detail::for_each_case(
      batch, execution, [&](std::size_t chunk, std::size_t row, detail::Evaluation& evaluation) {
        circuit.load(evaluation, observations, row);
        logs[row] = evaluation.forward();
        if (logs[row] > detail::log_impossible) {
          evaluation.backward();
          for (const std::size_t leaf : wanted.weights) {
            tally.add(chunk, circuit.factors()[leaf], evaluation[circuit.program().weights[leaf]]);
          }
        }
      });
  return {.tables = tally.totals(), .log_evidence = std::move(logs)};
}

}  // namespace wearline
