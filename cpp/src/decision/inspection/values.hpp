// The cost to go, from above and from below. Both are of masses after a step's decision and before
// its move, and both scale with the masses.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "decision/inspection/beliefs.hpp"

namespace wearline::detail {

/// A cost, and the index of the plan that has it.
struct Valued {
  double cost = 0;
  std::size_t plan = 0;
};

/// The decision of one step. A branch's `next` is a plan, and its cost includes any repair.
struct Choice {
  double cost = 0;
  PolicyNode node;
  std::vector<double> branch_costs;
};

class Valuation {
 public:
  Valuation(Beliefs& beliefs, const InspectionCosts& costs) : beliefs_(&beliefs), costs_(&costs) {}
  Valuation(const Valuation&) = delete;
  Valuation(Valuation&&) = delete;
  Valuation& operator=(const Valuation&) = delete;
  Valuation& operator=(Valuation&&) = delete;
  virtual ~Valuation() = default;

  virtual Valued value(const Sequel& sequel) = 0;
  /// The best decision with this technique, and the best of all.
  Choice choose(Belief& belief, std::optional<std::size_t> technique);
  Choice choose(Belief& belief);

  /// The effort so far. A comparison counts even if its result was remembered.
  double spent = 0;

 protected:
  [[nodiscard]] Beliefs& beliefs() const { return *beliefs_; }
  [[nodiscard]] const Outlook& pomdp() const { return beliefs_->pomdp(); }
  [[nodiscard]] const InspectionCosts& costs() const { return *costs_; }
  [[nodiscard]] std::size_t level(std::size_t step, std::size_t life) const {
    return (life * pomdp().steps()) + step;
  }
  [[nodiscard]] std::size_t level(const Sequel& sequel) const {
    return level(sequel.belief->step, beliefs_->life(sequel));
  }
  [[nodiscard]] double failure_cost(std::size_t step) const {
    return costs_->failure * costs_->discounts[step + 1];
  }
  [[nodiscard]] double visit_cost(std::size_t step, std::optional<std::size_t> technique) const;
  /// By class: the cost of a repair, and then of `later`.
  [[nodiscard]] Masses after_repair(std::size_t step, const CostVector& later) const;
  /// From the costs before the decision of the next step.
  [[nodiscard]] CostVector pulled(std::size_t step, std::size_t life,
                                  std::span<const double> later) const;
  /// Whether a policy can be in `life` after the decision of `step`.
  [[nodiscard]] bool has_begun(std::size_t step, std::size_t life) const;

 private:
  Beliefs* beliefs_;
  const InspectionCosts* costs_;
};

/// From above: each plan has the cost of some policy in every state.
class Plans final : public Valuation {
 public:
  Plans(Beliefs& beliefs, const InspectionCosts& costs);

  Valued value(const Sequel& sequel) override;
  /// The cost under each plan, until the next call.
  std::span<const double> costs_of(const Sequel& sequel);
  /// Adds the best plan for this sequel, given the next step's. If there is no room and it
  /// `may_replace`, the plan that has been of no use for longest goes.
  void improve(const Sequel& sequel, bool may_replace);

 private:
  void sum_branches(const Belief& belief, const PolicyNode& node);

  std::vector<std::vector<CostVector>> levels_;
  std::size_t most_;
  std::uint64_t clock_ = 0;
  Masses found_;
  Masses values_;
};

/// From below. It starts as the cost if any visit showed the state itself, and is raised at points.
/// Masses that hold a share of a point cost at least that share of its cost, plus that of the rest.
class Floor final : public Valuation {
 public:
  Floor(Beliefs& beliefs, const InspectionCosts& costs, Worker& worker);

  Valued value(const Sequel& sequel) override;
  void raise(const Sequel& sequel);

 private:
  struct Point {
    std::span<double> values;  ///< its masses
    double cost = 0;
    Masses relaxed;  ///< its cost under each of the level's
    std::uint64_t serial = 0;
    std::uint64_t used = 0;
  };
  struct Level {
    std::vector<CostVector> relaxed;  ///< for each time of the next visit
    std::vector<Point> points;
    /// States that have lately kept a point from being held.
    std::vector<std::size_t> witnesses;
  };

  [[nodiscard]] Masses on_visit(std::size_t step, std::size_t life) const;
  void try_points(const Sequel& sequel, Level& stored, KnownBound& best);

  std::vector<Level> levels_;
  std::size_t most_;
  double worst_;  ///< that any policy costs in any state
  std::uint64_t clock_ = 0;
  Masses relaxed_;
  std::span<double> masses_;
};

}  // namespace wearline::detail
