// Follows rules over all outcomes, and finds the cheapest.
//
// The components that were last repaired in the same step are a cohort. A cohort only feeds later
// ones, so each is followed to the horizon in turn, and only one distribution is held at a time.
// The early cohorts cost most, so a dear rule shows itself long before the last.
#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <mutex>
#include <numeric>
#include <utility>

#include "decision/inspection/masses.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// A node's number is one more than the step of the last repair, if the rule needs to know that.
PolicyNode rule_node(const Outlook& pomdp, const InspectionRule& rule, std::size_t step,
                     std::size_t number, bool inspects) {
  PolicyNode node{.technique = std::nullopt, .branches = {{.repair = false, .next = number}}};
  if (inspects) {
    node.technique = rule.technique;
    node.branches.resize(rule.repair_from, {.repair = false, .next = number});
    node.branches.resize(pomdp.tables().outcomes[rule.technique],
                         {.repair = true, .next = rule.thresholds.empty() ? 0 : step + 1});
  }
  return node;
}

/// Of a rule with no thresholds, which is the same whatever the masses are.
InspectionPolicy listed_policy(const Outlook& pomdp, const InspectionRule& rule) {
  InspectionPolicy policy(pomdp.steps());
  for (std::size_t step = 0; step < policy.size(); ++step) {
    policy[step][0] = rule_node(pomdp, rule, step, 0, std::ranges::count(rule.steps, step) > 0);
  }
  return policy;
}

class Cohorts {
 public:
  /// Unless it `records`, it gives only what is expected, and no policy.
  Cohorts(const Outlook& pomdp, const InspectionRule& rule, bool records, Worker& worker)
      : pomdp_(&pomdp),
        rule_(&rule),
        records_(records),
        worker_(&worker),
        stepper_(pomdp),
        next_listed_(pomdp.steps() + 1, pomdp.steps()),
        masses_(pomdp.tables().belief),
        ahead_(masses_.size()),
        followed_(nothing_followed(pomdp)) {
    for (const std::size_t step : rule.steps) {
      if (step < pomdp.steps()) {
        next_listed_[step] = step;
      }
    }
    for (std::size_t step = pomdp.steps(); step-- > 0;) {
      next_listed_[step] = std::min(next_listed_[step], next_listed_[step + 1]);
    }
  }

  /// Returns false if it has ended early, because what was expected so far `is_enough`.
  bool follow(const std::function<bool(const Followed&)>& is_enough) {
    // The present life may be inspected at once. A later one starts after a decision.
    sums_ = {mass_of(masses_), inner_product(masses_, pomdp_->stage(0, 0).risk)};
    decide(0);
    while (!is_enough(followed_)) {
      if (step_ < pomdp_->steps()) {
        go_on();
      } else if (repaired_.empty()) {
        return true;
      } else {
        step_ = repaired_.begin()->first;
        life_ = pomdp_->tables().life_after[step_];
        number_ = watches() ? step_ + 1 : 0;
        std::ranges::fill(masses_, 0);
        add_from_class(pomdp_->tiling().whole(), repaired_.begin()->second, pomdp_->tables().fresh,
                       masses_);
        repaired_.erase(step_);
        inspects_ = false;
        wait_ = first_wait;
        last_visit_ = step_;
      }
    }
    return false;
  }

  Followed& followed() { return followed_; }

 private:
  /// A new component is seldom inspected sooner, and the hazard then shows how it grows.
  static constexpr std::size_t first_wait = 4;

  [[nodiscard]] bool watches() const { return !rule_->thresholds.empty(); }
  [[nodiscard]] double hazard(std::size_t ahead) const {
    return sums_[(2 * ahead) + 1] / sums_[2 * ahead];
  }
  [[nodiscard]] bool is_due(std::size_t ahead) const {
    const std::size_t step = step_ + ahead;
    return next_listed_[step] == step ||
           (watches() && sums_[(2 * ahead) + 1] > rule_->thresholds[step] * sums_[2 * ahead]);
  }

  void decide(std::size_t ahead) {
    const std::size_t step = step_ + ahead;
    const double mass = sums_[2 * ahead];
    inspects_ = is_due(ahead);
    if (records_) {
      followed_.policy[step][number_] = rule_node(*pomdp_, *rule_, step, number_, inspects_);
      followed_.reached[step][number_] += mass;
    }
    if (inspects_) {
      followed_.campaigns[step] += mass;
      followed_.inspections[(step * pomdp_->techniques()) + rule_->technique] += mass;
    }
  }

