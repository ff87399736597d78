// Particle filtering and smoothing, for any model that can be simulated.
//
// A particle is a path, and a function of its standard normal draws alone. So a path can be run
// again with other draws, which renews fixed parameters without changing the model, and smoothing
// need store no states. The particles form groups that are resampled apart: how far the groups
// disagree gives the Monte Carlo error.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/errors.hpp"
#include "wearline/execution.hpp"
#include "wearline/resampling.hpp"

namespace wearline {

/// Variables of `count` particles. Each variable's values lie side by side.
template <typename Value>
struct Columns {
  Value* values;
  std::size_t stride;
  std::size_t count;

  std::span<Value> operator[](std::size_t variable) const {
    return {values + (variable * stride), count};
  }
};

struct ParticleShape {
  /// The variables that a particle holds, with any parameters.
  std::size_t states = 1;
  /// [slices]: the draws that a particle takes to reach each slice.
  std::vector<std::size_t> draws;
  /// [findings]: the slice of each, ascending.
  std::vector<std::size_t> findings;
  /// Whether the draws of slice 0 set parameters that never change.
  bool has_fixed = false;
  /// Whether several threads may call the model at once, each with some of the particles. If not,
  /// the calling thread does, with all of them.
  bool concurrent = true;
  /// Whether the first state sums up a particle well. Its neighbours in that order then take draws
  /// that are spread evenly, which costs a sort at each slice and lowers the error.
  bool ordered = false;
};

/// Its functions must take all their randomness from the draws.
class ParticleModel {
 public:
  ParticleModel() = default;
  ParticleModel(const ParticleModel&) = delete;
  ParticleModel(ParticleModel&&) = delete;
  ParticleModel& operator=(const ParticleModel&) = delete;
  ParticleModel& operator=(ParticleModel&&) = delete;
  virtual ~ParticleModel() = default;

  [[nodiscard]] virtual ParticleShape shape() const = 0;
  /// Takes the state from the slice before to this one. At slice 0 it starts as zeros.
  virtual void advance(std::size_t slice, Columns<double> state,
                       Columns<const double> draws) const = 0;
  virtual void log_likelihood(std::size_t finding, Columns<const double> state,
                              std::span<double> logs) const = 0;
};

struct ParticleOptions {
  std::size_t count = 10'000;
  /// At least 2. There are fewer if one would have under 20 particles.
  std::size_t groups = 10;
  Resampling resampling = Resampling::systematic;
  /// Resamples when the effective sample size falls below this share of the count.
  double threshold = 0.5;
  /// If the model has fixed parameters, the most Metropolis-Hastings sweeps of each kind after a
  /// resampling. A finding that would leave few particles is then taken in stages.
  std::size_t moves = 6;
  bool smooth = true;
  std::uint64_t seed = 0;
};

/// A run that cannot go on.
class SamplingError : public InputError {
 public:
  enum class Cause : std::uint8_t { state, likelihood, zero_weights };

  SamplingError(Cause why, std::size_t at_slice, std::size_t at_finding);

  Cause cause;
  std::size_t slice;
  std::size_t finding;  ///< unless the cause is a state that is NaN or infinite
};

/// Where so few particles were left that the estimates, and their errors, cannot be trusted.
struct Collapse {
  enum class Kind : std::uint8_t {
    weights,     ///< at each finding that did so
    parameters,  ///< the first slice at which the fixed ones had few distinct values
    paths,       ///< the last slice at which the smoothed paths had
  };
  Kind kind;
  std::size_t slice;
  double effective_size;
};

struct ParticleRun {
  /// The log of an estimate of the evidence, and its standard error.
  double log_evidence = 0;
  double log_evidence_error = 0;
  /// For each finding: its log probability given those before it, the error of that, the largest
  /// log likelihood of a particle, and the least effective sample size while it was taken.
  std::vector<double> log_probability;
  std::vector<double> log_probability_error;
  std::vector<double> log_peak;
  std::vector<double> effective_size;
  std::size_t resamplings = 0;
  std::vector<Collapse> collapses;
};

/// Each group's weights sum to 1, or are all 0 if it has died out.
struct WeightedGroups {
  std::span<const double> weights;
  std::span<const std::size_t> starts;  ///< [groups + 1]
};

/// Called on the calling thread for each slice as it is filtered, then for each as it is smoothed.
using ParticleObserver = std::function<void(bool smoothed, std::size_t slice,
                                            Columns<const double> state, WeightedGroups groups)>;

ParticleRun run_particles(const ParticleModel& model, const ParticleOptions& options,
                          const ParticleObserver& observer, const Execution& execution = {});

/// Statistics are the mean, the deviation, the skewness, the kurtosis and a quantile at each level.
struct Estimates {
  Buffer values;       ///< [variables, statistics]
  Buffer errors;       ///< [variables, statistics]: standard errors
  Buffer group_means;  ///< [variables, groups]; NaN for a group that has died out
};

/// Summarises the first `variables` of `columns`. Groups count equally.
Estimates estimate(Columns<const double> columns, std::size_t variables, WeightedGroups groups,
                   std::span<const double> levels, const Execution& execution = {});

struct ParticleResult {
  ParticleRun run;
  std::vector<Estimates> filtered;  ///< of each state, at each slice
  std::vector<Estimates> smoothed;
};

ParticleResult filter_particles(const ParticleModel& model, const ParticleOptions& options = {},
                                std::span<const double> levels = {},
                                const Execution& execution = {});

}  // namespace wearline
