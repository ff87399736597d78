// Statistics of grouped particles, with errors from the spread between the groups.
#include <algorithm>
#include <cmath>
#include <limits>

#include "checks.hpp"
#include "parallel.hpp"
#include "point_summary.hpp"
#include "wearline/particles.hpp"

namespace wearline {

Estimates estimate(Columns<const double> columns, std::size_t variables, WeightedGroups groups,
                   std::span<const double> levels, const Execution& execution) {
  using detail::require;
  const auto starts = groups.starts;
  require(starts.size() >= 2 && starts.front() == 0 && std::ranges::is_sorted(starts) &&
              starts.back() == columns.count && groups.weights.size() == columns.count,
          "the groups must cover the particles, each of which needs a weight");
  detail::require_levels(levels);
  const std::size_t count = starts.size() - 1;
  const std::size_t statistics = detail::moment_count + levels.size();
  constexpr double nan = std::numeric_limits<double>::quiet_NaN();

  // For each variable, every group and then all together.
  Buffer parts(variables * (count + 1) * statistics, nan);
  const auto task = [&](std::size_t index, detail::Worker& worker) {
    const std::size_t variable = index / 2;
    detail::PointSummary summary(levels);
    for (std::size_t group = index % 2 * count; group < count + (index % 2); ++group) {
      const std::size_t first = group < count ? starts[group] : 0;
      const std::size_t size = group < count ? starts[group + 1] - first : columns.count;
      const auto weights = groups.weights.subspan(first, size);
      if (group == count || std::ranges::any_of(weights, [](double own) { return own != 0; })) {
        require(summary.write(columns[variable].subspan(first, size), {}, weights,
                              &parts[((variable * (count + 1)) + group) * statistics]),
                "variable ", variable, " of a particle is not finite");
      }
    }
    worker.advance(16 * columns.count);
  };
  const bool small = columns.count * variables * (levels.empty() ? 1 : 50) < 200'000;
  detail::parallel_for(2 * variables,
                       {.threads = small ? 1 : execution.threads, .poll = execution.poll}, task);

  Estimates result{.values = Buffer(variables * statistics),
                   .errors = Buffer(variables * statistics),
                   .group_means = Buffer(variables * count)};
  for (std::size_t variable = 0; variable < variables; ++variable) {
    const double* own = &parts[variable * (count + 1) * statistics];
    for (std::size_t group = 0; group < count; ++group) {
      result.group_means[(variable * count) + group] = own[group * statistics];
    }
    for (std::size_t statistic = 0; statistic < statistics; ++statistic) {
      const double value = own[(count * statistics) + statistic];
      double squares = 0;
      double known = 0;
      for (std::size_t group = 0; group < count; ++group) {
        if (const double gap = own[(group * statistics) + statistic] - value; !std::isnan(gap)) {
          squares += gap * gap;
          ++known;
        }
      }
      result.values[(variable * statistics) + statistic] = value;
      result.errors[(variable * statistics) + statistic] =
          known > 1 ? std::sqrt(squares / (known * (known - 1))) : nan;
    }
  }
  return result;
}

ParticleResult filter_particles(const ParticleModel& model, const ParticleOptions& options,
                                std::span<const double> levels, const Execution& execution) {
  ParticleResult result;
  const std::size_t states = model.shape().states;
  const Execution resolved{.threads = detail::thread_count(2 * states, execution),
                           .poll = execution.poll};
  const auto observe = [&](bool smoothed, auto, Columns<const double> state, WeightedGroups groups) {
    (smoothed ? result.smoothed : result.filtered)
        .push_back(estimate(state, states, groups, levels, resolved));
  };
  result.run = run_particles(model, options, observe, execution);
  return result;
}

}  // namespace wearline
