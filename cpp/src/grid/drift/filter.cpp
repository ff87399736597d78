#include "grid/drift/filter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

#include "ensemble/compiled_model.hpp"
#include "probability/normal.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t neither = std::numeric_limits<std::size_t>::max();
constexpr double most_kept_numbers = 6e7;

double peak_of(const DriftRecord& reading) {
  const double density = std::numbers::inv_sqrtpi / std::numbers::sqrt2 / reading.sd;
  return ((1 - reading.outlier_share) * (reading.low == reading.high ? density : 1)) +
         reading.outlier_likelihood;
}

double total_of(std::span<const double> row) {
  return active_kernels().total(row.data(), row.size());
}

/// Makes all the rows sum to 1, and returns the sum that they had.
double normalise_rows(RateRows& rows) {
  double total = 0;
  for (std::size_t index = 0; index < rows.size(); ++index) {
    total += total_of(rows.row(0, index));
  }
  if (!(total > 1e-290)) {
    throw Obstructed{Obstacle::unlikely};
  }
  for (std::size_t index = 0; index < rows.size(); ++index) {
    active_kernels().scale(rows.row(0, index).data(), 1 / total, rows.axis().count);
  }
  return total;
}

}  // namespace

/// The chances follow the trapezoidal rule: each is for half the time on either side of it. They
/// are closest just before the `next` record, since a high rate can have begun only there unseen.
void DriftFilter::add_stages(double time, std::size_t next, std::size_t step) {
  for (bool is_last = false; !is_last;) {
    const Stage before = stages_.back();
    const double near =
        std::max((unit_->records[next].time - before.time) / 2.5, layout_->shortest_span);
    const double longest = std::min(layout_->longest_spans[next], near);
    const double parts =
        time - before.time > longest ? std::ceil(((time - before.time) / longest) - 1e-9) : 1;
    const double half = (time - before.time) / parts / 2;
    is_last = parts == 1;
    stages_.push_back({.time = is_last ? time : before.time + (2 * half),
                       .chance = -std::expm1(-unit_->switching * (before.owed + half)),
                       .owed = half > 0 ? half : before.owed,
                       .step = is_last ? step : neither,
                       .record = neither});
  }
}

void DriftFilter::load(const DriftUnit& unit, const DriftLayout& layout) {
  unit_ = &unit;
  layout_ = &layout;
  weights_ = layout.rates.masses(unit.rate);
  nodes_.resize(layout.state.count);
  std::iota(nodes_.begin(), nodes_.end(), 0.0);
  const auto& records = unit.records;
  const std::size_t renewal = unit.renewal();
  stages_.assign(1, {.time = 0, .chance = 0, .owed = 0, .step = neither, .record = neither});
  std::size_t step = 0;
  for (std::size_t next = 0; next < records.size(); ++next) {
    if (next == renewal) {
      add_stages(stages_.back().time, next, unit.times.size());
    }
    for (; step < unit.times.size() && unit.times[step] < records[next].time; ++step) {
      add_stages(unit.times[step], next, step);
    }
    add_stages(records[next].time, next, neither);
    stages_.back().record = next;
  }
}

std::vector<double> DriftFilter::masses_of(const PriorCurve& start) const {
  std::vector<double> masses(layout_->state.count);
  start.write_masses(layout_->state.origin, layout_->state.spacing, masses);
  return masses;
}

void DriftFilter::weigh(RateRows& rows, const DriftRecord& reading) {
  const Kernels& kernels = active_kernels();
  const EvenAxis& axis = rows.axis();
  const double wrong = reading.outlier_likelihood / peak_of(reading);
  // An edge that has no error is spread over about one node.
  const double scale = axis.spacing / std::max(reading.sd, 0.4 * axis.spacing);
  scratch_.resize(axis.count);
  for (std::size_t index = 0; index < rows.size(); ++index) {
    const std::size_t layer = index / rows.rate_count();
    const double uncertain = layout_->bias.at(static_cast<double>(layer));
    const double bias = unit_->bias.is_certain() ? unit_->bias.at(0) : uncertain;
    const auto node_of = [&](double value) {
      return axis.node_of(value - (reading.kind == DriftRecord::Kind::biased_reading ? bias : 0)) -
             rows.lead(index % rows.rate_count());
    };
    const double low = node_of(reading.low);
    const double high = node_of(reading.high);
    if (reading.low == reading.high) {
      const auto nearest = static_cast<std::size_t>(std::clamp(low, 0.0, nodes_.back()));
      kernels.bell({.points = nodes_.data(),
                    .centre = low,
                    .scale = scale,
                    .shift = std::log1p(-std::min(wrong, 1 - 1e-15)),
                    .spacing = 1,
                    .nearest = nearest},
                   scratch_.data(), axis.count);
    } else {
      std::ranges::transform(nodes_, scratch_.begin(), [=](double node) {
        // Mirrored into the lower tail, where the probability keeps its digits.
        const auto [far, near] = std::minmax({(node - low) * scale, (high - node) * scale});
        const auto below = [](double score) {
          return std::abs(score) < 14 ? normal_below(score) : static_cast<double>(score > 0);
        };
        return (1 - wrong) * std::max(below(far) - below(-near), 0.0);
      });
    }
    if (wrong > 0) {
      std::ranges::transform(scratch_, scratch_.begin(),
                             [=](double right) { return right + wrong; });
    }
    const std::span<double> row = rows.row(0, index);
    kernels.multiply(row.data(), row.data(), scratch_.data(), row.size());
  }
}

