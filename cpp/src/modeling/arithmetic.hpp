// The operations that formulas are made of, as the vector kernels take them.
#pragma once

#include <cstddef>
#include <cstdint>

namespace wearline::detail {

/// In the order of their counts of operands: none, one, two and three.
enum class Arithmetic : std::uint8_t {
  constant,
  variable,
  negate,
  absolute,
  sqrt,
  exp,
  expm1,
  log,
  log1p,
  erfc,
  log_normal_cdf,
  log_gamma,
  sin,
  cos,
  floor,
  add,
  subtract,
  multiply,
  divide,
  power,
  minimum,
  maximum,
  less,
  less_equal,
  where,
};

/// Value k is at values[k * stride]. With a stride of 0, a whole vector holds the one value.
struct Operand {
  const double* values;
  std::size_t stride;
};

}  // namespace wearline::detail
