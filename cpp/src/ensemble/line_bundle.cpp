#include "ensemble/line_bundle.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "probability/lattice.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

/// Of nodes within the dense reach, in deviations of the posterior.
constexpr double widest_spacing = 1.15;
/// So many lines are searched for their anchors together.
constexpr std::size_t line_group = 128;

struct RootBracket {
  [[nodiscard]] bool has_root() const { return (values[0] > 0) != (values[1] > 0); }

  /// With no root, it is the end up to which the values are above 0.
  [[nodiscard]] double guess(bool halves) const {
    if (!has_root()) {
      return values[1] > 0 ? ends[1] : ends[0];
    }
    return std::lerp(ends[0], ends[1], halves ? 0.5 : values[0] / (values[0] - values[1]));
  }

  void narrow(double place, double value, bool halves) {
    if (has_root()) {
      const std::size_t side = (value > 0) == (values[0] > 0) ? 0 : 1;
      // Anderson and Bjorck's rule, without which one end would never move.
      const double kept = 1 - (value / values.at(side));
      values.at(1 - side) *= !halves && kept > 0 ? kept : 1;
      ends.at(side) = place;
      values.at(side) = value;
    }
  }

  std::array<double, 2> ends;
  std::array<double, 2> values;
};

}  // namespace

Coordinates mirrored(const Coordinates& direction, Coordinates place) {
  const double sign = direction[0] < 0 ? -1 : 1;
  const double move = -(inner(direction, place) + (sign * place[0])) / (1 + std::abs(direction[0]));
  add_scaled(place, move, direction);
  place[0] += move * sign;
  return place;
}

LineBundle::LineBundle(UnitHistory& history, Worker& worker)
    : history_(&history), trajectories_(history, worker) {}

/// Each spread gives an equal share of the lines, and each line is weighted against their mixture.
void LineBundle::lay(const FailureRegion& region, const LineLayout& layout,
                     std::span<const Gaussian> spreads, std::size_t count) {
  region_ = &region;
  layout_ = &layout;
  const std::size_t size = spreads[0].size();
  offsets_.assign(count, Coordinates(size));
  std::vector<double> scores(count / spreads.size());
  for (std::size_t axis = 0; axis < size; ++axis) {
    lattice_scores(axis, scores);
    for (std::size_t line = 0; line < count; ++line) {
      offsets_[line][axis] = scores[line % scores.size()];
    }
  }
  log_weights_.resize(count);
  std::vector<Coordinates> places(count, Coordinates(size + 1));
  const std::array log_volumes{spreads.front().log_volume(), spreads.back().log_volume()};
  for (std::size_t line = 0; line < count; ++line) {
    log_weights_[line] = inner(offsets_[line], offsets_[line]) / 2;
    offsets_[line] = spreads[line / scores.size()].at(offsets_[line]);
    if (spreads.size() > 1) {
      const auto [low, high] =
          std::minmax({(spreads[0].square_distance(offsets_[line]) / 2) + log_volumes[0],
                       (spreads[1].square_distance(offsets_[line]) / 2) + log_volumes[1]});
      log_weights_[line] = low - std::log1p(std::exp(low - high));
    }
    std::ranges::copy(offsets_[line], places[line].begin() + 1);
    places[line] = mirrored(layout_->direction, std::move(places[line]));
  }
  place_points(*region_, places, history_->scores.size(), origins_);
  heading_ = region_->posterior.stretched(layout_->direction);
  reach_ = std::max(prior_reach + 0.5, (prior_reach + 0.5) / std::sqrt(inner(heading_, heading_)));
}

/// Sets the points to the `nodes` of some lines, as [nodes, lines], and has the trajectories take
/// them.
void LineBundle::place_nodes(std::span<const Anchor> anchors, std::span<const double> nodes) {
  const std::size_t lines = anchors.size();
  points_.resize(history_->scores.size(), lines * nodes.size());
  starts_.resize(lines);
  steps_.resize(lines);
  std::size_t row = 0;
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    const bool matters = row < heading_.size() && region_->scores[row] == score;
    const double heading = matters ? heading_[row++] : 0;
    for (std::size_t line = 0; line < lines; ++line) {
      starts_[line] = origins_[score][anchors[line].line] + (anchors[line].place * heading);
      steps_[line] = anchors[line].scale * heading;
    }
    auto target = points_[score].begin();
    for (const double node : nodes) {
      const auto placed = [=](double start, double step) { return start + (node * step); };
      target = std::ranges::transform(starts_, steps_, target, placed).out;
    }
  }
  trajectories_.take(points_);
}

