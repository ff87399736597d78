#include "grid/drift/rows.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "probability/gamma_quantiles.hpp"
#include "probability/normal.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {
namespace {

/// The scores at which a gamma increment is tabulated, and the probability beyond each.
struct GammaLevels {
  static constexpr std::size_t count = 256;

  GammaLevels() {
    for (std::size_t level = 0; level < count; ++level) {
      scores.at(level) = (0.05 * static_cast<double>(level)) - 5.25;
      tails.at(level) = normal_below(-scores.at(level));
    }
    tails.front() = 1;
    tails.back() = 0;
  }

  std::array<double, count> scores{};
  std::array<double, count> tails{};
};

const GammaLevels& gamma_levels() {
  static const GammaLevels levels;
  return levels;
}

void add_whole(std::span<double> target, double place, std::span<const double> masses,
               double factor) {
  while (place < 0 && !masses.empty()) {
    target[0] += factor * masses[0];
    masses = masses.subspan(1);
    place += 1;
  }
  const auto first = static_cast<std::size_t>(std::clamp(place, 0.0, 1e9));
  const std::size_t inside =
      std::min(masses.size(), target.size() - std::min(first, target.size()));
  if (inside > 0) {
    active_kernels().add_multiple(&target[first], masses.data(), factor, inside);
  }
  if (inside < masses.size()) {
    target.back() +=
        factor * active_kernels().extent(&masses[inside], masses.size() - inside).total;
  }
}

}  // namespace

void add_at(std::span<double> target, double place, std::span<const double> masses, double factor) {
  const double node = std::floor(place + 1e-9);
  const double share =
      place - node > 1e-9 && node < static_cast<double>(target.size()) ? place - node : 0;
  add_whole(target, node, masses, factor * (1 - share));
  if (share > 0) {
    add_whole(target, node + 1, masses, factor * share);
  }
}

GammaIncrements::GammaIncrements(double noise_shape, double span) : quantiles_(GammaLevels::count) {
  GammaQuantiles(noise_shape * span, 1 / noise_shape).at(gamma_levels().scores, quantiles_);
}

/// An increment between two nodes is shared between them, which keeps its mean. The probability of
/// passing a node is then the mean over the next interval of the probability of passing there.
void GammaIncrements::set(double rate, std::size_t nodes) {
  const auto& beyond = gamma_levels().tails;
  const double end = std::min(std::ceil(rate * quantiles_.back()), static_cast<double>(nodes));
  tails_.assign(static_cast<std::size_t>(end) + 2, 0.0);
  double place = 0;
  double tail = 1;
  std::size_t node = 1;
  for (std::size_t level = 0; level < quantiles_.size() && place < end; ++level) {
    const double next = std::max(rate * quantiles_[level], place);
    const double slope = (beyond.at(level) - tail) / (next - place + 1e-280);
    while (place < std::min(next, end)) {
      const double length = std::min(next, static_cast<double>(node)) - place;
      tails_[node] += length * (tail + (slope * length / 2));
      tail += slope * length;
      place = std::min(next, static_cast<double>(node));
      node += place == static_cast<double>(node) ? 1 : 0;
    }
    tail = beyond.at(level);
  }
  tails_[0] = 1;
  masses_.resize(tails_.size() - 1);
  for (std::size_t count = 0; count < masses_.size(); ++count) {
    masses_[count] = std::max(tails_[count] - tails_[count + 1], 0.0);
  }
}

void GammaIncrements::spread(std::span<const double> masses, std::span<double> target) const {
  const Kernels& kernels = active_kernels();
  for (std::size_t node = 0; node < masses.size(); ++node) {
    if (masses[node] > 0) {
      const std::size_t first = std::min(node, target.size() - 1);
      const std::size_t count = std::min(masses_.size(), target.size() - first);
      kernels.add_multiple(&target[first], masses_.data(), masses[node], count);
      target.back() += masses[node] * tails_[count];
    }
  }
}

void GammaIncrements::average(std::span<double> values) const {
  const Kernels& kernels = active_kernels();
  for (std::size_t node = 0; node + 1 < values.size(); ++node) {
    const std::size_t count = std::min(masses_.size(), values.size() - node);
    values[node] =
        kernels.dot(&values[node], masses_.data(), count) + (tails_[count] * values.back());
  }
}

std::size_t RateRows::stride() const { return axis_.count + lanes; }

void RateRows::reset(const EvenAxis& axis, std::span<const double> rates, std::size_t layers,
                     double noise_shape, double time) {
  axis_ = axis;
  rates_ = rates;
  layers_ = layers;
  noise_shape_ = noise_shape;
  time_ = time;
  has_totals_ = false;
  const std::size_t needed = (size() + layers + 1) * stride();
  if (values_.size() < needed) {
    values_ = Buffer(needed + (needed / 4));
  }
  std::fill_n(values_.data(), needed, 0.0);
}

void RateRows::assign(const RateRows& other) {
  reset(other.axis_, other.rates_, other.layers_, other.noise_shape_, other.time_);
  std::copy_n(other.values_.data(), size() * stride(), values_.data());
}

