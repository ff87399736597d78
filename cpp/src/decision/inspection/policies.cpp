// Follows policies and rules over all outcomes.
#include <algorithm>
#include <array>
#include <numeric>
#include <utility>

#include "decision/inspection/masses.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// Masses by node and life.
using Pools = std::map<std::pair<std::size_t, std::size_t>, Masses>;

/// Shares the masses at one node out among the nodes of the next step, before they move.
void branch_out(const Outlook& pomdp, const PolicyNode& node, std::size_t step, std::size_t life,
                Masses masses, Pools& pools, Followed& followed) {
  for (std::size_t outcome = 0; outcome < node.branches.size(); ++outcome) {
    const auto [repair, next] = node.branches[outcome];
    Masses part;
    if (node.technique) {
      part = weighted(masses, pomdp.likelihood(life, step, *node.technique, outcome));
    } else {
      part.swap(masses);
    }
    Masses& pool = pools[{next, repair ? pomdp.tables().life_after[step] : life}];
    if (repair) {
      const Masses classes = by_class(pomdp, part);
      pool.resize(part.size());
      add_fresh(pomdp, classes, pool);
      followed.repairs[step] += mass_of(classes);
      followed.failures[step] += inner_product(classes, pomdp.fresh_risk());
    } else if (pool.empty()) {
      pool.swap(part);
    } else {
      std::ranges::transform(pool, part, pool.begin(), std::plus());
    }
  }
}

/// Rows are short, so going through one costs more than its sums. Several pools share that.
constexpr std::size_t together = 4;

/// Returns the mass that fails.
template <std::size_t count>
double move_together(const OutlookStage& stage, std::span<Masses* const> pools,
                     std::span<Masses> spare) {
  const std::size_t states = stage.risk.size();
  std::array<const double*, count> before{};
  std::array<double*, count> after{};
  for (std::size_t pool = 0; pool < count; ++pool) {
    spare[pool].assign(states, 0);
    pools[pool]->swap(spare[pool]);
    before[pool] = spare[pool].data();
    after[pool] = pools[pool]->data();
  }
  const std::int64_t* starts = stage.moves.starts.data();
  const std::int64_t* columns = stage.moves.columns.data();
  const double* values = stage.moves.values.data();
  double failed = 0;
  for (std::size_t state = 0; state < states; ++state) {
    std::array<double, count> masses{};
    double whole = 0;
    for (std::size_t pool = 0; pool < count; ++pool) {
      whole += masses[pool] = before[pool][state];
    }
    failed += whole * stage.risk[state];
    for (std::int64_t at = starts[state]; at < starts[state + 1]; ++at) {
      const double value = values[at];
      for (std::size_t pool = 0; pool < count; ++pool) {
        after[pool][columns[at]] += masses[pool] * value;
      }
    }
  }
  return failed;
}

double move_pools(const Outlook& pomdp, std::size_t step, Pools& pools, std::span<Masses> spare) {
  std::map<std::size_t, std::vector<Masses*>> by_life;
  for (auto& [place, masses] : pools) {
    by_life[place.second].push_back(&masses);
  }
  double failed = 0;
  for (const auto& [life, listed] : by_life) {
    const OutlookStage& stage = pomdp.stage(life, step);
    for (std::span left(listed); !left.empty();) {
      const bool many = left.size() >= together;
      failed += (many ? move_together<together> : move_together<1>)(stage, left, spare);
      left = left.subspan(many ? together : 1);
    }
  }
  return failed;
}

}  // namespace

