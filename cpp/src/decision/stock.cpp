// Backward induction for each class of assets, and the trajectory that its policy takes.
#include "wearline/stock.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

void require_rows(std::span<const double> values, std::size_t size, const char* name) {
  for (; !values.empty(); values = values.subspan(size)) {
    detail::require_distribution(values.first(size), name);
  }
}

void check_stock(const StockTables& tables) {
  using detail::require;
  require(tables.states > 0 && tables.actions > 0 && tables.contexts > 0 && tables.causes > 0 &&
              tables.actions < 65'536 && tables.classes.size() < (std::uint64_t{1} << 32U),
          "a stock needs states, contexts, causes, and up to 65,535 actions");
  require(tables.discount > 0 && tables.discount <= 1,
          "the discount must be above 0, and at most 1");
  const std::size_t kinds = tables.penalties.size() / tables.states;
  const std::size_t classes = tables.kinds.size();
  const auto holds = [](std::size_t size, auto... counts) {
    return static_cast<double>(size) == (static_cast<double>(counts) * ...);
  };
  require(
      holds(tables.transitions.size(), kinds, tables.contexts, tables.actions, tables.states,
            tables.states) &&
          holds(tables.penalties.size(), kinds, tables.states) &&
          holds(tables.costs.size(), kinds, tables.actions) &&
          holds(tables.shared.size(), tables.steps, tables.causes) &&
          holds(tables.given_cause.size(), classes, tables.steps, tables.causes, tables.contexts) &&
          holds(tables.allowed.size(), classes, tables.steps, tables.states, tables.actions) &&
          tables.sizes.size() == tables.classes.size() &&
          holds(tables.initial.size(), tables.sizes.size(), tables.states),
      "the shapes of a stock's tables do not agree");
  require(
      std::ranges::all_of(tables.kinds, [&](std::size_t kind) { return kind < kinds; }) &&
          std::ranges::all_of(tables.classes, [&](std::size_t index) { return index < classes; }),
      "a kind or a class does not exist");
  require_rows(tables.transitions, tables.states, "a row of a transition");
  require_rows(tables.shared, tables.causes, "the distribution of a cause");
  require_rows(tables.given_cause, tables.contexts, "the distribution of a context");
  require_rows(tables.initial, tables.states, "an initial distribution");
  for (const auto values : {tables.penalties, tables.costs, tables.sizes}) {
    detail::require_weights(values, "a penalty, cost or size");
  }
  for (std::size_t kind = 0; kind < kinds; ++kind) {
    require(tables.costs[kind * tables.actions] == 0, "the first action must be free");
  }
  for (auto rest = tables.allowed; !rest.empty(); rest = rest.subspan(tables.actions)) {
    require(std::ranges::max(rest.first(tables.actions)) > 0, "a state has no allowed action");
  }
}

}  // namespace

double Stock::Row::dot(const double* others) const {
  return std::inner_product(values.begin(), values.end(), others + first, 0.0);
}

void Stock::Row::add_to(double* sums, double weight) const {
  for (std::size_t index = 0; index < values.size(); ++index) {
    sums[first + index] += weight * values[index];
  }
}

Stock::Stock(const StockTables& tables, const Execution& execution) : tables_(tables) {
  check_stock(tables);
  const std::size_t classes = tables.kinds.size();
  require_memory(static_cast<double>((tables.steps + 1) * tables.states) * 32 *
                     static_cast<double>(classes + tables.sizes.size()),
                 "the stock", execution);
  for (auto rest = tables.transitions; !rest.empty(); rest = rest.subspan(tables.states)) {
    std::size_t first = 0;
    std::size_t end = tables.states;
    for (; rest[first] == 0; ++first) {
    }
    for (; rest[end - 1] == 0; --end) {
    }
    rows_.push_back({.first = first, .values = rest.subspan(first, end - first)});
  }
  contexts_.resize(classes * tables.steps * tables.contexts);
  for (std::size_t index = 0; index < tables.given_cause.size(); ++index) {
    const std::size_t place = index / tables.contexts;
    contexts_[(place / tables.causes * tables.contexts) + (index % tables.contexts)] +=
        tables.shared[place % tables.shared.size()] * tables.given_cause[index];
  }
  masses_.resize(classes * tables.states);
  for (std::size_t index = 0; index < tables.initial.size(); ++index) {
    const std::size_t asset = index / tables.states;
    masses_[(tables.classes[asset] * tables.states) + (index % tables.states)] +=
        tables.sizes[asset] * tables.initial[index];
  }
}

