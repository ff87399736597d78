// The part of a static network that bears on some variables, with its observations, as a program.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "networks/elimination/evaluation.hpp"
#include "wearline/network.hpp"
#include "wearline/observations.hpp"

namespace wearline::detail {

/// The leaves are the tables, and then a likelihood for each of `weighed`.
///
/// A variable whose state is always known links no tables: each table gets a variable of its own in
/// its place, with a likelihood that picks the state out.
class Circuit {
 public:
  /// Orders the tables of `needed`, of what is observed and of their ancestors; the others sum to
  /// 1. A Markov network keeps all its factors.
  Circuit(Network network, std::span<const Known> known, Scope needed, Goal goal);

  /// Until then, only order() and factors() may be called.
  void compile(const Wanted& wanted, const Execution& execution);

  [[nodiscard]] const Order& order() const { return order_; }
  [[nodiscard]] const Program& program() const { return *program_; }
  /// Which of the network's factors each of the first leaves is.
  [[nodiscard]] const Scope& factors() const { return factors_; }
  /// Which variable each of the other leaves is a likelihood of.
  [[nodiscard]] const Scope& weighed() const { return weighed_; }
  /// A job of `cases` runs, whose results take `result_bytes`.
  [[nodiscard]] Batch batch(std::size_t cases, double result_bytes) const;

  /// Starts `evaluation` on one row.
  void load(Evaluation& evaluation, const Observations& observations, std::size_t row) const;

 private:
  Network network_;
  Goal goal_;
  std::vector<std::size_t> states_;
  std::vector<Layout> leaves_;
  Scope factors_;
  Scope weighed_;
  Order order_;
  std::unique_ptr<const Program> program_;
};

/// A circuit, and the targets whose marginals it gives.
struct Part {
  Circuit circuit;
  Scope targets;
};

/// For each variable of a Bayesian network.
std::vector<Scope> parents_in(const Network& network);

void require_same_states(std::span<const std::size_t> states, const Observations& observations);

}  // namespace wearline::detail
