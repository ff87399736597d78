// Adds slices to marginals. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "runtime/kernels.hpp"
#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

/// Adds one slice of eight states, `stride` apart, to the marginal that all lanes share.
template <bool Scaled>
WEARLINE_INLINE void add_together(const double* values, std::size_t stride, const Vector* scales,
                                  double* marginal) {
  WEARLINE_UNROLL
  for (std::size_t first = 0; first < lanes; first += width) {
    Vector states[width];
    WEARLINE_UNROLL
    for (std::size_t state = 0; state < width; ++state) {
      WEARLINE_UNROLL
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        const Vector value = load(values + ((first + state) * stride) + lane);
        const Vector term = Scaled ? value * scales[lane / width] : value;
        states[state] = lane == 0 ? term : states[state] + term;
      }
    }
    store(marginal + first, load(marginal + first) + sum_each(states));
  }
}

/// Adds the slices of eight states to each lane's own marginals.
[[gnu::noinline]] void add_apart(const double* values, std::size_t steps, const Sums& sums,
                                 std::size_t first) {
  for (std::size_t step = 0; step < steps; ++step, values += lanes) {
    for (std::size_t state = 0; state < lanes && sums.offsets[step] != Sums::skip; state += width) {
      const std::size_t offset = sums.offsets[step] + first + state;
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        Vector square[width];
        WEARLINE_UNROLL
        for (std::size_t index = 0; index < width; ++index) {
          square[index] = load(values + ((state + index) * steps * lanes) + lane);
        }
        transpose(square);
        WEARLINE_UNROLL
        for (std::size_t index = 0; index < width; ++index) {
          if (double* rows = sums.rows[lane + index]) {
            store(rows + offset, load(rows + offset) + (square[index] * sums.scales[lane + index]));
          }
        }
      }
    }
  }
}

[[gnu::noinline]] void add_expectations(const double* values, std::size_t steps, const Sums& sums,
                                        std::size_t first) {
  double* totals = sums.expectations;
  for (std::size_t step = 0; step < steps; ++step, values += lanes) {
    for (std::size_t function = 0; function < sums.count; ++function, totals += lanes) {
      const double* factors = sums.functions + (first * sums.count) + function;
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        Vector sum[2] = {load(totals + lane), {}};
        WEARLINE_UNROLL
        for (std::size_t state = 0; state < lanes; ++state) {
          sum[state % 2] +=
              load(values + (state * steps * lanes) + lane) * factors[state * sums.count];
        }
        store(totals + lane, sum[0] + sum[1]);
      }
    }
  }
}

/// `values` is the part of a slab that holds the eight states from `first` on.
template <bool Scaled>
WEARLINE_INLINE void add_states(const double* values, std::size_t steps, const Sums& sums,
                                std::size_t first) {
  if (sums.count > 0) {
    add_expectations(values, steps, sums, first);
    return;
  }
  if (sums.by_lane) {
    add_apart(values, steps, sums, first);
    return;
  }
  Vector scales[lanes / width];
  WEARLINE_UNROLL
  for (std::size_t lane = 0; lane < lanes; lane += width) {
    scales[lane / width] = load(sums.scales + lane);
  }
  double* marginals = sums.rows[0] + first;
  for (std::size_t step = 0; step < steps; ++step, values += lanes) {
    if (sums.offsets[step] != Sums::skip) {
      add_together<Scaled>(values, steps * lanes, scales, marginals + sums.offsets[step]);
    }
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
