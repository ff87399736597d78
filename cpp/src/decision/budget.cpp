// Ranks the work of one step, funds it within a budget, and simulates doing so in every step.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "probability/random.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "wearline/stock.hpp"

namespace wearline {
namespace {

std::uint32_t draw_index(std::span<const double> probabilities, double uniform) {
  std::uint32_t index = 0;
  for (; index + 1 < probabilities.size() && uniform >= probabilities[index]; ++index) {
    uniform -= probabilities[index];
  }
  return index;
}

void add_into(Buffer& sums, const Buffer& part, double factor) {
  for (std::size_t index = 0; index < sums.size(); ++index) {
    sums[index] += factor * part[index];
  }
}

}  // namespace

std::uint16_t list_upgrades(std::uint32_t asset, double size, std::span<const double> costs,
                            std::span<const double> costs_to_go, std::vector<Upgrade>& upgrades) {
  constexpr double unlimited = std::numeric_limits<double>::infinity();
  detail::require(!costs.empty() && costs.size() == costs_to_go.size() && costs.size() < 65'536,
                  "each action needs a cost and an outlook");
  const auto count = static_cast<std::uint16_t>(costs.size());
  std::uint16_t from = 0;
  for (std::uint16_t action = 1; action < count; ++action) {
    const bool cheaper =
        std::pair(costs[action], costs_to_go[action]) < std::pair(costs[from], costs_to_go[from]);
    from = costs_to_go[action] < unlimited && (cheaper || costs_to_go[from] == unlimited) ? action
                                                                                          : from;
  }
  const std::uint16_t free = costs[from] > 0 ? 0 : from;
  if (from != free) {
    upgrades.push_back(
        {.ratio = unlimited, .extra = size * costs[from], .asset = asset, .from = 0, .to = from});
  }
  // Along the lower convex hull of cost to go against cost.
  for (double last = unlimited;;) {
    Upgrade best{.ratio = 1 + 1e-12, .extra = 0, .asset = asset, .from = from, .to = from};
    for (std::uint16_t action = 0; action < count; ++action) {
      const double extra = costs[action] - costs[from];
      if (extra > 0 && costs_to_go[from] - costs_to_go[action] > best.ratio * extra) {
        best.ratio = (costs_to_go[from] - costs_to_go[action]) / extra;
        best.extra = size * extra;
        best.to = action;
      }
    }
    if (best.to == from) {
      return free;
    }
    last = best.ratio = std::min(best.ratio, last);
    upgrades.push_back(best);
    from = best.to;
  }
}

void fund(std::vector<Upgrade>& upgrades, double budget, std::span<std::uint16_t> actions) {
  std::ranges::stable_sort(upgrades, std::greater(), &Upgrade::ratio);
  // Costs such as 0.1 must fit as they would in decimals.
  budget *= 1 + 1e-12;
  for (const Upgrade& upgrade : upgrades) {
    detail::require(upgrade.asset < actions.size(), "an upgrade is of no asset");
    if (upgrade.extra <= budget && actions[upgrade.asset] == upgrade.from) {
      budget -= upgrade.extra;
      actions[upgrade.asset] = upgrade.to;
    }
  }
}

/// Sums over some of the runs.
class Stock::Simulation {
 public:
  Simulation(const Stock& stock, const PricedPolicies& policies, std::size_t first_failed)
      : trajectory(stock.empty_trajectory(policies)),
        stock_(&stock),
        tables_(&stock.tables_),
        values_(&policies.values),
        first_failed_(first_failed),
        costs_to_go_(tables_->actions) {}

