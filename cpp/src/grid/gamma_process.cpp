// The gamma density of an increment from u to v at the rate r is that at another rate s, times
// (r / s)^shape exp((r - s) u) exp(-(r - s) v). So one matrix of densities serves all points, and a
// jump is one product of matrices. Masses are kept as logs, so that no point is lost to underflow.
#include "wearline/gamma_process.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

constexpr double log_of_nothing = -std::numeric_limits<double>::infinity();

/// By Stirling's series, since std::lgamma writes to a global variable.
double log_gamma_function(double shape) {
  double product = 1;
  while (shape < 16) {
    product *= shape;
    shape += 1;
  }
  const double square = 1 / (shape * shape);
  const double series =
      (1.0 / 12) - (square * ((1.0 / 360) - (square * ((1.0 / 1260) - (square / 1680)))));
  return ((shape - 0.5) * std::log(shape)) - shape + (std::log(2 * std::numbers::pi) / 2) +
         (series / shape) - std::log(product);
}

class GammaFilter {
 public:
  explicit GammaFilter(std::span<const double> rates) : rates_(rates) {}

  /// Takes in a stop, and writes the log evidence so far at each point.
  void take(double shape, std::span<const double> positions, std::span<const double> log_weights,
            double* evidence) {
    if (shape != 0) {
      before_.swap(after_);
      used_.clear();
      after_.clear();
      for (std::size_t node = 0; node < positions.size(); ++node) {
        if (log_weights[node] > log_of_nothing) {
          used_.push_back(node);
          after_.push_back(positions[node]);
        }
      }
      if (shape < 0) {
        start();
      } else {
        jump(shape);
      }
    }
    weigh(log_weights);
    scratch_.resize(after_.size());
    for (std::size_t point = 0; point < rates_.size(); ++point) {
      std::copy_n(logs_.data() + (point * after_.size()), after_.size(), scratch_.data());
      evidence[point] = evidence_[point] = log_sum(scratch_);
    }
  }

 private:
  /// Turns logs into their exponentials over the largest. Returns the log of that, and the sum.
  [[nodiscard]] std::pair<double, double> exponentiate(std::span<double> logs) const {
    const double most =
        logs.empty() ? log_of_nothing : kernels_->extent(logs.data(), logs.size()).most;
    if (std::isinf(most)) {
      std::ranges::fill(logs, 0.0);
      return {most, 0.0};
    }
    return {most, kernels_->exponentials(logs.data(), most, logs.data(), logs.size()).first};
  }

  /// Uses up `logs`.
  [[nodiscard]] double log_sum(std::span<double> logs) const {
    const auto [most, sum] = exponentiate(logs);
    return most + std::log(sum);
  }

  void weigh(std::span<const double> log_weights) {
    for (std::size_t point = 0; point < rates_.size(); ++point) {
      for (std::size_t node = 0; node < used_.size(); ++node) {
        logs_[(point * used_.size()) + node] += log_weights[used_[node]];
      }
    }
  }

  void start() {
    logs_.clear();
    for (const double so_far : evidence_) {
      logs_.insert(logs_.end(), after_.size(), so_far);
    }
  }

  void jump(double shape) {
    const std::size_t inputs = before_.size();
    const std::size_t outputs = after_.size();
    const std::size_t points = rates_.size();
    tilted_.swap(logs_);
    logs_.assign(points * outputs, log_of_nothing);
    if (inputs == 0 || outputs == 0) {
      return;
    }
    // The rate that suits the increment leaves the least for the points' own factors to make up.
    const double origin = before_[inputs / 2];
    const double increment = after_[outputs / 2] - origin;
    const auto [least, most] = std::ranges::minmax(rates_);
    const double common = increment > 0 ? std::clamp(shape / increment, least, most) : most;
    tabulate(shape, common);

    masses_.resize(points * inputs);
    mass_peaks_.resize(points);
    for (std::size_t point = 0; point < points; ++point) {
      for (std::size_t input = 0; input < inputs; ++input) {
        const std::size_t place = (point * inputs) + input;
        masses_[place] = tilted_[place] += (rates_[point] - common) * (before_[input] - origin);
      }
      mass_peaks_[point] = exponentiate(std::span(masses_).subspan(point * inputs, inputs)).first;
    }
    kernels_->matrix_product({.left = masses_.data(),
                              .right = densities_.data(),
                              .out = logs_.data(),
                              .rows = points,
                              .inner = inputs,
                              .columns = outputs});

    const double log_gamma = log_gamma_function(shape);
    for (std::size_t point = 0; point < points; ++point) {
      const double constant = (shape * std::log(rates_[point])) - log_gamma;
      for (std::size_t output = 0; output < outputs; ++output) {
        double& entry = logs_[(point * outputs) + output];
        const double peaks = mass_peaks_[point] + density_peaks_[output];
        const bool has_digits = entry > 1e-280 || std::isinf(peaks);
        entry = has_digits ? std::log(entry) + peaks : sum_in_logs(point, output);
        entry += constant - ((rates_[point] - common) * (after_[output] - origin));
      }
    }
  }

