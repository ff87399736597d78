// The load-shortening curves of the common structural rules, summed over a section.
// Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "models/girder_rows.hpp"
#include "probability/sample_kernels.hpp"

// NOLINTBEGIN(*-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

/// The share of a plate that still carries load.
WEARLINE_INLINE Vector effective_share(Vector stockiness) {
  const Vector capped = smaller(stockiness, broadcast(0.8));
  return capped * (2.25 - (1.25 * capped));
}

/// Johnson and Ostenfeld's correction of the stress over the strain, both in units of yield.
WEARLINE_INLINE Vector inelastic(Vector ratio) {
  return ratio <= 0.5 ? ratio : 1 - (0.25 * inverse(larger(ratio, broadcast(0.5))));
}

/// `slope` is the strain, in units of that at yield, for each unit of height above the `axis`.
inline Resultants resultants(const GirderRows& rows, double slope, double axis) {
  Vector forces = {};
  Vector moments = {};
  for (std::size_t index = 0; index < rows.count; index += width) {
    const auto get = [&](std::size_t row) {
      return load(rows.values + (row * rows.count) + index);
    };
    const Vector height = get(GirderRows::level) - axis;
    const Vector strain = slope * height;
    const Vector plate = get(GirderRows::plate_area);
    const Vector stiffener = get(GirderRows::stiffener_area);
    const Vector shortening = larger(strain, Vector{}) * get(GirderRows::buckles);
    Vector carrying = plate + stiffener;
    if (sum_of(shortening) > 0) {
      const Vector slack = inverse(larger(shortening, broadcast(1e-30)));
      const Vector root = square_root(slack);
      const Vector stockiness = get(GirderRows::plate_stockiness) * root;
      const Vector effective = plate * effective_share(stockiness);
      const Vector stiff = plate * smaller(stockiness, broadcast(1));
      const Vector inertia =
          get(GirderRows::centroidal_inertia) +
          (stiff * (get(GirderRows::plate_inertia) +
                    (get(GirderRows::lever) * stiffener * inverse(stiff + stiffener + 1e-30))));
      const Vector area = stiffener + effective;
      const Vector column =
          area * inelastic(get(GirderRows::euler) * inertia * inverse(area + 1e-30) * slack);
      const Vector tripped = effective + (stiffener * inelastic(get(GirderRows::tripping) * slack));
      const Vector web = area - (get(GirderRows::web_area) *
                                 (1 - effective_share(get(GirderRows::web_stockiness) * root)));
      carrying = shortening > 0 ? smaller(column, smaller(tripped, web)) : carrying;
    }
    const Vector force = carrying * larger(smaller(strain, broadcast(1)), broadcast(-1));
    forces += force;
    moments += force * height;
  }
  return {.force = sum_of(forces), .moment = sum_of(moments)};
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-anonymous-namespace-in-header, cert-dcl59-cpp)
