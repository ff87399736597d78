// Limited-memory influence diagrams, solved by single policy updating (Lauritzen and Nilsson).
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "wearline/execution.hpp"
#include "wearline/factor.hpp"
#include "wearline/observations.hpp"

namespace wearline {

/// Variables are numbered from 0. The utilities add up.
struct InfluenceDiagram {
  struct Node {
    std::size_t states = 0;
    /// For a decision, all that is known when it is made.
    std::vector<std::size_t> parents;
    /// Over the parents and, last, the variable itself. A decision has none.
    std::optional<Factor> table;
  };
  struct Utility {
    std::vector<std::size_t> parents;
    std::vector<double> values;  ///< row-major
  };

  std::vector<Node> nodes;
  std::vector<Utility> utilities;
};

struct Policy {
  std::size_t decision = 0;
  /// Those of its parents that can matter, in their order.
  std::vector<std::size_t> parents;
  /// For each joint state of those. One that the strategy never reaches gets the action that is
  /// best if it comes about by the fewest slips.
  std::vector<std::size_t> actions;
  /// [joint states, actions]: the expected utility that is lost by taking each there instead. NaN
  /// where the parents cannot be in that state.
  std::vector<double> regrets;
};

/// Why no strategy is better.
enum class Proof : std::uint8_t {
  none,       ///< it is only known that no change to one policy is
  structure,  ///< the diagram is soluble
  bound,      ///< it reaches the upper bound
  search,     ///< all strategies were tried
};

struct Strategy {
  std::vector<Policy> policies;  ///< by ascending decision
  /// Given the observations. NaN if they cannot occur; there are then no policies.
  double expected_utility = 0;
  /// No strategy has more.
  double upper_bound = 0;
  Proof proof = Proof::none;
};

struct StrategySearch {
  /// Random starts, if the first leads to no proof.
  std::size_t restarts = 20;
  std::uint64_t seed = 0;
  /// All strategies are tried if that takes no more multiplications than this.
  double exhaustive = 1e8;
};

/// `observations` has one row. It is known before any decision, so none may be its ancestor.
Strategy solve(const InfluenceDiagram& diagram, const Observations& observations,
               const StrategySearch& search = {}, const Execution& execution = {});

}  // namespace wearline
