#include "wearline/drift.hpp"

#include <cmath>
#include <limits>
#include <numbers>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace drift_tests {
namespace {

using wearline::DriftModel;
using wearline::DriftRecord;
using wearline::DriftRecords;
using wearline::Obstacle;
using wearline::statistic_count;

DriftModel steady_wall() {
  return {.initial = {wearline::normal_prior(10, 0.2)},
          .rate = {wearline::normal_prior(0.4, 0.04)},
          .limit = {{6}},
          .times = {0, 4, 8, 9, 10}};
}

void a_steady_normal_rate_updates_as_a_normal_model_does() {
  const DriftModel model = steady_wall();
  const wearline::Assessment found =
      assess(model, DriftRecords{{{.time = 5, .low = 8.2, .sd = 0.1}}});
  const double read = 0.04 + (25 * 0.0016) + 0.01;
  check::within(found.log_probability[0],
                (-0.02 / read) - (0.5 * std::log(2 * std::numbers::pi * read)), 0.005);
  for (std::size_t step = 1; step < 5; ++step) {
    const double time = model.times[step];
    const double shared = 0.04 + (5 * time * 0.0016);
    const double mean = 10 - (0.4 * time) + (shared / read * 0.2);
    const double variance = 0.04 + (time * time * 0.0016) - (shared * shared / read);
    const double pf = 0.5 * std::erfc((mean - 6) / std::sqrt(2 * variance));
    check::within(found.pf[5 + step], pf, (0.06 * pf) + 1e-7);
    check::within(found.condition[(5 + step) * statistic_count], mean, 0.002);
  }
}

void a_rate_that_changes_or_has_noise_spreads_the_state_as_it_should() {
  DriftModel changing = steady_wall();
  changing.rate_lasts = 2;
  DriftModel noisy = steady_wall();
  noisy.rate = {{0.4}};
  noisy.noise_shape = 4;
  const std::size_t last = 4 * statistic_count;
  for (const auto& [model, variance] :
       {std::pair(changing, 0.0016 * 4 * (10 + (2 * std::expm1(-5)))), {noisy, 0.4}}) {
    const wearline::Assessment found = assess(model, DriftRecords(1));
    check::within(found.condition[last], 6, 0.005);
    check::within(found.condition[last + 1], std::sqrt(0.04 + variance), 0.006);
  }
}

void smooths_through_repairs_ranges_and_outliers() {
  using enum DriftRecord::Kind;
  constexpr double open = std::numeric_limits<double>::infinity();
  for (const double shape : {0.0, 4.0}) {
    DriftModel model = steady_wall();
    model.bias = {wearline::normal_prior(0, 0.05)};
    model.noise_shape = shape;
    model.rate_lasts = shape > 0 ? open : 5;
    const DriftRecords records{
        {{.time = 1, .low = 3, .sd = 0.2, .outlier_share = 0.1, .outlier_likelihood = 0.01},
         {.time = 4.5, .kind = biased_reading, .low = -open, .high = 8.5, .sd = 0.2},
         {.time = 8, .kind = repair},
         {.time = 9, .kind = none}}};
    const wearline::Assessment found = assess(model, records);
    check::within(found.log_probability[0], std::log(0.01), 1e-9);
    check::within(found.condition[(5 + 2) * statistic_count], 10, 0.01);
    check::that(found.condition[(5 + 1) * statistic_count] < found.condition[statistic_count]);
    check::near(weigh(model, records, model, records).log_probability[1], found.log_probability[1]);
  }
}

void reports_what_it_cannot_do() {
  const wearline::Assessment found = assess(
      steady_wall(), DriftRecords{{{.time = 1, .low = 19, .sd = 0.1}}, {{.time = 1, .low = 9.6}}});
  check::that(found.obstacles[0] == Obstacle::unlikely &&
              found.obstacles[1] == Obstacle::too_sharp);
  check::that(std::isnan(found.pf[0]));
  check::throws<wearline::InputError>([] { assess(steady_wall(), DriftRecords{{{.time = 11}}}); });
  DriftModel backwards = steady_wall();
  backwards.rate = {{-1}};
  check::throws<wearline::InputError>([&] { assess(backwards, DriftRecords(1)); });
}

const check::Topic topic("grid/drift",
                         {a_steady_normal_rate_updates_as_a_normal_model_does,
                          a_rate_that_changes_or_has_noise_spreads_the_state_as_it_should,
                          smooths_through_repairs_ranges_and_outliers, reports_what_it_cannot_do});

}  // namespace
}  // namespace drift_tests
