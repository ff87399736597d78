// Chains are taken in parts of a fixed size, each with a stream of its own.
#include "wearline/conditional_sampling.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "probability/random.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {

Buffer propose_conditionally(std::span<const double> points, std::span<const double> spreads,
                             std::uint64_t seed, const Execution& execution) {
  const std::size_t size = spreads.size();
  detail::require(
      size > 0 && points.size() % size == 0 &&
          std::ranges::all_of(spreads, [](double spread) { return spread >= 0 && spread <= 1; }),
      "each dimension needs a spread from 0 to 1");
  std::vector<double> kept(size);
  std::ranges::transform(spreads, kept.begin(),
                         [](double spread) { return std::sqrt(1 - (spread * spread)); });
  Buffer moved(points.size());
  const std::size_t part = size * detail::divide_up(100'000, size);
  detail::parallel_for(
      detail::divide_up(points.size(), part), execution, [&](std::size_t task, auto& worker) {
        const std::size_t end = std::min(points.size(), (task + 1) * part);
        detail::Random(seed, task).fill_normal({&moved[task * part], end - (task * part)});
        for (std::size_t row = task * part; row < end; row += size) {
          for (std::size_t index = 0; index < size; ++index) {
            moved[row + index] =
                (kept[index] * points[row + index]) + (spreads[index] * moved[row + index]);
          }
        }
        worker.advance(4 * part);
      });
  return moved;
}

}  // namespace wearline
