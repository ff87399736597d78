// Several steps of a triangular table. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "grid/sum_kernels.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

template <bool ByLane>
WEARLINE_INLINE Vector weight(const double* weights, std::size_t index, std::size_t lane) {
  return ByLane ? load(weights + (index * lanes) + lane) : broadcast(weights[index]);
}

/// Each step of a state waits on the one before, so narrow vectors go two at a time. There are
/// then registers for only half the longest span.
constexpr std::size_t abreast = width == lanes ? 1 : 2;
constexpr std::size_t longest_leg = longest_span / abreast;

/// Some lanes of eight states, whose slices are `stride` apart in `slab` and in `products`.
struct Leg {
  std::size_t first;
  std::size_t lane;
  std::size_t stride;
  double* row;
  double* slab;
  double* products;
};

/// Adds what a state takes from `input`, whose weights are at `index`, to each step of `inflow`.
template <std::size_t Steps, bool ByLane>
WEARLINE_INLINE void take(const Leg& leg, std::size_t input, const double* weights,
                          std::size_t index, Vector (&inflow)[Steps][abreast]) {
  const double* slices = leg.slab + (input * leg.stride);
  // Kept in one register: on Intel, an address made of two costs each load an operation more.
  __asm__("" : "+r"(slices));  // NOLINT(portability-no-assembler)
  WEARLINE_UNROLL
  for (std::size_t way = 0; way < abreast; ++way) {
    const Vector factor = weight<ByLane>(weights, index, leg.lane + (way * width));
    WEARLINE_UNROLL
    for (std::size_t step = 0; step < Steps; ++step) {
      inflow[step][way] += factor * load(slices + (step * lanes) + (way * width));
    }
  }
}

template <std::size_t Steps, bool ByLane>
WEARLINE_INLINE void take_others(const Matrix& matrix, const Leg& leg, std::size_t state,
                                 Vector (&inflow)[Steps][abreast]) {
  std::size_t entry = matrix.starts[state];
  const std::size_t end = matrix.starts[state + 1];
  // A short leg has too few independent sums to hide their latency, so it takes two entries.
  if (Steps * abreast <= 6 && end - entry >= 4) {
    Vector more[Steps][abreast] = {};
    for (; entry + 2 <= end; entry += 2) {
      take<Steps, ByLane>(leg, matrix.inputs[entry], matrix.weights, entry, inflow);
      take<Steps, ByLane>(leg, matrix.inputs[entry + 1], matrix.weights, entry + 1, more);
    }
    WEARLINE_UNROLL
    for (std::size_t index = 0; index < Steps * abreast; ++index) {
      inflow[index / abreast][index % abreast] += more[index / abreast][index % abreast];
    }
  }
  for (; entry < end; ++entry) {
    take<Steps, ByLane>(leg, matrix.inputs[entry], matrix.weights, entry, inflow);
  }
}

/// The last step of a leg leaves its value in `row`. Going `Back`, every step leaves the product of
/// its message and its probability.
template <bool Back>
WEARLINE_INLINE void leave(Vector moved, bool last, const double* slice, double* product,
                           double* row) {
  if constexpr (Back) {
    const Vector probability = load(slice);
    store(product, probability * moved);
    moved = probability > Vector{} ? moved : Vector{};
  }
  if (last) {
    store(row, moved);
  }
}

/// Most of what a state takes comes from its neighbour, and that passes in registers. Going `Back`,
/// each probability in the slab gives way to the message of the slice after it.
template <std::size_t Steps, bool ByLane, bool Back>
WEARLINE_INLINE void run_leg(const Matrix& matrix, const Leg& leg) {
  Vector inflow[Steps][abreast] = {};
  if (const std::size_t input = Back ? leg.first + lanes : leg.first - 1; input < matrix.states) {
    take<Steps, ByLane>(leg, input, matrix.onward, input, inflow);
  }
  _Pragma("GCC unroll 1") for (std::size_t count = 0; count < lanes; ++count) {
    const std::size_t local = Back ? lanes - 1 - count : count;
    const std::size_t state = leg.first + local;
    take_others<Steps, ByLane>(matrix, leg, state, inflow);
    Vector value[abreast];
    Vector stay[abreast];
    double* row = leg.row + (state * lanes);
    WEARLINE_UNROLL
    for (std::size_t way = 0; way < abreast; ++way) {
      const std::size_t lane = leg.lane + (way * width);
      value[way] = load(row + (way * width));
      stay[way] = weight<ByLane>(matrix.diagonal, state, lane);
    }
    double* slices = leg.slab + (state * leg.stride);
    double* products = leg.products + (local * leg.stride);
    const double* onward = matrix.onward + (ByLane ? (state * lanes) + leg.lane : state);
    __asm__("" : "+r"(slices), "+r"(onward));  // NOLINT(portability-no-assembler)
    if constexpr (Back) {
      __asm__("" : "+r"(products));  // NOLINT(portability-no-assembler)
    }
    WEARLINE_UNROLL
    for (std::size_t index = 0; index < Steps * abreast; ++index) {
      const std::size_t step = Back ? Steps - 1 - (index / abreast) : index / abreast;
      const std::size_t way = index % abreast;
      const std::size_t place = (step * lanes) + (way * width);
      const Vector moved = (stay[way] * value[way]) + inflow[step][way];
      leave<Back>(moved, index / abreast == Steps - 1, slices + place, products + place,
                  row + (way * width));
      store(slices + place, value[way]);
      // Loaded each time, since no register is left for it.
      inflow[step][way] = weight<ByLane>(onward, 0, way * width) * value[way];
      value[way] = moved;
    }
  }
}

template <bool ByLane, bool Back, std::size_t Steps = longest_leg>
WEARLINE_INLINE void run_leg(const Matrix& matrix, std::size_t steps, const Leg& leg) {
  if (steps == Steps) {
    run_leg<Steps, ByLane, Back>(matrix, leg);
  } else if constexpr (Steps > 1) {
    run_leg<ByLane, Back, Steps - 1>(matrix, steps, leg);
  }
}

template <bool ByLane, bool Back>
// NOLINTNEXTLINE(readability-non-const-parameter): the legs write to `row`.
void run_span(const Matrix& shared, std::size_t steps, double* row, double* slab,
              const Sums* sums) {
  const Matrix matrix = shared;
  alignas(64) double products[lanes * longest_span * lanes];
  const std::size_t length = steps > longest_leg ? (steps + 1) / 2 : steps;
  for (std::size_t count = 0; count < matrix.states; count += lanes) {
    const std::size_t first = Back ? matrix.states - lanes - count : count;
    for (std::size_t done = 0; done < steps; done += length) {
      const std::size_t part_steps = steps - done < length ? steps - done : length;
      const std::size_t offset = (Back ? steps - done - part_steps : done) * lanes;
      for (std::size_t lane = 0; lane < lanes; lane += abreast * width) {
        run_leg<ByLane, Back>(matrix, part_steps,
                              {.first = first,
                               .lane = lane,
                               .stride = steps * lanes,
                               .row = row + lane,
                               .slab = slab + offset + lane,
                               .products = products + offset + lane});
      }
    }
    if (sums != nullptr) {
      add_states<!Back>(Back ? products : slab + (first * steps * lanes), steps, *sums, first);
    }
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
