#include "ensemble/results.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "ensemble/compiled_model.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {

void check_priors(const std::vector<Prior>& priors, std::size_t units, const std::string& name) {
  require(priors.size() == 1 || (priors.size() == units && units > 0), name,
          " needs one prior, or one for each unit");
  for (const Prior& prior : priors) {
    require(prior.size() == priors[0].size() && (prior.size() == 1 || prior.size() == prior_scores),
            "the priors of ", name, " must all have 1 value, or all ", prior_scores);
    require(std::ranges::all_of(prior, [](double value) { return std::isfinite(value); }) &&
                std::ranges::is_sorted(prior),
            "a prior of ", name, " is not finite, or falls with its score");
  }
}

void check_times(std::span<const double> times) {
  const auto is_disordered = [](double time, double next) { return !(time < next); };
  require(times.size() > 1 && times[0] == 0 && std::isfinite(times.back()) &&
              std::ranges::adjacent_find(times, is_disordered) == times.end(),
          "the times must rise from 0");
}

double checked_time(double time, double before, std::span<const double> times) {
  require(time >= before - (1e-10 * times.back()) && time <= times.back() * (1 + 1e-10),
          "records must be in order of time, from 0 to the last of the times");
  return time;
}

void check_reading(double low, double high, double sd) {
  require(low <= high && (low < high || std::isfinite(low)) && sd >= 0 && std::isfinite(sd),
          "a reading needs a value or a range, and a deviation that is not negative");
}

void check_options(const AssessmentOptions& options, std::size_t units, std::size_t steps) {
  require((options.present_steps.empty() || options.present_steps.size() == units) &&
              std::ranges::all_of(options.present_steps,
                                  [=](std::size_t step) { return step < steps; }),
          "each unit needs a present step among the times, or none does");
}

Assessment unknown_results(const ResultSizes& sizes, const Execution& execution) {
  constexpr double unknown = std::numeric_limits<double>::quiet_NaN();
  const auto [units, steps, quantities, parameters, records] = sizes;
  const std::size_t figures = 2 * quantities * steps * statistic_count;
  require_memory(8.0 * static_cast<double>(units) * static_cast<double>(figures + (2 * steps)),
                 "the assessment", execution);
  return {.pf = Buffer(units * 2 * steps, unknown),
          .condition = Buffer(units * figures, unknown),
          .marked_pf = Buffer(units * 2, unknown),
          .parameters = Buffer(units * parameters * statistic_count, unknown),
          .log_probability = Buffer(records, unknown),
          .surprise = Buffer(records, unknown),
          .error = Buffer(units, unknown),
          .obstacles = std::vector<Obstacle>(units)};
}

void for_each_unit(Assessment& results, const Execution& execution,
                   const std::function<void(std::size_t, Worker&)>& job) {
  const std::size_t units = results.obstacles.size();
  parallel_for(units, execution, [&](std::size_t unit, Worker& worker) {
    try {
      job(unit, worker);
    } catch (const Obstructed& obstructed) {
      results.obstacles[unit] = obstructed.obstacle;
      for (Buffer* values : {&results.pf, &results.condition, &results.marked_pf,
                             &results.parameters, &results.error}) {
        const std::size_t count = values->size() / units;
        std::fill_n(values->data() + (unit * count), count,
                    std::numeric_limits<double>::quiet_NaN());
      }
    }
  });
}

}  // namespace wearline::detail