std::span<const double> RateRows::row(std::size_t layer, std::size_t rate) const {
  return {&values_[(((layer * rates_.size()) + rate) * stride()) + lanes], axis_.count};
}

std::span<double> RateRows::row(std::size_t layer, std::size_t rate) {
  has_totals_ = false;
  return {&values_[(((layer * rates_.size()) + rate) * stride()) + lanes], axis_.count};
}

double RateRows::lead(std::size_t rate) const {
  const double moved = noise_shape_ > 0 ? 0 : rates_[rate] * time_ / axis_.spacing;
  return moved - std::floor(moved + 0.5);
}

std::span<double> RateRows::total(std::size_t layer) {
  for (std::size_t index = 0; index < layers_ && !has_totals_; ++index) {
    const std::span<double> sum = row(layers_, index);
    std::ranges::fill(sum, 0.0);
    for (std::size_t rate = 0; rate < rates_.size(); ++rate) {
      active_kernels().add(sum.data(), row(index, rate).data(), 1, sum.size());
    }
  }
  const std::span<double> sum = row(layers_, layer);
  has_totals_ = true;
  return sum;
}

void RateRows::set_shifts(double from, double to) {
  shifts_.resize(rates_.size());
  std::ranges::transform(rates_, shifts_.begin(), [&](double rate) {
    const double shift = std::floor((rate * to / axis_.spacing) + 0.5) -
                         std::floor((rate * from / axis_.spacing) + 0.5);
    return static_cast<std::size_t>(std::min(shift, static_cast<double>(axis_.count - 1)));
  });
}

void RateRows::advance(double time, double chance, std::span<const double> weights) {
  if (time == time_) {
    return;
  }
  const std::span<double> spare{&values_[((size() + layers_) * stride()) + lanes], axis_.count};
  if (noise_shape_ > 0) {
    GammaIncrements increments(noise_shape_, time - time_);
    for (std::size_t rate = 0; rate < rates_.size(); ++rate) {
      increments.set(rates_[rate] / axis_.spacing, axis_.count);
      for (std::size_t layer = 0; layer < layers_; ++layer) {
        std::ranges::fill(spare, 0.0);
        increments.spread(row(layer, rate), spare);
        std::ranges::copy(spare, row(layer, rate).begin());
      }
    }
  } else {
    set_shifts(time_, time);
    for (std::size_t layer = 0; layer < layers_; ++layer) {
      const std::span<double> sum = total(layer);
      std::ranges::fill(spare, 0.0);
      active_kernels().drift_step({.rows = &values_[(layer * rates_.size() * stride()) + lanes],
                                   .row_count = rates_.size(),
                                   .nodes = axis_.count,
                                   .shifts = shifts_.data(),
                                   .weights = weights.data(),
                                   .chance = chance,
                                   .total = sum.data(),
                                   .next_total = spare.data()});
      std::ranges::copy(spare, sum.begin());
    }
  }
  time_ = time;
}

void RateRows::retreat(double time, double chance, std::span<const double> weights) {
  if (time == time_) {
    return;
  }
  const Kernels& kernels = active_kernels();
  if (noise_shape_ > 0) {
    GammaIncrements increments(noise_shape_, time_ - time);
    for (std::size_t rate = 0; rate < rates_.size(); ++rate) {
      increments.set(rates_[rate] / axis_.spacing, axis_.count);
      for (std::size_t layer = 0; layer < layers_; ++layer) {
        increments.average(row(layer, rate));
      }
    }
    time_ = time;
    return;
  }
  set_shifts(time, time_);
  for (std::size_t layer = 0; layer < layers_; ++layer) {
    const std::span<double> mean = row(layers_, layer);
    std::ranges::fill(mean, 0.0);
    for (std::size_t rate = 0; rate < rates_.size(); ++rate) {
      const std::span<double> values = row(layer, rate);
      const double last = values.back();
      if (shifts_[rate] > 0) {
        std::ranges::copy(values.subspan(shifts_[rate]), values.begin());
        std::ranges::fill(values.last(shifts_[rate]), last);
      }
      kernels.add(mean.data(), values.data(), weights[rate], mean.size());
    }
    // A common factor does not matter, so that of keeping the rate is left out.
    for (std::size_t rate = 0; rate < rates_.size() && chance > 0; ++rate) {
      kernels.add(row(layer, rate).data(), mean.data(), chance / (1 - chance), mean.size());
    }
  }
  time_ = time;
}

void RateRows::write_marginal(std::vector<double>& masses) const {
  masses.assign(axis_.count, 0.0);
  for (std::size_t layer = 0; layer < layers_; ++layer) {
    for (std::size_t rate = 0; rate < rates_.size(); ++rate) {
      const std::span<const double> values = row(layer, rate);
      add_at(masses, lead(rate), values.first(values.size() - 1), 1);
      masses.back() += values.back();
    }
  }
}

}  // namespace wearline::detail
