// Checks shapes and weights, and words the messages of failed checks.
#include "runtime/checks.hpp"

#include <algorithm>
#include <array>
#include <sstream>

#include "runtime/kernels.hpp"

namespace wearline::detail {

std::string joined(std::initializer_list<Word> words) {
  std::ostringstream stream;
  stream.precision(10);
  for (const Word& word : words) {
    switch (word.kind) {
      case Word::Kind::text:
        stream << word.text;
        break;
      case Word::Kind::real:
        stream << word.real;
        break;
      case Word::Kind::whole:
        stream << static_cast<std::int64_t>(word.bits);
        break;
      case Word::Kind::natural:
        stream << word.bits;
        break;
    }
  }
  return stream.str();
}

void refuse(std::initializer_list<Word> words) { throw InputError(joined(words)); }

void require_many_weights(std::span<const double> values, const char* name) {
  const Extent extent = active_kernels().extent(values.data(), values.size());
  if (!(extent.least >= 0 && std::isfinite(extent.total))) {
    require_weights(values, name);
  }
}

bool has_shape(std::size_t size, std::initializer_list<std::size_t> extents) {
  if (std::ranges::find(extents, 0U) != extents.end()) {
    return size == 0;
  }
  std::size_t product = 1;
  for (const std::size_t extent : extents) {
    if (__builtin_mul_overflow(product, extent, &product)) {
      return false;
    }
  }
  return product == size;
}

std::string readable_bytes(double bytes) {
  constexpr std::array units{"bytes", "kB", "MB", "GB", "TB", "PB", "EB"};
  std::size_t unit = 0;
  for (; bytes >= 1000 && unit + 1 < units.size(); ++unit) {
    bytes /= 1000;
  }
  return text(std::round(bytes * 10) / 10, " ", units.at(unit));
}

}  // namespace wearline::detail