const Stock::Row& Stock::row(std::size_t asset_class, std::size_t context, std::size_t action,
                             std::size_t state) const {
  const std::size_t table = (tables_.kinds[asset_class] * tables_.contexts) + context;
  return rows_[(((table * tables_.actions) + action) * tables_.states) + state];
}

void Stock::find_costs_to_go(std::size_t asset_class, std::size_t step, std::size_t state,
                             std::size_t context, const Buffer& values,
                             std::span<double> costs_to_go) const {
  const double* next = &values[((asset_class * (tables_.steps + 1)) + step + 1) * tables_.states];
  const std::size_t place = (((asset_class * tables_.steps) + step) * tables_.states) + state;
  for (std::size_t action = 0; action < tables_.actions; ++action) {
    costs_to_go[action] =
        tables_.allowed[(place * tables_.actions) + action] != 0
            ? tables_.discount * row(asset_class, context, action, state).dot(next)
            : std::numeric_limits<double>::infinity();
  }
}

void Stock::induct(std::size_t asset_class, std::span<const double> prices, double weight,
                   PricedPolicies& found) const {
  const std::size_t states = tables_.states;
  const double* costs = &tables_.costs[tables_.kinds[asset_class] * tables_.actions];
  std::vector<double> costs_to_go(tables_.actions);
  for (std::size_t step = tables_.steps + 1; step-- > 0;) {
    const std::size_t place = (asset_class * tables_.steps) + step;
    for (std::size_t state = 0; state < states; ++state) {
      double value = weight * tables_.penalties[(tables_.kinds[asset_class] * states) + state];
      for (std::size_t context = 0; context < tables_.contexts && step < tables_.steps; ++context) {
        find_costs_to_go(asset_class, step, state, context, found.values, costs_to_go);
        std::size_t best = 0;
        for (std::size_t action = 0; action < costs_to_go.size(); ++action) {
          costs_to_go[action] += (weight + prices[step]) * costs[action];
          best = costs_to_go[action] < costs_to_go[best] * (1 - 1e-13) ? action : best;
        }
        found.actions[(((place * states) + state) * tables_.contexts) + context] =
            static_cast<std::uint16_t>(best);
        value += contexts_[(place * tables_.contexts) + context] * costs_to_go[best];
      }
      found.values[((place + asset_class) * states) + state] = value;
    }
  }
}

template <typename Visit>
void Stock::flow(std::size_t asset_class, std::size_t step, const PricedPolicies& policies,
                 const double* before, double* after, const Visit& visit) const {
  const std::size_t place = (asset_class * tables_.steps) + step;
  std::fill_n(after, tables_.states, 0.0);
  for (std::size_t state = 0; state < tables_.states; ++state) {
    for (std::size_t context = 0; context < tables_.contexts && before[state] > 0; ++context) {
      const std::size_t action =
          policies.actions[(((place * tables_.states) + state) * tables_.contexts) + context];
      const double mass = before[state] * contexts_[(place * tables_.contexts) + context];
      row(asset_class, context, action, state).add_to(after, mass);
      visit(action, mass);
    }
  }
}

void Stock::tally(std::size_t asset_class, PricedPolicies& found) const {
  const std::size_t kind = tables_.kinds[asset_class];
  const auto start = std::span(masses_).subspan(asset_class * tables_.states, tables_.states);
  std::vector<double> before(start.begin(), start.end());
  std::vector<double> after(tables_.states);
  double total = 0;
  double factor = 1;
  for (std::size_t step = 0; step <= tables_.steps; ++step, factor *= tables_.discount) {
    total += factor * std::inner_product(before.begin(), before.end(),
                                         &tables_.penalties[kind * tables_.states], 0.0);
    if (step < tables_.steps) {
      double spent = 0;
      flow(asset_class, step, found, before.data(), after.data(),
           [&](std::size_t action, double mass) {
             spent += mass * tables_.costs[(kind * tables_.actions) + action];
           });
      found.spending[(asset_class * tables_.steps) + step] = spent;
      total += factor * spent;
      std::swap(before, after);
    }
  }
  found.costs[asset_class] = total;
}

