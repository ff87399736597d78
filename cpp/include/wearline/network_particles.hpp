// Approximate inference on a dynamic network, whose cost does not depend on how it is linked.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/dynamic_network.hpp"
#include "wearline/observations.hpp"
#include "wearline/particles.hpp"

namespace wearline {

struct SampledBeliefs {
  Buffer probabilities;  ///< [slices, the states of each target in turn]
  Buffer errors;         ///< their standard errors
  /// It has a finding for each slice with any evidence.
  ParticleRun run;
};

/// Smooths or filters, as the options say, the `slices` rows of `observations` from `first` on.
/// Each node is drawn given its parents and the evidence on itself.
SampledBeliefs sample_beliefs(const DynamicNetwork& network, std::span<const std::size_t> targets,
                              const Observations& observations, std::size_t first,
                              std::size_t slices, const ParticleOptions& options = {},
                              const Execution& execution = {});

}  // namespace wearline
