#include "grid/drift/layout.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>

#include "ensemble/compiled_model.hpp"
#include "runtime/kernels.hpp"
#include "runtime/padding.hpp"

namespace wearline::detail {
namespace {

constexpr double without_end = std::numeric_limits<double>::infinity();
constexpr double most_state_nodes = 4096;
constexpr double most_rate_nodes = 1536;
constexpr double most_bias_nodes = 96;
/// The state is followed to so many deviations beyond a reading.
constexpr double reading_reach = 8.5;

/// A place that a reading or a start pins the state to.
struct Pin {
  double time;
  double value;
  double variance;
};

/// A rate that some pins in a row agree on.
struct Slope {
  double rate;
  double deviation;
};

/// `density` gives the cells wanted in a unit of score, from a score, the rate there and its slope.
RateCells cells_by(const PriorCurve& prior,
                   const std::function<double(double, double, double)>& density) {
  if (prior.is_certain()) {
    return {.nodes = {prior.at(0)}, .edges = {prior.at(0), prior.at(0)}};
  }
  constexpr std::size_t parts = PriorCurve::intervals;
  constexpr double part = 2 * prior_reach / parts;
  std::vector<double> wanted{0};
  for (std::size_t index = 0; index < parts; ++index) {
    const double score = (static_cast<double>(index) * part) - prior_reach;
    const double low = prior.at(score);
    const double high = prior.at(score + part);
    wanted.push_back(wanted.back() +
                     (part * density(score, (low + high) / 2, (high - low) / part)));
  }
  if (!(wanted.back() < 2 * most_rate_nodes)) {
    throw Obstructed{Obstacle::too_sharp};
  }
  const auto count = static_cast<std::size_t>(std::min(std::ceil(wanted.back()), most_rate_nodes));
  RateCells cells;
  std::size_t index = 0;
  for (std::size_t half = 0; half <= 2 * count; ++half) {
    const double target =
        wanted.back() * static_cast<double>(half) / static_cast<double>(2 * count);
    while (index + 1 < parts && wanted[index + 1] < target) {
      ++index;
    }
    const double share = (target - wanted[index]) / (wanted[index + 1] - wanted[index]);
    (half % 2 == 0 ? cells.edges : cells.nodes)
        .push_back(prior.at(((static_cast<double>(index) + share) * part) - prior_reach));
  }
  return cells;
}

/// Failure comes from the upper tail, whose probability falls fastest from one cell to the next.
double density_for_prior(double score) {
  if (score < -2.5 || score > 6) {
    return 2;
  }
  return score < 0.5 ? 4.5 : 9;
}

/// Infinite for a range that is open.
double deviation_of(const DriftRecord& reading) {
  return std::hypot(reading.sd, (reading.high - reading.low) / 3.5);
}

/// Adds the slope of the regression line through each run of pins that one rate may have lasted.
void add_slopes(const DriftUnit& unit, std::span<const Pin> pins, std::vector<Slope>& slopes) {
  const bool has_outliers = std::ranges::any_of(
      unit.records, [](const DriftRecord& record) { return record.outlier_share > 0; });
  const auto add = [&](double rate, double variance, double span) {
    const double noise = unit.is_noisy() ? rate * rate / (unit.noise_shape * span) : 0;
    slopes.push_back({.rate = rate, .deviation = std::sqrt(variance + noise)});
  };
  const std::size_t firsts = unit.switching > 0 || has_outliers ? pins.size() : 1;
  for (std::size_t first = 0; first < firsts; first += 1 + (pins.size() / 24)) {
    const Pin& start = pins[first];
    // Weighted means and sums of products about them, which are updated pin by pin.
    double weight = 1 / start.variance;
    double time = start.time;
    double value = start.value;
    double squares = 0;
    double products = 0;
    for (const Pin& pin : pins.subspan(first + 1)) {
      const double share = 1 / (1 + (weight * pin.variance));
      squares += weight * share * (pin.time - time) * (pin.time - time);
      products += weight * share * (pin.time - time) * (pin.value - value);
      time += share * (pin.time - time);
      value += share * (pin.value - value);
      weight += 1 / pin.variance;
      const double span = pin.time - start.time;
      if (span > 0 && span * unit.switching < 10) {
        add(products / squares, 1 / squares, span);
        if (has_outliers) {
          add((pin.value - start.value) / span, (pin.variance + start.variance) / (span * span),
              span);
        }
      }
    }
  }
}

std::vector<Slope> slopes_of(const DriftUnit& unit, double least_deviation) {
  std::vector<Slope> slopes;
  const auto start = [&](const PriorCurve& prior, double time) {
    const double deviation = std::max(prior.deviation(), least_deviation);
    return std::vector<Pin>{
        {.time = time, .value = prior.at(0), .variance = deviation * deviation}};
  };
  std::vector<Pin> pins = start(unit.initial, 0);
  for (const DriftRecord& record : unit.records) {
    if (is_repair(record)) {
      add_slopes(unit, pins, slopes);
      pins = start(unit.repaired, record.time);
    } else if (is_reading(record) && std::isfinite(deviation_of(record))) {
      const double bias = record.kind == DriftRecord::Kind::biased_reading ? unit.bias.at(0) : 0;
      pins.push_back({.time = record.time,
                      .value = ((record.low + record.high) / 2) - bias,
                      .variance = std::pow(deviation_of(record), 2)});
    }
  }
  add_slopes(unit, pins, slopes);
  return slopes;
}

/// The least deviation of a reading, and that of the mean of all.
struct Precision {
  explicit Precision(const DriftUnit& unit) {
    double weight = 0;
    for (const DriftRecord& record : unit.records) {
      // A range has edges that are as sharp as its error.
      const double deviation = record.sd > 0 ? record.sd : deviation_of(record) / 4;
      if (is_reading(record) && std::isfinite(deviation)) {
        best = std::min(best, deviation);
        weight += 1 / (deviation * deviation);
      }
    }
    joint = 1 / std::sqrt(weight);
    if (best == 0) {
      throw Obstructed{Obstacle::too_sharp};
    }
  }

