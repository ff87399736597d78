// Draws that are the same everywhere; those of the standard library differ between libraries.
#include "probability/random.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>

#include "runtime/kernels.hpp"

namespace wearline::detail {

double Random::exponential() { return -std::log(1 - uniform()); }

void Random::fill_normal(std::span<double> values) {
  constexpr std::size_t part = 64;
  const Kernels& kernels = active_kernels();
  std::array<std::uint64_t, part> words{};
  std::array<double, part> last{};
  // A copy can stay in a register.
  Random local = *this;
  for (; !values.empty(); values = values.subspan(std::min(part, values.size()))) {
    std::ranges::generate(words, [&local] { return local.bits(); });
    if (values.size() >= part) {
      kernels.normals(words.data(), values.data(), part);
    } else {
      kernels.normals(words.data(), last.data(), part);
      std::copy_n(last.begin(), values.size(), values.begin());
    }
  }
  *this = local;
}

}  // namespace wearline::detail
