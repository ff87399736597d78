// When to inspect and repair one component: what a policy costs, and the search for the best.
//
// In each step a policy may inspect by one technique, and may repair; the component then moves, and
// may fail. Failure is evident, is paid for at the end of its step, and ends the plan. Masses are
// probabilities jointly with standing and with what has been seen, so they are never normalised.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"
#include "wearline/transition.hpp"

namespace wearline {

namespace detail {
class Tiling;
struct StateTile;
}  // namespace detail

/// A likelihood, [blocks or 1, states], after so many steps.
struct PastFinding {
  std::size_t slice = 0;
  std::span<const double> likelihood;
};

/// What came before a plan. Step k took `transitions[schedule[k]]`. The findings are in order.
struct PastSteps {
  std::vector<Transition> transitions;
  std::vector<std::size_t> schedule;
  std::vector<PastFinding> findings;
};

/// Takes masses [starts, blocks, states] through the past, jointly with its findings. The results
/// share one arbitrary scale, and are all 0 if the findings cannot occur.
Buffer filter_masses(const PastSteps& past, std::size_t blocks, std::size_t states,
                     std::span<const double> masses, const Execution& execution = {});

/// One step: each state moves on, or fails with its `risk`. The two sum to 1.
struct OutlookStage {
  SparseRows moves;
  std::vector<double> risk;
};

/// Splits a step into survival and failure, given each state's probability of being failed before
/// and after it. Any rise in that probability is failure, for good.
OutlookStage split_stage(SparseRows moves, std::span<const double> before,
                         std::span<const double> after);

/// A life is a sequence of stages. If growth depends on age, each time of repair starts its own.
struct OutlookTables {
  /// [states]: the mass at step 0, in life 0.
  std::vector<double> belief;
  std::vector<OutlookStage> stages;
  /// [techniques]: how many outcomes each has, from the best to the worst.
  std::vector<std::size_t> outcomes;
  /// Each is [the outcomes of all techniques, states]: their probabilities. If those repeat after
  /// a number of states that divides the whole, it may have only so many columns.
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

  /// Replaces the techniques, for when their outcomes are chosen to suit the stages.
  void set_views(std::vector<std::size_t> outcomes, std::vector<std::vector<double>> views);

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
  /// As many columns as the view has.
  [[nodiscard]] std::span<const double> likelihood(std::size_t life, std::size_t step,
                                                   std::size_t technique,
                                                   std::size_t outcome) const;
  /// The same over the states of one tile, for the core's own algorithms.
  [[nodiscard]] std::span<const double> likelihood(std::size_t life, std::size_t step,
                                                   std::size_t technique, std::size_t outcome,
                                                   const detail::StateTile& tile) const;
  [[nodiscard]] const detail::Tiling& tiling() const { return *tiling_; }

 private:
  OutlookTables tables_;
  std::vector<std::size_t> first_outcomes_;
  std::size_t all_outcomes_ = 0;
  /// By view that repeats: its rows, continued far enough for any tile.
  std::vector<std::vector<double>> continued_;
  std::vector<double> fresh_risk_;
  std::shared_ptr<const detail::Tiling> tiling_;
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

/// Nodes with the same future are one.
std::vector<Followed> follow_rules(const Outlook& pomdp, std::span<const InspectionRule> rules,
                                   const Execution& execution = {});

/// The indices of the `count` cheapest, from the cheapest on; of equals, the first. A rule is given
/// up once it has cost more than that many others.
std::vector<std::size_t> cheapest_rules(const Outlook& pomdp, const InspectionCosts& costs,
                                        std::span<const InspectionRule> rules, std::size_t count,
                                        const Execution& execution = {});

struct AdaptiveOptions {
  /// For the policy, and again for the bound: about the number of times that a belief is compared
  /// with a plan or a point, times the states.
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

struct Advanced {
  Buffer masses;                 ///< [states], at the end
  std::vector<double> standing;  ///< [steps]: the mass at the start of each
  std::vector<double> failures;  ///< [steps]
};

/// Takes masses through `steps` steps from `first`, in which nothing is done.
Advanced advance_masses(const Outlook& pomdp, std::size_t life, std::size_t first,
                        std::size_t steps, std::span<const double> masses,
                        const Execution& execution = {});

/// Where masses spend all the steps if nothing is done. A part of them is doomed to fail in those.
struct Sojourn {
  /// [states]: the probability of failing in any step, from the first.
  Buffer risk;
  /// [2, states]: the masses, and their doomed part, summed over the steps.
  Buffer by_state;
  /// [steps, 2, period]: the same, summed over the states that are a multiple of `period` apart.
  std::vector<double> by_step;
};

/// `period` divides the states; or is 0, for no sums by step.
Sojourn find_sojourn(const Outlook& pomdp, std::size_t life, std::span<const double> masses,
                     std::size_t period, const Execution& execution = {});

/// What a repair saves if nothing else is ever done, campaigns aside, times the probability of each
/// case. The shape is [steps, 3 + outcomes]: the mass that stands; the sums over the states in
/// which it pays, and over the others; and the saving on each outcome of each technique.
std::vector<double> repair_savings(const Outlook& pomdp, const InspectionCosts& costs,
                                   const Execution& execution = {});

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
