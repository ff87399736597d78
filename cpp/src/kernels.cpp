// The inner loops of forward-backward. The build compiles this file once per instruction set.
#include "kernels.hpp"

#include "girder_kernel.hpp"
#include "sample_kernels.hpp"
#include "transport_kernel.hpp"
#include "vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays): arrays of vectors that the compiler keeps in registers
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

template <bool ByLane>
WEARLINE_INLINE Vector weight(const double* weights, std::size_t index, std::size_t lane) {
  return ByLane ? load(weights + (index * lanes) + lane) : broadcast(weights[index]);
}

/// Sets each step's element of `inflow` to what `state` takes from the other states in `slab`.
template <std::size_t Steps, bool ByLane>
WEARLINE_INLINE void gather(const Matrix& matrix, std::size_t state, std::size_t lane,
                            const double* slab, Vector (&inflow)[Steps]) {
  const auto add_entry = [&](Vector(&sums)[Steps], std::size_t entry) {
    const Vector factor = weight<ByLane>(matrix.weights, entry, lane);
    const double* input = slab + (matrix.inputs[entry] * Steps * lanes) + lane;
    // Kept in one register: on Intel, an address made of two costs each load an operation more.
    __asm__("" : "+r"(input));  // NOLINT(portability-no-assembler)
    WEARLINE_UNROLL
    for (std::size_t step = 0; step < Steps; ++step) {
      sums[step] += factor * load(input + (step * lanes));
    }
  };
  std::size_t entry = matrix.starts[state];
  const std::size_t end = matrix.starts[state + 1];
  // The sum of -0 and a product is that product, so the compiler drops the first addition.
  WEARLINE_UNROLL
  for (Vector& sum : inflow) {
    sum = -Vector{};
  }
  if (entry == end) [[unlikely]] {
    return;
  }
  add_entry(inflow, entry++);
  // A short span has too few independent sums to hide their latency, so it takes several entries.
  constexpr std::size_t ways = Steps == 1 ? 4 : 2;
  if (Steps <= 4 && end - entry >= 2 * ways) {
    Vector sums[ways][Steps] = {};
    for (; entry + ways <= end; entry += ways) {
      WEARLINE_UNROLL
      for (std::size_t way = 0; way < ways; ++way) {
        add_entry(sums[way], entry + way);
      }
    }
    WEARLINE_UNROLL
    for (std::size_t index = 0; index < ways * Steps; ++index) {
      inflow[index % Steps] += sums[index / Steps][index % Steps];
    }
  }
  for (; entry < end; ++entry) {
    add_entry(inflow, entry);
  }
}

/// Writes what eight states take from the others, with one load of each input for them all.
void gather_tile(const Matrix& matrix, std::size_t tile, const double* inputs, double* inflows) {
  for (std::size_t lane = 0; lane < lanes; lane += width) {
    Vector sums[lanes] = {};
    for (std::size_t entry = matrix.starts[tile]; entry < matrix.starts[tile + 1]; ++entry) {
      const Vector input = load(inputs + (matrix.inputs[entry] * lanes) + lane);
      WEARLINE_UNROLL
      for (std::size_t state = 0; state < lanes; ++state) {
        sums[state] += input * matrix.weights[(entry * lanes) + state];
      }
    }
    WEARLINE_UNROLL
    for (std::size_t state = 0; state < lanes; ++state) {
      store(inflows + (state * lanes) + lane, sums[state]);
    }
  }
}

void forward_tiled(const Matrix& matrix, double* row, double* slab, const Sums* sums) {
  __builtin_memcpy(slab, row, matrix.states * lanes * sizeof(double));
  for (std::size_t first = 0; first < matrix.states; first += lanes) {
    gather_tile(matrix, first / lanes, slab, row + (first * lanes));
    if (sums != nullptr) {
      add_states<true>(slab + (first * lanes), 1, *sums, first);
    }
  }
}

void backward_tiled(const Matrix& matrix, double* row, double* slab, const Sums& sums) {
  alignas(64) double products[lanes * lanes];
  // The slab gives way to the later message, and the row takes its probabilities meanwhile.
  for (std::size_t index = 0; index < matrix.states * lanes; index += width) {
    const Vector probability = load(slab + index);
    store(slab + index, load(row + index));
    store(row + index, probability);
  }
  for (std::size_t first = 0; first < matrix.states; first += lanes) {
    gather_tile(matrix, first / lanes, slab, products);
    for (std::size_t index = 0; index < lanes * lanes; index += width) {
      const Vector probability = load(row + (first * lanes) + index);
      const Vector message = load(products + index);
      store(products + index, probability * message);
      store(row + (first * lanes) + index, probability > Vector{} ? message : Vector{});
    }
    add_states<false>(products, 1, sums, first);
  }
}

template <std::size_t Steps, bool ByLane>
void forward_span(const Matrix& shared, double* row, double* slab, const Sums* sums) {
  const Matrix matrix = shared;
  if constexpr (Steps == 1) {
    __builtin_memcpy(slab, row, matrix.states * lanes * sizeof(double));
  }
  for (std::size_t first = 0; first < matrix.states; first += lanes) {
    for (std::size_t state = first; state < first + lanes; ++state) {
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        Vector inflow[Steps];
        gather<Steps, ByLane>(matrix, state, lane, slab, inflow);
        const Vector stay = weight<ByLane>(matrix.diagonal, state, lane);
        Vector value = load(row + (state * lanes) + lane);
        WEARLINE_UNROLL
        for (std::size_t step = 0; step < Steps; ++step) {
          if constexpr (Steps > 1) {
            store(slab + (((state * Steps) + step) * lanes) + lane, value);
          }
          value = (stay * value) + inflow[step];
        }
        store(row + (state * lanes) + lane, value);
      }
    }
    if (sums != nullptr) {
      add_states<true>(slab + (first * Steps * lanes), Steps, *sums, first);
    }
  }
}

