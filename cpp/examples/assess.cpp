// Carbonation advances into the cover of two piers as k sqrt(time). On the second, the front was
// measured at 18 mm in year 25. How likely is it to have reached the steel by year 60?
#include <exception>
#include <iomanip>
#include <iostream>
#include <numeric>

#include "wearline/assessment.hpp"

int main() try {
  using wearline::Expression;
  const Expression front("k * sqrt(years)");
  wearline::ComponentModel model{
      .state = {.name = "years", .priors = {{0.0}}},
      .parameters = {{.name = "k", .priors = {wearline::lognormal_prior(3.0, 1.0)}},
                     {.name = "cover",
                      .priors = {wearline::normal_prior(40, 5), wearline::normal_prior(35, 5)}}},
      .growth = {.formulas = {Expression("years + dt")}},
      .margin = Expression("cover - front").with({{"front", front}}),
      .reported = {front},
      .observables = {{.kind = wearline::Observable::Kind::gauge, .formula = front}},
      .times = std::vector<double>(61)};
  std::iota(model.times.begin(), model.times.end(), 0.0);

  const wearline::Assessment found =
      wearline::assess(model, {{}, {{.time = 25, .observable = 0, .low = 18, .sd = 1}}});
  for (std::size_t pier = 0; pier < 2; ++pier) {
    if (found.obstacles[pier] != wearline::Obstacle::none) {
      return 1;
    }
    // Each unit has its filtered probabilities, and then its smoothed ones.
    const double pf = found.pf[(((2 * pier) + 1) * model.times.size()) + 60];
    std::cout << "pier " << pier + 1 << ": " << std::setprecision(2) << pf << '\n';
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
