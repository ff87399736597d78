// What lies ahead if nothing is done: the masses, their risks, and what one repair would save.
#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <utility>

#include "decision/inspection/masses.hpp"
#include "runtime/checks.hpp"

namespace wearline {

using detail::Masses;
using detail::require;
using detail::StateTile;
using detail::TileStepper;
using detail::Worker;

namespace {

void check_masses(const Outlook& pomdp, std::size_t life, std::span<const double> masses) {
  require(life < pomdp.lives(), "the life is outside the outlook");
  require(masses.size() == pomdp.states(), "the masses must be over the outlook's states");
  detail::require_many_weights(masses, "the masses");
}

/// Adds the values of the states from `first` on to `sums`, going round as often as that takes.
void add_folded(std::span<double> sums, std::size_t first, std::span<const double> values) {
  while (!sums.empty() && !values.empty()) {
    const std::size_t at = first % sums.size();
    const std::size_t count = std::min(values.size(), sums.size() - at);
    detail::add_scaled(sums.subspan(at, count), values);
    values = values.subspan(count);
    first += count;
  }
}

/// A value for each step and each state of one tile.
class TileHistory {
 public:
  explicit TileHistory(const Outlook& pomdp)
      : stride_(detail::divide_up(pomdp.tiling().widest(), 8) * 8),
        values_(pomdp.steps() * stride_) {}

  static void require_room(const Outlook& pomdp, const Execution& execution) {
    const std::size_t threads = detail::thread_count(pomdp.tiling().tiles().size(), execution);
    require_memory(8.0 * static_cast<double>(threads * pomdp.steps() * pomdp.tiling().widest()),
                   "the risks of a plan's steps", execution);
  }

  std::span<double> at(const StateTile& tile, std::size_t step) {
    return {values_.data() + (step * stride_), tile.size};
  }

 private:
  std::size_t stride_;
  Buffer values_;
};

/// Finds the savings of one tile after another.
class TileSavings {
 public:
  TileSavings(const Outlook& pomdp, const InspectionCosts& costs)
      : pomdp_(&pomdp),
        costs_(&costs),
        stepper_(pomdp),
        savings_(pomdp),
        renewed_(pomdp.fresh_risk().size()) {
    for (std::size_t step = pomdp.steps(); step-- > 0;) {
      births_[pomdp.tables().life_after[step]] = step;
    }
    births_[0] = 0;
  }

  void add(const StateTile& tile, std::span<double> sums, Worker& worker) {
    for (const auto& [life, birth] : births_) {
      look_back(tile, life, birth, worker);
    }
    const std::size_t columns = sums.size() / pomdp_->steps();
    stepper_.start(tile, tile.of(pomdp_->tables().belief));
    for (std::size_t step = 0; step < pomdp_->steps(); ++step) {
      add_step(tile, step, sums.subspan(step * columns, columns));
      stepper_.push(0, step);
      worker.advance(columns * tile.size);
    }
  }

 private:
  /// Life 0 comes first, and gives the risk that a repair removes. Each gives the risk that is
  /// left.
  void look_back(const StateTile& tile, std::size_t life, std::size_t birth, Worker& worker) {
    stepper_.start(tile);
    for (std::size_t step = pomdp_->steps(); step-- > birth;) {
      const double loss = costs_->failure * costs_->discounts[step + 1];
      stepper_.pull(life, step, loss);
      worker.advance(8 * tile.size);
      const std::span<double> savings = savings_.at(tile, step);
      if (life == 0) {
        std::ranges::copy(stepper_.now(), savings.begin());
      }
      if (life != pomdp_->tables().life_after[step]) {
        continue;
      }
      for (const detail::ClassRun& run : tile.runs) {
        renewed_[run.repair_class] = (loss * pomdp_->fresh_risk()[run.repair_class]) +
                                     (costs_->repair * costs_->discounts[step]);
      }
      detail::add_by_class(tile, stepper_.now(), renewed_, tile.of(pomdp_->tables().fresh));
      for (const detail::ClassRun& run : tile.runs) {
        const double renewed = renewed_[run.repair_class];
        for (double& saving : savings.subspan(run.first, run.size)) {
          saving -= renewed;
        }
      }
    }
  }

  void add_step(const StateTile& tile, std::size_t step, std::span<double> sums) {
    const std::span<double> savings = savings_.at(tile, step);
    const std::span<double> masses = stepper_.now();
    detail::set_weighted(savings, savings, masses);
    chances_.clear();
    for (std::size_t technique = 0; technique < pomdp_->techniques(); ++technique) {
      for (std::size_t outcome = 0; outcome < pomdp_->tables().outcomes[technique]; ++outcome) {
        chances_.push_back(pomdp_->likelihood(0, step, technique, outcome, tile).data());
      }
    }
    detail::add_scaled(
        sums.subspan(3),
        detail::inner_products(chances_, std::array<const double*, 1>{savings.data()}, tile.size));
    gains_.resize(tile.size);
    for (std::size_t state = 0; state < tile.size; ++state) {
      gains_[state] = savings[state] > 0 ? savings[state] : 0;
    }
    detail::add_scaled(savings, gains_, -1);
    sums[0] += detail::mass_of(masses);
    sums[1] += detail::mass_of(gains_);
    sums[2] += detail::mass_of(savings);
  }