Followed walk(const Outlook& pomdp, const Decide& decide, Worker& worker) {
  const std::size_t steps = pomdp.steps();
  Followed followed{.policy = InspectionPolicy(steps),
                    .reached = std::vector<std::map<std::size_t, double>>(steps),
                    .campaigns = Masses(steps),
                    .inspections = Masses(steps * pomdp.techniques()),
                    .repairs = Masses(steps),
                    .failures = Masses(steps)};
  Pools pools;
  std::array<Masses, together> spare;
  pools[{0, 0}] = pomdp.tables().belief;
  for (std::size_t step = 0; step < steps; ++step) {
    Pools after;
    for (auto& [place, masses] : pools) {
      const auto [number, life] = place;
      const PolicyNode& node = followed.policy[step][number] = decide(step, number, life, masses);
      const double mass = mass_of(masses);
      followed.reached[step][number] += mass;
      if (node.technique) {
        followed.inspections[(step * pomdp.techniques()) + *node.technique] += mass;
      }
      if (node.technique || node.branches.front().repair) {
        followed.campaigns[step] += mass;
      }
      worker.advance(8 * masses.size() * node.branches.size());
      branch_out(pomdp, node, step, life, std::move(masses), after, followed);
    }
    followed.failures[step] += move_pools(pomdp, step, after, spare);
    pools = std::move(after);
  }
  return followed;
}

}  // namespace detail

using detail::require;

namespace {

void check_policy(const Outlook& pomdp, const InspectionPolicy& policy) {
  require(policy.size() == pomdp.steps() && policy.front().contains(0),
          "a policy needs nodes for each of ", pomdp.steps(), " steps, and starts at node 0");
  for (std::size_t step = 0; step < policy.size(); ++step) {
    for (const auto& [number, node] : policy[step]) {
      const std::vector<std::size_t>& outcomes = pomdp.tables().outcomes;
      require(node.technique ? *node.technique < outcomes.size() &&
                                   node.branches.size() == outcomes[*node.technique]
                             : node.branches.size() == 1,
              "node ", number, " of step ", step, " needs a branch for each outcome");
      for (const Branch& branch : node.branches) {
        require(step + 1 == policy.size() || policy[step + 1].contains(branch.next), "step ",
                step + 1, " has no node ", branch.next);
      }
    }
  }
}

/// A node's number is one more than the step of the last repair, if the rule needs to know that.
PolicyNode by_rule(const Outlook& pomdp, const InspectionRule& rule, std::size_t step,
                   std::size_t number, std::size_t life, std::span<const double> masses) {
  const bool watches = !rule.thresholds.empty();
  const bool due = std::ranges::find(rule.steps, step) != rule.steps.end() ||
                   (watches && detail::inner_product(masses, pomdp.stage(life, step).risk) >
                                   rule.thresholds[step] * detail::mass_of(masses));
  PolicyNode node{.technique = std::nullopt, .branches = {{.repair = false, .next = number}}};
  if (due) {
    node.technique = rule.technique;
    node.branches.resize(rule.repair_from, {.repair = false, .next = number});
    node.branches.resize(pomdp.tables().outcomes[rule.technique],
                         {.repair = true, .next = watches ? step + 1 : 0});
  }
  return node;
}

}  // namespace

std::vector<Followed> follow_policies(const Outlook& pomdp,
                                      std::span<const InspectionPolicy> policies,
                                      const Execution& execution) {
  for (const InspectionPolicy& policy : policies) {
    check_policy(pomdp, policy);
  }
  std::vector<Followed> found(policies.size());
  detail::parallel_for(policies.size(), execution, [&](std::size_t index, detail::Worker& worker) {
    found[index] = detail::walk(
        pomdp,
        [&](std::size_t step, std::size_t number, std::size_t, std::span<const double>) {
          return policies[index][step].at(number);
        },
        worker);
  });
  return found;
}

std::vector<Followed> follow_rules(const Outlook& pomdp, std::span<const InspectionRule> rules,
                                   const Execution& execution) {
  for (const InspectionRule& rule : rules) {
    require(rule.technique < pomdp.techniques() &&
                rule.repair_from <= pomdp.tables().outcomes[rule.technique],
            "a rule names a technique or an outcome that there is not");
    require(rule.thresholds.empty() || rule.thresholds.size() == pomdp.steps(),
            "a rule needs a threshold for each step, or none");
    detail::require_weights(rule.thresholds, "a rule's thresholds");
  }
  std::vector<Followed> found(rules.size());
  detail::parallel_for(rules.size(), execution, [&](std::size_t index, detail::Worker& worker) {
    found[index] = detail::walk(
        pomdp,
        [&](std::size_t step, std::size_t number, std::size_t life,
            std::span<const double> masses) {
          return by_rule(pomdp, rules[index], step, number, life, masses);
        },
        worker);
  });
  return found;
}

}  // namespace wearline
