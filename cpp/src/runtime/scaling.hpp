// Exact rescaling by powers of two, and a floating-point mode in which subnormals cost nothing.
#pragma once

#include <bit>
#include <cstdint>
#include <limits>

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace wearline::detail {

/// The exponent of a total that is zero: below any real one, and safe to subtract from.
constexpr std::int64_t no_exponent = std::numeric_limits<std::int64_t>::min() / 4;

/// 2^exponent for an exponent up to 1023; 0 where that would be subnormal.
inline double power_of_two(std::int64_t exponent) {
  return exponent < -1022
             ? 0.0
             : std::bit_cast<double>(static_cast<std::uint64_t>(exponent + 1023) << 52U);
}

/// floor(log2(value)) for a positive, normal value.
inline std::int64_t exponent_of(double value) {
  return static_cast<std::int64_t>(std::bit_cast<std::uint64_t>(value) >> 52U) - 1023;
}

/// Sets this thread's floating-point mode, and restores it when it goes out of scope.
class FloatMode {
 public:
#ifdef __x86_64__
  static constexpr std::uint64_t flush_subnormals = 0x8040;
  static std::uint64_t current() { return _mm_getcsr(); }
  static void set(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t flush_subnormals = std::uint64_t{1} << 24U;
  static std::uint64_t current() {
    std::uint64_t mode = 0;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set(std::uint64_t mode) { __asm__ __volatile__("msr fpcr, %0" : : "r"(mode)); }
#else
#error "Wearline runs on x86-64 and aarch64"
#endif

  explicit FloatMode(std::uint64_t mode) : saved_(current()) { set(mode); }
  ~FloatMode() { set(saved_); }
  FloatMode(const FloatMode&) = delete;
  FloatMode& operator=(const FloatMode&) = delete;
  FloatMode(FloatMode&&) = delete;
  FloatMode& operator=(FloatMode&&) = delete;

 private:
  std::uint64_t saved_;
};

/// The processor's sticky record of results too small or too large for a double. Use it inside a
/// FloatMode, with fences that keep the compiler from moving arithmetic past it.
class RangeFlags {
 public:
#ifdef __x86_64__
  static bool raised() { return (_mm_getcsr() & flags) != 0; }
  /// Also stops subnormal operands being read as zero, which would raise no flag.
  static void clear() {
    constexpr unsigned unwanted = flags | 0x40U;
    if ((_mm_getcsr() & unwanted) != 0) {
      _mm_setcsr(_mm_getcsr() & ~unwanted);
    }
  }

 private:
  static constexpr unsigned flags = 0x18;
#else
  static bool raised() {
    std::uint64_t status = 0;
    __asm__ __volatile__("mrs %0, fpsr" : "=r"(status) : : "memory");
    return (status & 0x8cU) != 0;  // overflow, underflow, and a subnormal read as zero
  }
  static void clear() { __asm__ __volatile__("msr fpsr, xzr" : : : "memory"); }
#endif
};

}  // namespace wearline::detail
