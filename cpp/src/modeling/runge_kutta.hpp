// Integrates many scalar differential equations side by side, each with steps of its own length, by
// the fifth-order pair of Dormand and Prince.
#pragma once

#include <cstddef>
#include <functional>
#include <span>

namespace wearline::detail {

/// Gives the slopes at some values, when each equation is a share of the way from 0 to 1.
using Slopes = std::function<void(std::span<const double> shares, std::span<const double> values,
                                  std::span<double> slopes)>;

/// Takes `values` from the share 0 to 1. One that passes its `most`, or grows without bound,
/// becomes infinite. One whose slope is not defined, or that no step can follow, becomes NaN.
void runge_kutta(const Slopes& slopes, std::span<double> values, std::span<const double> most,
                 double tolerance);

}  // namespace wearline::detail
