// Point-based value iteration. A trial follows one trajectory of decisions and outcomes to the end,
// and then backs the cost to go up at the beliefs that it passed.
#include <algorithm>
#include <cmath>
#include <ranges>
#include <set>
#include <utility>

#include "decision/inspection/values.hpp"
#include "probability/random.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// Masses after the decision of a step.
struct Station {
  std::size_t step;
  std::size_t life;
  Masses masses;
};

class PointSearch {
 public:
  PointSearch(const Outlook& pomdp, const InspectionCosts& costs, const AdaptiveOptions& options,
              Worker& worker)
      : pomdp_(&pomdp),
        options_(options),
        worker_(&worker),
        plans_(pomdp, costs),
        floor_(pomdp, costs, worker),
        random_(options.seed) {}

  Adaptive run() {
    repeat(plans_, options_.effort,
           [&](const Station& at) { plans_.improve(at.step, at.life, at.masses, true); });
    repeat(floor_, plans_.spent + options_.effort, [&](const Station& at) {
      floor_.raise(at.step, at.life, at.masses);
      plans_.improve(at.step, at.life, at.masses, false);
    });
    return {.followed = extract(), .lower_bound = at_start(floor_)};
  }

 private:
  /// Trials in a row that may leave the cost as it is.
  static constexpr std::size_t patience = 300;

  void repeat(Valuation& side, double limit, const std::function<void(const Station&)>& back_up) {
    double last = at_start(side);
    for (std::size_t idle = 0;
         idle < patience && plans_.spent + floor_.spent < limit && !is_proven(); ++idle) {
      const std::vector<Station> trajectory = descend(&side == &plans_);
      std::ranges::for_each(std::views::reverse(trajectory), back_up);
      if (const double cost = at_start(side); std::abs(cost - last) > 1e-6 * cost) {
        last = cost;
        idle = 0;
      }
    }
  }

  double at_start(Valuation& valuation) const {
    return valuation.choose(0, 0, pomdp_->tables().belief).cost;
  }

  bool is_proven() { return at_start(floor_) >= at_start(plans_) * (1 - 1e-7); }

  [[nodiscard]] Station after(const Station& before, const PolicyNode& node,
                              std::size_t outcome) const {
    Station next = before;
    if (node.technique) {
      next.masses = weighted(
          before.masses, pomdp_->likelihood(before.life, before.step, *node.technique, outcome));
    }
    if (node.branches[outcome].repair) {
      const Masses classes = by_class(*pomdp_, next.masses);
      std::ranges::fill(next.masses, 0);
      add_fresh(*pomdp_, classes, next.masses);
      next.life = pomdp_->tables().life_after[before.step];
    }
    return next;
  }

  /// Mostly the best decision so far. It strays about once in a trial, and puts many visits off.
  Choice explore(const Station& at) {
    const std::size_t techniques = pomdp_->techniques();
    if (techniques > 0 && random_.uniform() * static_cast<double>(pomdp_->steps()) < 1) {
      return plans_.choose(at.step, at.life, at.masses, random_.bits() % techniques);
    }
    if (random_.uniform() < 0.25) {
      Choice waiting;
      waiting.branch_costs.push_back(1);
      return waiting;
    }
    return plans_.choose(at.step, at.life, at.masses);
  }

  /// Returns their count if none has any weight.
  std::size_t draw(const Masses& weights) {
    double left = random_.uniform() * mass_of(weights);
    std::size_t index = 0;
    while (index < weights.size() && (left -= weights[index]) >= 0) {
      ++index;
    }
    return index;
  }

  /// For the policy it draws outcomes by their cost. For the bound it takes the decisions that
  /// look best from below, and draws outcomes by the gap that is left in them.
  std::vector<Station> descend(bool for_policy) {
    std::vector<Station> trajectory;
    Station at{.step = 0, .life = 0, .masses = pomdp_->tables().belief};
    while (at.step + 1 < pomdp_->steps()) {
      worker_->check();
      Choice choice = for_policy ? explore(at) : floor_.choose(at.step, at.life, at.masses);
      Masses& weights = choice.branch_costs;
      for (std::size_t outcome = 0; outcome < weights.size(); ++outcome) {
        weights[outcome] =
            for_policy ? std::sqrt(weights[outcome]) : gap_at(after(at, choice.node, outcome));
      }
      const std::size_t outcome = draw(weights);
      if (outcome == weights.size()) {
        break;
      }
      trajectory.push_back(after(at, choice.node, outcome));
      const Station& last = trajectory.back();
      at = {.step = last.step + 1,
            .life = last.life,
            .masses = pushed(pomdp_->stage(last.life, last.step), last.masses)};
    }
    return trajectory;
  }

  double gap_at(const Station& at) {
    const double upper = plans_.value(at.step, at.life, at.masses).cost;
    return std::max((upper * (1 - 1e-9)) - floor_.value(at.step, at.life, at.masses).cost, 0.0);
  }

  /// Each node decides for the masses that come to it, which is no worse than its plan.
  Followed extract() {
    std::map<std::pair<std::size_t, std::size_t>, std::set<std::size_t>> in_use;
    const auto decide = [&](std::size_t step, std::size_t, std::size_t life,
                            std::span<const double> masses) {
      const Station at{.step = step, .life = life, .masses = {masses.begin(), masses.end()}};
      PolicyNode node = plans_.choose(step, life, masses).node;
      for (std::size_t outcome = 0; outcome < node.branches.size(); ++outcome) {
        const Station next = after(at, node, outcome);
        std::size_t& plan = node.branches[outcome].next;
        std::set<std::size_t>& used = in_use[{step, next.life}];
        const auto cost = [&](std::size_t candidate) {
          return inner_product(plans_.plan(step, next.life, candidate), next.masses);
        };
        if (const auto nearest = std::ranges::min_element(used, {}, cost);
            nearest != used.end() && cost(*nearest) <= cost(plan) * (1 + options_.slack)) {
          plan = *nearest;
        }
        used.insert(plan);
        plan = (plan * pomdp_->lives()) + next.life;
      }
      return node;
    };
    return walk(*pomdp_, decide, *worker_);
  }

  const Outlook* pomdp_;
  AdaptiveOptions options_;
  Worker* worker_;
  Plans plans_;
  Floor floor_;
  Random random_;
};

}  // namespace
}  // namespace detail

Adaptive find_adaptive_policy(const Outlook& pomdp, const InspectionCosts& costs,
                              const AdaptiveOptions& options, const Execution& execution) {
  detail::require(
      costs.inspections.size() == pomdp.techniques() && costs.discounts.size() == pomdp.steps() + 1,
      "the costs need one for each technique, and a discount for each of ", pomdp.steps() + 1,
      " times");
  detail::require_weights(costs.inspections, "the inspections' costs");
  detail::require_weights(costs.discounts, "the discounts");
  detail::require_weights(
      std::vector{costs.campaign, costs.repair, costs.failure, options.effort, options.slack},
      "a cost or an option");
  const auto steps = static_cast<double>(pomdp.steps());
  // A vector takes more effort to find than it has values, so the effort bounds them too.
  const double vectors = steps * ((steps / 2) + static_cast<double>(pomdp.lives()));
  require_memory(
      (8 * vectors * static_cast<double>(pomdp.states())) +
          std::min(options.effort / 8, 2e3 * vectors * static_cast<double>(pomdp.states())),
      "the search for an adaptive policy", execution);
  Adaptive found;
  detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
    found = detail::PointSearch(pomdp, costs, options, worker).run();
  });
  return found;
}

}  // namespace wearline