  /// Writes an estimate of the plan's cost for each of the runs from `first` on. It is the cost to
  /// go at the start, plus what each choice adds to that, so the luck of the draws cancels and
  /// little scatter is left. The runs go side by side, and so find an asset's tables in the cache.
  void run(std::span<const double> budgets, std::uint64_t seed, std::size_t first,
           std::span<double> costs, detail::Worker& worker) {
    const std::size_t count = tables_->sizes.size();
    std::vector<Run> runs;
    runs.reserve(costs.size());
    for (std::size_t index = 0; index < costs.size(); ++index) {
      runs.push_back({.random = detail::Random(seed, first + index),
                      .assets = std::vector<Asset>(count),
                      .actions = std::vector<std::uint16_t>(count),
                      .upgrades = {}});
    }
    const auto for_all = [&](const auto& job) {
      for (std::size_t index = 0; index < count; ++index) {
        for (Run& run : runs) {
          job(run, index);
        }
        worker.advance(50 * runs.size());
      }
    };
    for_all([&](Run& run, std::size_t index) {
      const Row start{.first = 0,
                      .values = tables_->initial.subspan(index * tables_->states, tables_->states)};
      run.cost += tables_->sizes[index] * start.dot(values_at(index, 0));
      arrive(run, index, 0, start);
    });
    double factor = 1;
    for (std::size_t step = 0; step < tables_->steps; ++step, factor *= tables_->discount) {
      for (Run& run : runs) {
        run.cause = draw_index(tables_->shared.subspan(step * tables_->causes, tables_->causes),
                               run.random.uniform());
        run.upgrades.clear();
      }
      for_all([&](Run& run, std::size_t index) { see(run, index, step); });
      for (Run& run : runs) {
        fund(run.upgrades, budgets[step], run.actions);
      }
      for_all([&](Run& run, std::size_t index) { run.cost += factor * act(run, index, step); });
      for (Run& run : runs) {
        trajectory.most_spent[step] =
            std::max(trajectory.most_spent[step], std::exchange(run.spent, 0.0));
      }
    }
    std::ranges::transform(runs, costs.begin(), &Run::cost);
  }

  StockCourse trajectory;

 private:
  struct Asset {
    std::uint32_t state;
    std::uint32_t context;
    bool failed;
  };
  struct Run {
    detail::Random random;
    std::vector<Asset> assets;
    std::vector<std::uint16_t> actions;
    std::vector<Upgrade> upgrades;
    std::size_t cause = 0;
    double spent = 0;
    double cost = 0;
  };

  [[nodiscard]] const double* values_at(std::size_t index, std::size_t step) const {
    return &(*values_)[((tables_->classes[index] * (tables_->steps + 1)) + step) * tables_->states];
  }

  [[nodiscard]] std::size_t kind(std::size_t index) const {
    return tables_->kinds[tables_->classes[index]];
  }

  /// The forecast takes the whole row, which has less scatter than the state that is drawn from it.
  void arrive(Run& run, std::size_t index, std::size_t step, const Row& row) {
    Asset& asset = run.assets[index];
    const std::size_t place = (index * (tables_->steps + 1)) + step;
    row.add_to(&trajectory.states[place * tables_->states], 1);
    trajectory.penalties[step] +=
        tables_->sizes[index] * row.dot(&tables_->penalties[kind(index) * tables_->states]);
    const auto failing = row.values.subspan(
        std::min(row.values.size(), first_failed_ - std::min(first_failed_, row.first)));
    trajectory.failed[place] +=
        asset.failed ? 1 : std::accumulate(failing.begin(), failing.end(), 0.0);
    asset.state =
        static_cast<std::uint32_t>(row.first) + draw_index(row.values, run.random.uniform());
    asset.failed = asset.failed || asset.state >= first_failed_;
  }

  void see(Run& run, std::size_t index, std::size_t step) {
    Asset& asset = run.assets[index];
    const std::size_t asset_class = tables_->classes[index];
    const std::size_t place =
        (((asset_class * tables_->steps) + step) * tables_->causes) + run.cause;
    asset.context =
        draw_index(tables_->given_cause.subspan(place * tables_->contexts, tables_->contexts),
                   run.random.uniform());
    stock_->find_costs_to_go(asset_class, step, asset.state, asset.context, *values_, costs_to_go_);
    run.actions[index] =
        list_upgrades(static_cast<std::uint32_t>(index), tables_->sizes[index],
                      tables_->costs.subspan(kind(index) * tables_->actions, tables_->actions),
                      costs_to_go_, run.upgrades);
  }