PricedPolicies Stock::priced(std::span<const double> prices, bool only_prices,
                             const Execution& execution) const {
  detail::require(prices.size() == tables_.steps, "each step needs a price");
  detail::require_weights(prices, "the list of prices");
  const std::size_t classes = tables_.kinds.size();
  const std::size_t work = tables_.steps * tables_.states * tables_.contexts;
  PricedPolicies found{.values = Buffer(classes * (tables_.steps + 1) * tables_.states),
                       .actions = std::vector<std::uint16_t>(classes * work),
                       .costs = Buffer(classes),
                       .spending = Buffer(classes * tables_.steps)};
  constexpr std::size_t part = 64;
  detail::parallel_for(detail::divide_up(classes, part), execution, [&](auto task, auto& worker) {
    for (std::size_t asset_class = task * part; asset_class < std::min(classes, (task + 1) * part);
         ++asset_class) {
      induct(asset_class, prices, only_prices ? 0 : 1, found);
      tally(asset_class, found);
      worker.advance(8 * work * tables_.actions);
    }
  });
  return found;
}

StockCourse Stock::empty_trajectory(const PricedPolicies& policies) const {
  const std::size_t steps = tables_.steps;
  const std::size_t cells = tables_.kinds.size() * tables_.states;
  detail::require(
      policies.values.size() == cells * (steps + 1) &&
          policies.actions.size() == cells * steps * tables_.contexts &&
          std::ranges::all_of(policies.actions,
                              [&](std::size_t action) { return action < tables_.actions; }),
      "the policies are for another stock");
  return {.states = Buffer(tables_.initial.size() * (steps + 1), 0.0),
          .failed = Buffer(tables_.sizes.size() * (steps + 1), 0.0),
          .spending = Buffer(steps * tables_.actions, 0.0),
          .counts = Buffer(steps * tables_.actions, 0.0),
          .penalties = Buffer(steps + 1, 0.0),
          .postponed = Buffer(steps, 0.0),
          .most_spent = Buffer(steps, 0.0)};
}

StockCourse Stock::follow(const PricedPolicies& policies, std::size_t first_failed,
                          const Execution& execution) const {
  StockCourse trajectory = empty_trajectory(policies);
  const std::size_t states = tables_.states;
  std::vector<double> sound(states);
  std::vector<double> after(states);
  const auto follow_one = [&](std::size_t asset) {
    const std::size_t asset_class = tables_.classes[asset];
    const double size = tables_.sizes[asset];
    double* now = &trajectory.states[asset * (tables_.steps + 1) * states];
    std::copy_n(&tables_.initial[asset * states], states, now);
    std::copy_n(now, states, sound.begin());
    double failed = 0;
    for (std::size_t step = 0; step <= tables_.steps; ++step, now += states) {
      for (std::size_t state = first_failed; state < states; ++state) {
        failed += std::exchange(sound[state], 0.0);
      }
      trajectory.failed[(asset * (tables_.steps + 1)) + step] = failed;
      trajectory.penalties[step] +=
          size * std::inner_product(now, now + states,
                                    &tables_.penalties[tables_.kinds[asset_class] * states], 0.0);
      if (step == tables_.steps) {
        break;
      }
      flow(asset_class, step, policies, now, now + states, [&](std::size_t action, double mass) {
        trajectory.counts[(step * tables_.actions) + action] += mass;
        trajectory.spending[(step * tables_.actions) + action] +=
            mass * size * tables_.costs[(tables_.kinds[asset_class] * tables_.actions) + action];
      });
      flow(asset_class, step, policies, sound.data(), after.data(), [](auto, auto) {});
      std::swap(sound, after);
    }
  };
  detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
    for (std::size_t asset = 0; asset < tables_.sizes.size(); ++asset) {
      follow_one(asset);
      worker.advance(16 * tables_.steps * states);
    }
  });
  trajectory.cost = std::reduce(policies.costs.values().begin(), policies.costs.values().end());
  return trajectory;
}

}  // namespace wearline
