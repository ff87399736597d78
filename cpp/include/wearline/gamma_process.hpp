// The evidence of findings on a gamma process, by a forward pass that stops only at the findings.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "wearline/execution.hpp"

namespace wearline {

/// The stops of some units, in order. At each, the process is integrated over nodes of its own.
struct GammaStops {
  /// [units]: how many stops each has.
  std::span<const std::size_t> counts;
  /// [stops]: the shape of the gamma increment since the stop before. If it is 0, the nodes are
  /// those of that stop. If it is negative, the process starts anew, as it must at a unit's first.
  std::span<const double> shapes;
  std::size_t nodes = 1;
  /// [stops, nodes]: the value of the process.
  std::span<const double> positions;
  /// [stops, nodes]: the log of the likelihood, times the node's probability at a start, or times
  /// its quadrature weight after an increment. Minus infinity for a node that is not in use.
  std::span<const double> log_weights;
  std::size_t points = 1;
  /// [units, points]: the inverse of the increments' scale, at each point of the parameters.
  std::span<const double> rates;
};

/// Returns [stops, points]: the log probability of a unit's findings up to each of its stops.
std::vector<double> gamma_process_evidence(const GammaStops& stops,
                                           const Execution& execution = {});

}  // namespace wearline