void DriftFilter::take_in(const DriftRecord& record) {
  if (is_reading(record)) {
    weigh(rows_, record);
    surprise_ = std::log(normalise_rows(rows_));
    log_probability_ = surprise_ + std::log(peak_of(record));
  } else if (is_repair(record)) {
    const std::vector<double> masses = masses_of(unit_->repaired);
    for (std::size_t index = 0; index < rows_.size(); ++index) {
      const std::span<double> row = rows_.row(0, index);
      std::ranges::transform(masses, row.begin(),
                             [total = total_of(row)](double mass) { return mass * total; });
    }
  }
}

void DriftFilter::take_back(const DriftRecord& record) {
  if (is_reading(record)) {
    weigh(later_, record);
  } else if (is_repair(record)) {
    const std::vector<double> masses = masses_of(unit_->repaired);
    for (std::size_t index = 0; index < later_.size(); ++index) {
      const std::span<double> row = later_.row(0, index);
      std::ranges::fill(row, active_kernels().dot(row.data(), masses.data(), row.size()));
    }
  }
  normalise_rows(later_);
}

bool DriftFilter::is_kept(const Stage& stage) const {
  return stage.step != neither &&
         (stage.step == unit_->times.size() ? first_kept_ == 0 : stage.step >= first_kept_);
}

/// A gamma process jumps straight from one record to any time, since many short steps would smear
/// it.
void DriftFilter::run(std::size_t first_kept, const Visit& visit) {
  first_kept_ = first_kept;
  const std::vector<double>& rates = layout_->rates.nodes;
  rows_.reset(layout_->state, rates, layout_->bias.count, unit_->noise_shape, 0);
  kept_count_ = 0;
  const auto count = static_cast<std::size_t>(
      std::ranges::count_if(stages_, [this](const Stage& stage) { return is_kept(stage); }));
  if (static_cast<double>((count + 3) * rows_.size() * nodes_.size()) > most_kept_numbers) {
    throw Obstructed{Obstacle::too_large};
  }
  kept_.resize(std::max(kept_.size(), count));
  const std::vector<double> masses = masses_of(unit_->initial);
  std::vector<double> layers(rows_.layers(), 1.0);
  if (layers.size() > 1) {
    unit_->bias.write_masses(layout_->bias.origin, layout_->bias.spacing, layers);
  }
  for (std::size_t index = 0; index < rows_.size(); ++index) {
    active_kernels().add(rows_.row(0, index).data(), masses.data(),
                         layers[index / rates.size()] * weights_[index % rates.size()],
                         masses.size());
  }
  owed_ = 0;
  visit(0);
  for (const Stage& stage : stages_) {
    worker_->advance(rows_.size() * nodes_.size() * (unit_->is_noisy() ? 64 : 1));
    if (!unit_->is_noisy() || stage.record != neither) {
      rows_.advance(stage.time, stage.chance, weights_);
    }
    if (is_kept(stage)) {
      kept_[kept_count_].assign(rows_);
      kept_[kept_count_++].advance(stage.time, 0, weights_);
    } else if (stage.record != neither) {
      owed_ = stage.owed;
      take_in(unit_->records[stage.record]);
      visit(stage.record + 1);
    }
  }
}

void DriftFilter::smooth(const VisitStep& visit) {
  if (kept_count_ == 0) {
    return;
  }
  later_.assign(rows_);
  for (std::size_t index = 0; index < later_.size(); ++index) {
    std::ranges::fill(later_.row(0, index), 1.0);
  }
  std::vector<double> masses;
  for (std::size_t place = stages_.size() - 1; kept_count_ > 0; --place) {
    const Stage& stage = stages_[place];
    worker_->advance(later_.size() * nodes_.size() * (unit_->is_noisy() ? 64 : 1));
    if (stage.record != neither) {
      later_.retreat(stage.time, 0, weights_);
      take_back(unit_->records[stage.record]);
    } else if (is_kept(stage)) {
      if (unit_->is_noisy()) {
        spare_.assign(later_);
        spare_.retreat(stage.time, 0, weights_);
      }
      RateRows& joint = kept_[--kept_count_];
      for (std::size_t index = 0; index < joint.size(); ++index) {
        const std::span<double> row = joint.row(0, index);
        active_kernels().multiply(row.data(), row.data(),
                                  (unit_->is_noisy() ? spare_ : later_).row(0, index).data(),
                                  row.size());
      }
      joint.write_marginal(masses);
      visit(stage.step, masses);
    }
    if (!unit_->is_noisy()) {
      later_.retreat(stages_[place - 1].time, stage.chance, weights_);
      // Each chance of a new rate has made the values larger.
      if (place % 256 == 0) {
        normalise_rows(later_);
      }
    }
  }
}

std::vector<double> DriftFilter::rate_masses() const {
  const double kept = std::exp(-unit_->switching * owed_);
  std::vector<double> masses(weights_.size());
  std::ranges::transform(weights_, masses.begin(),
                         [=](double weight) { return weight * (1 - kept); });
  for (std::size_t index = 0; index < rows_.size(); ++index) {
    masses[index % masses.size()] += kept * total_of(rows_.row(0, index));
  }
  return masses;
}

std::vector<double> DriftFilter::bias_masses() const {
  std::vector<double> masses(rows_.layers());
  for (std::size_t index = 0; index < rows_.size(); ++index) {
    masses[index / rows_.rate_count()] += total_of(rows_.row(0, index));
  }
  return masses;
}

}  // namespace wearline::detail
