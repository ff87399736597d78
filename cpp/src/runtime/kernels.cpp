// The inner loops of forward-backward. The build compiles this file once per instruction set.
#include "runtime/kernels.hpp"

#include "decision/inspection/mass_kernels.hpp"
#include "ensemble/line_kernel.hpp"
#include "grid/drift/step_kernel.hpp"
#include "grid/span_kernel.hpp"
#include "modeling/arithmetic_kernel.hpp"
#include "models/girder_kernel.hpp"
#include "models/transport_kernel.hpp"
#include "probability/sample_kernels.hpp"
#include "runtime/product_kernel.hpp"
#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays): arrays of vectors that the compiler keeps in registers
namespace wearline::detail {
namespace {

/// What `state` takes from the other states of `row`, in one vector of its lanes.
template <bool ByLane, bool Back>
WEARLINE_INLINE Vector gather(const Matrix& matrix, std::size_t state, std::size_t lane,
                              const double* row) {
  const auto term = [&](std::size_t entry) {
    return weight<ByLane>(matrix.weights, entry, lane) *
           load(row + (matrix.inputs[entry] * lanes) + lane);
  };
  std::size_t entry = matrix.starts[state];
  const std::size_t end = matrix.starts[state + 1];
  // Several sums hide each other's latency.
  Vector sums[4] = {};
  if (const std::size_t input = Back ? state + 1 : state - 1; input < matrix.states) {
    sums[0] = weight<ByLane>(matrix.onward, input, lane) * load(row + (input * lanes) + lane);
  }
  for (; entry + 4 <= end; entry += 4) {
    WEARLINE_UNROLL
    for (std::size_t way = 0; way < 4; ++way) {
      sums[way] += term(entry + way);
    }
  }
  Vector sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  for (; entry < end; ++entry) {
    sum += term(entry);
  }
  return sum;
}

/// Writes what eight states take from the others. Eight sums stay in registers, and with narrow
/// vectors those of fewer states and more lanes need the fewest loads.
void gather_tile(const Matrix& matrix, std::size_t tile, const double* inputs, double* inflows) {
  constexpr std::size_t states = lanes / abreast;
  const std::size_t end = matrix.starts[tile + 1];
  for (std::size_t part = 0; part < lanes / width; ++part) {
    const std::size_t first = part % abreast * states;
    const std::size_t lane = part / abreast * abreast * width;
    Vector sums[states][abreast] = {};
    for (std::size_t entry = matrix.starts[tile]; entry < end; ++entry) {
      const double* input = inputs + (matrix.inputs[entry] * lanes) + lane;
      WEARLINE_UNROLL
      for (std::size_t index = 0; index < lanes; ++index) {
        sums[index / abreast][index % abreast] +=
            load(input + (index % abreast * width)) *
            matrix.weights[(entry * lanes) + first + (index / abreast)];
      }
    }
    WEARLINE_UNROLL
    for (std::size_t index = 0; index < lanes; ++index) {
      store(inflows + ((first + (index / abreast)) * lanes) + lane + (index % abreast * width),
            sums[index / abreast][index % abreast]);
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

template <bool ByLane>
void forward_step(const Matrix& shared, double* row, double* slab, const Sums* sums) {
  const Matrix matrix = shared;
  __builtin_memcpy(slab, row, matrix.states * lanes * sizeof(double));
  for (std::size_t first = 0; first < matrix.states; first += lanes) {
    for (std::size_t state = first; state < first + lanes; ++state) {
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        double* place = row + (state * lanes) + lane;
        store(place, (weight<ByLane>(matrix.diagonal, state, lane) * load(place)) +
                         gather<ByLane, false>(matrix, state, lane, slab));
      }
    }
    if (sums != nullptr) {
      add_states<true>(slab + (first * lanes), 1, *sums, first);
    }
  }
}

template <bool ByLane>
void backward_step(const Matrix& shared, double* row, double* slab, double* spare,
                   const Sums& sums) {
  const Matrix matrix = shared;
  __builtin_memcpy(spare, row, matrix.states * lanes * sizeof(double));
  alignas(64) double products[lanes * lanes];
  for (std::size_t first = 0; first < matrix.states; first += lanes) {
    for (std::size_t state = first; state < first + lanes; ++state) {
      for (std::size_t lane = 0; lane < lanes; lane += width) {
        const std::size_t place = (state * lanes) + lane;
        const Vector later = load(row + place);
        const Vector probability = load(slab + place);
        const Vector message = (weight<ByLane>(matrix.diagonal, state, lane) * later) +
                               gather<ByLane, true>(matrix, state, lane, spare);
        store(slab + place, later);
        store(products + place - (first * lanes), probability * message);
        store(row + place, probability > Vector{} ? message : Vector{});
      }
    }
    add_states<false>(products, 1, sums, first);
  }
}

void forward(const Matrix& matrix, std::size_t steps, double* row, double* slab, const Sums* sums) {
  if (matrix.tiled) {
    forward_tiled(matrix, row, slab, sums);
  } else if (steps == 1) {
    (matrix.by_lane ? forward_step<true> : forward_step<false>)(matrix, row, slab, sums);
  } else {
    (matrix.by_lane ? run_span<true, false> : run_span<false, false>)(matrix, steps, row, slab,
                                                                      sums);
  }
}

void backward(const Matrix& matrix, std::size_t steps, double* row, double* slab, double* spare,
              const Sums& sums) {
  if (matrix.tiled) {
    backward_tiled(matrix, row, slab, sums);
  } else if (steps == 1) {
    (matrix.by_lane ? backward_step<true> : backward_step<false>)(matrix, row, slab, spare, sums);
  } else {
    (matrix.by_lane ? run_span<true, true> : run_span<false, true>)(matrix, steps, row, slab,
                                                                    &sums);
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
  // Several sums hide each other's latency.
  Vector sums[4] = {};
  std::size_t index = 0;
  for (; index + (4 * width) <= size; index += 4 * width) {
    WEARLINE_UNROLL
    for (std::size_t way = 0; way < 4; ++way) {
      sums[way] += load(values + index + (way * width));
    }
  }
  for (; index < size; index += width) {
    sums[0] += load(values + index);
  }
  return sum_of((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

}  // namespace

const Kernels WEARLINE_KERNELS = {
    .width = width,
    .forward = forward,
    .backward = backward,
    .add_row = add_row,
    .weigh = weigh,
    .scale_lanes = scale_lanes,
    .scale = scale,
    .add = add,
    .total = total,
    .bell = bell,
    .normals = normals,
    .arithmetic = arithmetic,
    .dot = dot,
    .extent = extent,
    .exponentials = exponentials,
    .moments = moments,
    .interpolate = interpolate,
    .subtract_half_squares = subtract_half_squares,
    .add_to_bins = add_to_bins,
    .matrix_product = matrix_product,
    .diagonal_product = diagonal_product,
    .dots = dots,
    .multiply = multiply,
    .add_products = add_products,
    .add_multiple = add_multiple,
    .last_below = last_below,
    .weigh_lines = weigh_lines,
    .sum_below_zero = sum_below_zero,
    .drift_step = drift_step,
    .tile = WEARLINE_TILE,
    .transport = transport,
    .resultants = resultants,
};

}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays)
