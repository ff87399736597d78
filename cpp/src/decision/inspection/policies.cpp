// Follows policies over all outcomes.
//
// A policy's graph is cut into legs, along which masses only move: nothing is done to them, and no
// others join them. Each tile of the states then goes through all the legs by itself.
#include <algorithm>
#include <map>
#include <utility>

#include "decision/inspection/masses.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// The outcomes of a visit that have the same sequel.
struct LegExit {
  std::vector<std::size_t> outcomes;
  bool repair = false;
  std::size_t leg = 0;
};

/// It starts just after the decision of the step `first`, and ends with that of a later step, or
/// else at the horizon.
struct PolicyLeg {
  std::size_t life = 0;
  std::size_t first = 0;
  /// The node that it comes to after each step.
  std::vector<std::size_t> nodes;
  std::optional<std::size_t> technique;
  std::vector<LegExit> exits;
  /// Of its sums: for each step, the mass that fails and that which is left; then the repairs, and
  /// the failures that follow them at once.
  std::size_t offset = 0;

  [[nodiscard]] std::size_t last() const { return first + nodes.size(); }
};

/// Legs lead only to later ones. The first has no steps, and makes the decision of step 0.
std::vector<PolicyLeg> legs_of(const Outlook& pomdp, const InspectionPolicy& policy) {
  using Place = std::pair<std::size_t, std::size_t>;
  std::vector<PolicyLeg> legs(1);
  std::map<Place, std::size_t> arrived{{{0, 0}, 0}};
  for (std::size_t step = 0; step < pomdp.steps(); ++step) {
    std::map<Place, std::map<std::pair<std::size_t, bool>, std::vector<std::size_t>>> sources;
    for (const auto& [place, leg] : arrived) {
      const std::vector<Branch>& branches = policy[step].at(place.first).branches;
      for (std::size_t outcome = 0; outcome < branches.size(); ++outcome) {
        const auto [repair, next] = branches[outcome];
        const std::size_t life = repair ? pomdp.tables().life_after[step] : place.second;
        sources[{step + 1 < pomdp.steps() ? next : 0, life}][{leg, repair}].push_back(outcome);
      }
      legs[leg].technique = policy[step].at(place.first).technique;
    }
    arrived.clear();
    for (const auto& [place, from] : sources) {
      auto [leg, repairs] = from.begin()->first;
      if (from.size() > 1 || leg == 0 || repairs || legs[leg].technique) {
        leg = legs.size();
        for (const auto& [source, outcomes] : from) {
          legs[source.first].exits.push_back(
              {.outcomes = outcomes, .repair = source.second, .leg = leg});
        }
        legs.emplace_back();
        legs[leg].life = place.second;
        legs[leg].first = step;
      }
      legs[leg].nodes.push_back(place.first);
      arrived[place] = leg;
    }
  }
  for (std::size_t leg = 1; leg < legs.size(); ++leg) {
    legs[leg].offset = legs[leg - 1].offset + (2 * legs[leg - 1].nodes.size()) + 2;
  }
  return legs;
}

/// Takes one tile after another through the legs.
class LegWalker {
 public:
  LegWalker(const Outlook& pomdp, std::span<const PolicyLeg> legs)
      : pomdp_(&pomdp),
        legs_(legs),
        stepper_(pomdp),
        waiting_(legs.size()),
        classes_(pomdp.fresh_risk().size()) {}

  void walk(const StateTile& tile, std::span<double> all_sums, Worker& worker) {
    std::ranges::copy(tile.of(pomdp_->tables().belief), pool(tile, 0).begin());
    for (std::size_t index = 0; index < legs_.size(); ++index) {
      const PolicyLeg& leg = legs_[index];
      stepper_.start(tile, pool(tile, index));
      spare_.push_back(std::move(waiting_[index]));
      std::span<double> sums = all_sums.subspan(leg.offset);
      for (std::size_t step = leg.first; step < leg.last(); ++step, sums = sums.subspan(2)) {
        sums[0] += stepper_.failing(leg.life, step);
        sums[1] += stepper_.push(leg.life, step);
        worker.advance(8 * tile.size);
      }
      for (const LegExit& exit : leg.exits) {
        leave(tile, leg, exit, sums);
      }
    }
  }

 private:
  std::span<double> pool(const StateTile& tile, std::size_t leg) {
    if (waiting_[leg].size() == 0) {
      if (spare_.empty()) {
        spare_.emplace_back(pomdp_->tiling().widest());
      }
      waiting_[leg] = std::move(spare_.back());
      spare_.pop_back();
      std::fill_n(waiting_[leg].data(), tile.size, 0);
    }
    return {waiting_[leg].data(), tile.size};
  }

  void leave(const StateTile& tile, const PolicyLeg& leg, const LegExit& exit,
             std::span<double> sums) {
    const std::span<double> target = pool(tile, exit.leg);
    for (const std::size_t outcome : exit.outcomes) {
      std::span<const double> chances;
      if (leg.technique) {
        chances = pomdp_->likelihood(leg.life, leg.last(), *leg.technique, outcome, tile);
      }
      if (exit.repair) {
        add_by_class(tile, stepper_.now(), classes_, chances);
      } else if (leg.technique) {
        add_weighted(target, stepper_.now(), chances);
      } else {
        add_scaled(target, stepper_.now());
      }
    }
    if (exit.repair) {
      add_from_class(tile, classes_, tile.of(pomdp_->tables().fresh), target);
      for (const ClassRun& run : tile.runs) {
        const double repaired = std::exchange(classes_[run.repair_class], 0);
        sums[0] += repaired;
        sums[1] += repaired * pomdp_->fresh_risk()[run.repair_class];
      }
    }
  }

