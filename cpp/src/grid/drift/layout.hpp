// Chooses one unit's grid from its priors and readings: the nodes of the state, the rate and the
// bias, and the times at which the rate may be drawn anew.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "grid/drift/unit.hpp"

namespace wearline::detail {

/// Evenly spaced nodes. Those of the state are a multiple of `lanes`, and the last also holds all
/// that has gone beyond it.
struct EvenAxis {
  [[nodiscard]] double at(double node) const { return origin + (node * spacing); }
  [[nodiscard]] double node_of(double value) const { return (value - origin) / spacing; }

  double origin = 0;
  double spacing = 1;
  std::size_t count = 1;
};

/// Returns the axis that has a node at `first`, and its last at `last` or just beyond.
EvenAxis axis_over(double first, double last, double spacing);

struct RateCells {
  /// Each cell's probability. The outer ones take in all that is beyond them.
  [[nodiscard]] std::vector<double> masses(const PriorCurve& prior) const;

  std::vector<double> nodes;
  /// One more than the nodes.
  std::vector<double> edges;
};

/// For rates that are drawn after the last reading. Their cells are narrowest in the upper tail.
RateCells future_rates(const PriorCurve& prior, double fineness);

struct DriftLayout {
  /// With a `fineness` of 2, everything is spaced half as far. Throws Obstructed.
  DriftLayout(const DriftUnit& unit, double fineness);

  /// It reaches the ceiling only if the readings leave the state free to go there.
  EvenAxis state;
  RateCells rates;
  EvenAxis bias;
  /// For the gap before each record: the longest time between chances of a new rate.
  std::vector<double> longest_spans;
  /// The time between them just before a record.
  double shortest_span = 0;
};

}  // namespace wearline::detail
