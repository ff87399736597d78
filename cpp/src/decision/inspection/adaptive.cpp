// Point-based value iteration. A trial follows one trajectory of decisions and outcomes to the end,
// and then backs the cost to go up at the beliefs that it passed.
#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <ranges>
#include <set>
#include <utility>

#include "decision/inspection/values.hpp"
#include "probability/random.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

class PointSearch {
 public:
  PointSearch(const Outlook& pomdp, const InspectionCosts& costs, const AdaptiveOptions& options,
              Worker& worker)
      : pomdp_(&pomdp),
        options_(options),
        worker_(&worker),
        beliefs_(pomdp),
        plans_(beliefs_, costs),
        floor_(beliefs_, costs, worker),
        random_(options.seed) {}

  Adaptive run() {
    repeat(plans_, options_.effort, [&](const Sequel& at) { plans_.improve(at, true); });
    repeat(floor_, plans_.spent + options_.effort, [&](const Sequel& at) {
      floor_.raise(at);
      plans_.improve(at, false);
    });
    const double lower_bound = at_start(floor_);
    Followed followed =
        std::move(follow_policies(*pomdp_, std::array{extract()}, within(*worker_, 1)).front());
    merge_nodes(followed);
    return {.followed = std::move(followed), .lower_bound = lower_bound};
  }

 private:
  /// Trials in a row that may leave the cost as it is.
  static constexpr std::size_t patience = 300;
  static constexpr std::size_t most_beliefs = 500;

  void repeat(Valuation& side, double limit, const std::function<void(const Sequel&)>& back_up) {
    double last = at_start(side);
    for (std::size_t idle = 0;
         idle < patience && plans_.spent + floor_.spent < limit && !is_proven(); ++idle) {
      beliefs_.prune(most_beliefs);
      const std::vector<Sequel> trajectory = descend(&side == &plans_);
      std::ranges::for_each(std::views::reverse(trajectory), back_up);
      if (const double cost = at_start(side); std::abs(cost - last) > 1e-6 * cost) {
        last = cost;
        idle = 0;
      }
    }
  }

  double at_start(Valuation& valuation) { return valuation.choose(beliefs_.root()).cost; }

  bool is_proven() { return at_start(floor_) >= at_start(plans_) * (1 - 1e-7); }

  [[nodiscard]] Sequel after(Belief& belief, const PolicyNode& node, std::size_t outcome) const {
    return {.belief = &belief,
            .row = beliefs_.row(node.technique, outcome),
            .repair = node.branches[outcome].repair};
  }

  /// Mostly the best decision so far. It strays about once in a trial, and puts many visits off.
  Choice explore(Belief& belief) {
    const std::size_t techniques = pomdp_->techniques();
    if (techniques > 0 && random_.uniform() * static_cast<double>(pomdp_->steps()) < 1) {
      return plans_.choose(belief, random_.bits() % techniques);
    }
    if (random_.uniform() < 0.25) {
      Choice waiting;
      waiting.branch_costs.push_back(1);
      return waiting;
    }
    return plans_.choose(belief);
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
  std::vector<Sequel> descend(bool for_policy) {
    std::vector<Sequel> trajectory;
    for (Belief* at = &beliefs_.root(); at->step + 1 < pomdp_->steps();) {
      worker_->check();
      Choice choice = for_policy ? explore(*at) : floor_.choose(*at);
      Masses& weights = choice.branch_costs;
      for (std::size_t outcome = 0; outcome < weights.size(); ++outcome) {
        weights[outcome] =
            for_policy ? std::sqrt(weights[outcome]) : gap_at(after(*at, choice.node, outcome));
      }
      const std::size_t outcome = draw(weights);
      if (outcome == weights.size()) {
        break;
      }
      trajectory.push_back(after(*at, choice.node, outcome));
      at = &beliefs_.after(trajectory.back());
    }
    return trajectory;
  }

  double gap_at(const Sequel& at) {
    const double upper = plans_.value(at).cost;
    return std::max((upper * (1 - 1e-9)) - floor_.value(at).cost, 0.0);
  }

  /// `used` has the plans that other branches have taken in that step and life.
  std::size_t shared_plan(const Sequel& sequel, std::size_t plan, std::set<std::size_t>& used) {
    const std::span<const double> costs = plans_.costs_of(sequel);
    const auto nearest =
        std::ranges::min_element(used, {}, [&](std::size_t other) { return costs[other]; });
    if (nearest != used.end() && costs[*nearest] <= costs[plan] * (1 + options_.slack)) {
      return *nearest;
    }
    return *used.insert(plan).first;
  }

  /// A node stands for a plan and a life. It decides for all the masses that come to it, which is
  /// no worse than that plan.
  InspectionPolicy extract() {
    const std::size_t lives = pomdp_->lives();
    InspectionPolicy policy(pomdp_->steps());
    std::map<std::size_t, Belief*> nodes{{0, &beliefs_.root()}};
    for (std::size_t step = 0; step < policy.size(); ++step) {
      std::map<std::size_t, std::set<std::size_t>> in_use;
      std::map<std::size_t, std::span<double>> pools;
      for (const auto& [number, belief] : nodes) {
        worker_->check();
        PolicyNode& node = policy[step][number] = plans_.choose(*belief).node;
        for (std::size_t outcome = 0; outcome < node.branches.size(); ++outcome) {
          const Sequel sequel = after(*belief, node, outcome);
          const std::size_t life = beliefs_.life(sequel);
          std::size_t& next = node.branches[outcome].next;
          next = (shared_plan(sequel, next, in_use[life]) * lives) + life;
          if (std::span<double>& pool = pools[next]; pool.empty()) {
            beliefs_.write_masses(sequel, pool = beliefs_.shelf().take());
          } else {
            beliefs_.add_masses(sequel, pool);
          }
        }
      }
      nodes.clear();
      beliefs_.prune(1);
      if (step + 1 == policy.size()) {
        break;
      }
      for (const auto& [number, masses] : pools) {
        beliefs_.stepper().push_all(number % lives, step, masses);
        nodes[number] = &beliefs_.add(step + 1, number % lives, masses);
      }
    }
    return policy;
  }

  const Outlook* pomdp_;
  AdaptiveOptions options_;
  Worker* worker_;
  Beliefs beliefs_;
  Plans plans_;
  Floor floor_;
  Random random_;
};

}  // namespace
}  // namespace detail

Adaptive find_adaptive_policy(const Outlook& pomdp, const InspectionCosts& costs,
                              const AdaptiveOptions& options, const Execution& execution) {
  detail::check_costs(pomdp, costs);
  detail::require_weights(std::array{options.effort, options.slack}, "an option");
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
