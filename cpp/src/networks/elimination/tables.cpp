// Row sums, cycles and ancestors.
#include "networks/elimination/tables.hpp"

#include <algorithm>
#include <cmath>

#include "runtime/checks.hpp"

namespace wearline::detail {

Scope scope_of(const Factor& factor) {
  Scope scope;
  scope.reserve(factor.variables().size());
  for (const Variable& variable : factor.variables()) {
    scope.push_back(static_cast<std::size_t>(variable.id));
  }
  return scope;
}

void require_states(const Factor& factor, std::span<const std::size_t> states) {
  for (const Variable& variable : factor.variables()) {
    const auto id = static_cast<std::size_t>(variable.id);
    require(id < states.size(), "a table has the unknown variable ", variable.id);
    require(states[id] == variable.states, "variable ", id, " has ", states[id],
            " states, but a table gives it ", variable.states);
  }
}

void require_conditional(const Factor& table) {
  const Variable& child = table.variables().back();
  const double scale = std::exp2(static_cast<double>(table.exponent()));
  const std::span<const double> values = table.values();
  std::size_t entry = 0;
  for (std::size_t row = 0; row < table.size() / child.states; ++row) {
    const std::size_t end = (row + 1) * child.states;
    double sum = 0;
    for (; entry < values.size() && (table.is_sparse() ? table.indices()[entry] : entry) < end;
         ++entry) {
      sum += values[entry];
    }
    require(std::abs((sum * scale) - 1) <= 1e-6, "row ", row, " of the table of variable ",
            child.id, " sums to ", sum * scale, ", not 1");
  }
}

Scope topological_order(std::span<const Scope> parents) {
  Scope children(parents.size());
  for (const Scope& family : parents) {
    for (const std::size_t parent : family) {
      ++children[parent];
    }
  }
  Scope order;
  for (std::size_t variable = 0; variable < parents.size(); ++variable) {
    if (children[variable] == 0) {
      order.push_back(variable);
    }
  }
  for (std::size_t next = 0; next < order.size(); ++next) {
    for (const std::size_t parent : parents[order[next]]) {
      if (--children[parent] == 0) {
        order.push_back(parent);
      }
    }
  }
  require(order.size() == parents.size(), "the arcs form a cycle, at or below variable ",
          std::ranges::max_element(children) - children.begin());
  std::ranges::reverse(order);
  return order;
}

std::vector<bool> ancestry(std::span<const Scope> parents, Scope start) {
  std::vector<bool> marked(parents.size());
  while (!start.empty()) {
    const std::size_t variable = start.back();
    start.pop_back();
    if (!marked[variable]) {
      marked[variable] = true;
      start.insert(start.end(), parents[variable].begin(), parents[variable].end());
    }
  }
  return marked;
}

}  // namespace wearline::detail
