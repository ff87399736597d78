// Normal draws by the ziggurat method. Those of the standard library differ between libraries.
#include "random.hpp"

#include <array>
#include <cmath>
#include <cstddef>
#include <numbers>

namespace wearline::detail {
namespace {

/// Layers of equal area under exp(-x^2 / 2). The lowest includes the tail.
struct Ziggurat {
  static constexpr std::size_t layers = 256;
  static constexpr double tail = 3.6541528853610088;

  static double density(double x) { return std::exp(-0.5 * x * x); }

  Ziggurat() {
    const double area = (tail * density(tail)) +
                        (std::sqrt(std::numbers::pi / 2) * std::erfc(tail / std::numbers::sqrt2));
    widths[0] = area / density(tail);
    widths[1] = tail;
    for (std::size_t layer = 1; layer + 1 < layers; ++layer) {
      widths[layer + 1] = std::sqrt(-2 * std::log((area / widths[layer]) + density(widths[layer])));
    }
    for (std::size_t layer = 0; layer <= layers; ++layer) {
      heights[layer] = density(widths[layer]);
    }
  }

  /// For a point that lies past the layer above it. Returns whether it stands.
  [[gnu::noinline]] bool settle(std::size_t layer, double& x, Random& random) const {
    if (layer > 0) {
      return heights[layer] + (random.uniform() * (heights[layer + 1] - heights[layer])) <
             density(x);
    }
    double excess = random.exponential() / tail;
    while (2 * random.exponential() < excess * excess) {
      excess = random.exponential() / tail;
    }
    x = std::copysign(tail + excess, x);
    return true;
  }

  std::array<double, layers + 1> widths{};
  std::array<double, layers + 1> heights{};
};

}  // namespace

double Random::exponential() { return -std::log(1 - uniform()); }

void Random::fill_normal(std::span<double> values) {
  static const Ziggurat ziggurat;
  // The rare draws come from a stream of their own, so that this one stays in a register.
  Random rare(bits());
  Random own = *this;
  for (double& value : values) {
    while (true) {
      const std::uint64_t drawn = own.bits();
      const std::size_t layer = drawn % Ziggurat::layers;
      const auto signed_part = static_cast<std::int64_t>(drawn - layer);
      value = static_cast<double>(signed_part) * 0x1p-63 * ziggurat.widths[layer];
      if (std::abs(value) < ziggurat.widths[layer + 1] || ziggurat.settle(layer, value, rare)) {
        break;
      }
    }
  }
  *this = own;
}

}  // namespace wearline::detail
