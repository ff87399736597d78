// Backward induction for each class of assets, and the course that its policy takes.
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

void check_stock(const StockTables& own) {
  using detail::require;
  require(own.states > 0 && own.actions > 0 && own.contexts > 0 && own.causes > 0 &&
              own.actions < 65'536 && own.classes.size() < (std::uint64_t{1} << 32U),
          "a stock needs states, contexts, causes, and up to 65,535 actions");
  require(own.discount > 0 && own.discount <= 1, "the discount must be above 0, and at most 1");
  const std::size_t kinds = own.penalties.size() / own.states;
  const std::size_t classes = own.kinds.size();
  const auto holds = [](std::size_t size, auto... counts) {
    return static_cast<double>(size) == (static_cast<double>(counts) * ...);
  };
  require(holds(own.transitions.size(), kinds, own.contexts, own.actions, own.states, own.states) &&
              holds(own.penalties.size(), kinds, own.states) &&
              holds(own.costs.size(), kinds, own.actions) &&
              holds(own.shared.size(), own.steps, own.causes) &&
              holds(own.given_cause.size(), classes, own.steps, own.causes, own.contexts) &&
              holds(own.allowed.size(), classes, own.steps, own.states, own.actions) &&
              own.sizes.size() == own.classes.size() &&
              holds(own.initial.size(), own.sizes.size(), own.states),
          "the shapes of a stock's tables do not agree");
  require(std::ranges::all_of(own.kinds, [&](std::size_t kind) { return kind < kinds; }) &&
              std::ranges::all_of(own.classes, [&](std::size_t index) { return index < classes; }),
          "a kind or a class does not exist");
  require_rows(own.transitions, own.states, "a row of a transition");
  require_rows(own.shared, own.causes, "the distribution of a cause");
  require_rows(own.given_cause, own.contexts, "the distribution of a context");
  require_rows(own.initial, own.states, "an initial distribution");
  for (const auto values : {own.penalties, own.costs, own.sizes}) {
    detail::require_weights(values, "a penalty, cost or size");
  }
  for (std::size_t kind = 0; kind < kinds; ++kind) {
    require(own.costs[kind * own.actions] == 0, "the first action must be free");
  }
  for (auto rest = own.allowed; !rest.empty(); rest = rest.subspan(own.actions)) {
    require(std::ranges::max(rest.first(own.actions)) > 0, "a state has no allowed action");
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

const Stock::Row& Stock::row(std::size_t own, std::size_t context, std::size_t action,
                             std::size_t state) const {
  const std::size_t table = (tables_.kinds[own] * tables_.contexts) + context;
  return rows_[(((table * tables_.actions) + action) * tables_.states) + state];
}

void Stock::look_ahead(std::size_t own, std::size_t step, std::size_t state, std::size_t context,
                       const Buffer& values, std::span<double> outlooks) const {
  const double* next = &values[((own * (tables_.steps + 1)) + step + 1) * tables_.states];
  const std::size_t place = (((own * tables_.steps) + step) * tables_.states) + state;
  for (std::size_t action = 0; action < tables_.actions; ++action) {
    outlooks[action] = tables_.allowed[(place * tables_.actions) + action] != 0
                           ? tables_.discount * row(own, context, action, state).dot(next)
                           : std::numeric_limits<double>::infinity();
  }
}

void Stock::induct(std::size_t own, std::span<const double> prices, double weight,
                   PricedPolicies& found) const {
  const std::size_t states = tables_.states;
  const double* costs = &tables_.costs[tables_.kinds[own] * tables_.actions];
  std::vector<double> outlooks(tables_.actions);
  for (std::size_t step = tables_.steps + 1; step-- > 0;) {
    const std::size_t place = (own * tables_.steps) + step;
    for (std::size_t state = 0; state < states; ++state) {
      double value = weight * tables_.penalties[(tables_.kinds[own] * states) + state];
      for (std::size_t context = 0; context < tables_.contexts && step < tables_.steps; ++context) {
        look_ahead(own, step, state, context, found.values, outlooks);
        std::size_t best = 0;
        for (std::size_t action = 0; action < outlooks.size(); ++action) {
          outlooks[action] += (weight + prices[step]) * costs[action];
          best = outlooks[action] < outlooks[best] * (1 - 1e-13) ? action : best;
        }
        found.actions[(((place * states) + state) * tables_.contexts) + context] =
            static_cast<std::uint16_t>(best);
        value += contexts_[(place * tables_.contexts) + context] * outlooks[best];
      }
      found.values[((place + own) * states) + state] = value;
    }
  }
}

template <typename Visit>
void Stock::flow(std::size_t own, std::size_t step, const PricedPolicies& policies,
                 const double* before, double* after, const Visit& visit) const {
  const std::size_t place = (own * tables_.steps) + step;
  std::fill_n(after, tables_.states, 0.0);
  for (std::size_t state = 0; state < tables_.states; ++state) {
    for (std::size_t context = 0; context < tables_.contexts && before[state] > 0; ++context) {
      const std::size_t action =
          policies.actions[(((place * tables_.states) + state) * tables_.contexts) + context];
      const double mass = before[state] * contexts_[(place * tables_.contexts) + context];
      row(own, context, action, state).add_to(after, mass);
      visit(action, mass);
    }
  }
}

void Stock::tally(std::size_t own, PricedPolicies& found) const {
  const std::size_t kind = tables_.kinds[own];
  const auto start = std::span(masses_).subspan(own * tables_.states, tables_.states);
  std::vector<double> before(start.begin(), start.end());
  std::vector<double> after(tables_.states);
  double total = 0;
  double factor = 1;
  for (std::size_t step = 0; step <= tables_.steps; ++step, factor *= tables_.discount) {
    total += factor * std::inner_product(before.begin(), before.end(),
                                         &tables_.penalties[kind * tables_.states], 0.0);
    if (step < tables_.steps) {
      double spent = 0;
      flow(own, step, found, before.data(), after.data(), [&](std::size_t action, double mass) {
        spent += mass * tables_.costs[(kind * tables_.actions) + action];
      });
      found.spending[(own * tables_.steps) + step] = spent;
      total += factor * spent;
      std::swap(before, after);
    }
  }
  found.costs[own] = total;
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
    for (std::size_t own = task * part; own < std::min(classes, (task + 1) * part); ++own) {
      induct(own, prices, only_prices ? 0 : 1, found);
      tally(own, found);
      worker.advance(8 * work * tables_.actions);
    }
  });
  return found;
}

