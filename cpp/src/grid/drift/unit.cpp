#include "grid/drift/unit.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <tuple>

#include "ensemble/compiled_model.hpp"
#include "probability/normal.hpp"
#include "wearline/score_table.hpp"

namespace wearline::detail {

PriorCurve::PriorCurve(const Prior& prior, bool is_negated) : values_{prior[0]} {
  if (prior.back() > prior[0]) {
    values_.resize(intervals + 1);
    for (std::size_t node = 0; node <= intervals; ++node) {
      values_[node] = prior_reach * ((2 * static_cast<double>(node) / intervals) - 1);
    }
    const std::vector<double> scores = values_;
    ScoreTable::smooth(prior, prior_reach).at(scores, values_);
  }
  if (is_negated) {
    std::ranges::reverse(values_);
    std::ranges::transform(values_, values_.begin(), std::negate());
  }
}

double PriorCurve::at(double score) const {
  if (is_certain()) {
    return values_[0];
  }
  const double place = std::clamp((score / prior_reach) + 1, 0.0, 2.0) * intervals / 2;
  const std::size_t node = std::min(static_cast<std::size_t>(place), intervals - 1);
  return values_[node] +
         ((place - static_cast<double>(node)) * (values_[node + 1] - values_[node]));
}

double PriorCurve::score_of(double value) const {
  const auto above = std::ranges::upper_bound(values_, value);
  if (above == values_.begin() || above == values_.end()) {
    return (above == values_.end() ? 1 : -1) * std::numeric_limits<double>::infinity();
  }
  const double place =
      static_cast<double>(above - values_.begin()) - ((*above - value) / (*above - *(above - 1)));
  return prior_reach * ((2 * place / intervals) - 1);
}

double PriorCurve::between(double low, double high) const {
  const double first = score_of(low);
  const double last = score_of(high);
  if (first >= last) {
    return 0;
  }
  return first > 0 ? normal_below(-first) - normal_below(-last)
                   : normal_below(last) - normal_below(first);
}

void PriorCurve::write_masses(double first, double spacing, std::span<double> masses) const {
  // Whole cells would add a twelfth of the square of their width to the variance.
  const double half = deviation() > 1.4 * spacing ? spacing / 16 : spacing / 2;
  for (std::size_t node = 0; node < masses.size(); ++node) {
    const double value = first + (static_cast<double>(node) * spacing);
    masses[node] = deviation() < 0.3 * spacing
                       ? std::max(1 - (std::abs(value - at(0)) / spacing) - 1e-9, 0.0)
                       : between(value - half, value + half);
  }
  const double total = std::reduce(masses.begin(), masses.end());
  if (!(total > 0)) {
    throw Obstructed{Obstacle::unlikely};
  }
  std::ranges::transform(masses, masses.begin(), [=](double mass) { return mass / total; });
}

DriftUnit::DriftUnit(const DriftModel& model, std::span<const DriftRecord> given, std::size_t unit)
    : initial(prior_for(model.initial, unit), model.falls),
      repaired(prior_for(model.repaired.empty() ? model.initial : model.repaired, unit),
               model.falls),
      rate(prior_for(model.rate, unit), false),
      limit(prior_for(model.limit, unit), model.falls),
      bias(model.bias.empty() ? Prior{0} : prior_for(model.bias, unit), model.falls),
      ceiling(model.falls ? -model.end : model.end),
      switching(rate.is_certain() ? 0 : 1 / model.rate_lasts),
      noise_shape(model.noise_shape),
      times(model.times),
      records(given.begin(), given.end()) {
  const double rounding = 1e-10 * times.back();
  double before = 0;
  for (DriftRecord& record : records) {
    const auto step = std::ranges::lower_bound(times, record.time - rounding);
    before = record.time = std::max(
        step != times.end() && *step < record.time + rounding ? *step : record.time, before);
    if (model.falls) {
      std::tie(record.low, record.high) = std::pair(-record.high, -record.low);
    }
  }
}

std::size_t DriftUnit::renewal() const {
  std::size_t count = records.size();
  while (count > 0 && !is_repair(records[count - 1])) {
    --count;
  }
  return count;
}

}  // namespace wearline::detail
