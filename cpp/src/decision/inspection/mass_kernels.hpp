// The inner loops of inspection planning. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "probability/sample_kernels.hpp"
#include "runtime/kernels.hpp"
#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

inline double diagonal_product(const Diagonals& shared, const double* __restrict input,
                               double* __restrict output) {
  constexpr std::size_t parts = lanes / width;
  const Diagonals matrix = shared;
  const double* weights = matrix.weights;
  const std::uint32_t* place = matrix.inputs;
  Vector totals[parts] = {};
  for (std::size_t group = 0; group < matrix.groups; ++group) {
    Vector sums[parts] = {};
    for (const std::uint32_t* end = matrix.inputs + matrix.ends[group]; place < end; ++place) {
      WEARLINE_UNROLL
      for (std::size_t part = 0; part < parts; ++part) {
        sums[part] += load(weights + (part * width)) * load(input + *place + (part * width));
      }
      weights += lanes;
    }
    WEARLINE_UNROLL
    for (std::size_t part = 0; part < parts; ++part) {
      store(output + (group * lanes) + (part * width), sums[part]);
      totals[part] += sums[part];
    }
  }
  for (std::size_t part = 1; part < parts; ++part) {
    totals[0] += totals[part];
  }
  return sum_of(totals[0]);
}

template <std::size_t Rows, std::size_t Columns>
void dots_patch(const Dots& job, std::size_t row, std::size_t column) {
  const double* const* left = job.left + row;
  const double* const* right = job.right + column;
  Vector sums[Rows][Columns] = {};
  const std::size_t whole = job.size / width * width;
  for (std::size_t at = 0; at < whole; at += width) {
    Vector values[Columns];
    WEARLINE_UNROLL
    for (std::size_t other = 0; other < Columns; ++other) {
      values[other] = load(right[other] + at);
    }
    WEARLINE_UNROLL
    for (std::size_t one = 0; one < Rows; ++one) {
      const Vector value = load(left[one] + at);
      WEARLINE_UNROLL
      for (std::size_t other = 0; other < Columns; ++other) {
        sums[one][other] += value * values[other];
      }
    }
  }
  WEARLINE_UNROLL
  for (std::size_t index = 0; index < Rows * Columns; ++index) {
    job.out[((row + (index / Columns)) * job.columns) + column + (index % Columns)] =
        sum_of(sums[index / Columns][index % Columns]);
  }
}

template <std::size_t Rows>
void dots_rows(const Dots& job, std::size_t row) {
  std::size_t column = 0;
  for (; column + 3 <= job.columns; column += 3) {
    dots_patch<Rows, 3>(job, row, column);
  }
  for (; column < job.columns; ++column) {
    dots_patch<Rows, 1>(job, row, column);
  }
}

inline void dots(const Dots& job) {
  std::size_t row = 0;
  for (; row + 4 <= job.rows; row += 4) {
    dots_rows<4>(job, row);
  }
  for (; row + 2 <= job.rows; row += 2) {
    dots_rows<2>(job, row);
  }
  if (row < job.rows) {
    dots_rows<1>(job, row);
  }
  for (std::size_t at = job.size / width * width; at < job.size; ++at) {
    for (std::size_t one = 0; one < job.rows; ++one) {
      for (std::size_t other = 0; other < job.columns; ++other) {
        job.out[(one * job.columns) + other] += job.left[one][at] * job.right[other][at];
      }
    }
  }
}

inline void multiply(double* out, const double* one, const double* other, std::size_t size) {
  std::size_t at = 0;
  for (; at + width <= size; at += width) {
    store(out + at, load(one + at) * load(other + at));
  }
  for (; at < size; ++at) {
    out[at] = one[at] * other[at];
  }
}

inline void add_products(double* __restrict sum, const double* one, const double* other,
                         std::size_t size) {
  for (std::size_t at = 0; at < size; ++at) {
    sum[at] += one[at] * other[at];
  }
}

inline void add_multiple(double* __restrict sum, const double* values, double factor,
                         std::size_t size) {
  for (std::size_t at = 0; at < size; ++at) {
    sum[at] += values[at] * factor;
  }
}

inline std::size_t last_below(const double* values, const double* bounds, double factor,
                              std::size_t size) {
  constexpr std::size_t stride = 4 * width;
  for (; size >= stride; size -= stride) {
    Places below = {};
    WEARLINE_UNROLL
    for (std::size_t part = 0; part < stride; part += width) {
      const std::size_t at = size - stride + part;
      below |= load(values + at) < load(bounds + at) * factor;
    }
    unsigned long long any = 0;
    WEARLINE_UNROLL
    for (std::size_t lane = 0; lane < width; ++lane) {
      any |= static_cast<unsigned long long>(below[lane]);
    }
    if (any != 0) {
      break;
    }
  }
  while (size > 0 && !(values[size - 1] < bounds[size - 1] * factor)) {
    --size;
  }
  return size;
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
