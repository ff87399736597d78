#pragma once

#include <cstddef>

#include "runtime/kernels.hpp"

namespace wearline::detail {

/// The size of an array of so many values that the kernels can take.
constexpr std::size_t padded(std::size_t count) { return (count + lanes - 1) / lanes * lanes; }

}  // namespace wearline::detail
