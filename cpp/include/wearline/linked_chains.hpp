// Many small chains that depend on one cause, which is drawn afresh in each step.
//
// Given the cause, each chain draws a context, and moves by that context's transition matrix. An
// observed state tells of past causes, and so of the other chains. Expectation propagation passes
// that on, keeping the chains and the causes of different steps independent. The result is exact
// if there is one chain, if each step's cause is known, or if no state is observed.
#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// Step k leads from slice k to slice k + 1. Distributions must sum to 1 within 1e-6.
struct LinkedChains {
  std::size_t chains = 0;
  std::size_t steps = 0;
  std::size_t states = 0;
  std::size_t causes = 0;
  std::size_t contexts = 0;
  std::span<const double> tables;  ///< [tables, contexts, states, states], from row to column
  std::span<const std::size_t> schedule;  ///< [chains, steps]: the table of each step
  std::span<const double> shared;         ///< [steps, causes]
  std::span<const double> given_cause;    ///< [chains, steps, causes, contexts]
  std::span<const double> initial;        ///< [chains, states]
  /// [chains, steps + 1, states]. Slice 0 is not used: `initial` holds what is known of it.
  std::span<const double> likelihoods;
};

struct LinkedPosterior {
  struct Place {
    std::size_t chain = 0;
    std::size_t slice = 0;
  };

  Buffer filtered;  ///< [chains, steps + 1, states]
  Buffer smoothed;  ///< likewise
  /// [chains, steps + 1]: the probability of each observation, given the chain's earlier ones and
  /// those of the other chains up to the same slice.
  Buffer chances;
  double log_evidence = 0;
  /// The most that the last sweep moved a probability. Sweeps end below 1e-8, or after 60.
  double change = 0;
  /// The earliest observation that cannot occur. If there is one, the log evidence is minus
  /// infinity and the rest means nothing.
  std::optional<Place> impossible;
};

LinkedPosterior solve_linked_chains(const LinkedChains& model, const Execution& execution = {});

}  // namespace wearline
