#include "ensemble/noisy_forecast.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "ensemble/line_errors.hpp"
#include "modeling/evaluator.hpp"
#include "probability/normal.hpp"

namespace wearline::detail {
namespace {

constexpr double log_span_step = 0.4;
/// The scores of the clock's advance that are summed over.
constexpr std::size_t advance_scores = 96;
constexpr double advance_reach = 7.2;
/// In the reliability index, between all nodes and every second one.
constexpr double forecast_tolerance = 0.015;

}  // namespace

NoisyForecast::NoisyForecast(UnitHistory& history, std::size_t known, std::span<const Stop> stops)
    : history_(&history), shortest_(history.compiled().model->times[1] / 128) {
  const double start = history.last_time(known);
  for (const Stop& stop : stops) {
    spans_.push_back(stop.time - start);
  }
  std::array longest{0.0};
  history.advance_over(std::max(spans_.back(), shortest_)).at(std::array{advance_reach}, longest);
  const double pairs = std::ceil(std::log(longest[0] / shortest_) / log_span_step / 2);
  steady_.push_back({.time = start, .records = known, .is_steady = true});
  for (int node = 0; node <= 2 * std::max(static_cast<int>(pairs), 4); ++node) {
    const double span = shortest_ * std::exp(log_span_step * node);
    steady_.push_back({.time = start + span, .records = known, .is_steady = true});
  }
}

std::optional<std::vector<double>> NoisyForecast::averaged(std::span<const double> pf) const {
  if (!std::ranges::is_sorted(pf,
                              [](double next, double last) { return next < last * (1 - 1e-9); })) {
    return std::nullopt;
  }
  std::vector<double> fine = averaged_with(pf, 1);
  const std::vector<double> coarse = averaged_with(pf, 2);
  for (std::size_t stop = 0; stop < fine.size(); ++stop) {
    if (index_change(fine[stop], std::abs(fine[stop] - coarse[stop])) > forecast_tolerance) {
      return std::nullopt;
    }
  }
  return fine;
}

/// The normal score of pf is interpolated; under the shortest span, pf itself is, as a line.
std::vector<double> NoisyForecast::averaged_with(std::span<const double> pf,
                                                 std::size_t stride) const {
  std::vector<double> scores;
  for (std::size_t node = 1; node < pf.size(); node += stride) {
    scores.push_back(normal_score(std::clamp(pf[node], 1e-17, 1 - 1e-16)));
  }
  const double reach = log_span_step * static_cast<double>(pf.size() - 2) / 2;
  const ScoreTable table = ScoreTable::smooth(std::move(scores), reach);
  const std::size_t count = advance_scores / stride;
  std::vector<double> nodes(count);
  std::vector<double> weights(count);
  for (std::size_t node = 0; node < count; ++node) {
    nodes[node] =
        advance_reach * ((((2 * static_cast<double>(node)) + 1) / static_cast<double>(count)) - 1);
    weights[node] = std::exp(-nodes[node] * nodes[node] / 2);
  }
  const double total = active_kernels().total(weights.data(), count);
  std::vector<double> advances(count);
  std::vector<double> values(count);
  std::vector<double> found;
  for (const double span : spans_) {
    history_->advance_over(span).at(nodes, advances);
    const double middle = shortest_ * std::exp(reach);
    std::ranges::transform(advances, values.begin(),
                           [&](double advance) { return std::max(advance, shortest_) / middle; });
    apply_in_place(Arithmetic::log, values.data(), count);
    table.at(values, values);
    std::ranges::transform(values, values.begin(),
                           [](double score) { return -score / std::numbers::sqrt2; });
    apply_in_place(Arithmetic::erfc, values.data(), count);
    for (std::size_t node = 0; node < count; ++node) {
      values[node] = advances[node] < shortest_
                         ? std::lerp(pf[0], pf[1], advances[node] / shortest_)
                         : values[node] / 2;
    }
    const double mean = active_kernels().dot(values.data(), weights.data(), count) / total;
    // The scores end at 1e-17, which stands for 0.
    found.push_back(span == 0 || mean < 2e-17 ? pf[0] : mean);
  }
  return found;
}

}  // namespace wearline::detail
