// Checks a POMDP, and carries the masses of a system's components through it.
#include <algorithm>
#include <array>
#include <memory>
#include <numeric>
#include <utility>

#include "decision/inspection/masses.hpp"
#include "runtime/checks.hpp"

namespace wearline {

using detail::require;

namespace {

void check_moves(const SparseRows& moves, std::size_t states) {
  const auto& [starts, columns, values] = moves;
  require(starts.size() == states + 1 && starts.front() == 0 && std::ranges::is_sorted(starts) &&
              std::cmp_equal(starts.back(), columns.size()) && columns.size() == values.size(),
          "a stage needs a row for each of ", states, " states");
  detail::require_many_weights(values, "a stage");
  for (const std::int64_t column : columns) {
    require(column >= 0 && std::cmp_less(column, states), "a stage leads to state ", column);
  }
}

void check_stage(const OutlookStage& stage, std::size_t states) {
  const auto& [starts, columns, values] = stage.moves;
  check_moves(stage.moves, states);
  require(stage.risk.size() == states, "a stage needs a risk for each of ", states, " states");
  detail::require_many_weights(stage.risk, "a stage's risk");
  for (std::size_t state = 0; state < states; ++state) {
    const double sum = std::accumulate(values.begin() + starts[state],
                                       values.begin() + starts[state + 1], stage.risk[state]);
    require(std::abs(sum - 1) <= 1e-6, "the moves and risk of state ", state, " sum to ", sum);
  }
}

/// `states` is the number of its columns.
void check_observation_matrix(std::span<const double> matrix, std::span<const std::size_t> outcomes,
                              std::size_t states) {
  detail::require_many_weights(matrix, "a view");
  for (const std::size_t count : outcomes) {
    require(count > 0 && matrix.size() / states >= count, "a view needs a row for each outcome");
    for (std::size_t state = 0; state < states; ++state) {
      double sum = 0;
      for (std::size_t outcome = 0; outcome < count; ++outcome) {
        sum += matrix[(outcome * states) + state];
      }
      require(std::abs(sum - 1) <= 1e-6, "a technique's outcomes sum to ", sum, ", not 1");
    }
    matrix = matrix.subspan(count * states);
  }
  require(matrix.empty(), "a view has more rows than there are outcomes");
}

void check_below(std::span<const std::size_t> indices, std::size_t count, const char* name) {
  for (const std::size_t index : indices) {
    require(index < count, name, " holds ", index, ", but must be below ", count);
  }
}

/// One block's masses, [states, lanes], through one stage. Returns false if any leave the block.
bool carry_block(const OutlookStage& stage, std::size_t offset, std::span<const double> before,
                 std::span<double> after, std::span<double> failures) {
  const std::size_t lanes = failures.size();
  const std::size_t size = before.size() / lanes;
  const auto add = [lanes](double* __restrict sum, const double* __restrict row, double factor) {
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      sum[lane] += factor * row[lane];
    }
  };
  std::ranges::fill(after, 0);
  for (std::size_t state = 0; state < size; ++state) {
    const double* row = &before[state * lanes];
    if (stage.risk[offset + state] > 0) {
      add(failures.data(), row, stage.risk[offset + state]);
    }
    const auto end = static_cast<std::size_t>(stage.moves.starts[offset + state + 1]);
    for (auto at = static_cast<std::size_t>(stage.moves.starts[offset + state]); at < end; ++at) {
      const std::size_t target = static_cast<std::size_t>(stage.moves.columns[at]) - offset;
      if (target >= size) {
        return false;
      }
      add(&after[target * lanes], row, stage.moves.values[at]);
    }
  }
  return true;
}

}  // namespace

OutlookStage split_stage(SparseRows moves, std::span<const double> before,
                         std::span<const double> after) {
  check_moves(moves, before.size());
  require(after.size() == before.size(), "a stage needs as many states after it as before");
  detail::require_many_weights(before, "the probability of being failed");
  detail::require_many_weights(after, "the probability of being failed");
  auto& [starts, columns, values] = moves;
  std::vector<double> risk(before.size());
  std::size_t kept = 0;
  for (std::size_t state = 0, at = 0; state < risk.size(); ++state) {
    const double surviving = 1 - before[state];
    for (; std::cmp_less(at, starts[state + 1]); ++at) {
      const double failed = after[static_cast<std::size_t>(columns[at])];
      const double rise = std::max(failed - before[state], 0.0);
      const double lost = surviving > rise ? rise / surviving : 1;
      risk[state] += values[at] * lost;
      columns[kept] = columns[at];
      values[kept] = values[at] * (1 - lost);
      kept += values[kept] > 0 ? 1 : 0;
    }
    starts[state + 1] = static_cast<std::int64_t>(kept);
  }
  columns.resize(kept);
  values.resize(kept);
  return {.moves = std::move(moves), .risk = std::move(risk)};
}

Outlook::Outlook(OutlookTables tables) : tables_(std::move(tables)) {
  const OutlookTables& given = tables_;
  require(states() > 0 && steps() > 0, "an outlook needs states and steps");
  require(!given.stage_of.empty() && given.stage_of.size() % steps() == 0 &&
              given.view_of.size() == given.stage_of.size(),
          "each life needs a stage and a view for each of ", steps(), " steps");
  require(given.classes.size() == states() && given.fresh.size() == states(),
          "each state needs a class and a fresh mass");
  detail::require_weights(given.belief, "the belief");
  detail::require_weights(given.fresh, "the fresh masses");
  for (const OutlookStage& stage : given.stages) {
    check_stage(stage, states());
  }
  check_below(given.stage_of, given.stages.size(), "stage_of");
  check_below(given.life_after, lives(), "life_after");
  check_below(given.classes, states(), "classes");
  tiling_ = std::make_shared<const detail::Tiling>(given);
  set_views(std::move(tables_.outcomes), std::move(tables_.views));
  fresh_risk_.resize(std::ranges::max(given.classes) + 1);
  detail::add_by_class(tiling_->whole(), given.fresh, fresh_risk_);
  for (double& risk : fresh_risk_) {
    require(risk <= 1 + 1e-6, "the fresh masses of a class sum to ", risk);
    // Rounding is no risk.
    risk = risk < 1 - 1e-14 ? 1 - risk : 0;
  }
}

