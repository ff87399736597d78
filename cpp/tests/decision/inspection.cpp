// The adaptive policy and its bound, against every policy of two steps' decisions.
#include "wearline/inspection.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace wearline::inspection_tests {
namespace {

/// Sound or cracked, for three steps.
OutlookTables crack() {
  OutlookTables tables;
  tables.belief = {0.7, 0.3};
  tables.stages.resize(1);
  tables.stages[0].moves = {.starts = {0, 2, 3}, .columns = {0, 1, 1}, .values = {0.8, 0.2, 0.7}};
  tables.stages[0].risk = {0, 0.3};
  tables.outcomes = {2};
  tables.views = {{0.9, 0.2, 0.1, 0.8}};
  tables.stage_of = tables.view_of = tables.life_after = {0, 0, 0};
  tables.classes = {0, 0};
  tables.fresh = {1, 0};
  return tables;
}

InspectionCosts prices() {
  InspectionCosts costs{
      .campaign = 0.2, .inspections = {}, .repair = 9, .failure = 40, .discounts = {}};
  costs.inspections = {0.3};
  costs.discounts = {1, 0.9, 0.8, 0.7};
  return costs;
}

// NOLINTNEXTLINE(misc-no-recursion): the tree is three deep
double tree(std::size_t step, double sound, double cracked) {
  const InspectionCosts costs = prices();
  if (step == 3) {
    return 0;
  }
  const double now = costs.discounts[step];
  const auto kept = [&](double first, double second) {
    return (costs.failure * costs.discounts[step + 1] * 0.3 * second) +
           tree(step + 1, 0.8 * first, (0.2 * first) + (0.7 * second));
  };
  const auto repaired = [&](double mass) { return (now * costs.repair * mass) + kept(mass, 0); };
  const auto best = [&](double first, double second) {
    return std::min(kept(first, second), repaired(first + second));
  };
  const double mass = sound + cracked;
  return std::min(
      {kept(sound, cracked), (now * costs.campaign * mass) + repaired(mass),
       (now * 0.5 * mass) + best(0.9 * sound, 0.2 * cracked) + best(0.1 * sound, 0.8 * cracked)});
}

void the_policy_and_its_bound_equal_the_tree() {
  const Outlook pomdp(crack());
  const InspectionCosts costs = prices();
  const Adaptive found = find_adaptive_policy(pomdp, costs);
  const Followed again = follow_policies(pomdp, std::array{found.followed.policy}).front();
  double total = 0;
  for (std::size_t step = 0; step < 3; ++step) {
    total += (costs.discounts[step] * ((costs.campaign * again.campaigns[step]) +
                                       (costs.inspections[0] * again.inspections[step]) +
                                       (costs.repair * again.repairs[step]))) +
             (costs.discounts[step + 1] * costs.failure * again.failures[step]);
  }
  check::near(total, tree(0, 0.7, 0.3));
  check::within(found.lower_bound, total, 1e-5);
}

void a_rule_and_propagated_masses_fail_alike() {
  const Outlook pomdp(crack());
  InspectionRule rule;
  rule.thresholds = {0.05, 1, 1};
  const Followed followed = follow_rules(pomdp, std::array{rule}).front();
  check::near(followed.repairs[0], (0.7 * 0.1) + (0.3 * 0.8));
  const Carried propagated = carry_masses(pomdp, 0, 0, 3, 1, std::array{0.7, 0.3},
                                          std::array{0.9, 0.2}, std::array{followed.repairs[0]});
  for (std::size_t step = 0; step < 3; ++step) {
    check::near(propagated.failures[step], followed.failures[step]);
  }
}

void bad_pomdps_are_refused() {
  OutlookTables leaking = crack();
  leaking.stages[0].risk[1] = 0.2;
  check::throws<InputError>([&] { Outlook{leaking}; });
  const Outlook pomdp(crack());
  InspectionPolicy broken(3);
  broken[0][0].branches[0].next = 7;
  check::throws<InputError>([&] { follow_policies(pomdp, std::array{broken}); });
  check::throws<InputError>([&] { carry_masses(pomdp, 0, 0, 1, 2, std::array{0.7, 0.3}, {}, {}); });
}

const check::Topic topic("decision/inspection",
                         {the_policy_and_its_bound_equal_the_tree,
                          a_rule_and_propagated_masses_fail_alike, bad_pomdps_are_refused});

}  // namespace
}  // namespace wearline::inspection_tests
