// Binds influence diagrams, and stocks of assets.
#include <tuple>

#include "convert.hpp"
#include "wearline/influence_diagram.hpp"
#include "wearline/stock.hpp"

namespace wearline::bindings {
namespace {

using Parents = std::vector<std::size_t>;

py::tuple solve_diagram(const std::vector<std::pair<Parents, const Factor*>>& nodes,
                        const std::vector<std::pair<Parents, Array<double>>>& utilities,
                        const Observations& observations, std::size_t restarts, std::uint64_t seed,
                        double exhaustive, std::size_t threads) {
  if (nodes.size() != observations.states().size()) {
    throw InputError("the observations were made for another diagram");
  }
  InfluenceDiagram diagram;
  for (const auto& [parents, table] : nodes) {
    diagram.nodes.push_back({.states = observations.states()[diagram.nodes.size()],
                             .parents = parents,
                             .table = table == nullptr ? std::nullopt : std::optional(*table)});
  }
  for (const auto& [parents, values] : utilities) {
    diagram.utilities.push_back({.parents = parents, .values = copy(values)});
  }
  Strategy found = without_gil([&] {
    return solve(diagram, observations,
                 {.restarts = restarts, .seed = seed, .exhaustive = exhaustive},
                 interruptible(threads));
  });
  py::list policies;
  for (Policy& policy : found.policies) {
    policies.append(py::make_tuple(policy.decision, policy.parents,
                                   adopt(std::move(policy.actions)),
                                   adopt(std::move(policy.regrets))));
  }
  return py::make_tuple(policies, found.expected_utility, found.upper_bound,
                        static_cast<int>(found.proof));
}

py::array copied(const Buffer& values) {
  return Array<double>(static_cast<py::ssize_t>(values.size()), values.data());
}

py::tuple trajectory_arrays(StockCourse trajectory) {
  py::list parts;
  for (Buffer* part :
       {&trajectory.states, &trajectory.failed, &trajectory.spending, &trajectory.counts,
        &trajectory.penalties, &trajectory.postponed, &trajectory.most_spent}) {
    parts.append(adopt(std::move(*part)));
  }
  return py::make_tuple(parts, trajectory.cost, trajectory.error);
}

/// The stock holds views, so `arrays` must be of the right types already.
Stock make_stock(const py::tuple& arrays, double discount) {
  const auto at = [&]<typename Value>(std::size_t index, Value) {
    if (!py::isinstance<Array<Value>>(arrays[index])) {
      throw InputError("a stock's arrays must be contiguous, and of their own types");
    }
    return view(arrays[index].cast<Array<Value>>());
  };
  const auto transitions = arrays[0].cast<py::array>();
  const auto shared = arrays[3].cast<py::array>();
  return Stock({.steps = extent(shared, 0),
                .states = extent(transitions, 3),
                .actions = extent(transitions, 2),
                .contexts = extent(transitions, 1),
                .causes = extent(shared, 1),
                .discount = discount,
                .transitions = at(0, 0.0),
                .penalties = at(1, 0.0),
                .costs = at(2, 0.0),
                .shared = at(3, 0.0),
                .kinds = at(4, std::size_t{}),
                .given_cause = at(5, 0.0),
                .allowed = at(6, std::uint8_t{}),
                .classes = at(7, std::size_t{}),
                .sizes = at(8, 0.0),
                .initial = at(9, 0.0)});
}

py::tuple rank_work(const Array<double>& costs, const Array<double>& outlooks,
                    const Array<double>& sizes, double budget) {
  require_dimensions(costs, 2, "the costs need a row for each asset");
  if (costs.size() != outlooks.size()) {
    throw InputError("each action needs a cost and an outlook");
  }
  std::vector<Upgrade> upgrades;
  std::vector<std::uint16_t> actions;
  actions.reserve(extent(costs, 0));
  const std::size_t count = extent(costs, 1);
  for (std::uint32_t asset = 0; asset < extent(costs, 0); ++asset) {
    actions.push_back(list_upgrades(asset, sizes.at(asset),
                                    view(costs).subspan(asset * count, count),
                                    view(outlooks).subspan(asset * count, count), upgrades));
  }
  fund(upgrades, budget, actions);
  std::vector<double> listed;
  for (const Upgrade& upgrade : upgrades) {
    listed.insert(listed.end(),
                  {upgrade.ratio, static_cast<double>(upgrade.asset),
                   static_cast<double>(upgrade.from), static_cast<double>(upgrade.to)});
  }
  return py::make_tuple(adopt(std::move(actions)), adopt(std::move(listed), {upgrades.size(), 4}));
}

}  // namespace

void bind_decisions(py::module_& module) {
  module.def("solve_diagram", solve_diagram);
  module.def("rank_work", rank_work);
  py::class_<PricedPolicies>(module, "PricedPolicies")
      .def("totals",
           [](const PricedPolicies& self) {
             return py::make_tuple(copied(self.costs), copied(self.spending));
           })
      .def("tables", [](const PricedPolicies& self) {
        return py::make_tuple(copied(self.values), adopt(self.actions));
      });
  py::class_<Stock>(module, "Stock")
      .def(py::init(&make_stock), py::keep_alive<1, 2>())
      .def("priced",
           [](const Stock& self, const Array<double>& prices, bool only, std::size_t threads) {
             return without_gil(
                 [&] { return self.priced(view(prices), only, interruptible(threads)); });
           })
      .def("follow",
           [](const Stock& self, const PricedPolicies& policies, std::size_t failed) {
             return trajectory_arrays(
                 without_gil([&] { return self.follow(policies, failed, interruptible(1)); }));
           })
      .def("simulate", [](const Stock& self, const PricedPolicies& policies,
                          const Array<double>& budgets, std::size_t failed, std::size_t runs,
                          std::uint64_t seed, std::size_t threads) {
        return trajectory_arrays(without_gil([&] {
          return self.simulate(policies, view(budgets), failed, runs, seed, interruptible(threads));
        }));
      });
}

}  // namespace wearline::bindings