/// Each probability in the slab gives way to the message of the slice after it.
template <std::size_t Steps, bool ByLane>
void backward_span(const Matrix& shared, double* row, double* slab, double* spare,
                   const Sums& sums) {
  const Matrix matrix = shared;
  if constexpr (Steps == 1) {
    __builtin_memcpy(spare, row, matrix.states * lanes * sizeof(double));
  }
  alignas(64) double products[lanes * Steps * lanes];
  for (std::size_t first = matrix.states; first > 0;) {
    first -= lanes;
    for (std::size_t state = first + lanes; state-- > first;) {
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        Vector inflow[Steps];
        gather<Steps, ByLane>(matrix, state, lane, Steps == 1 ? spare : slab, inflow);
        const Vector stay = weight<ByLane>(matrix.diagonal, state, lane);
        Vector message = load(row + (state * lanes) + lane);
        Vector probability = {};
        WEARLINE_UNROLL
        for (std::size_t count = 1; count <= Steps; ++count) {
          const std::size_t place = ((Steps - count) * lanes) + lane;
          probability = load(slab + (state * Steps * lanes) + place);
          store(slab + (state * Steps * lanes) + place, message);
          message = (stay * message) + inflow[Steps - count];
          store(products + ((state - first) * Steps * lanes) + place, probability * message);
        }
        store(row + (state * lanes) + lane, probability > Vector{} ? message : Vector{});
      }
    }
    add_states<false>(products, Steps, sums, first);
  }
}

template <std::size_t Steps = longest_span>
void forward(const Matrix& matrix, std::size_t steps, double* row, double* slab, const Sums* sums) {
  if (matrix.tiled) {
    forward_tiled(matrix, row, slab, sums);
  } else if (steps == Steps) {
    (matrix.by_lane ? forward_span<Steps, true> : forward_span<Steps, false>)(matrix, row, slab,
                                                                              sums);
  } else if constexpr (Steps > 1) {
    forward<Steps - 1>(matrix, steps, row, slab, sums);
  }
}

template <std::size_t Steps = longest_span>
void backward(const Matrix& matrix, std::size_t steps, double* row, double* slab, double* spare,
              const Sums& sums) {
  if (matrix.tiled) {
    backward_tiled(matrix, row, slab, sums);
  } else if (steps == Steps) {
    (matrix.by_lane ? backward_span<Steps, true> : backward_span<Steps, false>)(matrix, row, slab,
                                                                                spare, sums);
  } else if constexpr (Steps > 1) {
    backward<Steps - 1>(matrix, steps, row, slab, spare, sums);
  }
}

void add_row(const double* row, std::size_t states, const Sums& sums) {
  for (std::size_t first = 0; first < states; first += lanes) {
    add_states<true>(row + (first * lanes), 1, sums, first);
  }
}

template <bool ByLane>
void weigh_row(double* row, std::size_t states, const Likelihoods& likelihoods, double* totals) {
  for (std::size_t lane = 0; lane < lanes; lane += width) {
    const Vector factor = load(likelihoods.factors + lane);
    Vector sums[2] = {};
    for (std::size_t first = 0; first < states; first += width) {
      Vector square[width];
      WEARLINE_UNROLL
      for (std::size_t index = 0; index < width; ++index) {
        square[index] = ByLane ? load(likelihoods.values[lane + index] + first)
                               : broadcast(likelihoods.values[0][first + index]);
      }
      if constexpr (ByLane) {
        transpose(square);
      }
      WEARLINE_UNROLL
      for (std::size_t index = 0; index < width; ++index) {
        double* place = row + ((first + index) * lanes) + lane;
        // A state that is ruled out stays so, even where the scaled likelihood overflows.
        const Vector old = load(place);
        const Vector value = old > Vector{} ? old * (square[index] * factor) : Vector{};
        store(place, value);
        sums[index % 2] += value;
      }
    }
    store(totals + lane, sums[0] + sums[1]);
  }
}

void weigh(double* row, std::size_t states, const Likelihoods& likelihoods, double* totals) {
  (likelihoods.by_lane ? weigh_row<true> : weigh_row<false>)(row, states, likelihoods, totals);
}

void scale_lanes(double* row, std::size_t states, const double* factors) {
  for (std::size_t lane = 0; lane < lanes; lane += width) {
    const Vector factor = load(factors + lane);
    WEARLINE_UNROLL
    for (std::size_t state = 0; state < states; ++state) {
      store(row + (state * lanes) + lane, load(row + (state * lanes) + lane) * factor);
    }
  }
}

void scale(double* values, double factor, std::size_t size) {
  for (std::size_t index = 0; index < size; index += width) {
    store(values + index, load(values + index) * factor);
  }
}

void add(double* sum, const double* values, double factor, std::size_t size) {
  for (std::size_t index = 0; index < size; index += width) {
    store(sum + index, load(sum + index) + (load(values + index) * factor));
  }
}

double total(const double* values, std::size_t size) {
  Vector sums = {};
  for (std::size_t index = 0; index < size; index += width) {
    sums += load(values + index);
  }
  return sum_of(sums);
}

}  // namespace

const Kernels WEARLINE_KERNELS = {
    .forward = forward<>,
    .backward = backward<>,
    .add_row = add_row,
    .weigh = weigh,
    .scale_lanes = scale_lanes,
    .scale = scale,
    .add = add,
    .total = total,
    .bell = bell,
    .normals = normals,
    .dot = dot,
    .extent = extent,
    .exponentials = exponentials,
    .moments = moments,
    .tile = WEARLINE_TILE,
    .transport = transport,
    .resultants = resultants,
};

}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays)
