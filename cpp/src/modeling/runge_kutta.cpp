#include "modeling/runge_kutta.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

namespace wearline::detail {
namespace {

constexpr std::size_t stage_count = 7;
using StageWeights = std::array<double, stage_count>;
constexpr StageWeights stage_places{0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
/// The last row is the result, so its slope is the first of the next step.
constexpr std::array<StageWeights, stage_count> stage_weights{
    {{},
     {1.0 / 5},
     {3.0 / 40, 9.0 / 40},
     {44.0 / 45, -56.0 / 15, 32.0 / 9},
     {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
     {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
     {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84}}};
constexpr StageWeights error_weights{71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                     -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
constexpr std::size_t most_steps = 3000;

class Stepper {
 public:
  Stepper(const Slopes& slopes, std::span<double> values)
      : slopes_(&slopes),
        values_(values),
        reached_(values.size(), 0.0),
        lengths_(values.size(), 1.0),
        shares_(values.size()),
        trials_(values.size()) {
    stages_.fill(std::vector<double>(values.size()));
    slopes(reached_, values, stages_[0]);
    for (std::size_t index = 0; index < values.size(); ++index) {
      if (!std::isfinite(values[index])) {
        end(index, values[index]);
      } else if (!std::isfinite(stages_[0][index])) {
        end(index, std::numeric_limits<double>::quiet_NaN());
      }
    }
  }

  [[nodiscard]] bool is_done(std::size_t index) const { return lengths_[index] == 0; }

  void end(std::size_t index, double value) {
    values_[index] = value;
    lengths_[index] = 0;
  }

  void try_step() {
    for (std::size_t stage = 1; stage < stage_count; ++stage) {
      std::ranges::fill(trials_, 0.0);
      for (std::size_t earlier = 0; earlier < stage; ++earlier) {
        const double weight = stage_weights.at(stage).at(earlier);
        std::ranges::transform(trials_, stages_.at(earlier), trials_.begin(),
                               [=](double sum, double slope) { return sum + (weight * slope); });
      }
      for (std::size_t index = 0; index < trials_.size(); ++index) {
        trials_[index] = values_[index] + (lengths_[index] * trials_[index]);
        shares_[index] = reached_[index] + (lengths_[index] * stage_places.at(stage));
      }
      (*slopes_)(shares_, trials_, stages_.at(stage));
    }
  }

  /// Keeps the step if its error allows, and sets the length of the next.
  void judge(std::size_t index, double most, double tolerance) {
    double error = 0;
    for (std::size_t stage = 0; stage < stage_count; ++stage) {
      error += error_weights.at(stage) * stages_.at(stage)[index];
    }
    double& length = lengths_[index];
    const double size = std::max(std::abs(values_[index]), std::abs(trials_[index]));
    // A kink at a state of 0 can meet no relative tolerance, so the shortest steps are let through.
    const double allowed = (tolerance * size * (length < 1e-12 ? 1e9 : 1)) + 1e-300;
    const double excess = std::abs(error) * length / allowed;
    if (excess <= 1) {
      values_[index] = trials_[index];
      reached_[index] += length;
      stages_[0][index] = stages_.back()[index];
    }
    // A fourth root is quicker than the fifth, and steers as well.
    length *= excess < 1e4 ? std::min(0.85 / std::sqrt(std::sqrt(excess)), 5.0) : 0.1;
    length = std::min(length, 1 - reached_[index]);
    const bool is_stuck = length < 1e-14 && reached_[index] < 1 - 1e-14;
    if (values_[index] > most || (is_stuck && stages_[0][index] > 1e9 * std::abs(values_[index]))) {
      end(index, std::numeric_limits<double>::infinity());
    } else if (length < 1e-14) {
      end(index, is_stuck ? std::numeric_limits<double>::quiet_NaN() : values_[index]);
    }
  }

 private:
  const Slopes* slopes_;
  std::span<double> values_;
  std::vector<double> reached_;
  std::vector<double> lengths_;
  std::vector<double> shares_;
  std::vector<double> trials_;
  std::array<std::vector<double>, stage_count> stages_;
};

}  // namespace

void runge_kutta(const Slopes& slopes, std::span<double> values, std::span<const double> most,
                 double tolerance) {
  Stepper stepper(slopes, values);
  bool is_open = true;
  for (std::size_t step = 0; is_open; ++step) {
    stepper.try_step();
    is_open = false;
    for (std::size_t index = 0; index < values.size(); ++index) {
      if (!stepper.is_done(index) && step == most_steps) {
        stepper.end(index, std::numeric_limits<double>::quiet_NaN());
      } else if (!stepper.is_done(index)) {
        stepper.judge(index, most[index], tolerance);
        is_open = is_open || !stepper.is_done(index);
      }
    }
  }
}

}  // namespace wearline::detail
