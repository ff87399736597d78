// Checks and walks of conditional tables, which static and dynamic networks share.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "networks/elimination/ordering.hpp"
#include "wearline/factor.hpp"

namespace wearline::detail {

/// The ids of a factor's variables, which must have been checked.
Scope scope_of(const Factor& factor);

/// Requires that each of the factor's variables has the number of states listed under its id.
void require_states(const Factor& factor, std::span<const std::size_t> states);

/// Requires that the table sums to 1 over its last variable.
void require_conditional(const Factor& table);

/// Parents before their children. Throws InputError if there is a cycle.
Scope topological_order(std::span<const Scope> parents);

/// Marks `start` and its ancestors.
std::vector<bool> ancestry(std::span<const Scope> parents, Scope start);

}  // namespace wearline::detail
