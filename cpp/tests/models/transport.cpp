// Transport in a corner: what comes in is there, on every instruction set.
#include "wearline/transport.hpp"

#include <array>
#include <cstdlib>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/simd.hpp"

namespace wearline::transport_tests {
namespace {

void chloride_is_conserved_and_corrodes_the_bar() {
  using Values = std::vector<double>;
  constexpr std::array across{0.0, 0.01, 0.03, 0.05};
  constexpr std::array up{0.0, 0.02, 0.04, 0.06, 0.08};
  const Values warm(6, 295.0);
  const Values humid{0.9, 0.5, 0.95, 0.7, 0.8, 0.6};
  const Values zeros(6, 0.0);
  const Values salt(9, 3.0);
  const Values diffusivity(9, 1e-10);
  const Values none(9, 0.0);
  const Values critical(9, 0.5);
  Values cover(9, 0.02);
  const auto run = [&](bool conducts) {
    return simulate_durability({.across = across, .up = up}, {},
                               {.step = 1e7,
                                .temperature = warm,
                                .humidity = humid,
                                .wetting = humid,
                                .chloride = zeros,
                                .clock = warm,
                                .conducts = conducts},
                               {.surface_chloride = salt,
                                .diffusivity = diffusivity,
                                .cover = cover,
                                .critical_chloride = critical,
                                .resistance = none,
                                .warming_scale = none,
                                .warming_exponent = none,
                                .errors = none,
                                .period = 6},
                               3, std::array<std::size_t, 1>{2});
  };
  for (const std::string& level : simd_levels()) {
    setenv("WEARLINE_SIMD", level.c_str(), 1);  // NOLINT(concurrency-mt-unsafe)
    const Durability found = run(true);
    double total = 0;
    for (std::size_t cell = 0; cell < 12; ++cell) {
      total += found.fields[(std::size_t{8} * 12) + cell] * 0.02 *
               (across.at((cell % 3) + 1) - across.at(cell % 3));
    }
    check::within(found.uptake[26] / total, 1, 1e-10);
    check::within(found.radius_loss[26] / run(false).radius_loss[2], 1, 1e-9);
  }
  cover[4] = 0.06;
  check::throws<InputError>([&] { run(false); });
}

const check::Topic topic("models/transport", {chloride_is_conserved_and_corrodes_the_bar});

}  // namespace
}  // namespace wearline::transport_tests
