#include "wearline/assessment.hpp"

#include <algorithm>
#include <numbers>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace assessment_tests {
namespace {

using wearline::ComponentModel;
using wearline::Expression;
using wearline::Observable;
using wearline::Obstacle;
using Records = std::vector<std::vector<wearline::Record>>;

double below(double score) { return 0.5 * std::erfc(-score / std::numbers::sqrt2); }

/// The loss is start + rate * time, both normal, so every answer has a closed form.
ComponentModel steady_loss() {
  return {.state = {.name = "loss", .priors = {wearline::normal_prior(1, 0.3)}},
          .parameters = {{.name = "rate", .priors = {wearline::normal_prior(0.5, 0.05)}}},
          .growth = {.formulas = {Expression("loss + rate * dt")}},
          .limit = Expression(6.0),
          .observables = {{.formula = Expression("loss")}, {.kind = Observable::Kind::repair}},
          .times = {0, 4, 6, 8, 10}};
}

void updates_as_a_normal_model_does() {
  ComponentModel by_margin = steady_loss();
  by_margin.limit.reset();
  by_margin.parameters.push_back({.name = "wall", .priors = {wearline::normal_prior(6, 0.2)}});
  by_margin.margin = Expression("wall - loss");
  ComponentModel by_rate = steady_loss();
  by_rate.growth = {.form = wearline::Growth::Form::rate, .formulas = {Expression("rate")}};
  for (const ComponentModel& model : {steady_loss(), by_margin, by_rate}) {
    const wearline::Assessment found = assess(model, Records{{{.time = 3, .low = 2.8, .sd = 0.2}}});
    const double read = 0.09 + (9 * 0.0025) + 0.04;
    check::within(found.log_probability[0],
                  (-0.045 / read) - (0.5 * std::log(2 * std::numbers::pi * read)), 0.003);
    for (std::size_t step = 2; step < 5; ++step) {
      const double time = model.times[step];
      const double shared = 0.09 + (3 * time * 0.0025);
      const double mean = 1 + (0.5 * time) + (shared / read * 0.3);
      const double variance = 0.09 + (time * time * 0.0025) - (shared * shared / read);
      const double pf = below((mean - 6) / std::sqrt(variance + (model.margin ? 0.04 : 0)));
      check::within(found.pf[5 + step], pf, (0.02 * pf) + 1e-9);
    }
  }
}

/// With a shape of 1 in each unit of time, the clock lags as a Poisson count does.
void follows_a_gamma_process_through_a_repair() {
  ComponentModel model = steady_loss();
  model.state.priors = {{0.0}};
  model.parameters[0].priors = {{0.5}, {0.75}};
  model.growth.noise_shape = 1;
  const Records records{{}, {{.time = 4, .observable = 1, .low = 1}}};
  const wearline::Assessment found = assess(model, records, {}, {.threads = 2, .poll = {}});
  const auto passed = [](int time, double clock) {
    double sum = 0;
    for (int count = 0; count < time; ++count) {
      sum += std::exp(-clock) * std::pow(clock, count) / std::tgamma(count + 1);
    }
    return sum;
  };
  check::within(found.pf[5 + 1], passed(4, 12), 0.01 * passed(4, 12));
  check::within(found.pf[15 + 4], passed(6, 8), 0.01 * passed(6, 8));
  const wearline::Assessment alone = assess(model, records, {}, {.threads = 1, .poll = {}});
  check::that(std::ranges::equal(found.pf.values(), alone.pf.values()));
}

void reports_what_it_cannot_do() {
  ComponentModel model = steady_loss();
  const wearline::Assessment found =
      assess(model, Records{{{.time = 3, .low = 40, .sd = 0.2}}, {}});
  check::that(found.obstacles == std::vector{Obstacle::unlikely, Obstacle::none});
  check::that(std::isnan(found.pf[0]) && found.pf[10] < 1e-9);
  model.reported = {Expression("sqrt(loss - 1)")};
  check::that(assess(model, Records(1)).obstacles[0] == Obstacle::undefined);
  model.reported = {Expression("lost")};
  check::throws<wearline::InputError>([&] { assess(model, Records(1)); });
  check::throws<wearline::InputError>([] { assess(steady_loss(), Records{{{.time = 11}}}); });
}

const check::Topic topic("ensemble/assessment",
                         {updates_as_a_normal_model_does, follows_a_gamma_process_through_a_repair,
                          reports_what_it_cannot_do});

}  // namespace
}  // namespace assessment_tests
