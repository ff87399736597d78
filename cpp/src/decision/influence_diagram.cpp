// One sweep solves a soluble diagram. Any other gets a bound, restarts and, if small, a full
// search.
#include "wearline/influence_diagram.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "decision/updater.hpp"
#include "networks/elimination/circuit.hpp"
#include "networks/elimination/tables.hpp"
#include "probability/random.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"

namespace wearline {
namespace {

using detail::require;
using detail::Scope;

std::size_t checked_rows(const Scope& parents, std::span<const std::size_t> states) {
  std::vector<Variable> variables;
  for (const std::size_t parent : parents) {
    require(parent < states.size() && std::ranges::count(parents, parent) == 1, "the parent ",
            parent, " is no variable, or is given twice");
    variables.push_back({.id = static_cast<std::int64_t>(parent), .states = states[parent]});
  }
  return joint_states(variables);
}

void check_diagram(const InfluenceDiagram& diagram, const Observations& observations) {
  std::vector<std::size_t> states;
  for (const InfluenceDiagram::Node& node : diagram.nodes) {
    require(node.states > 0, "a variable has no states");
    states.push_back(node.states);
  }
  detail::require_same_states(states, observations);
  require(observations.rows() == 1, "a diagram is solved for one row of observations");
  for (std::size_t variable = 0; variable < states.size(); ++variable) {
    const InfluenceDiagram::Node& node = diagram.nodes[variable];
    Scope family = node.parents;
    family.push_back(variable);
    checked_rows(family, states);
    if (node.table) {
      detail::require_states(*node.table, states);
      require(detail::scope_of(*node.table) == family, "the table of variable ", variable,
              " must be over its parents and itself");
      detail::require_conditional(*node.table);
    }
  }
  for (const auto& [parents, values] : diagram.utilities) {
    require(values.size() == checked_rows(parents, states) &&
                std::ranges::all_of(values, [](double value) { return std::abs(value) < 1e290; }),
            "a utility needs a finite value for each joint state of its parents");
  }
}

class StrategyFinder {
 public:
  StrategyFinder(const InfluenceDiagram& diagram, const Observations& observations,
                 const detail::Means& means, const Execution& execution)
      : diagram_(&diagram),
        observations_(&observations),
        means_(means),
        execution_(&execution),
        relevance_(diagram, observations, *means.worker),
        updater_(diagram, observations, relevance_, means, execution) {}

  Strategy find(const StrategySearch& search) {
    Proof proof = Proof::structure;
    updater_.sweep();
    if (!relevance_.soluble() && !std::isnan(updater_.loss())) {
      proof = improve(search);
    }
    updater_.steady();
    const double value = updater_.ceiling() - updater_.loss();
    if (std::isnan(value)) {
      return {.policies = {}, .expected_utility = value, .upper_bound = value};
    }
    return {.policies = all_policies(),
            .expected_utility = value,
            .upper_bound = proof == Proof::none ? updater_.ceiling() - least_loss_ : value,
            .proof = proof};
  }

 private:
  [[nodiscard]] std::size_t choices(const Policy& policy) const {
    return diagram_->nodes[policy.decision].states;
  }

  /// Slips can make a few policies go round in states that never occur, so the sweeps are counted.
  void converge() {
    for (int idle = 0; idle < 50;) {
      const double before = updater_.loss();
      if (!updater_.sweep()) {
        return;
      }
      idle = updater_.loss() < before * (1 - 1e-13) ? 0 : idle + 1;
    }
  }

  void keep_if_best() {
    if (const double loss = updater_.loss(); best_.empty() || loss < best_loss_ * (1 - 1e-12)) {
      best_loss_ = loss;
      best_ = updater_.policies();
    }
  }

  [[nodiscard]] bool reached() const { return best_loss_ <= (least_loss_ * (1 + 1e-11)) + 1e-25; }

