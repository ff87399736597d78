// Summarises and projects many sets of weighted points.
#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <vector>

#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "wearline/summary.hpp"

namespace wearline {
namespace {

/// The points of one row of weights that count. Pairs with the same row should follow one another.
class Support {
 public:
  /// Leaves out weights that together are at most `share` of all.
  void choose(std::span<const double> weights, double share) {
    if (weights.data() == source_) {
      return;
    }
    source_ = weights.data();
    const double least =
        share * detail::total_weight(weights) / static_cast<double>(weights.size());
    places_.resize(weights.size());
    std::size_t kept = 0;
    for (std::size_t index = 0; index < weights.size(); ++index) {
      places_[kept] = index;
      kept += weights[index] > least ? 1 : 0;
    }
    places_.resize(kept);
  }

  /// Returns those of `row`, which are copied to `spare` unless they lie side by side.
  std::span<const double> of(std::span<const double> row, std::vector<double>& spare) const {
    if (places_.back() - places_.front() < places_.size()) {
      return row.subspan(places_.front(), places_.size());
    }
    spare.resize(places_.size());
    std::ranges::transform(places_, spare.begin(), [row](std::size_t place) { return row[place]; });
    return spare;
  }

 private:
  const double* source_ = nullptr;
  std::vector<std::size_t> places_;
};

/// Runs job(values, widths, weights, result) on each pair. `make_job` is called once for a task.
template <typename MakeJob>
Buffer for_each_pair(const PointSets& sets, std::size_t columns, double left_out,
                     const Execution& execution, const MakeJob& make_job) {
  using detail::require;
  const std::size_t count = sets.points;
  const std::size_t pairs = sets.value_rows.size();
  require(count > 0 && sets.values.size() % count == 0 && sets.weights.size() % count == 0 &&
              (sets.widths.empty() || sets.widths.size() == sets.values.size()),
          "values, widths and weights must come in whole rows");
  require(sets.weight_rows.size() == pairs, "each row of values needs a row of weights");
  const auto row = [count](std::span<const double> rows, std::size_t index) {
    require(index < rows.size() / count, "there is no row ", index);
    return rows.subspan(index * count, count);
  };
  const std::size_t per_task = std::max<std::size_t>(detail::divide_up(1U << 17U, count), 8);
  Buffer result(pairs * columns, 0.0);
  detail::parallel_for(
      detail::divide_up(pairs, per_task), execution, [&](std::size_t task, auto& worker) {
        auto job = make_job();
        Support support;
        std::array<std::vector<double>, 3> spares;
        for (std::size_t pair = task * per_task; pair < std::min(pairs, (task + 1) * per_task);
             ++pair) {
          const std::size_t index = sets.value_rows[pair];
          const auto weights = row(sets.weights, sets.weight_rows[pair]);
          support.choose(weights, left_out);
          require(job(support.of(row(sets.values, index), spares[0]),
                      sets.widths.empty() ? sets.widths
                                          : support.of(row(sets.widths, index), spares[1]),
                      support.of(weights, spares[2]), &result[pair * columns]),
                  "a value or width in row ", index, " is not finite, or a width is negative");
          worker.advance(16 * count);
        }
      });
  return result;
}

/// Neighbouring points mostly fall between the same two of the grid, or the next.
bool project(std::span<const double> values, std::span<const double> weights,
             std::span<const double> grid, double* result) {
  std::size_t upper = 1;
  double mass = 0;
  double moment = 0;
  const auto flush = [&] {
    const double share = std::clamp(moment / (grid[upper] - grid[upper - 1]), 0.0, mass);
    result[upper - 1] += mass - share;
    result[upper] += share;
    mass = moment = 0;
  };
  for (std::size_t index = 0; index < values.size(); ++index) {
    if (!std::isfinite(values[index])) {
      return false;
    }
    const double value = std::clamp(values[index], grid.front(), grid.back());
    if (value < grid[upper - 1] || value > grid[upper]) {
      flush();
      for (int tries = 0; tries < 4 && value > grid[upper]; ++tries) {
        ++upper;
      }
      if (value < grid[upper - 1] || value > grid[upper]) {
        upper = static_cast<std::size_t>(std::lower_bound(grid.begin() + 1, grid.end() - 1, value) -
                                         grid.begin());
      }
    }
    mass += weights[index];
    moment += weights[index] * (value - grid[upper - 1]);
  }
  flush();
  return true;
}

}  // namespace

Buffer summarise_points(const PointSets& sets, std::span<const double> levels,
                        const Execution& execution) {
  detail::require_levels(levels);
  detail::require(
      std::isfinite(detail::active_kernels().extent(sets.values.data(), sets.values.size()).total),
      "a value is not finite");
  return for_each_pair(sets, detail::moment_count + levels.size(), 1e-24, execution, [levels] {
    return [summary = detail::PointSummary(levels)](auto values, auto widths, auto weights,
                                                    double* result) mutable {
      return summary.write(detail::Moments::of(values, weights), values, widths, weights, result);
    };
  });
}

Buffer project_points(const PointSets& sets, std::span<const double> grid,
                      const Execution& execution) {
  detail::require(grid.size() >= 2 && std::isfinite(grid.back() - grid.front()) &&
                      std::ranges::adjacent_find(grid, std::not_fn(std::less())) == grid.end(),
                  "a grid needs at least two finite points, ascending");
  PointSets bare = sets;
  bare.widths = {};
  return for_each_pair(bare, grid.size(), 1e-14, execution, [grid] {
    return [grid](auto values, auto, auto weights, double* result) {
      return project(values, weights, grid, result);
    };
  });
}

}  // namespace wearline
