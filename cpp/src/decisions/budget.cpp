// Ranks the work of one step, funds it within a budget, and simulates doing so in every step.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <optional>

#include "checks.hpp"
#include "parallel.hpp"
#include "random.hpp"
#include "wearline/stock.hpp"

namespace wearline {
namespace {

std::size_t draw_index(std::span<const double> probabilities, double uniform) {
  std::size_t index = 0;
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
                            std::span<const double> outlooks, std::vector<Upgrade>& upgrades) {
  constexpr double unlimited = std::numeric_limits<double>::infinity();
  detail::require(!costs.empty() && costs.size() == outlooks.size() && costs.size() < 65'536,
                  "each action needs a cost and an outlook");
  const auto count = static_cast<std::uint16_t>(costs.size());
  std::uint16_t from = 0;
  for (std::uint16_t action = 1; action < count; ++action) {
    const bool cheaper =
        std::pair(costs[action], outlooks[action]) < std::pair(costs[from], outlooks[from]);
    from = outlooks[action] < unlimited && (cheaper || outlooks[from] == unlimited) ? action : from;
  }
  const std::uint16_t free = costs[from] > 0 ? 0 : from;
  if (from != free) {
    upgrades.push_back(
        {.ratio = unlimited, .extra = size * costs[from], .asset = asset, .from = 0, .to = from});
  }
  // Along the lower convex hull of outlook against cost.
  for (double last = unlimited;;) {
    Upgrade best{.ratio = 1 + 1e-12, .extra = 0, .asset = asset, .from = from, .to = from};
    for (std::uint16_t action = 0; action < count; ++action) {
      const double extra = costs[action] - costs[from];
      if (extra > 0 && outlooks[from] - outlooks[action] > best.ratio * extra) {
        best.ratio = (outlooks[from] - outlooks[action]) / extra;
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
      : course(stock.empty_course(policies)),
        stock_(&stock),
        tables_(&stock.tables_),
        values_(&policies.values),
        first_failed_(first_failed),
        assets_(tables_->sizes.size()),
        actions_(assets_.size()),
        outlooks_(tables_->actions) {}

  /// Returns an estimate of the plan's cost. It is the cost to go at the start, plus what each
  /// choice adds to that, so the luck of the draws cancels and little scatter is left.
  double run(std::span<const double> budgets, detail::Random random) {
    const std::size_t states = tables_->states;
    double total = 0;
    for (std::size_t index = 0; index < assets_.size(); ++index) {
      const Row start{.first = 0, .values = tables_->initial.subspan(index * states, states)};
      assets_[index].failed = false;
      total += tables_->sizes[index] * start.dot(values_at(index, 0));
      arrive(index, 0, start, random);
    }
    double factor = 1;
    for (std::size_t step = 0; step < tables_->steps; ++step, factor *= tables_->discount) {
      const std::size_t cause = draw_index(
          tables_->shared.subspan(step * tables_->causes, tables_->causes), random.uniform());
      upgrades_.clear();
      for (std::size_t index = 0; index < assets_.size(); ++index) {
        see(index, step, cause, random);
      }
      fund(upgrades_, budgets[step], actions_);
      total += factor * act(step, random);
    }
    return total;
  }

  StockCourse course;

 private:
  struct Asset {
    std::size_t state;
    std::size_t context;
    bool failed;
  };

  [[nodiscard]] const double* values_at(std::size_t index, std::size_t step) const {
    return &(*values_)[((tables_->classes[index] * (tables_->steps + 1)) + step) * tables_->states];
  }

  [[nodiscard]] std::size_t kind(std::size_t index) const {
    return tables_->kinds[tables_->classes[index]];
  }

  /// The forecast takes the whole row, which has less scatter than the state that is drawn from it.
  void arrive(std::size_t index, std::size_t step, const Row& row, detail::Random& random) {
    Asset& asset = assets_[index];
    const std::size_t place = (index * (tables_->steps + 1)) + step;
    row.add_to(&course.states[place * tables_->states], 1);
    course.penalties[step] +=
        tables_->sizes[index] * row.dot(&tables_->penalties[kind(index) * tables_->states]);
    const auto failing = row.values.subspan(
        std::min(row.values.size(), first_failed_ - std::min(first_failed_, row.first)));
    course.failed[place] += asset.failed ? 1 : std::accumulate(failing.begin(), failing.end(), 0.0);
    asset.state = row.first + draw_index(row.values, random.uniform());
    asset.failed = asset.failed || asset.state >= first_failed_;
  }

  void see(std::size_t index, std::size_t step, std::size_t cause, detail::Random& random) {
    Asset& asset = assets_[index];
    const std::size_t own = tables_->classes[index];
    const std::size_t place = (((own * tables_->steps) + step) * tables_->causes) + cause;
    asset.context =
        draw_index(tables_->given_cause.subspan(place * tables_->contexts, tables_->contexts),
                   random.uniform());
    stock_->look_ahead(own, step, asset.state, asset.context, *values_, outlooks_);
    actions_[index] =
        list_upgrades(static_cast<std::uint32_t>(index), tables_->sizes[index],
                      tables_->costs.subspan(kind(index) * tables_->actions, tables_->actions),
                      outlooks_, upgrades_);
  }

  /// Returns what the actions add to the cost to go.
  double act(std::size_t step, detail::Random& random) {
    double added = 0;
    double spent = 0;
    for (std::size_t index = 0; index < assets_.size(); ++index) {
      const std::size_t own = tables_->classes[index];
      const std::size_t state = assets_[index].state;
      const std::size_t action = actions_[index];
      const double size = tables_->sizes[index];
      const double cost = tables_->costs[(kind(index) * tables_->actions) + action];
      const Row& row = stock_->row(own, assets_[index].context, action, state);
      added += size * (tables_->penalties[(kind(index) * tables_->states) + state] + cost +
                       (tables_->discount * row.dot(values_at(index, step + 1))) -
                       values_at(index, step)[state]);
      spent += size * cost;
      course.spending[(step * tables_->actions) + action] += size * cost;
      course.counts[(step * tables_->actions) + action] += 1;
      const std::size_t place = (((own * tables_->steps) + step) * tables_->states) + state;
      course.postponed[step] += tables_->allowed[(place * tables_->actions) + action] == 0 ? 1 : 0;
      arrive(index, step + 1, row, random);
    }
    course.most_spent[step] = std::max(course.most_spent[step], spent);
    return added;
  }

  const Stock* stock_;
  const StockTables* tables_;
  const Buffer* values_;
  std::size_t first_failed_;
  std::vector<Asset> assets_;
  std::vector<std::uint16_t> actions_;
  std::vector<double> outlooks_;
  std::vector<Upgrade> upgrades_;
};

StockCourse Stock::simulate(const PricedPolicies& policies, std::span<const double> budgets,
                            std::size_t first_failed, std::size_t runs, std::uint64_t seed,
                            const Execution& execution) const {
  detail::require(budgets.size() == tables_.steps &&
                      std::ranges::all_of(budgets, [](double own) { return own >= 0; }),
                  "each step needs a budget that is not negative");
  detail::require(runs >= 2, "an error needs at least two runs");
  // The runs are summed in parts that do not depend on the threads.
  constexpr std::size_t count = 8;
  StockCourse course = empty_course(policies);
  require_memory((8.0 * (count + 1) * static_cast<double>(course.states.size())) +
                     (8 * static_cast<double>(runs)),
                 "the simulation", execution);
  std::vector<StockCourse> parts(count);
  std::vector<double> costs(runs);
  detail::parallel_for(count, execution, [&](std::size_t part, detail::Worker& worker) {
    Simulation simulation(*this, policies, first_failed);
    for (std::size_t run = part; run < runs; run += count) {
      costs[run] = simulation.run(budgets, detail::Random(seed, run));
      worker.advance(100 * course.failed.size());
    }
    parts[part] = std::move(simulation.course);
  });
  const auto total = static_cast<double>(runs);
  for (const StockCourse& part : parts) {
    for (const auto sums :
         {&StockCourse::states, &StockCourse::failed, &StockCourse::spending, &StockCourse::counts,
          &StockCourse::penalties, &StockCourse::postponed}) {
      add_into(course.*sums, part.*sums, 1 / total);
    }
    for (std::size_t step = 0; step < tables_.steps; ++step) {
      course.most_spent[step] = std::max(course.most_spent[step], part.most_spent[step]);
    }
  }
  course.cost = std::accumulate(costs.begin(), costs.end(), 0.0) / total;
  for (const double cost : costs) {
    course.error += (cost - course.cost) * (cost - course.cost) / (total * (total - 1));
  }
  course.error = std::sqrt(course.error);
  return course;
}

}  // namespace wearline