  const Outlook* pomdp_;
  std::span<const PolicyLeg> legs_;
  TileStepper stepper_;
  /// By leg: the masses that have come to it, if any have.
  std::vector<Buffer> waiting_;
  std::vector<Buffer> spare_;
  Masses classes_;
};

Followed follow_policy(const Outlook& pomdp, const InspectionPolicy& policy,
                       const Execution& execution) {
  const std::vector<PolicyLeg> legs = legs_of(pomdp, policy);
  const std::size_t count = legs.back().offset + (2 * legs.back().nodes.size()) + 2;
  const auto job = [&](std::span<const StateTile> tiles, std::span<double> sums, Worker& worker) {
    LegWalker walker(pomdp, legs);
    for (const StateTile& tile : tiles) {
      walker.walk(tile, sums, worker);
    }
  };
  const Masses all_sums = sum_over_tiles(pomdp, count, count / 2, execution, job);

  Followed followed = nothing_followed(pomdp);
  const auto reach = [&](std::size_t step, std::size_t number, double mass) {
    const PolicyNode& node = followed.policy[step][number] = policy[step].at(number);
    followed.reached[step][number] += mass;
    if (node.technique) {
      followed.inspections[(step * pomdp.techniques()) + *node.technique] += mass;
    }
    if (node.technique || node.branches.front().repair) {
      followed.campaigns[step] += mass;
    }
  };
  reach(0, 0, mass_of(pomdp.tables().belief));
  for (const PolicyLeg& leg : legs) {
    std::span<const double> sums = std::span(all_sums).subspan(leg.offset);
    for (std::size_t step = leg.first; step < leg.last(); ++step, sums = sums.subspan(2)) {
      followed.failures[step] += sums[0];
      if (step + 1 < pomdp.steps()) {
        reach(step + 1, leg.nodes[step - leg.first], sums[1]);
      }
    }
    if (leg.last() < pomdp.steps()) {
      followed.repairs[leg.last()] += sums[0];
      followed.failures[leg.last()] += sums[1];
    }
  }
  return followed;
}

void check_policy(const Outlook& pomdp, const InspectionPolicy& policy) {
  require(policy.size() == pomdp.steps() && policy.front().contains(0),
          "a policy needs nodes for each of ", pomdp.steps(), " steps, and starts at node 0");
  for (std::size_t step = 0; step < policy.size(); ++step) {
    for (const auto& [number, node] : policy[step]) {
      const std::vector<std::size_t>& outcomes = pomdp.tables().outcomes;
      require(node.technique ? *node.technique < outcomes.size() &&
                                   node.branches.size() == outcomes[*node.technique]
                             : node.branches.size() == 1,
              "node ", number, " of step ", step, " needs a branch for each outcome");
      for (const Branch& branch : node.branches) {
        require(step + 1 == policy.size() || policy[step + 1].contains(branch.next), "step ",
                step + 1, " has no node ", branch.next);
      }
    }
  }
}

}  // namespace

Followed nothing_followed(const Outlook& pomdp) {
  const std::size_t steps = pomdp.steps();
  return {.policy = InspectionPolicy(steps),
          .reached = std::vector<std::map<std::size_t, double>>(steps),
          .campaigns = Masses(steps),
          .inspections = Masses(steps * pomdp.techniques()),
          .repairs = Masses(steps),
          .failures = Masses(steps)};
}

void merge_nodes(Followed& followed) {
  // By number: the node that stands for it in the next step. After the last, that is 0.
  std::map<std::size_t, std::size_t> later;
  for (std::size_t step = followed.policy.size(); step-- > 0;) {
    std::map<std::vector<std::size_t>, std::size_t> futures;
    std::map<std::size_t, std::size_t> kept;
    for (auto& [number, node] : followed.policy[step]) {
      std::vector<std::size_t> future{node.technique ? *node.technique + 1 : 0};
      for (Branch& branch : node.branches) {
        branch.next = later[branch.next];
        future.insert(future.end(), {branch.next, branch.repair ? 1U : 0U});
      }
      kept[number] = futures.try_emplace(std::move(future), number).first->second;
    }
    for (const auto& [number, first] : kept) {
      if (number != first) {
        followed.reached[step][first] += followed.reached[step][number];
        followed.reached[step].erase(number);
        followed.policy[step].erase(number);
      }
    }
    later = std::move(kept);
  }
}

}  // namespace detail

std::vector<Followed> follow_policies(const Outlook& pomdp,
                                      std::span<const InspectionPolicy> policies,
                                      const Execution& execution) {
  for (const InspectionPolicy& policy : policies) {
    detail::check_policy(pomdp, policy);
  }
  std::vector<Followed> found;
  found.reserve(policies.size());
  for (const InspectionPolicy& policy : policies) {
    found.push_back(detail::follow_policy(pomdp, policy, execution));
  }
  return found;
}

}  // namespace wearline
