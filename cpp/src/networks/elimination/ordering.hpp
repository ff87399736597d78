// The order in which to sum variables out, chosen to keep the tables small.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace wearline::detail {

/// Variables, as indices into a list of state counts.
using Scope = std::vector<std::size_t>;

struct Order {
  Scope variables;
  /// False if it was given up at a table too large to index.
  bool complete = true;
  /// Both as if every table were dense.
  double operations = 0;
  double largest_table = 0;
  /// Roughly the operations that the search itself took.
  double effort = 0;
};

/// Orders the variables of `scopes`, those of `last` at the end. It tries several greedy rules, and
/// then shuffled ones, while the search is cheap beside `runs` uses of the best order so far.
Order elimination_order(std::span<const std::size_t> states, std::span<const Scope> scopes,
                        std::span<const std::size_t> last, double runs);

}  // namespace wearline::detail