  double best = without_end;
  double joint;
};

/// How far the state can have gone by the last record.
double farthest_state(const DriftUnit& unit) {
  if (unit.records.empty()) {
    return std::min(unit.initial.at(prior_reach), unit.ceiling);
  }
  const DriftRecord& last = unit.records.back();
  if (!is_reading(last) || last.outlier_share > 0 || std::ranges::any_of(unit.records, is_repair)) {
    return unit.ceiling;
  }
  double farthest = last.high + (reading_reach * last.sd);
  for (const DriftRecord& record : unit.records) {
    const double high = std::isfinite(record.high) ? record.high : record.low;
    farthest =
        is_reading(record) ? std::max(farthest, high + (reading_reach * record.sd)) : farthest;
  }
  farthest = std::max(farthest - std::min(unit.bias.at(-6), 0.0), unit.initial.at(2));
  return std::min(farthest, unit.ceiling);
}

double spacing_of(const DriftUnit& unit, const Precision& precision) {
  const double start = unit.initial.at(0);
  const double way = std::max(unit.limit.at(0) - start, (unit.ceiling - start) / 16);
  double spacing = std::min({precision.best / 4, precision.joint / 2, way / 96});
  const double finest = std::min(spacing, way / 512);
  if (!unit.initial.is_certain() || !std::isfinite(precision.best)) {
    spacing = std::clamp(unit.initial.deviation() / 4, finest, spacing);
  }
  if (unit.switching > 0) {
    // A new rate starts at a node, which adds a sixth of the spacing's square to the variance.
    const double horizon = unit.times.back();
    const double variance =
        std::pow(std::min(precision.joint, unit.initial.deviation()), 2) +
        (std::pow(unit.rate.deviation(), 2) * horizon * std::min(2 / unit.switching, horizon));
    spacing = std::clamp(std::sqrt(0.1 * variance / (unit.switching * horizon)), finest, spacing);
  }
  return spacing;
}

}  // namespace

EvenAxis axis_over(double first, double last, double spacing) {
  const double intervals = std::max(std::ceil(((last - first) / spacing) - 1e-9), 1.0);
  const std::size_t count = padded(static_cast<std::size_t>(intervals) + 2);
  return {.origin = first - ((static_cast<double>(count - 1) - intervals) * spacing),
          .spacing = spacing,
          .count = count};
}

std::vector<double> RateCells::masses(const PriorCurve& prior) const {
  std::vector<double> found(nodes.size());
  for (std::size_t cell = 0; cell < found.size(); ++cell) {
    found[cell] = prior.between(cell == 0 ? -without_end : edges[cell],
                                cell + 1 == found.size() ? without_end : edges[cell + 1]);
  }
  return found;
}

RateCells future_rates(const PriorCurve& prior, double fineness) {
  return cells_by(prior, [=](double score, double /*rate*/, double /*slope*/) {
    return fineness * (score < -2.5 || score > 6 ? 0.5 : density_for_prior(score - 1));
  });
}

DriftLayout::DriftLayout(const DriftUnit& unit, double fineness) {
  const Precision precision(unit);
  const bool is_repaired = std::ranges::any_of(unit.records, is_repair);
  const double first = std::min(unit.initial.at(-prior_reach),
                                is_repaired ? unit.repaired.at(-prior_reach) : without_end);
  const double last = farthest_state(unit);
  const double spacing =
      std::max(spacing_of(unit, precision) / fineness, (last - first) / most_state_nodes);
  if (spacing > precision.joint) {
    throw Obstructed{Obstacle::too_sharp};
  }
  state = axis_over(first, last, spacing);

  const std::vector<Slope> slopes = slopes_of(unit, spacing / 4);
  // Noise blurs neighbouring rates, though less so over a long time.
  const double blur = unit.is_noisy() ? 1.2 / std::sqrt(unit.noise_shape * unit.times.back()) : 0;
  rates = cells_by(unit.rate, [&](double score, double rate, double slope) {
    double widest = without_end;
    for (const auto& [centre, deviation] : slopes) {
      widest = std::min(widest, std::max(deviation, (std::abs(rate - centre) / 2) - deviation));
    }
    const double for_prior = unit.is_noisy() && score > -4
                                 ? std::clamp(slope / ((blur * rate) + 1e-300), 2.0, 24.0)
                                 : density_for_prior(score);
    return fineness * std::max(for_prior, (unit.is_noisy() ? 1.5 : 3.5) * slope / widest);
  });

  bias.origin = unit.bias.at(0);
  if (!unit.bias.is_certain()) {
    const double range = unit.bias.at(6) - unit.bias.at(-6);
    const double wanted = std::min(unit.bias.deviation() / 1.5, precision.joint * 1.3) / fineness;
    if (range > 2 * most_bias_nodes * wanted) {
      throw Obstructed{Obstacle::too_sharp};
    }
    const double intervals = std::min(std::ceil(range / wanted), most_bias_nodes);
    bias = {.origin = unit.bias.at(-6),
            .spacing = range / intervals,
            .count = static_cast<std::size_t>(intervals) + 1};
  }

  // When the rate changed matters once the state would be a reading's error further on.
  double fastest = unit.rate.at(1);
  for (const Slope& slope : slopes) {
    fastest = std::max(fastest, slope.rate - slope.deviation);
  }
  const double unseen = std::max(precision.best / (unit.rate.at(4) + 1e-300), unit.times[1] / 128);
  shortest_span = unit.switching > 0 ? unseen / fineness : without_end;
  double before = 0;
  for (const DriftRecord& record : unit.records) {
    const double gap = record.time - before;
    const double span = std::clamp(precision.best / (fastest + 1e-300), gap / 48, gap / 6);
    longest_spans.push_back(unit.switching > 0 ? std::min(span, 0.25 / unit.switching) / fineness
                                               : without_end);
    before = record.time;
  }
}

}  // namespace wearline::detail
