// The proposal of subset simulation, which leaves the standard normal distribution as it is.
#pragma once

#include <cstdint>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// `points` is [chains, dimensions]. Each coordinate u becomes sqrt(1 - s^2) u + s z, where z is a
/// new standard normal draw and s, from 0 to 1, is that dimension's spread.
Buffer propose_conditionally(std::span<const double> points, std::span<const double> spreads,
                             std::uint64_t seed, const Execution& execution = {});

}  // namespace wearline
