// Only positive terms are added, so that a small probability keeps its digits.
#include "wearline/line_integration.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <vector>

#include "probability/normal.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

/// The normal probability between two scores, from the tail that both are nearer to.
class Segment {
 public:
  Segment(double start, double end)
      : start_(start),
        length_(end - start),
        sign_(start + end > 0 ? -1 : 1),
        at_start_(detail::normal_below(sign_ * start)),
        at_end_(detail::normal_below(sign_ * end)) {}

  [[nodiscard]] double mass() const { return std::abs(at_end_ - at_start_); }

  /// Of the part before or after the point so far along it.
  [[nodiscard]] double part(double share, bool before) const {
    const double reached = detail::normal_below(sign_ * (start_ + (share * length_)));
    return std::abs(reached - (before ? at_start_ : at_end_));
  }

 private:
  double start_;
  double length_;
  double sign_;
  double at_start_;
  double at_end_;
};

/// Adds a line's parts of segments to `partial`, and its whole ones to the first of `whole` that
/// they lie below.
void add_line(const double* values, std::span<const Segment> segments, double weight,
              std::span<const double> thresholds, double* partial, double* whole) {
  std::size_t next = 0;
  for (const Segment& segment : segments) {
    const double start = values[0];
    const double end = *++values;
    const auto [low, high] = std::minmax(start, end);
    while (next > 0 && thresholds[next - 1] >= low) {
      --next;
    }
    for (; next < thresholds.size() && thresholds[next] < high; ++next) {
      if (thresholds[next] > low) {
        const double share = (thresholds[next] - start) / (end - start);
        partial[next] += weight * segment.part(share, start < end);
      }
    }
    whole[next] += weight * segment.mass();
  }
}

}  // namespace

Buffer probability_below(const SampledLines& lines, std::span<const double> thresholds,
                         const Execution& execution) {
  using detail::require;
  const std::size_t points = lines.scores.size();
  const auto finite = [](double value) { return std::isfinite(value); };
  require(points >= 2 && std::ranges::all_of(lines.scores, finite) &&
              std::ranges::adjacent_find(lines.scores, std::greater_equal()) == lines.scores.end(),
          "a line needs at least two finite scores, ascending");
  detail::require_distribution(lines.weights, "the weight of the lines");
  const std::size_t size = points * lines.weights.size();
  const std::size_t cases = lines.values.size() / size;
  require(cases > 0 && cases * size == lines.values.size() && thresholds.size() % cases == 0,
          "values must be [cases, lines, points], and thresholds [cases, count]");
  const std::size_t count = thresholds.size() / cases;
  std::vector<Segment> segments;
  double total = 0;
  for (std::size_t point = 1; point < points; ++point) {
    total += segments.emplace_back(lines.scores[point - 1], lines.scores[point]).mass();
  }

  Buffer result(thresholds.size(), 0.0);
  detail::parallel_for(cases, execution, [&](std::size_t index, detail::Worker& worker) {
    const auto case_thresholds = thresholds.subspan(index * count, count);
    const auto values = lines.values.subspan(index * size, size);
    require(std::ranges::all_of(case_thresholds, finite) &&
                std::ranges::is_sorted(case_thresholds) && std::ranges::all_of(values, finite),
            "values must be finite, and thresholds finite and ascending");
    double* row = result.data() + (index * count);
    std::vector<double> whole(count + 1);
    for (std::size_t line = 0; line < lines.weights.size(); ++line) {
      add_line(&values[line * points], segments, lines.weights[line] / total, case_thresholds, row,
               whole.data());
      worker.advance(points + (32 * count));
    }
    double passed = 0;
    for (std::size_t place = 0; place < count; ++place) {
      passed += whole[place];
      row[place] = std::min(1.0, row[place] + passed);
    }
  });
  return result;
}

}  // namespace wearline
