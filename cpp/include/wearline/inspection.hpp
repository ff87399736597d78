// When to inspect and repair one component: what a policy costs, and the search for the best.
//
// In each step a policy may inspect by one technique, and may repair; the component then moves, and
// may fail. Failure is evident, is paid for at the end of its step, and ends the plan. Masses are
// probabilities jointly with standing and with what has been seen, so they are never normalised.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"
#include "wearline/transition.hpp"

namespace wearline {

/// One step: each state moves on, or fails with its `risk`. The two sum to 1.
struct OutlookStage {
  SparseRows moves;
  std::vector<double> risk;
};

/// A life is a sequence of stages. If growth depends on age, each time of repair starts its own.
struct OutlookTables {
  /// [states]: the mass at step 0, in life 0.
  std::vector<double> belief;
  std::vector<OutlookStage> stages;
  /// [techniques]: how many outcomes each has, from the best to the worst.
  std::vector<std::size_t> outcomes;
  /// Each is [the outcomes of all techniques, states]: their probabilities.
  std::vector<std::vector<double>> views;
  /// [lives, steps]
  std::vector<std::size_t> stage_of;
  std::vector<std::size_t> view_of;
  /// [steps]: the life that a repair starts.
  std::vector<std::size_t> life_after;
  /// [states]: what a repair leaves as it is, and where it puts the mass of that class. What is
  /// missing from 1 in a class has failed at once.
  std::vector<std::size_t> classes;
  std::vector<double> fresh;
};

/// What lies ahead of a component, checked.
class Outlook {
 public:
  explicit Outlook(OutlookTables tables);

  [[nodiscard]] const OutlookTables& tables() const { return tables_; }
  [[nodiscard]] std::size_t states() const { return tables_.belief.size(); }
  [[nodiscard]] std::size_t steps() const { return tables_.life_after.size(); }
  [[nodiscard]] std::size_t lives() const { return tables_.stage_of.size() / steps(); }
  [[nodiscard]] std::size_t techniques() const { return tables_.outcomes.size(); }
  /// [classes]: the probability of failing at once after a repair.
  [[nodiscard]] std::span<const double> fresh_risk() const { return fresh_risk_; }
  [[nodiscard]] const OutlookStage& stage(std::size_t life, std::size_t step) const {
    return tables_.stages[tables_.stage_of[(life * steps()) + step]];
  }
  [[nodiscard]] std::span<const double> likelihood(std::size_t life, std::size_t step,
                                                   std::size_t technique,
                                                   std::size_t outcome) const;

 private:
  OutlookTables tables_;
  std::vector<std::size_t> first_outcomes_;
  std::vector<double> fresh_risk_;
};

/// A campaign is paid once in any step that has an inspection or a repair.
struct InspectionCosts {
  double campaign = 0;
  std::vector<double> inspections;  ///< [techniques]
  double repair = 0;
  double failure = 0;
  std::vector<double> discounts;  ///< [steps + 1]
};

/// What follows one outcome: whether to repair, and the node of the next step.
struct Branch {
  bool repair = false;
  std::size_t next = 0;
};

/// With no technique it has one branch.
struct PolicyNode {
  std::optional<std::size_t> technique;
  std::vector<Branch> branches{Branch{}};
};

/// Each step's nodes, by number. It starts at node 0.
using InspectionPolicy = std::vector<std::map<std::size_t, PolicyNode>>;

/// A policy, and what is expected under it in each step.
struct Followed {
  InspectionPolicy policy;
  /// The probability of being at each node.
  std::vector<std::map<std::size_t, double>> reached;
  std::vector<double> campaigns;
  std::vector<double> inspections;  ///< [steps, techniques]
  std::vector<double> repairs;
  std::vector<double> failures;
};

/// Exact over all outcomes.
std::vector<Followed> follow_policies(const Outlook& pomdp,
                                      std::span<const InspectionPolicy> policies,
                                      const Execution& execution = {});

/// Inspects by one technique, and repairs on the outcome `repair_from` or a worse one.
struct InspectionRule {
  std::size_t technique = 0;
  std::size_t repair_from = 1;
  /// The steps at which to inspect whatever has been found.
  std::vector<std::size_t> steps;
  /// Empty, or [steps]: it also inspects if the probability of failing in the step would be higher,
  /// given when the last repair was and that no inspection since has called for one.
  std::vector<double> thresholds;
};

std::vector<Followed> follow_rules(const Outlook& pomdp, std::span<const InspectionRule> rules,
                                   const Execution& execution = {});

struct AdaptiveOptions {
  /// About the multiplications to spend on the policy, and again on the bound.
  double effort = 2e9;
  /// A branch takes a node that is in use already if that loses less than this share of its cost.
  double slack = 0;
  std::uint64_t seed = 0;
};

struct Adaptive {
  Followed followed;
  /// No policy has a lower expected cost.
  double lower_bound = 0;
};

/// Point-based value iteration. It ends early if the bound shows the policy to be the best.
Adaptive find_adaptive_policy(const Outlook& pomdp, const InspectionCosts& costs,
                              const AdaptiveOptions& options = {}, const Execution& execution = {});

/// Masses of the shape [blocks, states of a block, lanes], where no stage leaves a block.
struct Carried {
  Buffer masses;
  Buffer failures;  ///< [steps, blocks, lanes]
};

/// Takes several distributions side by side through `steps` steps from `first`, each block in
/// cache. They are first multiplied by `kept` [states], and gain `renewed` [blocks, lanes] times
/// the fresh masses; either may be empty.
Carried carry_masses(const Outlook& pomdp, std::size_t life, std::size_t first, std::size_t steps,
                     std::size_t blocks, std::span<const double> masses,
                     std::span<const double> kept, std::span<const double> renewed,
                     const Execution& execution = {});

}  // namespace wearline
