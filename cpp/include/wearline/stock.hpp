// Maintenance of many assets, each a Markov decision process, which only a budget ties together.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// In each step an asset's state and context are seen, its penalty and an action's cost are paid,
/// and it moves. The last state's penalty counts too. Contexts are drawn afresh in each step, given
/// a cause that all assets share. Assets of one class differ only in their size and their start.
/// The arrays must outlive it.
struct StockTables {
  std::size_t steps = 0;
  std::size_t states = 0;
  std::size_t actions = 0;
  std::size_t contexts = 1;
  std::size_t causes = 1;
  /// What a cost counts, against one a step sooner.
  double discount = 1;

  std::span<const double> transitions;  ///< [kinds, contexts, actions, states, states]
  std::span<const double> penalties;    ///< [kinds, states], for a size of 1
  std::span<const double> costs;        ///< [kinds, actions], likewise; action 0 is free
  std::span<const double> shared;       ///< [steps, causes]

  std::span<const std::size_t> kinds;     ///< [classes]
  std::span<const double> given_cause;    ///< [classes, steps, causes, contexts]
  std::span<const std::uint8_t> allowed;  ///< [classes, steps, states, actions]; one at least

  std::span<const std::size_t> classes;  ///< [assets]
  std::span<const double> sizes;         ///< [assets]
  std::span<const double> initial;       ///< [assets, states]
};

/// The best policies if each unit that is spent in a step costs that step's price besides.
struct PricedPolicies {
  Buffer values;  ///< [classes, steps + 1, states]: the cost to go, with prices
  std::vector<std::uint16_t> actions;  ///< [classes, steps, states, contexts]
  Buffer costs;                        ///< [classes]: of all its assets, discounted, without prices
  Buffer spending;                     ///< [classes, steps]
};

/// What becomes of the assets under a plan, on average.
struct StockCourse {
  Buffer states;      ///< [assets, steps + 1, states]
  Buffer failed;      ///< [assets, steps + 1]: of having reached a failed state by then
  Buffer spending;    ///< [steps, actions]
  Buffer counts;      ///< [steps, actions]: of assets
  Buffer penalties;   ///< [steps + 1]
  Buffer postponed;   ///< [steps]: assets that the budget left with an action that is not allowed
  Buffer most_spent;  ///< [steps], in any run
  double cost = 0;    ///< discounted
  double error = 0;   ///< its standard error
};

/// A step from one action to a dearer one, which saves `ratio` times what it adds to the cost.
struct Upgrade {
  double ratio;  ///< infinite for the least that is allowed
  double extra;
  std::uint32_t asset;
  std::uint16_t from;
  std::uint16_t to;
};

/// Appends an asset's steps that pay, best first. `costs_to_go` has its cost to go after each
/// action, which is infinite for one that is not allowed. Returns the action that it has for free.
std::uint16_t list_upgrades(std::uint32_t asset, double size, std::span<const double> costs,
                            std::span<const double> costs_to_go, std::vector<Upgrade>& upgrades);

/// Takes the upgrades by falling ratio, and passes over those that no longer fit.
void fund(std::vector<Upgrade>& upgrades, double budget, std::span<std::uint16_t> actions);

class Stock {
 public:
  explicit Stock(const StockTables& tables, const Execution& execution = {});

  /// By backward induction. With `only_prices`, penalties and costs count for nothing.
  [[nodiscard]] PricedPolicies priced(std::span<const double> prices, bool only_prices = false,
                                      const Execution& execution = {}) const;

  /// Follows those policies, exactly. States from `first_failed` on count as failed.
  [[nodiscard]] StockCourse follow(const PricedPolicies& policies, std::size_t first_failed,
                                   const Execution& execution = {}) const;

  /// Simulates the plan that funds, in each step and within its budget, the upgrades that save most
  /// of the policies' cost to go.
  [[nodiscard]] StockCourse simulate(const PricedPolicies& policies,
                                     std::span<const double> budgets, std::size_t first_failed,
                                     std::size_t runs, std::uint64_t seed,
                                     const Execution& execution = {}) const;

 private:
  /// A row of a transition table, without the zeros at its ends.
  struct Row {
    std::size_t first;
    std::span<const double> values;

    [[nodiscard]] double dot(const double* others) const;
    void add_to(double* sums, double weight) const;
  };
  class Simulation;

  [[nodiscard]] const Row& row(std::size_t asset_class, std::size_t context, std::size_t action,
                               std::size_t state) const;
  /// Writes the discounted cost to go after each action; infinite if it is not allowed.
  void find_costs_to_go(std::size_t asset_class, std::size_t step, std::size_t state,
                        std::size_t context, const Buffer& values,
                        std::span<double> costs_to_go) const;
  void induct(std::size_t asset_class, std::span<const double> prices, double weight,
              PricedPolicies& found) const;
  /// Calls visit(action, mass) as it moves `before` on by one step, into `after`.
  template <typename Visit>
  void flow(std::size_t asset_class, std::size_t step, const PricedPolicies& policies,
            const double* before, double* after, const Visit& visit) const;
  void tally(std::size_t asset_class, PricedPolicies& found) const;
  [[nodiscard]] StockCourse empty_trajectory(const PricedPolicies& policies) const;

  StockTables tables_;
  std::vector<Row> rows_;
  std::vector<double> contexts_;  ///< [classes, steps, contexts]
  std::vector<double> masses_;    ///< [classes, states]: the sizes of the assets, as they start
};

}  // namespace wearline
