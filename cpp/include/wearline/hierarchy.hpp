// Exact inference on components that are independent given some hyperparameters.
//
// The hyperparameters lie on a tensor grid, whose points are called nodes. A component is a chain.
// Each of its blocks is one value of its fixed parameters, and each of its starts is a distribution
// of its initial state. The hyperparameters only choose the start and weigh the blocks, so the
// chain runs once for each start, and not once for each node.
//
// Findings first go up from every component to the hyperparameters. What all the others tell then
// comes down to each component, and its probability of failure goes up again to the nodes.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/chain.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// The distribution of a component's start and block at each node.
class ComponentLink {
 public:
  struct Parameter {
    /// The axis of the grid that it depends on, if any.
    std::optional<std::size_t> axis;
    std::size_t points = 0;
    /// [size of the axis or 1, points]: its distribution, given the hyperparameter.
    std::vector<double> table;
  };

  /// There is a start for each index along `start_axis`, or else one. `ranks` gives each block's
  /// place in the tensor grid of the parameters' points. In both grids the last axis runs fastest.
  ComponentLink(const std::vector<std::size_t>& grid, std::optional<std::size_t> start_axis,
                std::vector<Parameter> parameters, std::vector<std::size_t> ranks);

  [[nodiscard]] std::size_t nodes() const { return places_.size(); }
  [[nodiscard]] std::size_t starts() const { return starts_; }
  [[nodiscard]] std::size_t blocks() const { return ranks_.size(); }

  /// Takes expectations at each node: from [rows, starts, blocks] to [rows, nodes].
  [[nodiscard]] Buffer up(std::span<const double> values, const Execution& execution = {}) const;
  /// Shares out the nodes' weights: from [rows, nodes] to [rows, starts, blocks].
  [[nodiscard]] Buffer down(std::span<const double> weights, const Execution& execution = {}) const;

  /// For the core's own algorithms: takes rows up and down.
  class Messenger;

 private:
  std::size_t starts_ = 1;
  std::vector<Parameter> parameters_;
  std::vector<std::vector<double>> transposed_;
  std::vector<std::size_t> ranks_;
  /// Each node's place in the tensor of the start and the rows of the parameters' tables.
  std::vector<std::size_t> places_;
  std::size_t distinct_nodes_ = 1;
  std::size_t largest_tensor_ = 1;
  std::size_t operations_ = 0;
};

/// A component's chain and findings. It holds views, and owns none of the arrays.
struct Component {
  /// Values of the shape [rows, columns], with rows 1 or blocks, and columns 1 or states.
  struct Table {
    std::span<const double> values;
    std::size_t rows = 0;
    std::size_t columns = 0;
  };

  /// Its blocks, and its initial states, must be equally likely: starts and messages weigh them.
  const Chain* chain = nullptr;
  std::vector<Table> starts;
  std::vector<Table> likelihoods;
  std::vector<Finding> findings;  ///< in order of slice
};

/// The likelihood of a component's first 0, 1, 2, ... findings.
struct ComponentEvidence {
  /// [findings + 1, starts, blocks]. The largest in a row is 1, and none is below 1e-150, so that
  /// logs and ratios are finite. Hierarchy::learn refuses findings that would rest on that floor.
  Buffer shares;
  /// [findings + 1]: the log of each row's scale; minus infinity once the findings cannot occur.
  Buffer logs;
};

ComponentEvidence component_evidence(const Component& component, const Execution& execution = {});

/// What a component's findings tell, and when. It holds views.
struct ComponentMessage {
  std::span<const double> shares;      ///< as in ComponentEvidence
  std::span<const double> logs;        ///< likewise
  std::span<const std::size_t> steps;  ///< [findings], ascending: the first step that includes each
};

/// How the system's steps lie on a component's chain, and what is wanted there.
struct ComponentQuery {
  std::vector<std::size_t> arrivals;    ///< [steps]: the slice at which a step's findings apply
  std::vector<std::size_t> departures;  ///< [steps]: the slice that is reported, after any repair
  std::vector<std::size_t> failed;      ///< the states that count as failure
  bool smooth = false;
};

/// A component, given the findings on the whole system.
struct ComponentPosterior {
  struct Basis {
    Buffer marginals;      ///< [steps, states]
    Buffer block_failure;  ///< [starts, steps, blocks], given those and the component's findings
    Buffer node_failure;   ///< [steps, nodes], given the node and the component's findings
  };

  Basis filtered;
  Basis smoothed;  ///< empty unless asked for
  Buffer weights;  ///< [epochs, starts, blocks]
};

/// The hyperparameters' posterior. Call learn() for every component, and only then inform().
/// Epoch 0 has no findings, and each later epoch begins at a step that has some.
class Hierarchy {
 public:
  /// `prior` is [nodes]. `finding_steps` has the first step that includes each of the system's
  /// findings, in any order, and `steps` is the number of steps, with step 0.
  Hierarchy(std::span<const double> prior, std::span<const std::size_t> finding_steps,
            std::size_t steps);

  [[nodiscard]] std::size_t nodes() const { return nodes_; }
  [[nodiscard]] std::size_t epochs() const { return first_steps_.size(); }
  /// The epoch of each step.
  [[nodiscard]] const std::vector<std::size_t>& epoch_of() const { return epoch_of_; }

  /// Takes the findings of `copies` like components. Returns [copies, findings]: the log
  /// probability of each, given all taken before. That is minus infinity for the first that cannot
  /// occur or that is 1e120 times less likely than at its best, and NaN after it. If it throws,
  /// nothing has been taken.
  Buffer learn(const ComponentLink& link, const ComponentMessage& message, std::size_t copies,
               const Execution& execution = {});

  /// [epochs, nodes]
  [[nodiscard]] Buffer weights(const Execution& execution = {}) const;

  [[nodiscard]] ComponentPosterior inform(const Component& component, const ComponentLink& link,
                                          const ComponentMessage& message,
                                          const ComponentQuery& query,
                                          const Execution& execution = {}) const;

 private:
  /// Checks a message, and returns how many of its findings each epoch includes.
  [[nodiscard]] std::vector<std::size_t> counts(const ComponentLink& link,
                                                const ComponentMessage& message) const;

  std::size_t nodes_;
  std::vector<std::size_t> first_steps_;
  std::vector<std::size_t> epoch_of_;
  std::vector<double> logs_;  ///< [epochs, nodes], not normalised
};

}  // namespace wearline