void Outlook::set_views(std::vector<std::size_t> outcomes, std::vector<std::vector<double>> views) {
  const std::size_t rows = std::accumulate(outcomes.begin(), outcomes.end(), std::size_t{});
  check_below(tables_.view_of, views.size(), "view_of");
  std::vector<std::vector<double>> continued(views.size());
  for (std::size_t view = 0; view < views.size(); ++view) {
    const std::size_t period = rows > 0 ? views[view].size() / rows : states();
    require(period > 0 && states() % period == 0, "a view needs a row for each outcome");
    check_observation_matrix(views[view], outcomes, period);
    if (period < states()) {
      continued[view] = detail::continued_rows(views[view], period, period + tiling_->widest());
    }
  }
  first_outcomes_.resize(outcomes.size());
  std::exclusive_scan(outcomes.begin(), outcomes.end(), first_outcomes_.begin(), std::size_t{});
  all_outcomes_ = rows;
  continued_ = std::move(continued);
  tables_.outcomes = std::move(outcomes);
  tables_.views = std::move(views);
}

std::span<const double> Outlook::likelihood(std::size_t life, std::size_t step,
                                            std::size_t technique, std::size_t outcome) const {
  const std::span<const double> view = tables_.views[tables_.view_of[(life * steps()) + step]];
  const std::size_t period = view.size() / all_outcomes_;
  return view.subspan((first_outcomes_[technique] + outcome) * period, period);
}

std::span<const double> Outlook::likelihood(std::size_t life, std::size_t step,
                                            std::size_t technique, std::size_t outcome,
                                            const detail::StateTile& tile) const {
  const std::span<const double> row = likelihood(life, step, technique, outcome);
  if (row.size() == states()) {
    return tile.of(row);
  }
  const std::size_t first =
      (first_outcomes_[technique] + outcome) * (row.size() + tiling_->widest());
  return std::span(continued_[tables_.view_of[(life * steps()) + step]])
      .subspan(first + (tile.first % row.size()), tile.size);
}

Carried carry_masses(const Outlook& pomdp, std::size_t life, std::size_t first, std::size_t steps,
                     std::size_t blocks, std::span<const double> masses,
                     std::span<const double> kept, std::span<const double> renewed,
                     const Execution& execution) {
  const std::size_t states = pomdp.states();
  require(life < pomdp.lives() && first <= pomdp.steps() && steps <= pomdp.steps() - first,
          "the life or the steps are outside the outlook");
  require(blocks > 0 && states % blocks == 0 && !masses.empty() && masses.size() % states == 0,
          "the masses must be over whole blocks of the outlook's states");
  const std::size_t lanes = masses.size() / states;
  const std::size_t size = states / blocks;
  require((kept.empty() || kept.size() == states) &&
              (renewed.empty() || renewed.size() == blocks * lanes),
          "kept needs a value for each state, and renewed for each block and lane");
  detail::require_weights(kept, "kept");
  detail::require_weights(renewed, "renewed");
  Carried propagated{.masses = Buffer(masses.size()), .failures = Buffer(steps * blocks * lanes)};
  detail::parallel_for(blocks, execution, [&](std::size_t block, detail::Worker& worker) {
    const std::size_t offset = block * size;
    detail::Masses now(size * lanes);
    detail::Masses next(now.size());
    for (std::size_t state = 0; state < size; ++state) {
      const double share = kept.empty() ? 1 : kept[offset + state];
      const double* given = &masses[(offset + state) * lanes];
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        now[(state * lanes) + lane] = share * given[lane];
      }
      for (std::size_t lane = 0; lane < lanes && !renewed.empty(); ++lane) {
        now[(state * lanes) + lane] +=
            pomdp.tables().fresh[offset + state] * renewed[(block * lanes) + lane];
      }
    }
    require(std::isfinite(detail::mass_of(now)), "the masses must be finite");
    for (std::size_t step = 0; step < steps; ++step) {
      const std::span failures(propagated.failures.data() + (((step * blocks) + block) * lanes),
                               lanes);
      std::ranges::fill(failures, 0);
      require(carry_block(pomdp.stage(life, first + step), offset, now, next, failures),
              "a stage leads out of block ", block);
      now.swap(next);
      worker.advance(4 * now.size());
    }
    std::ranges::copy(now, propagated.masses.data() + (offset * lanes));
  });
  return propagated;
}

void detail::check_costs(const Outlook& pomdp, const InspectionCosts& costs) {
  require(
      costs.inspections.size() == pomdp.techniques() && costs.discounts.size() == pomdp.steps() + 1,
      "the costs need one for each technique, and a discount for each of ", pomdp.steps() + 1,
      " times");
  require_weights(costs.inspections, "the inspections' costs");
  require_weights(costs.discounts, "the discounts");
  require_weights(std::array{costs.campaign, costs.repair, costs.failure}, "a cost");
}

}  // namespace wearline