  /// Finds the density of each increment at one rate, less its constant factor.
  void tabulate(double shape, double rate) {
    const std::size_t inputs = before_.size();
    const std::size_t outputs = after_.size();
    log_densities_.resize(outputs * inputs);
    densities_.resize(inputs * outputs);
    density_peaks_.resize(outputs);
    scratch_.resize(inputs);
    for (std::size_t output = 0; output < outputs; ++output) {
      for (std::size_t input = 0; input < inputs; ++input) {
        const double increment = after_[output] - before_[input];
        scratch_[input] = log_densities_[(output * inputs) + input] =
            increment > 0 ? ((shape - 1) * std::log(increment)) - (rate * increment)
                          : log_of_nothing;
      }
      density_peaks_[output] = exponentiate(scratch_).first;
      for (std::size_t input = 0; input < inputs; ++input) {
        densities_[(input * outputs) + output] = scratch_[input];
      }
    }
  }

  /// For an entry of the product that has underflowed.
  double sum_in_logs(std::size_t point, std::size_t output) {
    const std::size_t inputs = before_.size();
    for (std::size_t input = 0; input < inputs; ++input) {
      scratch_[input] =
          tilted_[(point * inputs) + input] + log_densities_[(output * inputs) + input];
    }
    return log_sum(scratch_);
  }

  const detail::Kernels* kernels_ = &detail::active_kernels();
  std::span<const double> rates_;
  std::vector<double> evidence_ = std::vector<double>(rates_.size());
  /// The nodes that are in use, their positions, and the positions at the stop before.
  std::vector<std::size_t> used_;
  std::vector<double> after_, before_;
  /// [points, used nodes]: the log probability of the node and the findings so far.
  std::vector<double> logs_;
  /// [points, inputs]: those before the jump with their tilt, as logs and over their peaks.
  std::vector<double> tilted_, masses_, mass_peaks_;
  /// [outputs, inputs] as logs, and [inputs, outputs] over the peak of each output.
  std::vector<double> log_densities_, densities_, density_peaks_;
  std::vector<double> scratch_;
};

/// Returns the first stop of each unit, and the end of the last.
std::vector<std::size_t> checked_starts(const GammaStops& stops) {
  const std::size_t total = stops.shapes.size();
  detail::require(stops.nodes > 0 && stops.points > 0, "there must be some nodes and points");
  detail::require(detail::has_shape(stops.positions.size(), {total, stops.nodes}) &&
                      stops.log_weights.size() == stops.positions.size(),
                  "positions and log_weights need the shape (stops, nodes)");
  detail::require(detail::has_shape(stops.rates.size(), {stops.counts.size(), stops.points}),
                  "rates needs the shape (units, points)");
  const auto is_moderate = [](double value) { return std::abs(value) < 1e100; };
  detail::require(std::ranges::all_of(stops.shapes, is_moderate) &&
                      std::ranges::all_of(stops.positions, is_moderate),
                  "shapes and positions must be finite, and below 1e100 in size");
  detail::require(
      std::ranges::all_of(stops.rates, [](double rate) { return rate > 1e-100 && rate < 1e100; }),
      "rates must be from 1e-100 to 1e100");
  detail::require(std::ranges::all_of(stops.log_weights, [](double log) { return log < 1e100; }),
                  "a log weight is NaN or too large");
  std::vector<std::size_t> starts{0};
  for (const std::size_t count : stops.counts) {
    detail::require(count > 0 && count <= total - starts.back() && stops.shapes[starts.back()] < 0,
                    "each unit needs stops, and the first must start the process");
    starts.push_back(starts.back() + count);
  }
  detail::require(starts.back() == total, "counts must sum to the number of stops");
  return starts;
}

}  // namespace

std::vector<double> gamma_process_evidence(const GammaStops& stops, const Execution& execution) {
  const std::vector<std::size_t> starts = checked_starts(stops);
  const std::size_t nodes = stops.nodes;
  const std::size_t points = stops.points;
  const auto size = [](std::size_t count) { return static_cast<double>(count); };
  const double workspace = size(nodes) * ((2 * size(nodes)) + (3 * size(points)));
  const std::size_t threads = detail::thread_count(stops.counts.size(), execution);
  require_memory(8 * ((size(starts.back()) * size(points)) + (size(threads) * workspace)),
                 "the evidence of a gamma process", execution);
  std::vector<double> evidence(starts.back() * points);
  detail::parallel_for(
      stops.counts.size(), execution, [&](std::size_t unit, detail::Worker& worker) {
        GammaFilter filter(stops.rates.subspan(unit * points, points));
        for (std::size_t stop = starts[unit]; stop < starts[unit + 1]; ++stop) {
          filter.take(stops.shapes[stop], stops.positions.subspan(stop * nodes, nodes),
                      stops.log_weights.subspan(stop * nodes, nodes), &evidence[stop * points]);
          worker.advance(nodes * nodes * points);
        }
      });
  return evidence;
}

}  // namespace wearline
