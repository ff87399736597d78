// What the girder's kernel is given: a row of each of these, with a value for each element.
#pragma once

#include <cstddef>

namespace wearline::detail {

/// Stresses are in units of the yield stress. Rows are padded with elements of no area.
struct GirderRows {
  enum Row : unsigned char {
    level,
    buckles,  ///< 1, or 0 for a hard corner
    plate_area,
    stiffener_area,
    web_area,          ///< 0 for a flat bar
    plate_stockiness,  ///< one over the slenderness at yield
    web_stockiness,
    centroidal_inertia,  ///< the stiffener's, about its centroid
    plate_inertia,       ///< for each unit of area
    lever,               ///< the square of the distance between their centroids
    euler,               ///< pi^2 E / l^2
    tripping,            ///< the least of the stiffener's own buckling stresses
    rows,
  };

  const double* values;
  std::size_t count;
};

struct Resultants {
  double force;
  double moment;
};

}  // namespace wearline::detail
