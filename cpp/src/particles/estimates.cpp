// Statistics of grouped particles, with errors from the spread between the groups.
#include <algorithm>
#include <cmath>
#include <limits>

#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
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
  std::vector<detail::Moments> moments(variables * count);
  const auto write = [&](const detail::Moments& summed, std::size_t variable, std::size_t group) {
    const std::size_t first = starts[group % count];
    const std::size_t size = starts[std::min(group + 1, count)] - first;
    require(
        detail::PointSummary(levels).write(summed, columns[variable].subspan(first, size), {},
                                           groups.weights.subspan(first, size),
                                           &parts[((variable * (count + 1)) + group) * statistics]),
        "variable ", variable, " of a particle is not finite");
  };
  const auto threads_for = [&](std::size_t passes) {
    const bool small = passes * columns.count * variables < 200'000;
    return Execution{.threads = small ? 1 : execution.threads, .poll = execution.poll};
  };
  const std::size_t selections = 10 * levels.size();
  detail::parallel_for(count, threads_for(3 + selections), [&](std::size_t group, auto& worker) {
    const std::size_t size = starts[group + 1] - starts[group];
    const auto weights = groups.weights.subspan(starts[group], size);
    const bool living = std::ranges::any_of(weights, [](double weight) { return weight != 0; });
    for (std::size_t variable = 0; variable < variables && living; ++variable) {
      detail::Moments& group_moments = moments[(variable * count) + group];
      group_moments = detail::Moments::of(columns[variable].subspan(starts[group], size), weights);
      write(group_moments, variable, group);
      worker.advance(16 * size);
    }
  });
  detail::parallel_for(variables, threads_for(selections), [&](std::size_t variable, auto& worker) {
    detail::Moments all;
    for (const detail::Moments& group_moments :
         std::span(moments).subspan(variable * count, count)) {
      all.add(group_moments);
    }
    require(all.total > 0, "all weights are zero");
    write(all, variable, count);
    worker.advance(selections * columns.count);
  });

  Estimates result{.values = Buffer(variables * statistics),
                   .errors = Buffer(variables * statistics),
                   .group_means = Buffer(variables * count)};
  for (std::size_t variable = 0; variable < variables; ++variable) {
    const double* by_group = &parts[variable * (count + 1) * statistics];
    for (std::size_t group = 0; group < count; ++group) {
      result.group_means[(variable * count) + group] = by_group[group * statistics];
    }
    for (std::size_t statistic = 0; statistic < statistics; ++statistic) {
      const double value = by_group[(count * statistics) + statistic];
      double squares = 0;
      double known = 0;
      for (std::size_t group = 0; group < count; ++group) {
        if (const double gap = by_group[(group * statistics) + statistic] - value;
            !std::isnan(gap)) {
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
  const Execution resolved{.threads = detail::thread_count(options.groups, execution),
                           .poll = execution.poll};
  const auto observe = [&](bool smoothed, auto, Columns<const double> state,
                           WeightedGroups groups) {
    (smoothed ? result.smoothed : result.filtered)
        .push_back(estimate(state, states, groups, levels, resolved));
  };
  result.run = run_particles(model, options, observe, execution);
  return result;
}

}  // namespace wearline
