// The cost to go, from above and from below. Both are of masses after a step's decision and before
// its move, and both scale with the masses.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "decision/inspection/masses.hpp"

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
  Valuation(const Outlook& pomdp, const InspectionCosts& costs) : pomdp_(&pomdp), costs_(&costs) {}
  Valuation(const Valuation&) = delete;
  Valuation(Valuation&&) = delete;
  Valuation& operator=(const Valuation&) = delete;
  Valuation& operator=(Valuation&&) = delete;
  virtual ~Valuation() = default;

  virtual Valued value(std::size_t step, std::size_t life, std::span<const double> masses) = 0;
  /// For masses before the decision: the best with this technique, and the best of all.
  Choice choose(std::size_t step, std::size_t life, std::span<const double> masses,
                std::optional<std::size_t> technique);
  Choice choose(std::size_t step, std::size_t life, std::span<const double> masses);

  /// The multiplications so far.
  double spent = 0;

 protected:
  [[nodiscard]] const Outlook& pomdp() const { return *pomdp_; }
  [[nodiscard]] const InspectionCosts& costs() const { return *costs_; }
  [[nodiscard]] std::size_t level(std::size_t step, std::size_t life) const {
    return (life * pomdp_->steps()) + step;
  }
  [[nodiscard]] double failure_cost(std::size_t step) const {
    return costs_->failure * costs_->discounts[step + 1];
  }
  [[nodiscard]] double visit_cost(std::size_t step, std::optional<std::size_t> technique) const;
  /// By class: the cost of a repair, and then of `values`.
  [[nodiscard]] Masses after_repair(std::size_t step, std::span<const double> values) const;
  /// Whether a policy can be in `life` after the decision of `step`.
  [[nodiscard]] bool has_begun(std::size_t step, std::size_t life) const;

 private:
  const Outlook* pomdp_;
  const InspectionCosts* costs_;
};

/// From above: each plan has the cost of some policy in every state.
class Plans final : public Valuation {
 public:
  Plans(const Outlook& pomdp, const InspectionCosts& costs);

  Valued value(std::size_t step, std::size_t life, std::span<const double> masses) override;
  /// Adds the best plan for these masses, given the next step's. If there is no room and it
  /// `may_replace`, the plan that has been of no use for longest goes.
  void improve(std::size_t step, std::size_t life, std::span<const double> masses,
               bool may_replace);
  [[nodiscard]] std::span<const double> plan(std::size_t step, std::size_t life,
                                             std::size_t index) const {
    return levels_[level(step, life)][index].values;
  }

 private:
  struct Plan {
    Masses values;
    std::uint64_t used = 0;
  };

  [[nodiscard]] Masses values_of(std::size_t step, std::size_t life, const PolicyNode& node) const;

  std::vector<std::vector<Plan>> levels_;
  std::size_t most_;
  std::uint64_t clock_ = 0;
};

/// From below. It starts as the cost if any visit showed the state itself, and is raised at points.
/// Masses that hold a share of a point cost at least that share of its cost, plus that of the rest.
class Floor final : public Valuation {
 public:
  Floor(const Outlook& pomdp, const InspectionCosts& costs, Worker& worker);

  Valued value(std::size_t step, std::size_t life, std::span<const double> masses) override;
  void raise(std::size_t step, std::size_t life, std::span<const double> masses);

 private:
  struct Point {
    Masses masses;
    double cost = 0;
    Masses relaxed;  ///< its cost under each of the level's
    double gain = 0;
    std::uint64_t used = 0;
  };
  struct Level {
    std::vector<Masses> relaxed;  ///< the costs by state, for each time of the next visit
    std::vector<Point> points;
  };

  [[nodiscard]] Masses on_visit(std::size_t step, std::size_t life) const;

  std::vector<Level> levels_;
  std::size_t most_;
  double worst_;  ///< that any policy costs in any state
  std::uint64_t clock_ = 0;
};

}  // namespace wearline::detail
