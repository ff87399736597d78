// A girder of two flanges against closed forms.
#include "wearline/hull_girder.hpp"

#include <array>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace wearline::hull_girder_tests {
namespace {

void two_flanges_yield_or_buckle() {
  constexpr std::array level{0.0, 1000.0};
  constexpr std::array size{500.0, 500.0};
  constexpr std::array flange{0.0, 100.0};
  constexpr std::array thickness{10.0, 10.0, 10.0, 8.0, 0.0, 10.0};
  constexpr std::array stress{300.0};
  constexpr std::array modulus{2e5};
  std::array<std::uint8_t, 2> corner{1, 1};
  const GirderElements elements{.level = level,
                                .spacing = size,
                                .span = size,
                                .web_height = size,
                                .flange_width = flange,
                                .corner = corner};
  const GirderSamples samples{.thickness = thickness, .yield_stress = stress, .modulus = modulus};
  check::near(bending_moments(elements, samples, std::array{1e-7})[0], 2e5 * 5e9 * 1e-7);
  check::near(bending_capacity(elements, samples)[0], 3e9);
  corner = {0, 0};
  const double peak = bending_capacity(elements, samples, PeakSearch::incremental)[0];
  check::that(peak < 2.7e9);
  check::within(bending_capacity(elements, samples)[0] / peak, 1, 0.005);
  check::throws<InputError>([&] {
    bending_capacity(elements, {.thickness = size, .yield_stress = stress, .modulus = modulus});
  });
}

const check::Topic topic("models/hull_girder", {two_flanges_yield_or_buckle});

}  // namespace
}  // namespace wearline::hull_girder_tests
