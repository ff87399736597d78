// The adaptive policy and its bound, against every policy of two steps' decisions; and the tiled
// algorithms, against plain sums over every history of outcomes.
#include "wearline/inspection.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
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

using Values = std::vector<double>;
constexpr std::size_t cells = 203;
constexpr std::size_t points = 7;
constexpr std::size_t horizon = 6;

/// Cracks that grow by uneven jumps, over three tiles. If it `ages`, a repair starts a life of its
/// own, whose first step is slower.
OutlookTables welds(bool ages) {
  OutlookTables tables;
  tables.stages.resize(2);
  tables.outcomes = {3};
  tables.views = {Values(3 * cells)};
  for (std::size_t state = 0; state < points * cells; ++state) {
    const std::size_t cell = state % cells;
    const double size = static_cast<double>(cell) / cells;
    tables.belief.push_back((1 - size) * 2 / (points * (cells + 1)));
    tables.classes.push_back(state / cells);
    tables.fresh.push_back(cell < 50 ? 0.0199 : 0);
    tables.views[0][cell] = 1 - size;
    tables.views[0][cells + cell] = size * (1 - size);
    tables.views[0][(2 * cells) + cell] = size * size;
    for (std::size_t stage = 0; stage < 2; ++stage) {
      auto& [moves, risk] = tables.stages[stage];
      const std::size_t jump = 1 + (cell * (1 + (state / cells)) / (6 + (20 * stage)));
      risk.push_back(0);
      for (const auto& [to, chance] : {std::pair(cell + jump, 0.7), std::pair(cell / 2, 0.3)}) {
        if (to < cells) {
          moves.columns.push_back(static_cast<std::int64_t>(state - cell + to));
          moves.values.push_back(chance);
        } else {
          risk.back() = chance;
        }
      }
      moves.starts.push_back(std::ssize(moves.values));
    }
  }
  for (std::size_t life = 0; life < (ages ? horizon + 1 : 1); ++life) {
    for (std::size_t step = 0; step < horizon; ++step) {
      tables.stage_of.push_back(step + 1 == life ? 1 : 0);
      tables.view_of.push_back(0);
      tables.life_after.resize(horizon);
      tables.life_after[step] = ages ? step + 1 : 0;
    }
  }
  return tables;
}

double sum_of(const Values& values) { return std::accumulate(values.begin(), values.end(), 0.0); }

double failing_in(const OutlookStage& stage, const Values& masses) {
  return std::inner_product(masses.begin(), masses.end(), stage.risk.begin(), 0.0);
}

Values moved_by(const OutlookStage& stage, const Values& masses) {
  Values after(masses.size());
  for (std::size_t state = 0; state < masses.size(); ++state) {
    for (auto at = stage.moves.starts[state]; at < stage.moves.starts[state + 1]; ++at) {
      after[stage.moves.columns[at]] += masses[state] * stage.moves.values[at];
    }
  }
  return after;
}

Values renewed_from(const OutlookTables& tables, const Values& masses) {
  std::array<double, points> classes{};
  for (std::size_t state = 0; state < masses.size(); ++state) {
    classes[state / cells] += masses[state];
  }
  Values renewed = tables.fresh;
  for (std::size_t state = 0; state < masses.size(); ++state) {
    renewed[state] *= classes[state / cells];
  }
  return renewed;
}

Values with_outcome(const OutlookTables& tables, Values masses, std::size_t outcome) {
  for (std::size_t state = 0; state < masses.size(); ++state) {
    masses[state] *= tables.views[0][(outcome * cells) + (state % cells)];
  }
  return masses;
}

constexpr std::array<double, horizon + 1> discounts{1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4};

InspectionCosts weld_costs() {
  InspectionCosts costs{
      .campaign = 0.2, .inspections = {}, .repair = 4, .failure = 40, .discounts = {}};
  costs.inspections = {0.3};
  costs.discounts.assign(discounts.begin(), discounts.end());
  return costs;
}

double total_of(const Followed& followed) {
  double total = 0;
  for (std::size_t step = 0; step < horizon; ++step) {
    total +=
        (discounts[step] * ((0.2 * followed.campaigns[step]) + (0.3 * followed.inspections[step]) +
                            (4 * followed.repairs[step]))) +
        (discounts[step + 1] * 40 * followed.failures[step]);
  }
  return total;
}

