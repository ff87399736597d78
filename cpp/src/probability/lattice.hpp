// Points that fill standard normal space evenly: a rank-1 lattice, mapped by the normal quantile.
#pragma once

#include <cstddef>
#include <span>

namespace wearline::detail {

constexpr std::size_t most_lattice_dimensions = 64;
constexpr std::size_t most_lattice_points = std::size_t{1} << 18U;

/// Writes one coordinate of all points, whose count must be a power of two. Each point has its
/// mirror image among them, which cancels the error of all that is odd about the centre.
void lattice_scores(std::size_t dimension, std::span<double> scores);

/// The same points, spread evenly from -reach to reach.
void lattice_places(std::size_t dimension, double reach, std::span<double> places);

/// The points divide into parts that each fill the space and have their mirror images. How far the
/// parts disagree gives an estimate of the error.
constexpr std::size_t lattice_parts = 4;
constexpr std::size_t lattice_part(std::size_t point) {
  return point % 8 < 4 ? point % 8 : 7 - (point % 8);
}

/// How far to widen the points in so many dimensions, so that they reach the tails and yet about
/// half of them count.
double lattice_widening(std::size_t dimensions);

}  // namespace wearline::detail
