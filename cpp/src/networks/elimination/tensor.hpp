// The values of a table, with as wide a range as they need, and the product of two tables.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "networks/elimination/nest.hpp"
#include "runtime/parallel.hpp"
#include "wearline/factor.hpp"

namespace wearline::detail {

/// fraction * 2^exponent.
struct Wide {
  double fraction;
  std::int64_t exponent;

  [[nodiscard]] double log() const;
};

/// Entry i is values[i] * 2^exponent, or values[i] * 2^exponents[i] if there are such.
struct TensorView {
  std::span<const double> values;
  std::int64_t exponent = 0;
  const std::int64_t* exponents = nullptr;

  /// With a fraction in [1, 2), or else 0 and no_exponent.
  [[nodiscard]] Wide at(std::size_t index) const;
  /// Writes each entry's share of the sum, unless that is 0.
  void shares(double* out) const;
};

inline TensorView view_of(const Factor& factor) {
  return {.values = factor.values(), .exponent = factor.exponent()};
}

/// A table that outlives the run that made it.
class Tensor {
 public:
  explicit Tensor(const TensorView& view)
      : values_(view.values.begin(), view.values.end()),
        exponent_(view.exponent),
        exponents_(view.exponents,
                   view.exponents + (view.exponents == nullptr ? 0 : values_.size())) {}

  [[nodiscard]] TensorView view() const {
    return {.values = values_,
            .exponent = exponent_,
            .exponents = exponents_.empty() ? nullptr : exponents_.data()};
  }

 private:
  std::vector<double> values_;
  std::int64_t exponent_;
  std::vector<std::int64_t> exponents_;
};

/// Where a product goes. `exponents` is used only if the product needs it.
struct Room {
  std::span<double> values;
  std::int64_t* exponents;
};

enum class Reduction : std::uint8_t { sum, maximum };

/// What products run on.
struct Means {
  Worker* worker;
  /// For large products.
  std::size_t threads;
  TileKernel* kernel;
};

/// Fills `out`, and returns it with its scale.
///
/// It runs in plain doubles and does not rescale. If the processor then reports an underflow or an
/// overflow, it runs again with an exponent for each entry, and keeps those if one will not serve
/// all. So no probability is lost, however small, and most products pay nothing for that.
TensorView multiply(const Nest& nest, Reduction reduction, const TensorView& left,
                    const TensorView& right, const Room& out, const Means& means);

/// Fills `out` with the sum, whose first term may lie there.
TensorView add(const TensorView& first, const TensorView& second, const Room& out);

}  // namespace wearline::detail