  /// Carries out the decision of this step, and goes on at most to the next inspection. A threshold
  /// needs sums over all tiles, so the wait for it is guessed, and taken again if it was less.
  void go_on() {
    const std::size_t most = next_listed_[step_ + 1] - step_;
    const std::size_t guess = watches() ? std::min(wait_, most) : most;
    look_ahead(guess);
    std::size_t count = 1;
    while (count < guess && !is_due(count)) {
      ++count;
    }
    if (count < guess) {
      look_ahead(count);
    }
    masses_.swap(ahead_);
    if (inspects_) {
      note_repairs();
    }
    for (std::size_t ahead = 1; ahead <= count; ++ahead) {
      followed_.failures[step_ + ahead - 1] += sums_[(2 * ahead) - 1];
      if (step_ + ahead < pomdp_->steps()) {
        decide(ahead);
      }
    }
    step_ += count;
    if (watches() && step_ < pomdp_->steps()) {
      wait_ = inspects_ ? std::max<std::size_t>(step_ - std::exchange(last_visit_, step_), 1)
                        : steps_left(count);
    }
  }

  /// Until the threshold is passed, if the hazard goes on growing by the same factor. It mostly
  /// slows, so this is seldom too long. The present step is at `place` in the sums.
  [[nodiscard]] std::size_t steps_left(std::size_t place) const {
    const double left = std::log(rule_->thresholds[step_] / hazard(place)) /
                        std::log(hazard(place) / hazard(place - 1));
    constexpr double most = 8;
    return static_cast<std::size_t>(left >= 0 && left < most ? left + 1 : most);
  }

  /// Whether what is repaired now goes on as this cohort does.
  [[nodiscard]] bool rejoins() const {
    return !watches() && pomdp_->tables().life_after[step_] == life_;
  }

  /// Leaves the cohort as it is, so that this may be done again.
  void look_ahead(std::size_t steps) {
    sums_.assign(2 * std::min(steps + 1, pomdp_->steps() - step_), 0);
    found_.assign(pomdp_->fresh_risk().size(), 0);
    for (const StateTile& tile : pomdp_->tiling().tiles()) {
      stepper_.start(tile, tile.of(masses_));
      if (inspects_) {
        sum_chances(tile);
        add_by_class(tile, stepper_.now(), found_, taken_);
        set_weighted(stepper_.now(), stepper_.now(), kept_);
        if (rejoins()) {
          add_from_class(tile, found_, tile.of(pomdp_->tables().fresh), stepper_.now());
        }
      }
      stepper_.run(life_, step_, steps, sums_);
      std::ranges::copy(stepper_.now(), tile.of(ahead_).begin());
      worker_->advance(4 * steps * tile.size);
    }
  }

  void note_repairs() {
    followed_.repairs[step_] += mass_of(found_);
    followed_.failures[step_] += inner_product(found_, pomdp_->fresh_risk());
    if (!rejoins() && rule_->repair_from < pomdp_->tables().outcomes[rule_->technique]) {
      add_scaled(repaired_.try_emplace(step_, found_.size()).first->second, found_);
    }
  }

  void sum_chances(const StateTile& tile) {
    const auto chances = [&](std::size_t outcome) {
      return pomdp_->likelihood(life_, step_, rule_->technique, outcome, tile);
    };
    // A view that repeats mostly gives every tile the very same.
    if (std::exchange(summed_, chances(0).data()) == chances(0).data() &&
        kept_.size() == tile.size) {
      return;
    }
    kept_.assign(tile.size, 0);
    taken_.assign(tile.size, 0);
    for (std::size_t outcome = 0; outcome < pomdp_->tables().outcomes[rule_->technique];
         ++outcome) {
      add_scaled(outcome < rule_->repair_from ? kept_ : taken_, chances(outcome));
    }
  }

  const Outlook* pomdp_;
  const InspectionRule* rule_;
  bool records_;
  Worker* worker_;
  TileStepper stepper_;
  /// By step: the first from there on that the rule lists, or the horizon.
  std::vector<std::size_t> next_listed_;