  Proof improve(const StrategySearch& search) {
    converge();
    keep_if_best();
    bound(relevance_.with_sight(*means_.worker));
    if (!reached() && best_.size() <= 64) {
      bound(relevance_.with_recall(*means_.worker));
    }
    const bool searched = !reached() && try_all(search.exhaustive);
    for (std::size_t start = 0; start < search.restarts && !searched && !reached(); ++start) {
      detail::Random random(search.seed, start);
      for (std::size_t index = 0; index < best_.size(); ++index) {
        Scope actions(best_[index].actions.size());
        std::ranges::generate(actions, [&] { return random.bits() % choices(best_[index]); });
        updater_.adopt(index, actions);
      }
      converge();
      keep_if_best();
    }
    for (std::size_t index = 0; index < best_.size(); ++index) {
      updater_.adopt(index, best_[index].actions);
    }
    converge();
    if (searched) {
      return Proof::search;
    }
    return reached() ? Proof::bound : Proof::none;
  }

  /// A relaxation that is far dearer than the search itself is left out.
  void bound(const detail::Relevance& relaxed) {
    try {
      if (relaxed.soluble()) {
        detail::Updater updater(*diagram_, *observations_, relaxed, means_, *execution_,
                                3e7 + (20 * updater_.terms()));
        updater.sweep();
        least_loss_ = std::max(least_loss_, updater.loss());
      }
    } catch (const TooLargeError&) {
      return;
    }
  }

  /// Counts through the policies of all decisions but one, which responds to each.
  bool try_all(double most_terms) {
    std::vector<double> logs;
    logs.reserve(best_.size());
    for (const Policy& policy : best_) {
      logs.push_back(static_cast<double>(policy.actions.size()) *
                     std::log(static_cast<double>(choices(policy))));
    }
    const auto free = static_cast<std::size_t>(std::ranges::max_element(logs) - logs.begin());
    if (std::exp(std::reduce(logs.begin(), logs.end()) - logs[free]) * 3 * updater_.terms() >
        most_terms) {
      return false;
    }
    for (std::size_t index = 0; index < best_.size(); ++index) {
      updater_.adopt(index, Scope(best_[index].actions.size()));
    }
    for (bool more = true; more;) {
      updater_.update(free);
      keep_if_best();
      more = false;
      for (std::size_t index = 0; index < best_.size() && !more; ++index) {
        more = index != free && advance(index);
      }
    }
    return true;
  }

  /// Moves on to the next policy. Returns false if that is the first again.
  bool advance(std::size_t index) {
    Scope actions = updater_.policies()[index].actions;
    bool moved = false;
    for (std::size_t row = 0; row < actions.size() && !moved; ++row) {
      actions[row] = (actions[row] + 1) % choices(best_[index]);
      moved = actions[row] > 0;
    }
    updater_.adopt(index, actions);
    return moved;
  }

  [[nodiscard]] std::vector<Policy> all_policies() const {
    std::vector<Policy> policies = updater_.policies();
    for (std::size_t variable = 0; variable < diagram_->nodes.size(); ++variable) {
      if (!diagram_->nodes[variable].table && !relevance_.matters(variable)) {
        policies.push_back({.decision = variable,
                            .parents = {},
                            .actions = {0},
                            .regrets = std::vector<double>(diagram_->nodes[variable].states)});
      }
    }
    std::ranges::sort(policies, {}, &Policy::decision);
    return policies;
  }

  const InfluenceDiagram* diagram_;
  const Observations* observations_;
  detail::Means means_;
  const Execution* execution_;
  detail::Relevance relevance_;
  detail::Updater updater_;
  std::vector<Policy> best_;
  double best_loss_ = 0;
  double least_loss_ = 0;  ///< no strategy has less
};

}  // namespace

Strategy solve(const InfluenceDiagram& diagram, const Observations& observations,
               const StrategySearch& search, const Execution& execution) {
  check_diagram(diagram, observations);
  Strategy strategy;
  detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
    const detail::Means means{
        .worker = &worker, .threads = execution.threads, .kernel = detail::active_kernels().tile};
    strategy = StrategyFinder(diagram, observations, means, execution).find(search);
  });
  return strategy;
}

}  // namespace wearline
