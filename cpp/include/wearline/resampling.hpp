// Draws the ancestors of a new generation of particles from their weights.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "wearline/execution.hpp"

namespace wearline {

/// Each gives a particle, on average, a share of the offspring equal to its share of the weight.
enum class Resampling : std::uint8_t { systematic, stratified, multinomial, residual };

/// Fills `ancestors`, of any length, with ascending indices into `weights`. The weights need not
/// sum to 1. One that is 0 is never drawn.
void resample(std::span<const double> weights, std::span<std::size_t> ancestors,
              Resampling scheme = Resampling::systematic, std::uint64_t seed = 0,
              const Execution& execution = {});

struct Normalised {
  double log_total;       ///< minus infinity if every weight is 0
  double effective_size;  ///< the square of the weights' sum, over the sum of their squares
};

/// Writes weights that sum to 1, or else are all 0. No log may be NaN or plus infinity.
Normalised normalise(std::span<const double> log_weights, std::span<double> weights);

}  // namespace wearline