StockCourse Stock::empty_course(const PricedPolicies& policies) const {
  const std::size_t steps = tables_.steps;
  const std::size_t cells = tables_.kinds.size() * tables_.states;
  detail::require(policies.values.size() == cells * (steps + 1) &&
                      policies.actions.size() == cells * steps * tables_.contexts &&
                      std::ranges::all_of(policies.actions,
                                          [&](std::size_t own) { return own < tables_.actions; }),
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
  StockCourse course = empty_course(policies);
  const std::size_t states = tables_.states;
  std::vector<double> sound(states);
  std::vector<double> after(states);
  const auto follow_one = [&](std::size_t asset) {
    const std::size_t own = tables_.classes[asset];
    const double size = tables_.sizes[asset];
    double* now = &course.states[asset * (tables_.steps + 1) * states];
    std::copy_n(&tables_.initial[asset * states], states, now);
    std::copy_n(now, states, sound.begin());
    double failed = 0;
    for (std::size_t step = 0; step <= tables_.steps; ++step, now += states) {
      for (std::size_t state = first_failed; state < states; ++state) {
        failed += std::exchange(sound[state], 0.0);
      }
      course.failed[(asset * (tables_.steps + 1)) + step] = failed;
      course.penalties[step] +=
          size * std::inner_product(now, now + states,
                                    &tables_.penalties[tables_.kinds[own] * states], 0.0);
      if (step == tables_.steps) {
        break;
      }
      flow(own, step, policies, now, now + states, [&](std::size_t action, double mass) {
        course.counts[(step * tables_.actions) + action] += mass;
        course.spending[(step * tables_.actions) + action] +=
            mass * size * tables_.costs[(tables_.kinds[own] * tables_.actions) + action];
      });
      flow(own, step, policies, sound.data(), after.data(), [](auto, auto) {});
      std::swap(sound, after);
    }
  };
  detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
    for (std::size_t asset = 0; asset < tables_.sizes.size(); ++asset) {
      follow_one(asset);
      worker.advance(16 * tables_.steps * states);
    }
  });
  course.cost = std::reduce(policies.costs.values().begin(), policies.costs.values().end());
  return course;
}

}  // namespace wearline