  /// Returns what the action adds to the cost to go.
  double act(Run& run, std::size_t index, std::size_t step) {
    const std::size_t asset_class = tables_->classes[index];
    const std::size_t state = run.assets[index].state;
    const std::size_t action = run.actions[index];
    const double size = tables_->sizes[index];
    const double cost = tables_->costs[(kind(index) * tables_->actions) + action];
    const Row& row = stock_->row(asset_class, run.assets[index].context, action, state);
    run.spent += size * cost;
    trajectory.spending[(step * tables_->actions) + action] += size * cost;
    trajectory.counts[(step * tables_->actions) + action] += 1;
    const std::size_t place = (((asset_class * tables_->steps) + step) * tables_->states) + state;
    trajectory.postponed[step] +=
        tables_->allowed[(place * tables_->actions) + action] == 0 ? 1 : 0;
    arrive(run, index, step + 1, row);
    return size * (tables_->penalties[(kind(index) * tables_->states) + state] + cost +
                   (tables_->discount * row.dot(values_at(index, step + 1))) -
                   values_at(index, step)[state]);
  }

  const Stock* stock_;
  const StockTables* tables_;
  const Buffer* values_;
  std::size_t first_failed_;
  std::vector<double> costs_to_go_;
};

StockCourse Stock::simulate(const PricedPolicies& policies, std::span<const double> budgets,
                            std::size_t first_failed, std::size_t runs, std::uint64_t seed,
                            const Execution& execution) const {
  detail::require(budgets.size() == tables_.steps &&
                      std::ranges::all_of(budgets, [](double budget) { return budget >= 0; }),
                  "each step needs a budget that is not negative");
  detail::require(runs >= 2, "an error needs at least two runs");
  // The runs are summed in parts that do not depend on the threads.
  constexpr std::size_t count = 8;
  StockCourse trajectory = empty_trajectory(policies);
  require_memory((8.0 * (count + 1) * static_cast<double>(trajectory.states.size())) +
                     (8 * static_cast<double>(runs)),
                 "the simulation", execution);
  std::vector<StockCourse> parts(count);
  std::vector<double> costs(runs);
  detail::parallel_for(count, execution, [&](std::size_t part, detail::Worker& worker) {
    Simulation simulation(*this, policies, first_failed);
    constexpr std::size_t together = 25;
    const std::size_t end = (part + 1) * runs / count;
    for (std::size_t first = part * runs / count; first < end; first += together) {
      simulation.run(budgets, seed, first,
                     std::span(costs).subspan(first, std::min(together, end - first)), worker);
    }
    parts[part] = std::move(simulation.trajectory);
  });
  const auto total = static_cast<double>(runs);
  for (const StockCourse& part : parts) {
    for (const auto sums :
         {&StockCourse::states, &StockCourse::failed, &StockCourse::spending, &StockCourse::counts,
          &StockCourse::penalties, &StockCourse::postponed}) {
      add_into(trajectory.*sums, part.*sums, 1 / total);
    }
    for (std::size_t step = 0; step < tables_.steps; ++step) {
      trajectory.most_spent[step] = std::max(trajectory.most_spent[step], part.most_spent[step]);
    }
  }
  trajectory.cost = std::accumulate(costs.begin(), costs.end(), 0.0) / total;
  for (const double cost : costs) {
    trajectory.error += (cost - trajectory.cost) * (cost - trajectory.cost) / (total * (total - 1));
  }
  trajectory.error = std::sqrt(trajectory.error);
  return trajectory;
}

}  // namespace wearline
