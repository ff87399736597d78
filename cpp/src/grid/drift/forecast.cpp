#include "grid/drift/forecast.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "probability/point_summary.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {
namespace {

/// All the nodes that hold less than this together hold far less than any probability that matters.
constexpr double least_mass = 1e-19;
constexpr double most_forecast_nodes = 1280;

}  // namespace

void DriftForecast::load(const DriftUnit& unit, const RateCells& rates) {
  unit_ = &unit;
  rates_ = &rates;
  if (unit.switching > 0) {
    future_rates_ = future_rates(unit.rate, fineness_);
    future_weights_ = future_rates_.masses(unit.rate);
  }
}

/// So many nodes are `merged` into one. `place` is on the rows' axis.
void DriftForecast::add_piece(std::size_t rate, double place, std::span<const double> masses,
                              std::size_t merged) {
  Piece piece{.rate = rate,
              .place = place + (static_cast<double>(merged - 1) / 2),
              .first = masses_.size(),
              .count = (masses.size() + merged - 1) / merged};
  if (merged == 1) {
    masses_.insert(masses_.end(), masses.begin(), masses.end());
  } else {
    masses_.resize(piece.first + piece.count);
    for (std::size_t node = 0; node < masses.size(); ++node) {
      masses_[piece.first + (node / merged)] += masses[node];
    }
  }
  // A normal density's peak gives its deviation, and that of its narrowest part for any other.
  const Extent extent = active_kernels().extent(&masses_[piece.first], piece.count);
  piece.deviation = std::max(0.4 * extent.total / extent.most, 1.0);
  pieces_.push_back(piece);
}

void DriftForecast::take(const RateRows& rows) {
  const EvenAxis& given = rows.axis();
  const double reach = given.node_of(unit_->ceiling);
  const double merged = std::max(std::ceil(reach / (fineness_ * most_forecast_nodes)), 1.0);
  const bool ends_at_ceiling = reach < static_cast<double>(given.count);
  pieces_.clear();
  masses_.clear();
  stopped_ = 0;
  double lowest = reach - 1;
  for (std::size_t rate = 0; rate < rows.rate_count(); ++rate) {
    scratch_.assign(given.count, 0.0);
    for (std::size_t layer = 0; layer < rows.layers(); ++layer) {
      active_kernels().add(scratch_.data(), rows.row(layer, rate).data(), 1, given.count);
    }
    stopped_ += ends_at_ceiling ? std::exchange(scratch_.back(), 0) : 0;
    if (const auto held = trimmed(scratch_, least_mass); !held.empty()) {
      const double place = static_cast<double>(held.data() - scratch_.data()) + rows.lead(rate);
      add_piece(rate, place, held, static_cast<std::size_t>(merged));
      lowest = std::min(lowest, place);
    }
  }
  axis_ = axis_over(given.at(std::floor(lowest)), unit_->ceiling, merged * given.spacing);
  for (Piece& piece : pieces_) {
    piece.place = axis_.node_of(given.at(piece.place));
  }
}

/// A cell whose ends have drifted further apart than its row is wide is taken in parts.
void DriftForecast::add_held(double span, double factor, std::span<double> target) const {
  const double scale = span / axis_.spacing;
  const auto end = static_cast<double>(axis_.count - 1);
  for (const Piece& piece : pieces_) {
    const auto masses = std::span(masses_).subspan(piece.first, piece.count);
    const double low = rates_->edges[piece.rate] * scale;
    const double width = (rates_->edges[piece.rate + 1] * scale) - low;
    const double parts = std::ceil(width / (1.2 * piece.deviation));
    if (parts <= 1) {
      add_at(target, piece.place + (rates_->nodes[piece.rate] * scale), masses, factor);
      continue;
    }
    for (std::size_t part = 0; static_cast<double>(part) < parts; ++part) {
      const double place = piece.place + low + (width * (static_cast<double>(part) + 0.5) / parts);
      if (place >= end) {
        add_at(target, place, masses, factor * (1 - (static_cast<double>(part) / parts)));
        break;
      }
      add_at(target, place, masses, factor / parts);
    }
  }
  target.back() += factor * stopped_;
}

void DriftForecast::add_noisy(double span, std::span<double> target) const {
  GammaIncrements increments(unit_->noise_shape, span);
  std::vector<double> start;
  for (const Piece& piece : pieces_) {
    const double first = std::floor(piece.place + 1e-9);
    start.assign(piece.count + 1, 0.0);
    add_at(start, piece.place - first, std::span(masses_).subspan(piece.first, piece.count), 1);
    const auto rest = target.subspan(std::min(static_cast<std::size_t>(first), target.size() - 1));
    increments.set(rates_->nodes[piece.rate] / axis_.spacing, rest.size());
    increments.spread(start, rest);
  }
  target.back() += stopped_;
}

/// The chances of a new rate follow the trapezoidal rule. An early failure needs an early change,
/// so they are closest at the start.
void DriftForecast::run(const RateRows& rows, double owed, std::span<const double> times,
                        const Visit& visit) {
  take(rows);
  const double start = rows.time();
  const double switching = unit_->switching;
  if (switching == 0) {
    for (std::size_t index = 0; index < times.size(); ++index) {
      worker_->advance(masses_.size() * (unit_->is_noisy() ? axis_.count : 4));
      scratch_.assign(axis_.count, 0.0);
      unit_->is_noisy() ? add_noisy(times[index] - start, scratch_)
                        : add_held(times[index] - start, 1, scratch_);
      visit(index, axis_, scratch_);
    }
    return;
  }
  switched_.reset(axis_, future_rates_.nodes, 1, 0, 0);
  add_held(0, 1, switched_.total(0));
  const double shortest = std::max(times[0] - start, unit_->times[1] / 3) / 12;
  double holding = 1;
  for (std::size_t index = 0; index < times.size(); ++index) {
    const double end = times[index] - start;
    while (switched_.time() < end) {
      worker_->advance(switched_.size() * axis_.count);
      const double left = end - switched_.time();
      const double longest = std::min(std::max(shortest, switched_.time() / 6), 0.25 / switching);
      const double parts = std::ceil((fineness_ * left / longest) - 1e-9);
      const double chance = -std::expm1(-switching * (owed + (left / parts / 2)));
      owed = left / parts / 2;
      holding *= 1 - chance;
      switched_.advance(parts > 1 ? switched_.time() + (left / parts) : end, chance,
                        future_weights_);
      add_held(switched_.time(), holding, switched_.total(0));
    }
    visit(index, axis_, switched_.total(0));
  }
}

}  // namespace wearline::detail
