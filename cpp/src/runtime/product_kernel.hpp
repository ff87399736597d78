// The product of two small matrices. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "probability/sample_kernels.hpp"
#include "runtime/kernels.hpp"
#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

using TwoDoubles = double __attribute__((vector_size(2 * sizeof(double))));

/// Some terms of the product, in `Count` packs of neighbouring columns. They are copied from the
/// right matrix so that they lie together in the nearest cache, however long its rows are.
template <typename Pack, std::size_t Count>
struct ProductPanel {
  static constexpr std::size_t most_terms = 128;

  Pack values[most_terms][Count];
  std::size_t columns[Count];
  std::size_t first_term;
  std::size_t terms;
};

/// Adds a panel's terms to `Rows` rows of the product, which stay in registers meanwhile.
template <std::size_t Rows, typename Pack, std::size_t Count>
WEARLINE_INLINE void product_patch(const MatrixProduct& job, const ProductPanel<Pack, Count>& panel,
                                   std::size_t row) {
  const double* left = job.left + (row * job.inner) + panel.first_term;
  double* out = job.out + (row * job.columns);
  Pack sums[Rows][Count];
  WEARLINE_UNROLL
  for (std::size_t line = 0; line < Rows; ++line) {
    WEARLINE_UNROLL
    for (std::size_t pack = 0; pack < Count; ++pack) {
      Pack sum = {};
      if (panel.first_term > 0) {
        __builtin_memcpy(&sum, out + (line * job.columns) + panel.columns[pack], sizeof(Pack));
      }
      sums[line][pack] = sum;
    }
  }
  for (std::size_t term = 0; term < panel.terms; ++term) {
    WEARLINE_UNROLL
    for (std::size_t line = 0; line < Rows; ++line) {
      const double factor = left[(line * job.inner) + term];
      WEARLINE_UNROLL
      for (std::size_t pack = 0; pack < Count; ++pack) {
        sums[line][pack] += panel.values[term][pack] * factor;
      }
    }
  }
  WEARLINE_UNROLL
  for (std::size_t line = 0; line < Rows; ++line) {
    WEARLINE_UNROLL
    for (std::size_t pack = 0; pack < Count; ++pack) {
      const Pack sum = sums[line][pack];
      __builtin_memcpy(out + (line * job.columns) + panel.columns[pack], &sum, sizeof(Pack));
    }
  }
}

/// A pack that would pass the end of a row is moved back, and so works some entries out again.
template <typename Pack, std::size_t Count>
void product_columns(const MatrixProduct job, std::size_t column) {
  constexpr std::size_t size = sizeof(Pack) / sizeof(double);
  constexpr std::size_t most_terms = ProductPanel<Pack, Count>::most_terms;
  ProductPanel<Pack, Count> panel;
  for (std::size_t pack = 0; pack < Count; ++pack, column += size) {
    panel.columns[pack] = column + size <= job.columns ? column : job.columns - size;
  }
  for (std::size_t first = 0; first < job.inner; first += most_terms) {
    panel.first_term = first;
    panel.terms = job.inner - first < most_terms ? job.inner - first : most_terms;
    for (std::size_t term = 0; term < panel.terms; ++term) {
      WEARLINE_UNROLL
      for (std::size_t pack = 0; pack < Count; ++pack) {
        Pack value;
        __builtin_memcpy(&value, job.right + ((first + term) * job.columns) + panel.columns[pack],
                         sizeof(Pack));
        panel.values[term][pack] = value;
      }
    }
    std::size_t row = 0;
    for (; row + 4 <= job.rows; row += 4) {
      product_patch<4>(job, panel, row);
    }
    for (; row < job.rows; ++row) {
      product_patch<1>(job, panel, row);
    }
  }
}

template <typename Pack>
void product_in_packs(const MatrixProduct& job) {
  constexpr std::size_t size = sizeof(Pack) / sizeof(double);
  for (std::size_t column = 0; column < job.columns; column += 3 * size) {
    if (job.columns - column > 2 * size) {
      product_columns<Pack, 3>(job, column);
    } else if (job.columns - column > size) {
      product_columns<Pack, 2>(job, column);
    } else {
      product_columns<Pack, 1>(job, column);
    }
  }
}

inline void matrix_product(const MatrixProduct& job) {
  if (job.columns >= width) {
    product_in_packs<Vector>(job);
  } else if (job.columns > 1) {
    product_in_packs<TwoDoubles>(job);
  } else {
    for (std::size_t row = 0; row < job.rows; ++row) {
      job.out[row] = dot(job.left + (row * job.inner), job.right, job.inner);
    }
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
