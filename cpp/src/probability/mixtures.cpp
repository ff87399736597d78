// A mixture's distribution function is worked out only about its quantiles.
#include <algorithm>
#include <array>
#include <cmath>

#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "wearline/summary.hpp"

namespace wearline {
namespace {

/// Returns the first of `count` places where `reached` is at least `level`, or else the last.
template <typename Reached>
std::array<double, 3> crossing(const Reached& reached, std::size_t count, double level,
                               std::size_t guess) {
  // Every place before `first` falls short, and `end` does not. Steps double from the guess.
  std::size_t first = 0;
  std::size_t end = count;
  double before = 0;
  double after = 0;
  for (std::size_t step = 1; first < end; step *= 2) {
    const double found = reached(guess);
    if (found < level && guess + 1 < count) {
      first = guess + 1;
      before = found;
      guess = std::min(guess + step, (first + end) / 2);
    } else {
      end = guess;
      after = found;
      guess = std::max(guess - std::min(guess, step), (first + end) / 2);
    }
  }
  return {static_cast<double>(end), end > 0 ? before : after, after};
}

void summarise_mixture(const Mixture& mixture, std::span<const double> weights,
                       std::span<const double> levels, double* result) {
  const double total = detail::total_weight(weights);
  const std::span used = detail::trimmed(weights, 0);
  const detail::Kernels& kernels = detail::active_kernels();
  const auto mean_of = [&](std::span<const double> table, std::size_t row) {
    const double* values = &table[row * weights.size()] + (used.data() - weights.data());
    return kernels.dot(values, used.data(), used.size()) / total;
  };
  for (std::size_t power = 0; power < detail::moment_count; ++power) {
    result[power] = mean_of(mixture.powers, power);
  }
  const double sd = std::sqrt(std::max(result[1] - (result[0] * result[0]), 0.0));
  const std::span<const double> thresholds = mixture.thresholds;
  for (std::size_t index = 0; index < levels.size(); ++index) {
    const double level = levels[index];
    const double likely = result[0] + (0.56 * sd * std::log(level / (1 - level)));
    const auto guess = std::lower_bound(thresholds.begin(), thresholds.end() - 1, likely);
    std::ranges::copy(
        crossing([&](std::size_t row) { return mean_of(mixture.below, row); }, thresholds.size(),
                 level, static_cast<std::size_t>(guess - thresholds.begin())),
        result + detail::moment_count + (3 * index));
  }
}

}  // namespace

Buffer summarise_mixtures(const Mixture& mixture, std::span<const double> weights,
                          std::span<const double> levels, const Execution& execution) {
  const std::size_t points = mixture.powers.size() / detail::moment_count;
  detail::require(points > 0 && mixture.powers.size() == points * detail::moment_count &&
                      mixture.below.size() == points * mixture.thresholds.size() &&
                      weights.size() % points == 0,
                  "the powers, probabilities and weights of a mixture must come in whole rows");
  detail::require(!mixture.thresholds.empty() && std::ranges::is_sorted(mixture.thresholds),
                  "a mixture needs ascending thresholds");
  detail::require_levels(levels);
  const std::size_t columns = detail::moment_count + (3 * levels.size());
  Buffer result(weights.size() / points * columns);
  detail::parallel_rows(weights.size() / points, 8 * points, execution, [&](std::size_t row) {
    summarise_mixture(mixture, weights.subspan(row * points, points), levels,
                      &result[row * columns]);
  });
  return result;
}

}  // namespace wearline