/// At the present points, a function that is 0 at the anchor.
std::span<const double> LineBundle::anchor_values() {
  const Record& record = history_->records[layout_->anchor];
  const std::array stop{Stop{.time = record.time, .records = layout_->anchor}};
  trajectories_.walk(region_->known, stop, !layout_->crosses_reading, {}, [&](std::size_t) {
    const auto values = layout_->crosses_reading
                            ? trajectories_[history_->observed(layout_->anchor).value]
                            : trajectories_.margin();
    const double wanted = layout_->crosses_reading ? std::midpoint(record.low, record.high) -
                                                         history_->observable(layout_->anchor).bias
                                                   : 0;
    margins_.resize(values.size());
    std::ranges::transform(values, margins_.begin(), [=](double value) { return value - wanted; });
  });
  return margins_;
}

/// Bisects, and ends by false position.
void LineBundle::find_anchors(std::span<Anchor> anchors) {
  const bool crosses = layout_->crosses_reading;
  const double reach = crosses ? reach_ : prior_reach + 0.5;
  std::vector<RootBracket> brackets(anchors.size(), {.ends = {-reach, reach}, .values = {}});
  place_nodes(anchors, brackets[0].ends);
  const auto at_ends = anchor_values();
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    brackets[line].values = {at_ends[line], at_ends[anchors.size() + line]};
  }
  const bool is_straight = !crosses && history_->is_judged_by_life;
  const int halvings =
      is_straight ? 3 : std::ilogb(reach / layout_->finest) + 1 + (3 * static_cast<int>(crosses));
  const int rounds = halvings + (is_straight ? 4 : 2);
  for (int round = 0;; ++round) {
    for (std::size_t line = 0; line < anchors.size(); ++line) {
      // A line that never meets the reading is anchored at its middle.
      anchors[line].place =
          crosses && !brackets[line].has_root() ? 0 : brackets[line].guess(round < halvings);
    }
    if (round == rounds) {
      return;
    }
    place_nodes(anchors, std::array{0.0});
    const auto found = anchor_values();
    for (std::size_t line = 0; line < anchors.size(); ++line) {
      brackets[line].narrow(anchors[line].place, found[line], round < halvings);
    }
  }
}

/// The width of the coarse interval that starts so far from the anchor. It grows away from there,
/// and faster where little can lie. `lag` is how far the anchors are behind the centre.
double LineBundle::spacing_at(double reached, double lag, bool is_ruled_out) const {
  if (layout_->crosses_reading) {
    return reached < 6 ? 1.5 : reached;
  }
  if (is_ruled_out) {
    return (2 * layout_->finest) + (9 * reached);
  }
  return std::min((2 * layout_->finest) + (0.9 * reached),
                  (2 * widest_spacing) + std::max(reached - lag - layout_->dense_reach, 0.0));
}

/// Scales each line's nodes to the thickness of the sheet where it crosses, and drops the lines
/// that hold too little there to matter.
void LineBundle::fit_to_reading(std::vector<Anchor>& anchors) {
  const Record& reading = history_->records[layout_->anchor];
  const double deviation = std::hypot(reading.sd, (reading.high - reading.low) / 3);
  const double step = layout_->finest / 64;
  const double widest = 0.5 / std::sqrt(inner(heading_, heading_));
  place_nodes(anchors, std::array{-step, step});
  const auto values = anchor_values();
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    const double slope = std::abs(values[anchors.size() + line] - values[line]) / (2 * step);
    anchors[line].scale =
        std::clamp(deviation / (slope + 1e-100), 1e-3 * std::min(layout_->finest, widest), widest);
  }
  place_nodes(anchors, std::array{-6.0, -3.0, -1.0, 0.0, 1.0, 3.0, 6.0});
  weigh_nodes({}, {});
  std::size_t kept = 0;
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    double peak = logs_[line];
    for (std::size_t probe = line; probe < logs_.size(); probe += anchors.size()) {
      peak = std::max(peak, logs_[probe]);
    }
    peak += std::log(anchors[line].scale) + log_weights_[anchors[line].line];
    heaviest_ = std::max(heaviest_, peak);
    anchors[kept] = anchors[line];
    // A thick sheet may have its mass well off the reading.
    kept += peak > heaviest_ - (anchors[line].scale < widest / 2 ? 26 : 40) ? 1 : 0;
  }
  anchors.resize(kept);
}

