// What each decision's best policy depends on, from the arcs alone.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "networks/elimination/ordering.hpp"
#include "runtime/parallel.hpp"
#include "wearline/influence_diagram.hpp"

namespace wearline::detail {

/// A diagram's arcs, without those into decisions that cannot matter.
class Relevance {
 public:
  Relevance(const InfluenceDiagram& diagram, const Observations& observations, Worker& worker);

  [[nodiscard]] const Scope& parents(std::size_t variable) const { return parents_[variable]; }
  /// Whether a variable is an ancestor of a utility or of an observation; and of an observation.
  [[nodiscard]] bool matters(std::size_t variable) const { return matters_[variable]; }
  [[nodiscard]] bool explains(std::size_t variable) const { return explains_[variable]; }
  /// Those that matter. If it is soluble, each comes after all whose policies it relies on.
  [[nodiscard]] const Scope& decisions() const { return decisions_; }
  [[nodiscard]] bool soluble() const { return soluble_; }

  /// Soluble diagrams in which the decisions know more, and whose optimum is thus an upper bound.
  /// In the first, each knows all that those before it knew and did. In the second, each knows all
  /// else that acts on its consequences.
  [[nodiscard]] Relevance with_recall(Worker& worker) const;
  [[nodiscard]] Relevance with_sight(Worker& worker) const;

 private:
  void reduce(Worker& worker);
  void link();
  [[nodiscard]] std::vector<bool> descendants(std::size_t decision) const;
  /// Returns the decisions that this one relies on, and drops the parents that it does not need.
  Scope throw_ball(std::size_t decision);
  void drop_parents(std::size_t decision, const std::vector<std::uint8_t>& marks,
                    std::uint8_t needed);
  void sort_decisions(const std::vector<Scope>& relied);

  std::size_t variables_;
  std::vector<Scope> parents_;  ///< of the variables, and then of the utilities
  std::vector<Scope> children_;
  std::vector<Known> known_;
  std::vector<bool> is_decision_;
  std::vector<bool> matters_;
  std::vector<bool> explains_;
  Scope in_order_;  ///< the decisions that matter, ancestors first
  Scope decisions_;
  bool soluble_ = true;
};

}  // namespace wearline::detail
