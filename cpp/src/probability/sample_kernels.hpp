// The inner loops over weighted samples. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "runtime/kernels.hpp"
#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

using Bits = unsigned long long __attribute__((vector_size(sizeof(Vector))));

WEARLINE_INLINE double sum_of(Vector vector) {
  double sum = 0;
  for (std::size_t index = 0; index < width; ++index) {
    sum += vector[index];
  }
  return sum;
}

// NOLINTNEXTLINE(misc-redundant-expression): only NaN differs from itself
WEARLINE_INLINE Places is_nan(Vector x) { return x != x; }

/// The last values of an array, and `filler` in the places beyond it.
WEARLINE_INLINE Vector load_rest(const double* values, std::size_t count, double filler) {
  Vector vector = broadcast(filler);
  for (std::size_t index = 0; index < count; ++index) {
    vector[index] = values[index];
  }
  return vector;
}

/// The highest power comes first. Even and odd powers are summed apart, which halves the wait.
template <std::size_t Count>
WEARLINE_INLINE Vector polynomial(Vector x, const double (&terms)[Count]) {
  Vector sums[2] = {broadcast(terms[0]), broadcast(terms[1])};
  WEARLINE_UNROLL
  for (std::size_t index = 2; index < Count; ++index) {
    sums[index % 2] = (sums[index % 2] * (x * x)) + terms[index];
  }
  return (sums[Count % 2] * x) + sums[(Count + 1) % 2];
}

#if WEARLINE_VECTOR_WIDTH == 8 && defined(__AVX512F__)
/// To two units in the last place. Below -708 it gives 0. A table of 2^(k / 16), which two
/// registers hold, leaves half the series to sum.
WEARLINE_INLINE Vector exponential(Vector x) {
  constexpr Vector low_powers = {0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0,
                                 0x1.2387a6e756238p+0, 0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0,
                                 0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0};
  constexpr Vector high_powers = {0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0,
                                  0x1.9c49182a3f090p+0, 0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0,
                                  0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0};
  // Adding this rounds to sixteenths, and leaves their count in the lowest bits.
  constexpr double rounder = 0x1.8p48;
  x = smaller(broadcast(710), x);
  const Vector rounded = (x * 0x1.71547652b82fep0) + rounder;
  const Vector power = rounded - rounder;
  const Vector rest = (x - (power * 0x1.62e42feep-1)) - (power * 0x1.a39ef35793c76p-33);
  constexpr double series[] = {1.0 / 5040, 1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 1.0 / 2, 1.0};
  const Vector factor =
      _mm512_permutex2var_pd(low_powers, reinterpret_cast<__m512i>(rounded), high_powers);
  return _mm512_maskz_scalef_pd(_mm512_cmp_pd_mask(x, broadcast(-708), _CMP_NLT_UQ),
                                factor + (factor * rest * polynomial(rest, series)), power);
}

WEARLINE_INLINE Vector any_exponential(Vector x) { return exponential(x); }
#else
/// For arguments up to 700, to two units in the last place. Below -708 it gives 0.
WEARLINE_INLINE Vector exponential(Vector x) {
  // Adding this rounds to a whole number, and leaves that in the lowest bits.
  constexpr double rounder = 0x1.8p52;
  const Places tiny = x < -708.0;
  x = tiny ? Vector{} : x;
  const Vector rounded = (x * 0x1.71547652b82fep0) + rounder;
  const Vector power = rounded - rounder;
  const Vector rest = (x - (power * 0x1.62e42feep-1)) - (power * 0x1.a39ef35793c76p-33);
  constexpr double inverse_factorials[] = {1.0 / 6227020800,
                                           1.0 / 479001600,
                                           1.0 / 39916800,
                                           1.0 / 3628800,
                                           1.0 / 362880,
                                           1.0 / 40320,
                                           1.0 / 5040,
                                           1.0 / 720,
                                           1.0 / 120,
                                           1.0 / 24,
                                           1.0 / 6,
                                           1.0 / 2,
                                           1.0,
                                           1.0};
  const Vector sum = polynomial(rest, inverse_factorials);
  const Bits scaled = reinterpret_cast<Bits>(sum) + (reinterpret_cast<Bits>(rounded) << 52U);
  return tiny ? Vector{} : reinterpret_cast<Vector>(scaled);
}

WEARLINE_INLINE Vector any_exponential(Vector x) {
  // The last factor of e is put on apart, so that the result overflows where it should.
  const Places is_large = x > 709.0;
  const Vector result = exponential(is_large ? smaller(x - 1, broadcast(709)) : x);
  const Vector whole = is_large ? result * 0x1.5bf0a8b145769p1 : result;
  return is_nan(x) ? x : whole;
}
#endif

