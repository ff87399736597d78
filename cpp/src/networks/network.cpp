// Checks the tables of a network.
#include "wearline/network.hpp"

#include <algorithm>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline {

using detail::require;

Network::Network(Data data) {
  require(std::ranges::count(data.states, 0) == 0, "a variable has no states");
  std::vector<detail::Scope> parents;
  for (const Factor& factor : data.factors) {
    detail::require_states(factor, data.states);
    if (data.bayesian) {
      detail::require_conditional(factor);
      parents.emplace_back(detail::scope_of(factor)).pop_back();
    }
  }
  data.order = detail::topological_order(parents);
  data_ = std::make_shared<const Data>(std::move(data));
}

Network Network::bayesian(std::vector<Factor> tables) {
  std::vector<std::size_t> states;
  for (const Factor& table : tables) {
    require(
        !table.variables().empty() && std::cmp_equal(table.variables().back().id, states.size()),
        "table ", states.size(), " must have variable ", states.size(), " last");
    states.push_back(table.variables().back().states);
  }
  return Network(
      {.states = std::move(states), .factors = std::move(tables), .bayesian = true, .order = {}});
}

Network Network::markov(std::vector<std::size_t> states, std::vector<Factor> factors) {
  return Network(
      {.states = std::move(states), .factors = std::move(factors), .bayesian = false, .order = {}});
}

}  // namespace wearline
