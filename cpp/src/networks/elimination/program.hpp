// A plan: the products that sum a set of tables, and those that carry the sum's derivatives back.
//
// A table times the derivative of the whole sum with respect to it, its adjoint, is the weight of
// each of its entries given everything. So one pass up the tree and one pass down give every
// marginal, with no division.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "networks/elimination/nest.hpp"
#include "networks/elimination/tree.hpp"

namespace wearline::detail {

struct Wanted {
  Scope marginals;
  /// Leaves, for the weight of each of their entries.
  std::vector<std::size_t> weights;
  /// Leaves, for their adjoints.
  std::vector<std::size_t> adjoints;
  /// Whether terms will be traced from the roots to the leaves.
  bool trace = false;
};

struct Operation {
  Offsets slots;
  Nest nest;
};

/// A slot holds a table. The first ones are those of the tree.
struct Program {
  /// Throws TooLargeError only for a plan that cannot be made; the caller checks `bytes`.
  Program(std::span<const std::size_t> states, std::vector<Layout> leaves, const Goal& goal,
          const Order& order, const Wanted& wanted, const Execution& execution);

  Tree tree;
  std::vector<std::size_t> sizes;
  /// Where each slot that is written lies among the `arena` doubles that a run needs.
  std::vector<std::size_t> places;
  std::size_t arena = 0;
  /// One for each step of the tree, then those that find the exports' adjoints, then the others.
  std::vector<Operation> operations;
  std::size_t exports_done = 0;

  // Slots, in the order of what was wanted or of the tree's exports.
  std::vector<std::size_t> marginals;
  std::vector<std::size_t> weights;
  std::vector<std::size_t> adjoints;
  std::vector<std::size_t> export_adjoints;

  double terms = 0;
  /// Of the plan itself, and at the peak of one run.
  double plan_bytes = 0;
  double run_bytes = 0;
};

}  // namespace wearline::detail