  const Outlook* pomdp_;
  const InspectionCosts* costs_;
  TileStepper stepper_;
  TileHistory savings_;
  Masses renewed_;
  Masses gains_;
  std::vector<const double*> chances_;
  /// The first step of each life that is needed.
  std::map<std::size_t, std::size_t> births_;
};

}  // namespace

Advanced advance_masses(const Outlook& pomdp, std::size_t life, std::size_t first,
                        std::size_t steps, std::span<const double> masses,
                        const Execution& execution) {
  check_masses(pomdp, life, masses);
  require(first <= pomdp.steps() && steps <= pomdp.steps() - first,
          "the steps are outside the outlook");
  Advanced found{.masses = Buffer(masses.size()), .standing = {}, .failures = {}};
  const auto job = [&](std::span<const StateTile> tiles, std::span<double> sums, Worker& worker) {
    TileStepper stepper(pomdp);
    for (const StateTile& tile : tiles) {
      stepper.start(tile, tile.of(masses));
      stepper.run(life, first, steps, sums);
      std::ranges::copy(stepper.now(), found.masses.data() + tile.first);
      worker.advance(4 * steps * tile.size);
    }
  };
  const Masses sums = detail::sum_over_tiles(pomdp, 2 * steps, steps, execution, job);
  for (std::size_t step = 0; step < steps; ++step) {
    found.standing.push_back(sums[2 * step]);
    found.failures.push_back(sums[(2 * step) + 1]);
  }
  return found;
}

Sojourn find_sojourn(const Outlook& pomdp, std::size_t life, std::span<const double> masses,
                     std::size_t period, const Execution& execution) {
  const std::size_t states = pomdp.states();
  const std::size_t steps = pomdp.steps();
  check_masses(pomdp, life, masses);
  require(period == 0 || states % period == 0, "the period must divide the states");
  TileHistory::require_room(pomdp, execution);
  require_memory(16.0 * static_cast<double>(steps * period), "the masses of a plan's steps",
                 execution);
  Sojourn found{.risk = Buffer(states), .by_state = Buffer(2 * states, 0), .by_step = {}};
  const auto job = [&](std::span<const StateTile> tiles, std::span<double> sums, Worker& worker) {
    TileStepper stepper(pomdp);
    TileHistory risks(pomdp);
    for (const StateTile& tile : tiles) {
      stepper.start(tile);
      for (std::size_t step = steps; step-- > 0;) {
        stepper.pull(life, step, 1);
        std::ranges::copy(stepper.now(), risks.at(tile, step).begin());
        worker.advance(4 * tile.size);
      }
      std::ranges::copy(stepper.now(), found.risk.data() + tile.first);
      stepper.start(tile, tile.of(masses));
      for (std::size_t step = 0; step < steps; ++step) {
        const std::array parts{stepper.now(), risks.at(tile, step)};
        detail::set_weighted(parts[1], parts[1], parts[0]);
        for (std::size_t part = 0; part < 2; ++part) {
          detail::add_scaled({found.by_state.data() + (part * states) + tile.first, tile.size},
                             parts[part]);
          add_folded(sums.subspan(((2 * step) + part) * period, period), tile.first, parts[part]);
        }
        stepper.push(life, step);
        worker.advance(8 * tile.size);
      }
    }
  };
  found.by_step = detail::sum_over_tiles(pomdp, 2 * steps * period, 3 * steps, execution, job);
  return found;
}

std::vector<double> repair_savings(const Outlook& pomdp, const InspectionCosts& costs,
                                   const Execution& execution) {
  detail::check_costs(pomdp, costs);
  TileHistory::require_room(pomdp, execution);
  const std::vector<std::size_t>& outcomes = pomdp.tables().outcomes;
  const std::size_t columns = std::accumulate(outcomes.begin(), outcomes.end(), std::size_t{3});
  const auto job = [&](std::span<const StateTile> tiles, std::span<double> sums, Worker& worker) {
    TileSavings savings(pomdp, costs);
    for (const StateTile& tile : tiles) {
      savings.add(tile, sums, worker);
    }
  };
  return detail::sum_over_tiles(pomdp, columns * pomdp.steps(), 6 * pomdp.steps(), execution, job);
}

}  // namespace wearline
