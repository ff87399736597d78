// The likeliest block and sequence of states of each asset, by the Viterbi algorithm.
#pragma once

#include <cstddef>
#include <vector>

#include "wearline/chain.hpp"
#include "wearline/execution.hpp"

namespace wearline {

struct Path {
  std::size_t block = 0;
  /// One state a slice; empty if the chain cannot produce the findings.
  std::vector<std::size_t> states;
  /// Of the block, the states and the findings together.
  double log_probability = 0;
};

std::vector<Path> likeliest_paths(const Chain& chain, const Evidence& evidence,
                                  const Execution& execution = {});

}  // namespace wearline
