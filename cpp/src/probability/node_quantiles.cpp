// The likelihood is interpolated between nodes, and the prior is known everywhere.
#include <algorithm>
#include <cmath>
#include <vector>

#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "wearline/summary.hpp"

namespace wearline {
namespace {

/// Fritsch and Butland's slopes, under which a cubic never overshoots its two ends.
std::vector<double> monotone_slopes(std::span<const double> x, std::span<const double> y) {
  const auto width = [&](std::size_t at) { return x[at + 1] - x[at]; };
  const auto chord = [&](std::size_t at) { return (y[at + 1] - y[at]) / width(at); };
  std::vector<double> slopes(x.size(), chord(0));
  for (std::size_t at = 1; at + 1 < x.size(); ++at) {
    const double before = chord(at - 1);
    const double after = chord(at);
    const double first = (2 * width(at)) + width(at - 1);
    const double second = width(at) + (2 * width(at - 1));
    slopes[at] = before * after > 0
                     ? (first + second) * before * after / ((first * after) + (second * before))
                     : 0;
  }
  const auto at_end = [&](std::size_t outer, std::size_t inner) {
    const double outer_chord = chord(outer);
    const double slope =
        outer_chord + (width(outer) * (outer_chord - chord(inner)) / (width(outer) + width(inner)));
    return std::clamp(slope, std::min(0.0, 3 * outer_chord), std::max(0.0, 3 * outer_chord));
  };
  if (x.size() > 2) {
    slopes.front() = at_end(0, 1);
    slopes.back() = at_end(x.size() - 2, x.size() - 3);
  }
  return slopes;
}

void write_node_quantiles(std::span<const double> scores, std::span<const double> prior,
                          std::span<const double> row, std::span<const double> levels,
                          double* result) {
  const std::size_t points = std::max<std::size_t>(801, 4 * scores.size());
  const double spacing = (scores.back() - scores[0]) / static_cast<double>(points - 1);
  const double origin = scores[0];

  // Only the nodes that hold some probability count, with two more on each side for their slopes.
  const std::span used = detail::trimmed(row, 1e-18 * detail::total_weight(row));
  const std::ptrdiff_t before = used.data() - row.data();
  const auto first = std::max<std::ptrdiff_t>(before - 2, 0);
  const auto end = std::min(before + std::ssize(used) + 2, std::ssize(row));
  const std::span x(scores.begin() + first, scores.begin() + end);
  std::vector<double> y(x.size());
  std::transform(row.begin() + first, row.begin() + end, prior.begin() + first, y.begin(),
                 [](double posterior, double weight) {
                   return std::log(std::max(posterior / weight, 1e-30));
                 });
  const std::vector<double> slopes = monotone_slopes(x, y);

  const double start = origin + (std::ceil(((x[0] - origin) / spacing) - 1e-9) * spacing);
  std::vector<double> logs(static_cast<std::size_t>(((x.back() - start) / spacing) + 1e-9) + 1);
  for (std::size_t index = 0, at = 0; index < logs.size(); ++index) {
    const double score = start + (static_cast<double>(index) * spacing);
    while (at + 2 < x.size() && score > x[at + 1]) {
      ++at;
    }
    const double width = x[at + 1] - x[at];
    const double t = (score - x[at]) / width;
    const double rise = y[at + 1] - y[at];
    const double bend =
        ((1 - t) * ((width * slopes[at]) - rise)) - (t * ((width * slopes[at + 1]) - rise));
    logs[index] = y[at] + (t * (rise + ((1 - t) * bend))) - (score * score / 2);
  }
  std::vector<double> density(logs.size());
  const double total =
      detail::active_kernels()
          .exponentials(logs.data(), std::ranges::max(logs), density.data(), logs.size())
          .first -
      (density.back() / 2);

  std::size_t index = 0;
  double reached = density[0] / 2;
  for (std::size_t level = 0; level < levels.size(); ++level) {
    double share = 0;
    for (; index + 1 < density.size();
         reached += (density[index] + density[index + 1]) / 2, ++index) {
      const double gain = (density[index] + density[index + 1]) / 2;
      if (reached + gain >= levels[level] * total) {
        share = std::max(0.0, ((levels[level] * total) - reached) / gain);
        break;
      }
    }
    result[level] = start + ((static_cast<double>(index) + share) * spacing);
  }
}

}  // namespace

Buffer node_quantiles(std::span<const double> scores, std::span<const double> prior,
                      std::span<const double> probabilities, std::span<const double> levels,
                      const Execution& execution) {
  const std::size_t count = scores.size();
  const auto too_close = [&](double one, double next) {
    return !(next - one > (scores.back() - scores[0]) / static_cast<double>(2 * count));
  };
  detail::require(count >= 2 && std::isfinite(scores.back() - scores[0]) &&
                      scores.back() > scores[0] &&
                      std::ranges::adjacent_find(scores, too_close) == scores.end(),
                  "there must be at least two scores, ascending at a fairly even spacing");
  detail::require(
      prior.size() == count && probabilities.size() % count == 0 &&
          std::ranges::all_of(prior, [](double weight) { return weight > 1e-200 && weight <= 1; }),
      "each node needs a prior weight above 0, and a place in each row");
  detail::require_levels(levels);
  const std::size_t rows = probabilities.size() / count;
  Buffer result(rows * levels.size());
  detail::parallel_rows(rows, 16 * (count + 200), execution, [&](std::size_t row) {
    write_node_quantiles(scores, prior, probabilities.subspan(row * count, count), levels,
                         result.data() + (row * levels.size()));
  });
  return result;
}

}  // namespace wearline
