// The operations of formulas, on vectors. Only kernels.cpp includes this, once per instruction set.
//
// Infinities and NaN give what IEEE arithmetic gives. Subnormal numbers count as 0.
#pragma once

#include "modeling/arithmetic.hpp"
#include "probability/sample_kernels.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

constexpr double endless = __builtin_inf();
constexpr double undefined = __builtin_nan("");

WEARLINE_INLINE Vector magnitude(Vector x) {
  return reinterpret_cast<Vector>(reinterpret_cast<Bits>(x) << 1U >> 1U);
}

WEARLINE_INLINE bool any_lane(Places flags) {
#if WEARLINE_VECTOR_WIDTH == 4 && defined(__AVX2__)
  return __builtin_ia32_movmskpd256(reinterpret_cast<Vector>(flags)) != 0;
#elif WEARLINE_VECTOR_WIDTH == 8 && defined(__AVX512F__)
  const auto bits = reinterpret_cast<__m512i>(flags);
  return _mm512_test_epi64_mask(bits, bits) != 0;
#else
  unsigned long long found = 0;
  WEARLINE_UNROLL
  for (std::size_t lane = 0; lane < width; ++lane) {
    found |= static_cast<unsigned long long>(flags[lane]);
  }
  return found != 0;
#endif
}

/// Gives the rare lanes that a fast method does not cover to a scalar function.
template <typename Scalar>
WEARLINE_INLINE Vector mended(Vector result, Places rare, const Scalar& scalar) {
  if (any_lane(rare)) [[unlikely]] {
    for (std::size_t lane = 0; lane < width; ++lane) {
      result[lane] = rare[lane] != 0 ? scalar(lane) : result[lane];
    }
  }
  return result;
}

WEARLINE_INLINE Vector any_logarithm(Vector x) {
  const Vector at_end = x < 1.0 ? broadcast(-endless) : x;
  const Vector special = x < 0.0 ? broadcast(undefined) : at_end;
  return ((x >= 0x1p-1022) & (x < endless)) ? logarithm(x) : special;
}

WEARLINE_INLINE Vector exponential_less_one(Vector x) {
  constexpr double series[] = {1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880, 1.0 / 40320,
                               1.0 / 5040,     1.0 / 720,     1.0 / 120,    1.0 / 24,
                               1.0 / 6,        1.0 / 2,       1.0};
  return magnitude(x) < 0.2 ? x * polynomial(x, series) : any_exponential(x) - 1;
}

WEARLINE_INLINE Vector logarithm_one_plus(Vector x) {
  const Vector sum = 1 + x;
  // What rounding took from the sum counts in full where it is near 1, and hardly at all elsewhere.
  const Vector lost = magnitude(x) < 0.5 ? (x - (sum - 1)) * (2 - sum) : Vector{};
  return any_logarithm(sum) + lost;
}

/// exp(x^2) erfc(x) for x from 0 on, to 2e-14: a Chebyshev interpolant, written as powers.
WEARLINE_INLINE Vector scaled_erfc(Vector x) {
  constexpr double terms[] = {
      -9.06286528961719e-09,   5.614929110405938e-08,  5.7255736128369354e-08,
      -7.189799607335752e-07,  3.116271091632691e-07,  5.584642642965288e-06,
      -1.1231879788487057e-05, -2.430651886589799e-05, 0.00015062405932050679,
      -0.00019930073463826493, -0.0007577730352747071, 0.00503198321587637,
      -0.01619773436131114,    0.03716751313012559,    -0.06633036574028373,
      0.09373283524019961,     -0.10103906604329749,   0.0680970542435006,
      0.015379652102854247,    -0.13962111684040915,   1.232995118625552};
  return polynomial(1 - (8 / (x + 4)), terms) / (1 + (2 * x));
}

WEARLINE_INLINE Vector complementary_error(Vector x) {
  const Vector tail = any_exponential(-x * x) * scaled_erfc(magnitude(x));
  const Vector above = x > 0.0 ? tail : 1 + x;
  return x < 0.0 ? 2 - tail : above;
}

WEARLINE_INLINE Vector log_normal_below(Vector score) {
  const Vector x = magnitude(score) * 0x1.6a09e667f3bcdp-1;
  const Vector half = 0.5 * scaled_erfc(x);
  return score < 0.0 ? any_logarithm(half) - (x * x)
                     : logarithm_one_plus(-half * any_exponential(-x * x));
}

/// Stirling's series at x + 9, and the recurrence back from there. NaN unless x is above 0.
WEARLINE_INLINE Vector log_gamma(Vector x) {
  const Places is_small = x < 9.0;
  Vector product = x;
  WEARLINE_UNROLL
  for (int step = 1; step < 9; ++step) {
    product *= x + static_cast<double>(step);
  }
  const Vector far = is_small ? x + 9 : x;
  const Vector small = 1 / far;
  constexpr double series[] = {1.0 / 156,  -691.0 / 360360, 1.0 / 1188, -1.0 / 1680,
                               1.0 / 1260, -1.0 / 360,      1.0 / 12};
  const Vector result = ((far - 0.5) * (any_logarithm(far) - 1)) + 0.4189385332046727 +
                        (small * polynomial(small * small, series)) -
                        (is_small ? any_logarithm(product) : Vector{});
  return x < 0.0 ? broadcast(undefined) : result;
}

