// Influence diagrams and stocks of assets, against sums by hand and each other.
#include <array>
#include <cmath>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/influence_diagram.hpp"
#include "wearline/stock.hpp"

namespace wearline::decisions_tests {
namespace {

Variable binary(std::size_t id) { return {.id = static_cast<std::int64_t>(id), .states = 2}; }

/// Each round has the variables health, test and treatment. A test errs as `wrong` says.
InfluenceDiagram pigs(std::size_t rounds, bool sees_health, std::array<double, 2> wrong) {
  InfluenceDiagram diagram;
  const auto add = [&](const std::vector<std::size_t>& parents, std::vector<double> table) {
    std::vector<Variable> family(parents.size());
    std::ranges::transform(parents, family.begin(), binary);
    family.push_back(binary(diagram.nodes.size()));
    diagram.nodes.push_back(
        {.states = 2, .parents = parents, .table = Factor(family, std::move(table))});
  };
  add({}, {0.9, 0.1});
  for (std::size_t health = 0; health < 3 * rounds; health += 3) {
    add({health}, {1 - wrong[0], wrong[0], wrong[1], 1 - wrong[1]});
    diagram.nodes.push_back(
        {.states = 2, .parents = {health + (sees_health ? 0 : 1)}, .table = {}});
    add({health, health + 2}, {0.8, 0.2, 0.9, 0.1, 0.1, 0.9, 0.5, 0.5});
    diagram.utilities.push_back({.parents = {health + 2}, .values = {0, -100}});
  }
  diagram.utilities.push_back({.parents = {3 * rounds}, .values = {1000, 300}});
  return diagram;
}

Observations nothing_in(const InfluenceDiagram& diagram) {
  return Observations(std::vector<std::size_t>(diagram.nodes.size(), 2));
}

void pig_breeding_is_proven_or_bounded() {
  const InfluenceDiagram diagram = pigs(3, false, {0.1, 0.2});
  const Strategy proven = solve(diagram, nothing_in(diagram));
  check::within(proven.expected_utility, 726.8121, 5e-5);
  check::that(proven.proof == Proof::search && proven.policies[1].actions[1] == 1);
  const Strategy local = solve(diagram, nothing_in(diagram), {.restarts = 3, .exhaustive = 0});
  check::that(local.proof == Proof::none && local.upper_bound > proven.expected_utility);

  Observations late = nothing_in(diagram);
  late.observe(4, 1);
  check::throws<InputError>([&] { solve(diagram, late); });
  InfluenceDiagram cyclic = diagram;
  cyclic.nodes[2].parents = {3};
  check::throws<InputError>([&] { solve(cyclic, nothing_in(diagram)); });
}

void a_perfect_test_is_as_good_as_sight() {
  const InfluenceDiagram seen = pigs(12, true, {0.1, 0.2});
  const Strategy soluble = solve(seen, nothing_in(seen));
  const Strategy bounded = solve(pigs(12, false, {0, 0}), nothing_in(seen));
  check::that(soluble.proof == Proof::structure && bounded.proof == Proof::bound);
  check::near(bounded.expected_utility, soluble.expected_utility);
}

/// Three sound assets fail with probability 0.5, at a penalty of 10, unless 1 is paid.
void a_budget_goes_where_it_saves_most() {
  constexpr std::array transitions{0.5, 0.5, 0.0, 1.0, 1.0, 0.0, 1.0, 0.0};
  constexpr std::array penalties{0.0, 10.0};
  constexpr std::array costs{0.0, 1.0};
  constexpr std::array one{1.0};
  constexpr std::array<std::size_t, 3> zeros{};
  constexpr std::array<std::uint8_t, 4> allowed{1, 1, 1, 1};
  constexpr std::array sizes{1.0, 1.0, 1.0};
  constexpr std::array initial{1.0, 0.0, 1.0, 0.0, 0.0, 1.0};
  StockTables tables{.steps = 1,
                     .states = 2,
                     .actions = 2,
                     .transitions = transitions,
                     .penalties = penalties,
                     .costs = costs,
                     .shared = one,
                     .kinds = std::span(zeros).first(1),
                     .given_cause = one,
                     .allowed = allowed,
                     .classes = zeros,
                     .sizes = sizes,
                     .initial = initial};
  const Stock stock(tables);
  const PricedPolicies free = stock.priced(std::array{0.0});
  check::near(stock.follow(free, 1).cost, 13);
  check::near(stock.priced(std::array{5.0}).spending[0], 1);
  const StockCourse short_of_money = stock.simulate(free, std::array{2.5}, 1, 60, 0);
  check::near(short_of_money.cost, 17);
  check::near(short_of_money.most_spent[0], 2);
  check::near(short_of_money.failed[3], 0.5);
  tables.steps = 2;
  check::throws<InputError>([&] { return Stock(tables); });
}

const check::Topic topic("decision/decisions",
                         {pig_breeding_is_proven_or_bounded, a_perfect_test_is_as_good_as_sight,
                          a_budget_goes_where_it_saves_most});

}  // namespace
}  // namespace wearline::decisions_tests
