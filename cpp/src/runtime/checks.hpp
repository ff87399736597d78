// Checks of arguments that the entry points share.
#pragma once

#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <initializer_list>
#include <numeric>
#include <span>
#include <string>
#include <string_view>

#include "wearline/errors.hpp"

namespace wearline::detail {

/// A piece of a message. With one type for all, a check compiles to a branch and a call.
struct Word {
  enum class Kind : std::uint8_t { text, real, whole, natural };

  explicit Word(std::string_view value) : kind(Kind::text), text(value) {}
  explicit Word(double value) : kind(Kind::real), real(value) {}
  template <std::integral Integer>
  explicit Word(Integer value)
      : kind(std::signed_integral<Integer> ? Kind::whole : Kind::natural),
        bits(static_cast<std::uint64_t>(value)) {}

  Kind kind;
  std::string_view text;
  double real = 0;
  std::uint64_t bits = 0;
};

std::string joined(std::initializer_list<Word> words);
/// Throws InputError.
[[noreturn, gnu::cold]] void refuse(std::initializer_list<Word> words);

template <typename... Parts>
std::string text(const Parts&... parts) {
  return joined({Word(parts)...});
}

/// Such as "1.5 GB".
std::string readable_bytes(double bytes);

template <typename... Parts>
void require(bool condition, const Parts&... message) {
  if (!condition) [[unlikely]] {
    refuse({Word(message)...});
  }
}

template <typename... Parts>
void require_weights(std::span<const double> values, const Parts&... name) {
  for (const double value : values) {
    require(value >= 0 && std::isfinite(value), name..., " holds ", value,
            ", but must be finite and not negative");
  }
}

/// As require_weights, but with the vector kernels, for arrays that are large.
void require_many_weights(std::span<const double> values, const char* name);

/// Whether `size` is the product of `extents`, even if that would overflow.
bool has_shape(std::size_t size, std::initializer_list<std::size_t> extents);

/// Returns the sum, so that the caller can divide the rounding out.
template <typename... Parts>
double require_distribution(std::span<const double> values, const Parts&... name) {
  require_weights(values, name...);
  const double sum = std::accumulate(values.begin(), values.end(), 0.0);
  require(std::abs(sum - 1) <= 1e-6, name..., " sums to ", sum, ", not 1");
  return sum;
}

constexpr std::size_t divide_up(std::size_t count, std::size_t size) {
  return (count + size - 1) / size;
}

}  // namespace wearline::detail
