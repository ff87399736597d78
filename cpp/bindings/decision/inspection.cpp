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
  for (const Reals& matrix : views) {
    tables.views.push_back(copy(matrix));
  }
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

py::list rules_followed(
    const Outlook& self,
    const std::vector<std::tuple<std::size_t, std::size_t, Places, Reals>>& given,
    std::size_t threads) {
  std::vector<InspectionRule> rules;
  rules.reserve(given.size());
  for (const auto& [technique, first, steps, thresholds] : given) {
    rules.push_back({.technique = technique,
                     .repair_from = first,
                     .steps = copy(steps),
                     .thresholds = copy(thresholds)});
  }
  return all_followed([&] { return follow_rules(self, rules, interruptible(threads)); });
}

py::tuple adapted(const Outlook& self,
                  const std::tuple<double, Reals, double, double, Reals>& given, double effort,
                  double slack, std::uint64_t seed) {
  const auto& [campaign, inspections, repair, failure, discounts] = given;
  const InspectionCosts costs{.campaign = campaign,
                              .inspections = copy(inspections),
                              .repair = repair,
                              .failure = failure,
                              .discounts = copy(discounts)};
  const Adaptive found = without_gil([&] {
    return find_adaptive_policy(self, costs, {.effort = effort, .slack = slack, .seed = seed},
                                interruptible(1));
  });
  return py::make_tuple(followed_arrays(found.followed), found.lower_bound);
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
  py::class_<Outlook>(module, "Outlook")
      .def(py::init(&make_pomdp))
      .def("follow", policies_followed)
      .def("follow_rules", rules_followed)
      .def("adapt", adapted)
      .def("carry", propagated);
}

}  // namespace wearline::bindings