/// The cost of a rule, with all cohorts taken through each step together.
double plain_cost(const Outlook& pomdp, const InspectionRule& rule) {
  const OutlookTables& tables = pomdp.tables();
  std::vector<std::pair<std::size_t, Values>> cohorts{{0, tables.belief}};
  double total = 0;
  for (std::size_t step = 0; step < horizon; ++step) {
    Values taken(pomdp.states());
    for (auto& [life, masses] : cohorts) {
      if (std::ranges::count(rule.steps, step) == 0 &&
          (rule.thresholds.empty() ||
           failing_in(pomdp.stage(life, step), masses) <= rule.thresholds[step] * sum_of(masses))) {
        continue;
      }
      total += discounts[step] * 0.5 * sum_of(masses);
      const Values before = masses;
      for (std::size_t outcome = rule.repair_from; outcome < 3; ++outcome) {
        const Values part = with_outcome(tables, before, outcome);
        std::ranges::transform(taken, part, taken.begin(), std::plus());
        std::ranges::transform(masses, part, masses.begin(), std::minus());
      }
    }
    cohorts.emplace_back(tables.life_after[step], renewed_from(tables, taken));
    double failed = sum_of(taken) - sum_of(cohorts.back().second);
    for (auto& [life, masses] : cohorts) {
      failed += failing_in(pomdp.stage(life, step), masses);
      masses = moved_by(pomdp.stage(life, step), masses);
    }
    total += (discounts[step] * 4 * sum_of(taken)) + (discounts[step + 1] * 40 * failed);
  }
  return total;
}

void rules_cost_what_plain_sums_say() {
  std::vector<InspectionRule> rules;
  for (const std::size_t first : {1, 2, 3}) {
    rules.push_back({.repair_from = first, .steps = {0, 2, 5}, .thresholds = {}});
    rules.push_back({.repair_from = first, .steps = {3}, .thresholds = Values(horizon, 0.09)});
    for (const double threshold : {1e-3, 0.01, 0.03, 0.06}) {
      rules.push_back(
          {.repair_from = first, .steps = {}, .thresholds = Values(horizon, threshold)});
    }
  }
  for (const bool ages : {false, true}) {
    const Outlook pomdp(welds(ages));
    const std::vector<Followed> found = follow_rules(pomdp, rules);
    Values costs;
    for (std::size_t index = 0; index < rules.size(); ++index) {
      costs.push_back(plain_cost(pomdp, rules[index]));
      check::near(total_of(found[index]), costs.back());
      check::near(total_of(follow_policies(pomdp, std::array{found[index].policy}).front()),
                  costs.back());
    }
    Values sorted = costs;
    std::ranges::sort(sorted);
    for (const std::size_t count : {std::size_t{2}, rules.size()}) {
      const std::vector<std::size_t> cheapest = cheapest_rules(pomdp, weld_costs(), rules, count);
      for (std::size_t place = 0; place < count; ++place) {
        check::near(costs[cheapest.at(place)], sorted[place]);
      }
    }
    const Adaptive adaptive = find_adaptive_policy(pomdp, weld_costs(), {.effort = 3e6});
    check::that(adaptive.lower_bound > 0 && adaptive.lower_bound <= total_of(adaptive.followed));
    check::that(total_of(adaptive.followed) < sorted.front());
  }
}

/// The failures from `first` on if nothing is done, each times the weight of its step's end.
double plain_risk(const Outlook& pomdp, std::size_t life, std::size_t first, Values masses,
                  std::span<const double> weights) {
  double total = 0;
  for (std::size_t step = first; step < horizon; ++step) {
    total += weights[step + 1] * failing_in(pomdp.stage(life, step), masses);
    masses = moved_by(pomdp.stage(life, step), masses);
  }
  return total;
}

