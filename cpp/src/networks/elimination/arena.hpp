// Places tables in one block of memory, so that those whose lives do not overlap share it.
#pragma once

#include <cstddef>
#include <iterator>
#include <map>

namespace wearline::detail {

/// Sizes and places are in doubles, and each table starts on a cache line.
class Arena {
 public:
  /// Takes the smallest gap that fits, or else grows.
  std::size_t place(std::size_t size) {
    size = padded(size);
    auto best = gaps_.end();
    for (auto gap = gaps_.begin(); gap != gaps_.end(); ++gap) {
      if (gap->second >= size && (best == gaps_.end() || gap->second < best->second)) {
        best = gap;
      }
    }
    if (best == gaps_.end()) {
      if (!gaps_.empty() && gaps_.rbegin()->first + gaps_.rbegin()->second == end_) {
        end_ = gaps_.extract(std::prev(gaps_.end())).key();
      }
      return append(size);
    }
    const auto [start, room] = *best;
    gaps_.erase(best);
    if (room > size) {
      gaps_.emplace(start + size, room - size);
    }
    return start;
  }

  /// Grows without looking for a gap. The caller keeps the total within 64 bits.
  std::size_t append(std::size_t size) {
    end_ += padded(size);
    return end_ - padded(size);
  }

  void release(std::size_t start, std::size_t size) {
    auto gap = gaps_.emplace(start, padded(size)).first;
    if (gap != gaps_.begin() && std::prev(gap)->first + std::prev(gap)->second == start) {
      --gap;
      absorb_next(gap);
    }
    if (std::next(gap) != gaps_.end() && gap->first + gap->second == std::next(gap)->first) {
      absorb_next(gap);
    }
  }

  [[nodiscard]] std::size_t size() const { return end_; }

 private:
  /// The size of each gap, by its start.
  using Gaps = std::map<std::size_t, std::size_t>;

  static std::size_t padded(std::size_t size) { return (size + 7) / 8 * 8; }

  void absorb_next(Gaps::iterator gap) { gap->second += gaps_.extract(std::next(gap)).mapped(); }

  Gaps gaps_;
  std::size_t end_ = 0;
};

}  // namespace wearline::detail