inline Extent extent(const double* values, std::size_t size) {
  Vector least = broadcast(__builtin_inf());
  Vector most = -least;
  Vector sums = {};
  std::size_t index = 0;
  // Four at a time, so that the running figures seldom wait.
  for (; index + (4 * width) <= size; index += 4 * width) {
    const auto at = [&](std::size_t way) { return load(values + index + (way * width)); };
    least = smaller(smaller(smaller(at(0), at(1)), smaller(at(2), at(3))), least);
    most = larger(larger(larger(at(0), at(1)), larger(at(2), at(3))), most);
    sums += (at(0) + at(1)) + (at(2) + at(3));
  }
  for (; index + width <= size; index += width) {
    const Vector loaded = load(values + index);
    least = loaded < least ? loaded : least;
    most = loaded > most ? loaded : most;
    sums += loaded;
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
  const auto take = [&](Vector terms) {
    terms = exponential(terms - shift);
    first += terms;
    second += terms * terms;
    return terms;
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

inline void interpolate(const Curve& curve, const double* scores, double* values,
                        std::size_t size) {
  const double* table = curve.values;
  const double* slopes = curve.slopes;
  const double reach = curve.reach;
  if (curve.intervals == 1) {
    const double middle = 0.5 * (table[0] + table[1]);
    const double slope = (table[1] - table[0]) / (2 * reach);
    for (std::size_t index = 0; index < size; ++index) {
      values[index] = middle + (slope * scores[index]);
    }
    return;
  }
  using Nodes = int __attribute__((vector_size(width * sizeof(int))));
  const auto end = static_cast<double>(curve.intervals);
  const auto at = [&](Vector score) {
    const Vector place =
        smaller(larger((score + reach) * (end / (2 * reach)), Vector{}), broadcast(end));
    const Nodes nodes = __builtin_convertvector(smaller(place, broadcast(end - 1)), Nodes);
    const auto gathered = [&](const double* source) {
      Vector found;
      WEARLINE_UNROLL
      for (std::size_t lane = 0; lane < width; ++lane) {
        found[lane] = source[nodes[lane]];
      }
      return found;
    };
    const Vector share = place - __builtin_convertvector(nodes, Vector);
    const Vector start = gathered(table);
    Vector rise = gathered(table + 1) - start;
    if (slopes != nullptr) {
      rise += (1 - share) *
              (((1 - share) * (gathered(slopes) - rise)) + (share * (rise - gathered(slopes + 1))));
    }
    return start + (share * rise);
  };
  for (std::size_t index = 0; index < size; index += width) {
    const std::size_t left = size - index;
    const Vector found =
        at(left >= width ? load(scores + index) : load_rest(scores + index, left, 0));
    if (left >= width) {
      store(values + index, found);
    } else {
      __builtin_memcpy(values + index, &found, left * sizeof(double));
    }
  }
}

inline void subtract_half_squares(double* __restrict logs, const double* values, std::size_t size) {
  for (std::size_t index = 0; index < size; ++index) {
    logs[index] -= 0.5 * values[index] * values[index];
  }
}

inline void add_to_bins(const Histogram& histogram, const double* values, const double* weights,
                        std::size_t size) {
  const auto [offset, least, shift, masses] = histogram;
  constexpr std::size_t run = 256;
  unsigned long long bins[run];
  for (std::size_t first = 0; first < size; first += run) {
    const std::size_t count = size - first < run ? size - first : run;
    for (std::size_t index = 0; index < count; index += width) {
      const double* next = values + first + index;
      const Vector some = index + width <= count ? load(next) : load_rest(next, count - index, 0);
      const Bits found = (reinterpret_cast<Bits>(some + offset) - least) >> shift;
      __builtin_memcpy(&bins[index], &found, sizeof(found));
    }
    _Pragma("GCC unroll 4") for (std::size_t index = 0; index < count; ++index) {
      masses[bins[index]] += weights[first + index];
    }
  }
}

inline void bell(const Bell& curve, double* values, std::size_t size) {
  const auto score_at = [&](std::size_t index) {
    return (load(curve.points + index) - curve.centre) * curve.scale;
  };
  const std::size_t middle = curve.nearest / width * width;
  const double step = curve.spacing * curve.scale * width;
  const Vector score = score_at(middle);
  if (!(step > 0 && step < 8 && score[0] * score[0] < 900)) {
    for (std::size_t index = 0; index < size; index += width) {
      store(values + index, exponential(curve.shift - (0.5 * score_at(index) * score_at(index))));
    }
    return;
  }
  // From the peak outwards, each value is the last times a ratio, and so is each ratio.
  const Vector peak = exponential(curve.shift - (0.5 * score * score));
  const Vector decay = exponential(broadcast(-step * step));
  Vector rising = peak;
  Vector ratio = exponential(-step * (score + (0.5 * step)));
  for (std::size_t index = middle; index < size; index += width, ratio *= decay) {
    store(values + index, rising);
    rising *= ratio;
  }
  Vector falling = peak;
  ratio = exponential(step * (score - (0.5 * step)));
  for (std::size_t index = middle; index > 0; index -= width, ratio *= decay) {
    store(values + index - width, falling *= ratio);
  }
}

/// For normal numbers above 0.
WEARLINE_INLINE Vector logarithm(Vector x) {
  // Shifted so that the mantissa runs from the root of 1/2 to that of 2.
  constexpr unsigned long long root_half = 0x3fe6a09e667f3bcd;
  const Bits shifted = reinterpret_cast<Bits>(x) + (0x3ff0000000000000 - root_half);
  const Vector power =
      reinterpret_cast<Vector>((shifted >> 52U) | 0x4330000000000000) - (0x1p52 + 1023);
  const auto mantissa = reinterpret_cast<Vector>((shifted & 0xfffffffffffff) + root_half);
  const Vector ratio = (mantissa - 1) / (mantissa + 1);
  constexpr double series[] = {2.0 / 17, 2.0 / 15, 2.0 / 13, 2.0 / 11, 2.0 / 9,
                               2.0 / 7,  2.0 / 5,  2.0 / 3,  2.0};
  return (power * 0x1.62e42fefa39efp-1) + (ratio * polynomial(ratio * ratio, series));
}

/// By Box and Muller's method. Word k and word k + size / 2 make a pair.
inline void normals(const std::uint64_t* bits, double* values, std::size_t size) {
  const auto fraction = [](const Bits words) {
    return reinterpret_cast<Vector>((words >> 12U) | 0x3ff0000000000000) - 1;
  };
  const std::size_t half = size / 2;
  for (std::size_t index = 0; index < half; index += width) {
    Bits first;
    Bits second;
    __builtin_memcpy(&first, bits + index, sizeof first);
    __builtin_memcpy(&second, bits + half + index, sizeof second);
    const Vector radius = square_root(-2 * logarithm(fraction(first) + 0x1p-53));
    // Half of an angle within a quarter turn either way; the lowest bit mirrors it.
    const Vector angle = (fraction(second) - 0.5) * 0x1.921fb54442d18p0;
    constexpr double sines[] = {1.0 / 6227020800, -1.0 / 39916800, 1.0 / 362880, -1.0 / 5040,
                                1.0 / 120,        -1.0 / 6,        1.0};
    constexpr double cosines[] = {1.0 / 479001600, -1.0 / 3628800, 1.0 / 40320, -1.0 / 720,
                                  1.0 / 24,        -1.0 / 2,       1.0};
    const Vector sine = angle * polynomial(angle * angle, sines);
    const Vector cosine = polynomial(angle * angle, cosines);
    const Vector across = radius * (1 - (2 * sine * sine));
    store(values + index,
          reinterpret_cast<Vector>(reinterpret_cast<Bits>(across) ^ (second << 63U)));
    store(values + half + index, 2 * radius * sine * cosine);
  }
}

inline double dot(const double* one, const double* other, std::size_t size) {
  Vector sums[4] = {};
  std::size_t index = 0;
  for (; index + (4 * width) <= size; index += 4 * width) {
    WEARLINE_UNROLL
    for (std::size_t way = 0; way < 4; ++way) {
      sums[way] += load(one + index + (way * width)) * load(other + index + (way * width));
    }
  }
  for (; index + width <= size; index += width) {
    sums[0] += load(one + index) * load(other + index);
  }
  double sum = sum_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; index < size; ++index) {
    sum += one[index] * other[index];
  }
  return sum;
}

inline PowerSums moments(const double* values, const double* weights, double centre,
                         std::size_t size) {
  Vector sums[4] = {};
  const auto take = [&](Vector deviation, Vector term) {
    deviation -= centre;
    WEARLINE_UNROLL
    for (Vector& sum : sums) {
      term *= deviation;
      sum += term;
    }
  };
  std::size_t index = 0;
  for (; index + width <= size; index += width) {
    take(load(values + index), load(weights + index));
  }
  take(load_rest(values + index, size - index, centre),
       load_rest(weights + index, size - index, 0));
  return {.first = sum_of(sums[0]),
          .second = sum_of(sums[1]),
          .third = sum_of(sums[2]),
          .fourth = sum_of(sums[3])};
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
