// An array of doubles that starts on a cache line, as the vector kernels want it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <span>

namespace wearline {

class Buffer {
 public:
  Buffer() = default;

  /// Leaves the values unset, so that the thread that fills a page is the first to touch it.
  explicit Buffer(std::size_t size);

  Buffer(std::size_t size, double value) : Buffer(size) { std::fill_n(data(), size, value); }

  [[nodiscard]] double* data() { return values_.get(); }
  [[nodiscard]] const double* data() const { return values_.get(); }
  [[nodiscard]] std::size_t size() const { return values_ ? size_ : 0; }
  [[nodiscard]] std::span<const double> values() const { return {data(), size()}; }
  double& operator[](std::size_t index) { return data()[index]; }
  const double& operator[](std::size_t index) const { return data()[index]; }

 private:
  static constexpr std::align_val_t alignment{64};
  struct Release {
    void operator()(double* values) const { ::operator delete(values, alignment); }
  };

  std::unique_ptr<double, Release> values_;
  std::size_t size_ = 0;
};

}  // namespace wearline
