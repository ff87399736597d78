// A girder of two flanges against closed forms, and the proposal of subset simulation.
#include "wearline/hull_girder.hpp"

#include <array>
#include <vector>

#include "check.hpp"
#include "wearline/conditional_sampling.hpp"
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

void a_proposal_keeps_its_share_of_the_point() {
  const Buffer moved = propose_conditionally(std::vector(120'000, 2.0), std::array{0.0, 0.6}, 1);
  double sum = 0;
  for (std::size_t index = 1; index < moved.size(); index += 2) {
    sum += moved[index] * moved[index];
  }
  check::within(sum / 60'000, (1.6 * 1.6) + 0.36, 0.03);
  check::near(moved[119'998], 2);
}

const check::Topic topic("hull_girder",
                         {two_flanges_yield_or_buckle, a_proposal_keeps_its_share_of_the_point});

}  // namespace
}  // namespace wearline::hull_girder_tests
