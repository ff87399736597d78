// The inner loops over weighted samples. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "kernels.hpp"
#include "vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

WEARLINE_INLINE double sum_of(Vector vector) {
  double sum = 0;
  for (std::size_t index = 0; index < width; ++index) {
    sum += vector[index];
  }
  return sum;
}

/// The last values of an array, and `filler` in the places beyond it.
WEARLINE_INLINE Vector load_rest(const double* values, std::size_t count, double filler) {
  Vector vector = broadcast(filler);
  for (std::size_t index = 0; index < count; ++index) {
    vector[index] = values[index];
  }
  return vector;
}

/// For arguments up to 700, to two units in the last place. Below -708 it gives 0.
WEARLINE_INLINE Vector exponential(Vector x) {
  // Adding this rounds to a whole number, and leaves that in the lowest bits.
  constexpr double rounder = 0x1.8p52;
  const Places tiny = x < -708.0;
  x = tiny ? Vector{} : x;
  const Vector rounded = (x * 0x1.71547652b82fep0) + rounder;
  const Vector power = rounded - rounder;
  const Vector rest = (x - (power * 0x1.62e42feep-1)) - (power * 0x1.a39ef35793c76p-33);
  constexpr double inverse_factorials[] = {
      1.0 / 6227020800, 1.0 / 479001600, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880,
      1.0 / 40320,      1.0 / 5040,      1.0 / 720,      1.0 / 120,     1.0 / 24,
      1.0 / 6,          1.0 / 2,         1.0,            1.0};
  Vector sum = {};
  WEARLINE_UNROLL
  for (const double term : inverse_factorials) {
    sum = (sum * rest) + term;
  }
  using Bits = unsigned long long __attribute__((vector_size(sizeof(Vector))));
  const Bits scaled = reinterpret_cast<Bits>(sum) + (reinterpret_cast<Bits>(rounded) << 52U);
  return tiny ? Vector{} : reinterpret_cast<Vector>(scaled);
}

inline Extent extent(const double* values, std::size_t size) {
  Vector least = broadcast(__builtin_inf());
  Vector most = -least;
  Vector sums = {};
  std::size_t index = 0;
  for (; index + width <= size; index += width) {
    const Vector own = load(values + index);
    least = own < least ? own : least;
    most = own > most ? own : most;
    sums += own;
  }
  Extent result{.least = least[0], .most = most[0], .total = sum_of(sums)};
  const auto take = [&result](double low, double high) {
    result.least = low < result.least ? low : result.least;
    result.most = high > result.most ? high : result.most;
  };
  for (std::size_t lane = 1; lane < width; ++lane) {
    take(least[lane], most[lane]);
  }
  for (; index < size; ++index) {
    take(values[index], values[index]);
    result.total += values[index];
  }
  return result;
}

inline PowerSums exponentials(const double* logs, double shift, double* values, std::size_t size) {
  Vector first = {};
  Vector second = {};
  const auto take = [&](Vector own) {
    own = exponential(own - shift);
    first += own;
    second += own * own;
    return own;
  };
  std::size_t index = 0;
  for (; index + width <= size; index += width) {
    store(values + index, take(load(logs + index)));
  }
  const Vector rest = take(load_rest(logs + index, size - index, -__builtin_inf()));
  for (std::size_t lane = 0; index + lane < size; ++lane) {
    values[index + lane] = rest[lane];
  }
  return {.first = sum_of(first), .second = sum_of(second), .third = 0, .fourth = 0};
}

inline void bell(const double* points, double centre, double scale, double shift, double* values,
                 std::size_t size) {
  for (std::size_t index = 0; index < size; index += width) {
    const Vector score = (load(points + index) - centre) * scale;
    store(values + index, exponential(shift - (0.5 * score * score)));
  }
}

inline PowerSums moments(const double* values, const double* weights, double centre,
                         std::size_t size) {
  Vector sums[4] = {};
  const auto take = [&](Vector own, Vector term) {
    own -= centre;
    WEARLINE_UNROLL
    for (Vector& sum : sums) {
      term *= own;
      sum += term;
    }
  };
  std::size_t index = 0;
  for (; index + width <= size; index += width) {
    take(load(values + index), load(weights + index));
  }
  take(load_rest(values + index, size - index, centre), load_rest(weights + index, size - index, 0));
  return {.first = sum_of(sums[0]),
          .second = sum_of(sums[1]),
          .third = sum_of(sums[2]),
          .fourth = sum_of(sums[3])};
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