  // The cohort in hand. The decision of its step is made, but is not yet in its masses.
  std::size_t life_ = 0;
  std::size_t number_ = 0;
  std::size_t step_ = 0;
  bool inspects_ = false;
  Masses masses_;
  std::size_t last_visit_ = 0;
  /// The guess of the steps to its next inspection.
  std::size_t wait_ = 1;

  // What `look_ahead` finds: the masses, the sums of `TileStepper::run`, and the repairs by class.
  Masses ahead_;
  Masses sums_;
  Masses found_;

  // In one tile: the probabilities of being left and of being repaired, and the row they are from.
  Masses kept_;
  Masses taken_;
  const double* summed_ = nullptr;

  /// By step and class: the cohorts still to follow.
  std::map<std::size_t, Masses> repaired_;
  Followed followed_;
};

double cost_of(const Followed& followed, const InspectionCosts& costs) {
  const std::span<const double> now = std::span(costs.discounts).first(followed.repairs.size());
  double cost =
      (costs.campaign * inner_product(now, followed.campaigns)) +
      (costs.repair * inner_product(now, followed.repairs)) +
      (costs.failure * inner_product(followed.failures, std::span(costs.discounts).subspan(1)));
  for (std::size_t step = 0, at = 0; step < now.size(); ++step) {
    for (const double price : costs.inspections) {
      cost += now[step] * price * followed.inspections[at++];
    }
  }
  return cost;
}

void check_rules(const Outlook& pomdp, std::span<const InspectionRule> rules) {
  for (const InspectionRule& rule : rules) {
    require(rule.technique < pomdp.techniques() &&
                rule.repair_from <= pomdp.tables().outcomes[rule.technique],
            "a rule names a technique or an outcome that there is not");
    require(rule.thresholds.empty() || rule.thresholds.size() == pomdp.steps(),
            "a rule needs a threshold for each step, or none");
    require_weights(rule.thresholds, "a rule's thresholds");
  }
}

}  // namespace
}  // namespace detail

std::vector<Followed> follow_rules(const Outlook& pomdp, std::span<const InspectionRule> rules,
                                   const Execution& execution) {
  detail::check_rules(pomdp, rules);
  std::vector<Followed> found(rules.size());
  detail::parallel_for(rules.size(), execution, [&](std::size_t index, detail::Worker& worker) {
    if (rules[index].thresholds.empty()) {
      const std::array policy{detail::listed_policy(pomdp, rules[index])};
      found[index] = std::move(follow_policies(pomdp, policy, detail::within(worker, 1)).front());
      return;
    }
    detail::Cohorts cohorts(pomdp, rules[index], true, worker);
    cohorts.follow([](const Followed&) { return false; });
    found[index] = std::move(cohorts.followed());
    detail::merge_nodes(found[index]);
  });
  return found;
}

std::vector<std::size_t> cheapest_rules(const Outlook& pomdp, const InspectionCosts& costs,
                                        std::span<const InspectionRule> rules, std::size_t count,
                                        const Execution& execution) {
  detail::check_rules(pomdp, rules);
  detail::check_costs(pomdp, costs);
  // Neighbours in the list are alike. Taken by strides, some cheap one comes early.
  std::size_t stride = (rules.size() * 5 / 8) + 1;
  while (std::gcd(stride, rules.size()) > 1) {
    ++stride;
  }
  std::mutex mutex;
  std::vector<std::pair<double, std::size_t>> best;
  const auto is_dearer = [&](const Followed& followed) {
    const double cost = detail::cost_of(followed, costs);
    const std::scoped_lock lock(mutex);
    return best.size() == count && (best.empty() || cost > best.back().first);
  };
  detail::parallel_for(rules.size(), execution, [&](std::size_t task, detail::Worker& worker) {
    const std::size_t index = (task + 1) * stride % rules.size();
    if (detail::Cohorts cohorts(pomdp, rules[index], false, worker); cohorts.follow(is_dearer)) {
      const std::pair entry(detail::cost_of(cohorts.followed(), costs), index);
      const std::scoped_lock lock(mutex);
      best.insert(std::ranges::upper_bound(best, entry), entry);
      best.resize(std::min(best.size(), count));
    }
  });
  std::vector<std::size_t> found(best.size());
  std::ranges::transform(best, found.begin(), [](const auto& entry) { return entry.second; });
  return found;
}

}  // namespace wearline