WEARLINE_INLINE Vector rounded_down(Vector x) {
  const Vector rounder = x < 0.0 ? broadcast(-0x1p52) : broadcast(0x1p52);
  const Vector nearest = magnitude(x) < 0x1p52 ? (x + rounder) - rounder : x;
  return nearest > x ? nearest - 1 : nearest;
}

/// The sine of x plus so many quarter turns.
WEARLINE_INLINE Vector sine(Vector x, unsigned quarters) {
  constexpr double rounder = 0x1.8p52;
  const Vector shifted = (x * 0x1.45f306dc9c883p-1) + rounder;
  const Vector turns = shifted - rounder;
  // A quarter turn in three parts, of which the first two multiply without rounding.
  const Vector rest = ((x - (turns * 0x1.921fb544p0)) - (turns * 0x1.0b4611a6p-34)) -
                      (turns * 0x1.3198a2e037073p-69);
  constexpr double sines[] = {-1.0 / 1307674368000, 1.0 / 6227020800, -1.0 / 39916800, 1.0 / 362880,
                              -1.0 / 5040,          1.0 / 120,        -1.0 / 6,        1.0};
  constexpr double cosines[] = {1.0 / 20922789888000,
                                -1.0 / 87178291200,
                                1.0 / 479001600,
                                -1.0 / 3628800,
                                1.0 / 40320,
                                -1.0 / 720,
                                1.0 / 24,
                                -1.0 / 2,
                                1.0};
  const Bits quadrant = reinterpret_cast<Bits>(shifted) + quarters;
  const Vector size = (quadrant & 1U) == 0 ? rest * polynomial(rest * rest, sines)
                                           : polynomial(rest * rest, cosines);
  return mended((quadrant & 2U) == 0 ? size : -size, magnitude(x) > 1e5, [&](std::size_t lane) {
    return quarters == 0 ? __builtin_sin(x[lane]) : __builtin_cos(x[lane]);
  });
}

WEARLINE_INLINE Vector raised(Vector base, Vector exponent) {
  const Vector result = any_exponential(exponent * any_logarithm(base));
  return mended(result, is_nan(result),
                [&](std::size_t lane) { return __builtin_pow(base[lane], exponent[lane]); });
}

/// `size` is a multiple of `lanes`. All three operands must be readable.
inline void arithmetic(Arithmetic operation, const Operand* operands, double* results,
                       std::size_t size) {
  const auto each = [=, a = operands[0], b = operands[1], c = operands[2]](const auto& function) {
    for (std::size_t index = 0; index < size; index += width) {
      store(results + index,
            function(load(a.values + (index * a.stride)), load(b.values + (index * b.stride)),
                     load(c.values + (index * c.stride))));
    }
  };
  const Vector one = broadcast(1);
#define WEARLINE_CASE(name, result)                                                             \
  case Arithmetic::name:                                                                        \
    each([&]([[maybe_unused]] Vector a, [[maybe_unused]] Vector b, [[maybe_unused]] Vector c) { \
      return (result);                                                                          \
    });                                                                                         \
    break
  switch (operation) {
    case Arithmetic::constant:
      WEARLINE_CASE(variable, a);
      WEARLINE_CASE(negate, -a);
      WEARLINE_CASE(absolute, magnitude(a));
      WEARLINE_CASE(sqrt, square_root(a));
      WEARLINE_CASE(exp, any_exponential(a));
      WEARLINE_CASE(expm1, exponential_less_one(a));
      WEARLINE_CASE(log, any_logarithm(a));
      WEARLINE_CASE(log1p, logarithm_one_plus(a));
      WEARLINE_CASE(erfc, complementary_error(a));
      WEARLINE_CASE(log_normal_cdf, log_normal_below(a));
      WEARLINE_CASE(log_gamma, log_gamma(a));
      WEARLINE_CASE(sin, sine(a, 0));
      WEARLINE_CASE(cos, sine(a, 1));
      WEARLINE_CASE(floor, rounded_down(a));
      WEARLINE_CASE(add, a + b);
      WEARLINE_CASE(subtract, a - b);
      WEARLINE_CASE(multiply, a * b);
      WEARLINE_CASE(divide, a / b);
      WEARLINE_CASE(power, raised(a, b));
      WEARLINE_CASE(minimum, is_nan(a) ? a : smaller(a, b));
      WEARLINE_CASE(maximum, is_nan(a) ? a : larger(a, b));
      WEARLINE_CASE(less, a < b ? one : Vector{});
      WEARLINE_CASE(less_equal, a <= b ? one : Vector{});
      WEARLINE_CASE(where, a != 0.0 ? b : c);
  }
#undef WEARLINE_CASE
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
