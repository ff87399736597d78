// Vectors of doubles, as wide as the instruction set that the including file is compiled for.
// Everything here has internal linkage, so that no copy is shared between instruction sets.
#pragma once

#include <cstddef>

#ifdef __AVX512F__
#include <immintrin.h>
#endif

#define WEARLINE_INLINE [[gnu::always_inline]] inline
#define WEARLINE_UNROLL _Pragma("GCC unroll 16")

// Shuffles of two vectors that take one instruction: the low or the high double of each pair,
// interleaved, and the even or the odd pairs.
#if WEARLINE_VECTOR_WIDTH == 8
#define WEARLINE_LOW 0, 8, 2, 10, 4, 12, 6, 14
#define WEARLINE_HIGH 1, 9, 3, 11, 5, 13, 7, 15
#define WEARLINE_EVEN 0, 1, 4, 5, 8, 9, 12, 13
#define WEARLINE_ODD 2, 3, 6, 7, 10, 11, 14, 15
#elif WEARLINE_VECTOR_WIDTH == 4
#define WEARLINE_LOW 0, 4, 2, 6
#define WEARLINE_HIGH 1, 5, 3, 7
#define WEARLINE_EVEN 0, 1, 4, 5
#define WEARLINE_ODD 2, 3, 6, 7
#else
#define WEARLINE_LOW 0, 2
#define WEARLINE_HIGH 1, 3
#define WEARLINE_EVEN 0, 1
#define WEARLINE_ODD 2, 3
#endif

#ifdef __clang__
#define WEARLINE_PICK(first, second, places) __builtin_shufflevector(first, second, places)
#else
#define WEARLINE_PICK(first, second, places) __builtin_shuffle(first, second, Places{places})
#endif

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

constexpr std::size_t width = WEARLINE_VECTOR_WIDTH;
using Vector = double __attribute__((vector_size(width * sizeof(double))));
using Places = long long __attribute__((vector_size(width * sizeof(double))));
/// May sit at any double's address, and aliases doubles only.
using LooseVector = double __attribute__((vector_size(width * sizeof(double)), aligned(8)));

WEARLINE_INLINE Vector load(const double* source) {
  return *reinterpret_cast<const LooseVector*>(source);
}

WEARLINE_INLINE void store(double* target, Vector vector) {
  *reinterpret_cast<LooseVector*>(target) = vector;
}

WEARLINE_INLINE Vector broadcast(double value) { return value - Vector{}; }

WEARLINE_INLINE Vector smaller(Vector one, Vector other) { return one < other ? one : other; }
WEARLINE_INLINE Vector larger(Vector one, Vector other) { return one > other ? one : other; }

/// For a finite number that is not 0.
WEARLINE_INLINE Vector inverse(Vector x) {
#if WEARLINE_VECTOR_WIDTH == 8 && defined(__AVX512F__)
  // A quarter of the time of a division, and right to the last place or two.
  Vector guess = _mm512_maskz_rcp14_pd(0xff, x);
  guess += guess * (1 - (x * guess));
  return guess + (guess * (1 - (x * guess)));
#else
  return 1 / x;
#endif
}

WEARLINE_INLINE Vector square_root(Vector x) {
  Vector root;
  WEARLINE_UNROLL
  for (std::size_t lane = 0; lane < width; ++lane) {
    root[lane] = __builtin_sqrt(x[lane]);
  }
  return root;
}

/// The halves that one round of a transposition makes of two vectors.
WEARLINE_INLINE Vector first_half(bool first_round, Vector one, Vector other) {
  return first_round ? WEARLINE_PICK(one, other, WEARLINE_LOW)
                     : WEARLINE_PICK(one, other, WEARLINE_EVEN);
}

WEARLINE_INLINE Vector second_half(bool first_round, Vector one, Vector other) {
  return first_round ? WEARLINE_PICK(one, other, WEARLINE_HIGH)
                     : WEARLINE_PICK(one, other, WEARLINE_ODD);
}

/// Element k of the result is the sum of vectors[k], which are used up.
template <std::size_t Count = width / 2>
WEARLINE_INLINE Vector sum_each(Vector (&vectors)[width]) {
  WEARLINE_UNROLL
  for (std::size_t pair = 0; pair < Count; ++pair) {
    const Vector one = vectors[2 * pair];
    const Vector other = vectors[(2 * pair) + 1];
    vectors[pair] =
        first_half(Count == width / 2, one, other) + second_half(Count == width / 2, one, other);
  }
  if constexpr (Count > 1) {
    return sum_each<Count / 2>(vectors);
  }
  return vectors[0];
}

template <std::size_t Round = 1>
WEARLINE_INLINE void transpose(Vector (&vectors)[width]) {
  Vector next[width];
  WEARLINE_UNROLL
  for (std::size_t pair = 0; pair < width / 2; ++pair) {
    next[pair] = first_half(Round == 1, vectors[2 * pair], vectors[(2 * pair) + 1]);
    next[pair + (width / 2)] = second_half(Round == 1, vectors[2 * pair], vectors[(2 * pair) + 1]);
  }
  WEARLINE_UNROLL
  for (std::size_t index = 0; index < width; ++index) {
    vectors[index] = next[index];
  }
  if constexpr (2 * Round < width) {
    transpose<2 * Round>(vectors);
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
