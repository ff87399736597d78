// Where a unit fails at some times of one life, in coordinates in which its posterior is about
// standard normal; and the design points, which are the likeliest points on that region's boundary.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "ensemble/trajectories.hpp"
#include "probability/gaussian.hpp"

namespace wearline::detail {

using Coordinates = std::vector<double>;

struct FailureRegion {
  /// How many records are known.
  std::size_t known;
  std::vector<Stop> stops;
  /// The scores that matter, and the normal distribution with their posterior's moments.
  std::vector<std::size_t> scores;
  Gaussian posterior;
};

struct DesignPoint {
  Coordinates place;
  /// The unit vector along which the margin falls.
  Coordinates direction;
  /// Its density over that of the likeliest one of the same time.
  double importance = 1;
};

/// Searches by the iteration of Rackwitz and Fiessler, at a few of the times, and from several
/// starts at each, so that separate ways of failing are all found. There is at least one.
std::vector<DesignPoint> design_points(const FailureRegion& region, const UnitHistory& history,
                                       Trajectories& trajectories);

/// Sets `points` to some places in those coordinates, with the scores that do not matter at 0.
void place_points(const FailureRegion& region, std::span<const Coordinates> places,
                  std::size_t score_count, ScorePoints& points);

}  // namespace wearline::detail
