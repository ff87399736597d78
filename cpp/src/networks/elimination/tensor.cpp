// Products in plain doubles, and in wide numbers where doubles run out of range.
#include "networks/elimination/tensor.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cmath>
#include <numbers>
#include <utility>

#include "runtime/scaling.hpp"

namespace wearline::detail {
namespace {

/// Entries within this many powers of two of the largest can share its exponent.
constexpr std::int64_t shared_range = 1000;

Wide widen(double value, std::int64_t exponent) {
  constexpr std::uint64_t fraction_bits = (std::uint64_t{1} << 52U) - 1;
  constexpr auto one = std::bit_cast<std::uint64_t>(1.0);
  auto bits = std::bit_cast<std::uint64_t>(std::abs(value));
  if (bits == 0) {
    return {.fraction = 0, .exponent = no_exponent};
  }
  if (bits <= fraction_bits) [[unlikely]] {
    // A subnormal, which the floating-point mode may read as zero.
    bits = std::bit_cast<std::uint64_t>(static_cast<double>(bits));
    exponent -= 1074;
  }
  return {.fraction = std::bit_cast<double>((bits & fraction_bits) | one),
          .exponent = exponent + exponent_of(std::bit_cast<double>(bits))};
}

/// By its bits, since the floating-point mode may read a subnormal as zero.
bool is_zero(double value) { return std::bit_cast<std::uint64_t>(std::abs(value)) == 0; }

/// Runs a part's tiles, but not those that a zero on the right wipes out.
template <typename Visit>
void run_tiles(const Nest& nest, std::size_t part, const TensorView& right, Worker& worker,
               const Visit& visit) {
  const Tile tile = nest.tile();
  const bool skips = nest.right_is_constant();
  nest.for_each_tile(part, [&](const Offsets& start) {
    if (!skips || !is_zero(right.values[start.right])) {
      visit(tile, start);
      worker.advance(tile.row_count * tile.term_count * tile.run);
    }
  });
}

/// Calls visit(place) for each term.
template <typename Visit>
void run_terms(const Nest& nest, std::size_t part, const TensorView& right, Worker& worker,
               const Visit& visit) {
  if (nest.tile_is_single()) {
    nest.for_each_tile(part, visit);
    worker.advance(static_cast<std::size_t>(nest.terms()));
    return;
  }
  run_tiles(nest, part, right, worker, [&](const Tile tile, const Offsets start) {
    const Visit local_visit = visit;
    for (const Offsets& row : std::span(tile.rows, tile.row_count)) {
      for (const Offsets& term : std::span(tile.terms, tile.term_count)) {
        Offsets place = moved(moved(start, row), term);
        for (std::size_t index = 0; index < tile.run; ++index) {
          local_visit(place);
          place = moved(place, tile.run_strides);
        }
      }
    }
  });
}

/// Returns false if a result left the range of a double.
[[gnu::noinline]] bool run_plain(const Nest& nest, std::size_t part, Reduction reduction,
                                 const TensorView& left_view, const TensorView& right_view,
                                 double* out, TileKernel* kernel, Worker& worker) {
  const double* left = left_view.values.data();
  const double* right = right_view.values.data();
  RangeFlags::clear();
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (reduction == Reduction::maximum) {
    run_terms(nest, part, right_view, worker, [=](const Offsets& place) {
      out[place.out] = std::max(out[place.out], left[place.left] * right[place.right]);
    });
  } else if (nest.tile_is_single()) {
    run_terms(nest, part, right_view, worker, [=](const Offsets& place) {
      out[place.out] += left[place.left] * right[place.right];
    });
  } else {
    run_tiles(nest, part, right_view, worker, [&](const Tile& tile, const Offsets& start) {
      kernel(tile, out + start.out, left + start.left, right + start.right);
    });
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);
  return !RangeFlags::raised();
}

/// Adds fraction * 2^exponent, or takes the larger. Neither fraction is over 2^600 or under 2^-600.
void merge(Reduction reduction, Wide term, double& fraction, std::int64_t& exponent) {
  if (term.exponent != exponent) {
    if (term.exponent > exponent) {
      std::swap(term.fraction, fraction);
      std::swap(term.exponent, exponent);
    }
    // In two steps: a shift past the range of a double can still leave a share that counts.
    const std::int64_t shift = term.exponent - exponent;
    term.fraction = term.fraction * power_of_two(shift / 2) * power_of_two(shift - (shift / 2));
  }
  fraction =
      reduction == Reduction::sum ? fraction + term.fraction : std::max(fraction, term.fraction);
}

/// A fraction is rescaled only when it nears the end of its range, and then by a large step. Terms
/// of like size so have the same exponent, and mostly just add.
[[gnu::noinline]] Wide rescaled_product(const TensorView& left, const TensorView& right,
                                        const Offsets& place) {
  const Wide one = left.at(place.left);
  const Wide other = right.at(place.right);
  const std::int64_t exponent = one.exponent + other.exponent;
  const std::int64_t rest = (((exponent % 256) + 384) % 256) - 128;
  return {.fraction = one.fraction * other.fraction * power_of_two(rest),
          .exponent = exponent - rest};
}

void run_wide(const Nest& nest, std::size_t part, Reduction reduction, const TensorView& left,
              const TensorView& right, const Room& out, Worker& worker) {
  const auto exponents_of = [](const TensorView& view) {
    return view.exponents == nullptr ? std::pair(&view.exponent, std::size_t{0})
                                     : std::pair(view.exponents, ~std::size_t{0});
  };
  const auto lefts = exponents_of(left);
  const auto rights = exponents_of(right);
  run_terms(nest, part, right, worker,
            [=, &left, &right, ones = left.values, others = right.values](const Offsets& place) {
              Wide term{.fraction = ones[place.left] * others[place.right],
                        .exponent = lefts.first[place.left & lefts.second] +
                                    rights.first[place.right & rights.second]};
              if (term.fraction < 0x1p-500 || term.fraction > 0x1p500) [[unlikely]] {
                if (is_zero(ones[place.left]) || is_zero(others[place.right])) {
                  return;
                }
                term = rescaled_product(left, right, place);
              }
              merge(reduction, term, out.values[place.out], out.exponents[place.out]);
            });
}

/// Goes back to one exponent if that loses nothing.
TensorView narrowed(const Room& out) {
  const TensorView wide{.values = out.values, .exponents = out.exponents};
  std::int64_t top = no_exponent;
  std::int64_t bottom = -no_exponent;
  // The stride meets entries far apart early, and so ends the search early for most wide tables.
  for (const std::size_t stride : {std::size_t{61}, std::size_t{1}}) {
    for (std::size_t index = 0; index < wide.values.size(); index += stride) {
      const Wide entry = wide.at(index);
      top = std::max(top, entry.exponent);
      bottom = entry.fraction > 0 ? std::min(bottom, entry.exponent) : bottom;
      if (top - bottom > shared_range) {
        return wide;
      }
    }
  }
  for (std::size_t index = 0; index < wide.values.size(); ++index) {
    const Wide entry = wide.at(index);
    out.values[index] = entry.fraction * power_of_two(entry.exponent - top);
  }
  return {.values = out.values, .exponent = top == no_exponent ? 0 : top};
}

template <typename Task>
void for_each_part(const Nest& nest, const Means& means, const Task& task) {
  if (means.threads == 1 || nest.parts() == 1) {
    for (std::size_t part = 0; part < nest.parts(); ++part) {
      task(part, *means.worker);
    }
  } else {
    parallel_for(nest.parts(), within(*means.worker, means.threads), task);
  }
}

}  // namespace

double Wide::log() const {
  return std::log(fraction) + (static_cast<double>(exponent) * std::numbers::ln2);
}

Wide TensorView::at(std::size_t index) const {
  return widen(values[index], exponents == nullptr ? exponent : exponents[index]);
}

void TensorView::shares(double* out) const {
  double sum = 0;
  for (const double value : values) {
    sum += value;
  }
  if (exponents == nullptr && sum > 0x1p-1000 && sum < 0x1p1000) {
    std::ranges::transform(values, out, [&](double value) { return value / sum; });
    return;
  }
  std::int64_t top = no_exponent;
  for (std::size_t index = 0; index < values.size(); ++index) {
    top = std::max(top, at(index).exponent);
  }
  sum = 0;
  for (std::size_t index = 0; index < values.size(); ++index) {
    out[index] = at(index).fraction * power_of_two(at(index).exponent - top);
    sum += out[index];
  }
  for (std::size_t index = 0; sum > 0 && index < values.size(); ++index) {
    out[index] /= sum;
  }
}

TensorView multiply(const Nest& nest, Reduction reduction, const TensorView& left,
                    const TensorView& right, const Room& out, const Means& means) {
  if (left.exponents == nullptr && right.exponents == nullptr) {
    std::ranges::fill(out.values, 0.0);
    std::atomic<bool> in_range = true;
    for_each_part(nest, means, [&](std::size_t part, Worker& part_worker) {
      if (in_range && !run_plain(nest, part, reduction, left, right, out.values.data(),
                                 means.kernel, part_worker)) {
        in_range = false;
      }
    });
    if (in_range) {
      return {.values = out.values, .exponent = left.exponent + right.exponent};
    }
  }
  std::ranges::fill(out.values, 0.0);
  std::fill_n(out.exponents, out.values.size(), no_exponent);
  for_each_part(nest, means, [&](std::size_t part, Worker& part_worker) {
    run_wide(nest, part, reduction, left, right, out, part_worker);
  });
  return narrowed(out);
}

TensorView add(const TensorView& first, const TensorView& second, const Room& out) {
  // Scaling up to the lower exponent loses nothing, unless it overflows.
  const std::int64_t lower = std::min(first.exponent, second.exponent);
  const auto fits = [lower](const TensorView& operand) {
    return operand.exponents == nullptr && operand.exponent - lower < 500 &&
           std::ranges::max(operand.values) < 0x1p500;
  };
  if (fits(first) && fits(second)) {
    const double left = power_of_two(first.exponent - lower);
    const double right = power_of_two(second.exponent - lower);
    std::ranges::transform(
        first.values, second.values, out.values.begin(),
        [=](double one, double other) { return (left * one) + (right * other); });
    return {.values = out.values, .exponent = lower};
  }
  for (std::size_t index = 0; index < out.values.size(); ++index) {
    const Wide left = first.at(index);
    const Wide right = second.at(index);
    const std::int64_t top = std::max(left.exponent, right.exponent);
    out.values[index] = (left.fraction * power_of_two(left.exponent - top)) +
                        (right.fraction * power_of_two(right.exponent - top));
    out.exponents[index] = top;
  }
  return narrowed(out);
}

}  // namespace wearline::detail
