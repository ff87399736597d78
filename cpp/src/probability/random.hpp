// SplitMix64: small enough to give each sample a stream of its own, and the same everywhere.
#pragma once

#include <cstdint>
#include <span>

namespace wearline::detail {

class Random {
 public:
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0)
      : state_(mix(mix(seed + increment) + stream)) {}

  std::uint64_t bits() { return mix(state_ += increment); }

  /// In [0, 1).
  double uniform() { return fraction(bits()); }

  /// What uniform() would give after `skipped` calls.
  [[nodiscard]] double uniform_at(std::uint64_t skipped) const {
    return fraction(mix(state_ + ((skipped + 1) * increment)));
  }

  double exponential();
  void fill_normal(std::span<double> values);

 private:
  static constexpr std::uint64_t increment = 0x9e3779b97f4a7c15;

  static constexpr std::uint64_t mix(std::uint64_t bits) {
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31U);
  }

  static constexpr double fraction(std::uint64_t bits) {
    return static_cast<double>(static_cast<std::int64_t>(bits >> 11U)) * 0x1p-53;
  }

  std::uint64_t state_;
};

}  // namespace wearline::detail
