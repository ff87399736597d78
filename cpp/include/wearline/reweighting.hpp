// Bayes' rule on weighted points, such as trajectories or quadrature points, for a batch of units.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

struct LogLikelihoods {
  std::size_t units = 0;
  std::size_t findings = 0;
  std::size_t points = 0;
  std::span<const double> values;  ///< [units, findings, points]; none is NaN or plus infinity
};

struct Reweighted {
  Buffer weights;          ///< [units, findings, points], after each finding
  Buffer log_probability;  ///< [units, findings], each given those before it
};

/// `prior` has the shape [1 or units, points], and some weight in each row. It is taken as it is,
/// so the first log probability includes the log of its sum.
///
/// The weights pass from finding to finding as logs, so a point whose weight is too small for a
/// double can return. A finding that no point can produce has a log probability of minus infinity,
/// and leaves the weights as they were.
Reweighted reweight(std::span<const double> prior, const LogLikelihoods& log_likelihoods,
                    const Execution& execution = {});

/// One parameter of a tensor grid of points. The last one runs fastest.
struct PointAxis {
  std::size_t size = 0;
  bool matched = false;
};

/// Jeffrey's rule. The result has the marginal of `target` on the matched parameters, and given
/// those it is distributed as `weights` are. It is 0 where the marginal of `weights` is.
///
/// `target` and the result have the shape [units, points], and `weights` [1 or units, points].
Buffer match_marginal(std::span<const double> weights, std::span<const double> target,
                      const std::vector<PointAxis>& axes, const Execution& execution = {});

}  // namespace wearline
