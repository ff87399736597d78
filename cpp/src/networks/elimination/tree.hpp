// Variable elimination, written out as a tree of products of two tables.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "networks/elimination/layout.hpp"
#include "networks/elimination/ordering.hpp"

namespace wearline::detail {

/// What becomes of the tables that are left once all but the kept variables are summed out.
enum class Remainder : std::uint8_t {
  /// They stay apart, but for those whose variables another has too. Each is dense.
  separate,
  /// They are multiplied into one dense table.
  joint,
  /// They are multiplied into one table, of any layout.
  product,
};

struct Goal {
  Scope kept;
  Remainder remainder = Remainder::separate;
  /// How often the plan will run, which sets how long to search for an order.
  double runs = 1;
};

/// Tables are numbered: the leaves, then the constant 1, then the result of each step.
struct Tree {
  struct Step {
    Offsets tables;
    Pairing pairing;
  };

  std::vector<Layout> layouts;
  std::size_t one = 0;
  std::vector<Step> steps;
  /// The remainder. Dense ones have their variables in the order of Goal::kept.
  std::vector<std::size_t> exports;
  /// The steps after these sum the exports out too.
  std::size_t open_steps = 0;
  /// Single numbers, whose product is the sum over all variables.
  std::vector<std::size_t> roots;
  /// The roots after these come from the exports.
  std::size_t open_roots = 0;
};

Order order_for(std::span<const std::size_t> states, std::span<const Layout> leaves,
                const Goal& goal);

/// Throws TooLargeError if the order is not complete.
Tree grow_tree(std::span<const std::size_t> states, std::vector<Layout> leaves, const Goal& goal,
               const Order& order, Pairer& pairer);

}  // namespace wearline::detail
