// Inspection planning. A policy is an array with a row for each branch: its step, node, technique
// or -1, whether it repairs, and the next node.
#include "wearline/inspection.hpp"

#include <tuple>

#include "convert.hpp"

namespace wearline::bindings {
namespace {

using Places = Array<std::size_t>;
using Whole = Array<std::int64_t>;
using Reals = Array<double>;
using GivenRules = std::vector<std::tuple<std::size_t, std::size_t, Places, Reals>>;
using GivenCosts = std::tuple<double, Reals, double, double, Reals>;

std::vector<std::vector<double>> views_of(const std::vector<Reals>& given) {
  std::vector<std::vector<double>> views;
  views.reserve(given.size());
  for (const Reals& matrix : given) {
    views.push_back(copy(matrix));
  }
  return views;
}

py::array masses_filtered(const std::vector<Transition>& transitions, const Places& schedule,
                          const std::vector<std::pair<std::size_t, Reals>>& findings,
                          const Reals& masses, std::size_t threads) {
  require_dimensions(masses, 3, "the masses need the axes starts, blocks and states");
  PastSteps past{.transitions = transitions, .schedule = copy(schedule), .findings = {}};
  for (const auto& [slice, likelihood] : findings) {
    past.findings.push_back({.slice = slice, .likelihood = view(likelihood)});
  }
  const std::vector shape{extent(masses, 0), extent(masses, 1), extent(masses, 2)};
  return adopt(without_gil([&] {
                 return filter_masses(past, shape[1], shape[2], view(masses),
                                      interruptible(threads));
               }),
               shape);
}

py::tuple stage_split(const Whole& starts, const Whole& columns, const Reals& values,
                      const Reals& before, const Reals& after) {
  OutlookStage stage = without_gil([&] {
    return split_stage({.starts = copy(starts), .columns = copy(columns), .values = copy(values)},
                       view(before), view(after));
  });
  return py::make_tuple(adopt(std::move(stage.moves.starts)), adopt(std::move(stage.moves.columns)),
                        adopt(std::move(stage.moves.values)), adopt(std::move(stage.risk)));
}

Outlook make_pomdp(const Reals& belief,
                   const std::vector<std::tuple<Whole, Whole, Reals, Reals>>& stages,
                   const std::vector<Reals>& views, const std::vector<Places>& indices,
                   const Reals& fresh) {
  OutlookTables tables;
  tables.belief = copy(belief);
  for (const auto& [starts, columns, values, risk] : stages) {
    tables.stages.push_back(
        {.moves = {.starts = copy(starts), .columns = copy(columns), .values = copy(values)},
         .risk = copy(risk)});
  }
  tables.views = views_of(views);
  tables.outcomes = copy(indices.at(0));
  tables.stage_of = copy(indices.at(1));
  tables.view_of = copy(indices.at(2));
  tables.life_after = copy(indices.at(3));
  tables.classes = copy(indices.at(4));
  tables.fresh = copy(fresh);
  return Outlook(std::move(tables));
}

InspectionPolicy policy_of(const Outlook& pomdp, const Whole& rows) {
  require_dimensions(rows, 2, "a policy needs a row for each branch");
  InspectionPolicy policy(pomdp.steps());
  for (py::ssize_t row = 0; row < rows.shape(0); ++row) {
    const auto at = [&](int column) { return static_cast<std::size_t>(rows.at(row, column)); };
    const auto technique = rows.at(row, 2) < 0 ? std::nullopt : std::optional(at(2));
    policy.at(at(0))
        .try_emplace(at(1), PolicyNode{.technique = technique, .branches = {}})
        .first->second.branches.push_back({.repair = at(3) != 0, .next = at(4)});
  }
  return policy;
}

py::tuple followed_arrays(const Followed& followed) {
  std::vector<std::int64_t> rows;
  std::vector<double> reached;
  const auto whole = [](std::size_t value) { return static_cast<std::int64_t>(value); };
  for (std::size_t step = 0; step < followed.policy.size(); ++step) {
    for (const auto& [number, node] : followed.policy[step]) {
      for (const Branch& branch : node.branches) {
        rows.insert(rows.end(),
                    {whole(step), whole(number), node.technique ? whole(*node.technique) : -1,
                     branch.repair ? 1 : 0, whole(branch.next)});
        reached.push_back(followed.reached[step].at(number));
      }
    }
  }
  const std::size_t steps = followed.policy.size();
  return py::make_tuple(adopt(std::move(rows), {reached.size(), 5}), adopt(reached),
                        adopt(followed.campaigns),
                        adopt(followed.inspections, {steps, followed.inspections.size() / steps}),
                        adopt(followed.repairs), adopt(followed.failures));
}

template <typename Job>
py::list all_followed(const Job& job) {
  py::list found;
  for (const Followed& followed : without_gil(job)) {
    found.append(followed_arrays(followed));
  }
  return found;
}

py::list policies_followed(const Outlook& self, const std::vector<Whole>& given,
                           std::size_t threads) {
  std::vector<InspectionPolicy> policies;
  policies.reserve(given.size());
  for (const Whole& rows : given) {
    policies.push_back(policy_of(self, rows));
  }
  return all_followed([&] { return follow_policies(self, policies, interruptible(threads)); });
}

std::vector<InspectionRule> rules_of(const GivenRules& given) {
  std::vector<InspectionRule> rules;
  rules.reserve(given.size());
  for (const auto& [technique, first, steps, thresholds] : given) {
    rules.push_back({.technique = technique,
                     .repair_from = first,
                     .steps = copy(steps),
                     .thresholds = copy(thresholds)});
  }
  return rules;
}

InspectionCosts inspection_costs_of(const GivenCosts& given) {
  const auto& [campaign, inspections, repair, failure, discounts] = given;
  return {.campaign = campaign,
          .inspections = copy(inspections),
          .repair = repair,
          .failure = failure,
          .discounts = copy(discounts)};
}

py::list rules_followed(const Outlook& self, const GivenRules& given, std::size_t threads) {
  const std::vector<InspectionRule> rules = rules_of(given);
  return all_followed([&] { return follow_rules(self, rules, interruptible(threads)); });
}

std::vector<std::size_t> rules_ranked(const Outlook& self, const GivenCosts& given_costs,
                                      const GivenRules& given, std::size_t count,
                                      std::size_t threads) {
  const InspectionCosts costs = inspection_costs_of(given_costs);
  const std::vector<InspectionRule> rules = rules_of(given);
  return without_gil(
      [&] { return cheapest_rules(self, costs, rules, count, interruptible(threads)); });
}

/// Only the main thread sees Ctrl-C, so on another the search ends when `poll` raises.
py::tuple adapted(const Outlook& self, const GivenCosts& given, double effort, double slack,
                  std::uint64_t seed, const py::function& poll) {
  const InspectionCosts costs = inspection_costs_of(given);
  const Execution execution{.threads = 1, .poll = [&poll] {
                              const py::gil_scoped_acquire acquire;
                              poll();
                            }};
  const Adaptive found = without_gil([&] {
    return find_adaptive_policy(self, costs, {.effort = effort, .slack = slack, .seed = seed},
                                execution);
  });
  return py::make_tuple(followed_arrays(found.followed), found.lower_bound);
}

py::tuple masses_advanced(const Outlook& self, std::size_t life, std::size_t first,
                          std::size_t steps, const Reals& masses, std::size_t threads) {
  Advanced found = without_gil([&] {
    return advance_masses(self, life, first, steps, view(masses), interruptible(threads));
  });
  return py::make_tuple(adopt(std::move(found.masses), {self.states()}), adopt(found.standing),
                        adopt(found.failures));
}

py::tuple sojourn_found(const Outlook& self, std::size_t life, const Reals& masses,
                        std::size_t period, std::size_t threads) {
  Sojourn found = without_gil(
      [&] { return find_sojourn(self, life, view(masses), period, interruptible(threads)); });
  return py::make_tuple(adopt(std::move(found.risk), {self.states()}),
                        adopt(std::move(found.by_state), {2, self.states()}),
                        adopt(std::move(found.by_step), {self.steps(), 2, period}));
}

py::array savings_found(const Outlook& self, const GivenCosts& given, std::size_t threads) {
  const InspectionCosts costs = inspection_costs_of(given);
  std::vector<double> found =
      without_gil([&] { return repair_savings(self, costs, interruptible(threads)); });
  const std::size_t columns = found.size() / self.steps();
  return adopt(std::move(found), {self.steps(), columns});
}

py::tuple propagated(const Outlook& self, std::size_t life, std::size_t first, std::size_t steps,
                     const Reals& masses, const Reals& kept, const Reals& renewed,
                     std::size_t threads) {
  require_dimensions(masses, 3, "the masses need the axes blocks, states and lanes");
  const std::size_t blocks = extent(masses, 0);
  Carried found = without_gil([&] {
    return carry_masses(self, life, first, steps, blocks, view(masses), view(kept), view(renewed),
                        interruptible(threads));
  });
  return py::make_tuple(
      adopt(std::move(found.masses), {blocks, extent(masses, 1), extent(masses, 2)}),
      adopt(std::move(found.failures), {steps, blocks, extent(masses, 2)}));
}

}  // namespace

void bind_inspection(py::module_& module) {
  module.def("filter_masses", masses_filtered);
  module.def("split_stage", stage_split);
  py::class_<Outlook>(module, "Outlook")
      .def(py::init(&make_pomdp))
      .def("set_views",
           [](Outlook& self, const Places& outcomes, const std::vector<Reals>& views) {
             self.set_views(copy(outcomes), views_of(views));
           })
      .def("follow", policies_followed)
      .def("follow_rules", rules_followed)
      .def("cheapest_rules", rules_ranked)
      .def("adapt", adapted)
      .def("advance", masses_advanced)
      .def("sojourn", sojourn_found)
      .def("savings", savings_found)
      .def("carry", propagated);
}

}  // namespace wearline::bindings