void forecasts_equal_plain_sums() {
  const Outlook pomdp(welds(true));
  const OutlookTables& tables = pomdp.tables();
  const Advanced advanced = advance_masses(pomdp, 0, 0, horizon, tables.belief);
  const Sojourn sojourn = find_sojourn(pomdp, 0, tables.belief, cells);
  const Values savings = repair_savings(pomdp, weld_costs());
  Values masses = tables.belief;
  double doomed_in_all = 0;
  for (std::size_t step = 0; step < horizon; ++step) {
    check::near(advanced.standing[step], sum_of(masses));
    check::near(advanced.failures[step], failing_in(pomdp.stage(0, step), masses));
    Values in_cell(masses.size());
    for (std::size_t state = 150; state < masses.size(); state += cells) {
      in_cell[state] = masses[state];
    }
    const double doomed = plain_risk(pomdp, 0, step, in_cell, Values(horizon + 1, 1));
    check::near(sojourn.by_step[(2 * step * cells) + 150], sum_of(in_cell));
    check::near(sojourn.by_step[(((2 * step) + 1) * cells) + 150], doomed);
    doomed_in_all += doomed;
    double whole = 0;
    for (std::size_t outcome = 0; outcome < 3; ++outcome) {
      const Values part = with_outcome(tables, masses, outcome);
      const Values renewed = renewed_from(tables, part);
      const double saved = (40 * (plain_risk(pomdp, 0, step, part, discounts) -
                                  plain_risk(pomdp, step + 1, step, renewed, discounts) -
                                  (discounts[step + 1] * (sum_of(part) - sum_of(renewed))))) -
                           (4 * discounts[step] * sum_of(part));
      // It is a difference of far larger costs.
      check::within(savings[(6 * step) + 3 + outcome], saved, 1e-12);
      whole += saved;
    }
    check::within(savings[(6 * step) + 1] + savings[(6 * step) + 2], whole, 1e-12);
    masses = moved_by(pomdp.stage(0, step), masses);
  }
  for (std::size_t state = 0; state < masses.size(); ++state) {
    check::near(advanced.masses[state], masses[state]);
    doomed_in_all -= state % cells == 150 ? sojourn.by_state[masses.size() + state] : 0;
  }
  check::that(std::abs(doomed_in_all) < 1e-15);
}

void the_past_is_filtered_without_underflow() {
  const Values rare{1e-200, 3e-200};
  const Values by_block{1e-200, 1e-200, 0, 2e-200};
  PastSteps past;
  past.transitions.push_back(Transition::dense(2, Values{0.9, 0.1, 0, 1, 0.5, 0.5, 0, 1}));
  past.schedule.assign(13, 0);
  past.findings = {{.slice = 0, .likelihood = rare}, {.slice = 12, .likelihood = by_block}};
  const Buffer found = filter_masses(past, 2, 2, Values{1, 0, 1, 1});
  check::near(found[1] / found[0], (1 - std::pow(0.9, 13)) / std::pow(0.9, 13));
  check::near(found[3] / found[0], 2 * (4 - std::pow(0.5, 12)) / std::pow(0.9, 13));
  check::that(found[2] == 0);
  past.findings.front().slice = 13;
  check::throws<InputError>([&] { filter_masses(past, 2, 2, Values{1, 0, 1, 1}); });
}

void a_rise_in_the_probability_of_being_failed_is_failure() {
  const SparseRows moves{.starts = {0, 3, 5, 6},
                         .columns = {0, 1, 2, 0, 1, 0},
                         .values = {0.5, 0.3, 0.2, 0.4, 0.6, 1}};
  const auto [kept, risk] = split_stage(moves, Values{0, 0.2, 1}, Values{0, 0.6, 1});
  check::that(kept.starts == std::vector<std::int64_t>{0, 2, 4, 4});
  check::that(kept.columns == std::vector<std::int64_t>{0, 1, 0, 1});
  check::near(kept.values[1], 0.3 * 0.4);
  check::near(kept.values[3], 0.6 * 0.5);
  check::near(risk[0], (0.3 * 0.6) + 0.2);
  check::near(risk[1], 0.6 * 0.5);
  check::near(risk[2], 1);
  check::throws<InputError>([&] { split_stage(moves, Values{0, 0}, Values{0, 0}); });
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
  check::throws<InputError>([&] { advance_masses(pomdp, 0, 2, 2, std::array{0.7, 0.3}); });
  check::throws<InputError>([&] { find_sojourn(pomdp, 0, std::array{0.7, 0.3}, 3); });
  check::throws<InputError>([&] { repair_savings(pomdp, weld_costs()); });
  check::throws<InputError>([&] { Outlook(crack()).set_views({1}, {{1, 1, 1}}); });
}

const check::Topic topic("decision/inspection",
                         {the_policy_and_its_bound_equal_the_tree,
                          a_rule_and_propagated_masses_fail_alike, rules_cost_what_plain_sums_say,
                          forecasts_equal_plain_sums, the_past_is_filtered_without_underflow,
                          a_rise_in_the_probability_of_being_failed_is_failure,
                          bad_pomdps_are_refused});

}  // namespace
}  // namespace wearline::inspection_tests