/// Every second node, by itself, makes a coarser set.
void LineBundle::set_nodes(std::span<const Anchor> anchors, std::size_t density) {
  const auto [least, most] = std::ranges::minmax(anchors, {}, &Anchor::place);
  nodes_.assign(1, 0.0);
  for (const double side : {-1.0, 1.0}) {
    const double lag = side < 0 ? most.place : -least.place;
    const bool is_ruled_out = layout_->anchor != never && !layout_->crosses_reading && side > 0;
    const double end = is_ruled_out ? 3 : reach_ + lag;
    for (double reached = 0; reached < (layout_->crosses_reading ? 30 : end) || reached == 0;) {
      const double spacing = spacing_at(reached, lag, is_ruled_out);
      for (std::size_t part = 1; part <= 2 * density; ++part) {
        nodes_.push_back(side * (reached + (spacing * static_cast<double>(part) /
                                            static_cast<double>(2 * density))));
      }
      reached += spacing;
    }
  }
  std::ranges::sort(nodes_);
}

/// Finds the log density and the constraints at the present points, and visits any later stops.
void LineBundle::weigh_nodes(std::span<const Stop> stops, const Trajectories::Visit& at_stop) {
  logs_.assign(points_.size(), 0.0);
  for (const std::size_t score : region_->scores) {
    subtract_half_squares(logs_, points_[score]);
  }
  constraints_.clear();
  const auto constrain = [this](std::span<const double> values) {
    constraints_.insert(constraints_.end(), values.begin(), values.end());
  };
  trajectories_.walk(
      region_->known, stops, true,
      [&](std::size_t record) { trajectories_.weigh(record, logs_, constrain); }, at_stop);
}

/// The lines are a multiple of `lanes`.
void LineBundle::integrate(std::span<const Anchor> anchors) {
  place_nodes(anchors, nodes_);
  const auto scatter = [&](std::span<const double> found, double* targets) {
    for (std::size_t line = 0; line < anchors.size(); ++line) {
      targets[anchors[line].line] = found[line];
    }
  };
  const auto at_stop = [&](std::size_t stop) {
    std::size_t stride = 1;
    for (auto& [profiles, integrals] : resolutions_) {
      if (stop == 0) {
        profiles.set_nodes(nodes_, stride++, anchors.size());
        scatter(profiles.weigh(logs_, constraints_), integrals.totals.data());
        for (std::size_t line = 0; line < anchors.size(); ++line) {
          const Anchor& anchor = anchors[line];
          integrals.log_scales[anchor.line] =
              profiles.log_scales()[line] + log_weights_[anchor.line] + std::log(anchor.scale);
        }
      }
    }
    const auto margins = trajectories_.margin();
    for (auto& [profiles, integrals] : resolutions_) {
      scatter(profiles.below_zero(margins), &integrals.failing[stop * integrals.totals.size()]);
    }
  };
  if (region_->stops[0].records == region_->known) {
    weigh_nodes(region_->stops, at_stop);
  } else {
    weigh_nodes({}, {});
    trajectories_.walk(region_->known, region_->stops, true, {}, at_stop);
  }
}

bool LineBundle::integrate_all(std::size_t density) {
  const std::size_t lines = log_weights_.size();
  for (Resolution& resolution : resolutions_) {
    resolution.integrals.reset(lines, region_->stops.size());
  }
  heaviest_ = -1e300;
  std::vector<Anchor> anchors;
  for (std::size_t first = 0; first < lines; first += line_group) {
    anchors.clear();
    for (std::size_t line = first; line < std::min(first + line_group, lines); ++line) {
      anchors.push_back({.line = line});
    }
    if (layout_->anchor != never) {
      find_anchors(anchors);
    }
    if (layout_->crosses_reading) {
      fit_to_reading(anchors);
    }
    // The last line is repeated to fill a vector.
    while (anchors.size() % lanes != 0) {
      anchors.push_back(anchors.back());
    }
    // Few enough lines at a time that their terms stay in the cache.
    const std::size_t part = std::max(64 / density, lanes);
    for (std::size_t done = 0; done < anchors.size(); done += part) {
      const auto some = std::span(anchors).subspan(done, std::min(part, anchors.size() - done));
      set_nodes(some, density);
      integrate(some);
    }
  }
  return resolutions_[0].integrals.rescale();
}

/// The error falls as the fourth power of the spacing where all is smooth; less is counted on.
double LineBundle::error_of_nodes(const std::vector<double>& pf) {
  resolutions_[1].integrals.rescale();
  const std::vector<double> coarse = resolutions_[1].integrals.probabilities();
  double error = 0;
  for (std::size_t stop = 0; stop < pf.size(); ++stop) {
    error = std::max(error, index_change(pf[stop], std::abs(coarse[stop] - pf[stop]) / 6));
  }
  return error;
}

}  // namespace wearline::detail
