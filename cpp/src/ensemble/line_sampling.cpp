#include "ensemble/line_sampling.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "ensemble/line_profile.hpp"
#include "probability/lattice.hpp"
#include "probability/normal.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t first_lines = 64;
constexpr std::size_t most_lines_along = 16384;
constexpr std::size_t most_lines_across = 65536;
constexpr std::size_t few_scores = 4;
constexpr std::size_t most_node_density = 16;
/// In the reliability index, for the lines and for the nodes.
constexpr double line_tolerance = 0.006;
constexpr double node_tolerance = 0.004;
/// Within so many deviations of the posterior's centre, nodes are at most so far apart.
constexpr double usual_dense_reach = 7;
constexpr double widest_spacing = 1.15;
/// So many lines are searched for their anchors together.
constexpr std::size_t line_group = 128;

/// The mirror that swaps the first axis and a direction. The other axes then lie across that.
Coordinates mirrored(const Coordinates& direction, Coordinates place) {
  const double sign = direction[0] < 0 ? -1 : 1;
  const double move = -(inner(direction, place) + (sign * place[0])) / (1 + std::abs(direction[0]));
  add_scaled(place, move, direction);
  place[0] += move * sign;
  return place;
}

/// Returns a distribution of lines that covers the posterior and the waypoints.
Gaussian spread_over(std::span<const Waypoint> waypoints, const std::vector<double>& widenings) {
  const std::size_t size = widenings.size();
  double total = 0;
  for (const Waypoint& waypoint : waypoints) {
    total += waypoint.weight;
  }
  // The posterior's own centre, at 0, has a third of the weight.
  const double scale = 1 / (1.5 * std::max(total, 1.0));
  std::vector<double> mean(size);
  std::vector<double> covariance(size * size);
  for (const auto& [across, weight] : waypoints) {
    add_scaled(mean, scale * weight, across);
    for (std::size_t row = 0; row < size; ++row) {
      add_scaled(std::span(covariance).subspan(row * size, size), scale * weight * across[row],
                 across);
    }
  }
  for (std::size_t row = 0; row < size; ++row) {
    add_scaled(std::span(covariance).subspan(row * size, size), -mean[row], mean);
    covariance[row * (size + 1)] += widenings[row] * widenings[row];
  }
  return {std::move(mean), std::move(covariance)};
}

}  // namespace

LineSampler::LineSampler(UnitHistory& history, Worker& worker)
    : history_(&history), trajectories_(history, worker) {}

FailureEstimate LineSampler::estimate(const FailureRegion& region, const ImportanceSample& sample,
                                      bool is_finer) {
  region_ = &region;
  sample_ = &sample;
  is_narrow_ = false;
  for (std::size_t row = 0; row < region.scores.size(); ++row) {
    is_narrow_ = is_narrow_ || region.posterior.factor(row, row) < 0.65;
  }
  for (std::size_t record = 0; record < region.known; ++record) {
    is_narrow_ = is_narrow_ || history_->observable(record).kind == Observable::Kind::gauge;
  }
  far_parts_ = is_narrow_ ? far_parts() : std::nullopt;
  const std::vector<DesignPoint> points = design_points(region, *history_, trajectories_);
  std::vector<Layout> layouts{along_failure(points)};
  if (const std::optional<Layout> across = is_narrow_ ? across_reading() : std::nullopt) {
    // Lines that cross a reading smooth nothing but it, so they are best only in few dimensions.
    const bool is_first =
        far_parts_ &&
        region.scores.size() <=
            std::min(history_->informed_scores(region.known).size() + 1, few_scores + 3);
    layouts.insert(is_first ? layouts.begin() : layouts.end(), *across);
  }
  FailureEstimate best{.pf = {}, .error = 2};
  for (const Layout& layout : layouts) {
    if (best.error > line_tolerance + node_tolerance) {
      FailureEstimate found = refine(
          layout, points, layout.crosses_reading ? most_lines_across : most_lines_along, is_finer);
      best = found.error < best.error ? std::move(found) : best;
    }
  }
  if (best.pf.empty()) {
    throw Obstructed{Obstacle::too_sharp};
  }
  return best;
}

/// In few dimensions, lines can cover the whole prior. In more, they go where the sample shows a
/// need.
std::optional<Gaussian> LineSampler::far_parts() const {
  const std::size_t size = region_->scores.size();
  const auto is_informed = [this](std::size_t score) {
    return history_->scores[score].informed_by < region_->known;
  };
  const auto is_parameter = [&](std::size_t score) {
    return is_informed(score) && score < history_->first_gap;
  };
  if (size == 1) {
    return std::nullopt;
  }
  if (std::cmp_less_equal(std::ranges::count_if(region_->scores, is_parameter), few_scores) &&
      std::cmp_less_equal(std::ranges::count_if(region_->scores, is_informed), few_scores + 3)) {
    std::vector<double> covariance(size * size);
    for (std::size_t row = 0; row < size; ++row) {
      covariance[row * (size + 1)] = is_parameter(region_->scores[row]) ? 4 : 1.2;
    }
    return Gaussian(std::vector<double>(size), std::move(covariance));
  }
  const auto informed = static_cast<double>(std::ranges::count_if(region_->scores, is_informed));
  const double power = std::clamp(informed / 12, 0.25, 0.7);
  const Gaussian wide = sample_->fitted(region_->scores, region_->known, power);
  // That of a normal distribution would be larger by just the second term.
  const double excess =
      wide.log_volume() + (informed * std::log(power) / 2) - region_->posterior.log_volume();
  return excess > 0.1 ? std::optional(wide) : std::nullopt;
}

LineSampler::Layout LineSampler::along_failure(std::span<const DesignPoint> points) const {
  Layout layout{.direction = Coordinates(region_->scores.size())};
  for (const DesignPoint& point : points) {
    // A margin that fails on opposite sides is crossed twice by one line.
    const double side = inner(layout.direction, point.direction) < 0 ? -1 : 1;
    add_scaled(layout.direction, side * std::sqrt(point.importance), point.direction);
  }
  if (normalise_length(layout.direction) == 0) {
    layout.direction[0] = 1;
  }
  const std::size_t first =
      history_->lives[history_->life_after(region_->stops[0].records)].first_record;
  for (std::size_t record = first; record < region_->stops[0].records; ++record) {
    if (history_->compiled().model->limit && history_->is_evidence(record) &&
        history_->shows_survival(record)) {
      layout.anchor = record;
      layout.finest = 0.004;
    }
  }
  return layout;
}

/// Takes the reading that pins the scores most tightly, at the posterior's centre.
std::optional<LineSampler::Layout> LineSampler::across_reading() {
  const std::size_t size = region_->scores.size();
  constexpr double step = 1e-4;
  std::vector<Coordinates> places(size + 1, Coordinates(size));
  for (std::size_t axis = 0; axis < size; ++axis) {
    places[axis + 1][axis] = step;
    places[axis + 1] = region_->posterior.whitened(places[axis + 1]);
  }
  place_points(*region_, places, history_->scores.size(), points_);
  trajectories_.take(points_);
  std::optional<Layout> found;
  double thinnest = 0.6;
  const auto visit = [&](std::size_t record) {
    const auto& [time, number, low, high, sd] = history_->records[record];
    if (history_->observable(record).kind != Observable::Kind::gauge ||
        !std::isfinite(high - low)) {
      return;
    }
    const auto values = trajectories_[history_->observed(record).value];
    Coordinates slope(size);
    std::ranges::transform(values.subspan(1), slope.begin(),
                           [&](double value) { return (value - values[0]) / step; });
    const double thickness = std::hypot(sd, (high - low) / 3) / normalise_length(slope);
    if (thickness < thinnest) {
      thinnest = thickness;
      Coordinates direction = region_->posterior.whitened(slope);
      const double finest = thickness * normalise_length(direction);
      found = {.direction = direction, .anchor = record, .crosses_reading = true, .finest = finest};
    }
  };
  trajectories_.walk(region_->known, {}, false, visit, {});
  return found;
}

/// The far parts, as seen along the lines. This also makes the nodes dense over them.
Gaussian LineSampler::far_spread(const Layout& layout) {
  const Gaussian& wide =
      far_parts_.value();  // NOLINT(*-unchecked-optional-access): the caller checks
  const std::size_t size = wide.size() - 1;
  const auto turned = [&](Coordinates move) {
    return mirrored(layout.direction, region_->posterior.whitened(std::move(move)));
  };
  std::vector<double> covariance(size * size);
  double variance_along = 0;
  for (std::size_t axis = 0; axis <= size; ++axis) {
    Coordinates unit(size + 1);
    unit[axis] = 1;
    const Coordinates move = turned(wide.stretched(unit));
    variance_along += move[0] * move[0];
    for (std::size_t row = 0; row < size; ++row) {
      add_scaled(std::span(covariance).subspan(row * size, size), move[row + 1],
                 std::span(move).subspan(1));
    }
  }
  Coordinates centre = wide.mean();
  add_scaled(centre, -1, region_->posterior.mean());
  centre = turned(std::move(centre));
  dense_reach_ =
      std::clamp(std::abs(centre[0]) + (3 * std::sqrt(variance_along)), usual_dense_reach, 40.0);
  return {{centre.begin() + 1, centre.end()}, std::move(covariance)};
}

/// Each spread gives an equal share of the lines, and each line is weighted against their mixture.
void LineSampler::lay_lines(const Layout& layout, std::span<const Gaussian> spreads,
                            std::size_t count) {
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
    places[line] = mirrored(layout.direction, std::move(places[line]));
  }
  place_points(*region_, places, history_->scores.size(), origins_);
  heading_ = region_->posterior.stretched(layout.direction);
  reach_ = std::max(prior_reach + 0.5, (prior_reach + 0.5) / std::sqrt(inner(heading_, heading_)));
}

/// Sets the points to the `nodes` of each of some lines in turn, and has the trajectories take
/// them.
void LineSampler::place_nodes(std::span<const Anchor> anchors, std::span<const double> nodes) {
  points_.resize(history_->scores.size(), anchors.size() * nodes.size());
  std::size_t row = 0;
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    const bool matters = row < heading_.size() && region_->scores[row] == score;
    const double heading = matters ? heading_[row++] : 0;
    auto target = points_[score].begin();
    for (const Anchor& anchor : anchors) {
      const double start = origins_[score][anchor.line] + (anchor.place * heading);
      target =
          std::ranges::transform(nodes, target, [=, step = anchor.scale * heading](double node) {
            return start + (node * step);
          }).out;
    }
  }
  trajectories_.take(points_);
}

/// At the present points, a function that is 0 at the anchor.
std::span<const double> LineSampler::anchor_values(const Layout& layout) {
  const Record& record = history_->records[layout.anchor];
  const std::array stop{Stop{.time = record.time, .records = layout.anchor}};
  trajectories_.walk(region_->known, stop, !layout.crosses_reading, {}, [&](std::size_t) {
    const auto values = layout.crosses_reading
                            ? trajectories_[history_->observed(layout.anchor).value]
                            : trajectories_.margin();
    const double wanted = layout.crosses_reading ? std::midpoint(record.low, record.high) -
                                                       history_->observable(layout.anchor).bias
                                                 : 0;
    margins_.resize(values.size());
    std::ranges::transform(values, margins_.begin(), [=](double value) { return value - wanted; });
  });
  return margins_;
}

/// Bisects, and ends by false position. A line with no root is anchored at its nearer end.
void LineSampler::find_anchors(const Layout& layout, std::span<Anchor> anchors) {
  struct Bracket {
    std::array<double, 2> ends;
    std::array<double, 2> values;
  };
  const double reach = layout.crosses_reading ? reach_ : prior_reach + 0.5;
  std::vector<Bracket> brackets(anchors.size(), {.ends = {-reach, reach}, .values = {}});
  place_nodes(anchors, brackets[0].ends);
  const auto at_ends = anchor_values(layout);
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    brackets[line].values = {at_ends[2 * line], at_ends[(2 * line) + 1]};
  }
  const bool is_straight = !layout.crosses_reading && history_->is_judged_by_life;
  const int halvings =
      is_straight ? 3 : std::ilogb(reach / layout.finest) + (layout.crosses_reading ? 4 : 1);
  const int rounds = halvings + (is_straight ? 4 : 2);
  for (int round = 0; round <= rounds; ++round) {
    for (std::size_t line = 0; line < anchors.size(); ++line) {
      const auto& [ends, values] = brackets[line];
      double share = round < halvings ? 0.5 : values[0] / (values[0] - values[1]);
      if ((values[0] > 0) == (values[1] > 0)) {
        // Far enough inside that the line is covered.
        share = layout.crosses_reading ? 0.5 : static_cast<double>(values[1] > 0);
      }
      anchors[line].place = ends[0] + (share * (ends[1] - ends[0]));
    }
    if (round == rounds) {
      break;
    }
    place_nodes(anchors, std::array{0.0});
    const auto found = anchor_values(layout);
    for (std::size_t line = 0; line < anchors.size(); ++line) {
      auto& [ends, values] = brackets[line];
      if ((values[0] > 0) != (values[1] > 0)) {
        const std::size_t side = (found[line] > 0) == (values[0] > 0) ? 0 : 1;
        // Anderson and Bjorck's rule, without which one end would never move.
        const double kept = 1 - (found[line] / values.at(side));
        values.at(1 - side) *= round >= halvings && kept > 0 ? kept : 1;
        ends.at(side) = anchors[line].place;
        values.at(side) = found[line];
      }
    }
  }
}

/// Scales each line's nodes to the thickness of the sheet where it crosses, and drops the lines
/// that hold too little there to matter.
void LineSampler::fit_to_reading(const Layout& layout, std::vector<Anchor>& anchors) {
  const Record& reading = history_->records[layout.anchor];
  const double deviation = std::hypot(reading.sd, (reading.high - reading.low) / 3);
  const double step = layout.finest / 64;
  const double widest = 0.5 / std::sqrt(inner(heading_, heading_));
  place_nodes(anchors, std::array{-step, step});
  const auto values = anchor_values(layout);
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    const double slope = std::abs(values[(2 * line) + 1] - values[2 * line]) / (2 * step);
    anchors[line].scale =
        std::clamp(deviation / (slope + 1e-100), 1e-3 * std::min(layout.finest, widest), widest);
  }
  place_nodes(anchors, std::array{-6.0, -3.0, -1.0, 0.0, 1.0, 3.0, 6.0});
  weigh_nodes({});
  const std::size_t probes = points_.size() / anchors.size();
  std::size_t kept = 0;
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    const double peak = std::ranges::max(std::span(logs_).subspan(line * probes, probes)) +
                        std::log(anchors[line].scale) + log_weights_[anchors[line].line];
    heaviest_ = std::max(heaviest_, peak);
    anchors[kept] = anchors[line];
    // A thick sheet may have its mass well off the reading.
    kept += peak > heaviest_ - (anchors[line].scale < widest / 2 ? 26 : 40) ? 1 : 0;
  }
  anchors.resize(kept);
}

/// The spacing grows away from the anchor, and faster where little can lie. Every second node, by
/// itself, makes a coarser set.
void LineSampler::set_nodes(const Layout& layout, std::span<const Anchor> anchors,
                            std::size_t density) {
  const auto [least, most] = std::ranges::minmax(anchors, {}, &Anchor::place);
  const bool is_one_sided = layout.anchor != never && !layout.crosses_reading;
  nodes_.assign(1, 0.0);
  for (const double side : {-1.0, 1.0}) {
    // How far the anchors lie on the other side of the centre.
    const double lag = side < 0 ? most.place : -least.place;
    const bool is_ruled_out = is_one_sided && side > 0;
    const double end = layout.crosses_reading ? 30 : is_ruled_out ? 3 : reach_ + lag;
    for (double reached = 0; reached < end || reached == 0;) {
      double spacing = (2 * layout.finest) + (is_ruled_out ? 9 * reached : 0.9 * reached);
      if (layout.crosses_reading) {
        spacing = reached < 6 ? 1.5 : reached;
      } else if (!is_ruled_out) {
        spacing =
            std::min(spacing, (2 * widest_spacing) + std::max(reached - lag - dense_reach_, 0.0));
      }
      for (std::size_t part = 1; part <= 2 * density; ++part) {
        nodes_.push_back(side * (reached + (spacing * static_cast<double>(part) /
                                            static_cast<double>(2 * density))));
      }
      reached += spacing;
    }
  }
  std::ranges::sort(nodes_);
}

/// One line in so many is also integrated with half its nodes. If the posterior is narrow, the few
/// lines that cross it far out may be the only rough ones, and so all are.
std::size_t LineSampler::checked_stride() const { return is_narrow_ ? 1 : 5; }

/// Finds the log density and the constraints at the present points, and the margins at some stops.
void LineSampler::weigh_nodes(std::span<const Stop> stops) {
  logs_.assign(points_.size(), 0.0);
  for (const std::size_t score : region_->scores) {
    subtract_half_squares(logs_, points_[score]);
  }
  constraints_.clear();
  margins_.clear();
  const auto constrain = [this](std::span<const double> values) {
    constraints_.insert(constraints_.end(), values.begin(), values.end());
  };
  trajectories_.walk(
      region_->known, stops, true,
      [&](std::size_t record) { trajectories_.weigh(record, logs_, constrain); },
      [&](std::size_t) {
        const auto values = trajectories_.margin();
        margins_.insert(margins_.end(), values.begin(), values.end());
      });
}

void LineSampler::integrate(std::span<const Anchor> anchors) {
  place_nodes(anchors, nodes_);
  weigh_nodes(region_->stops);
  const std::size_t count = points_.size();
  LineProfile fine(nodes_, 1);
  LineProfile coarse(nodes_, 2);
  const auto along = [&](LineProfile& profile, std::size_t line, LineIntegrals& integrals,
                         std::size_t place) {
    const std::size_t start = line * nodes_.size();
    integrals.log_scales[place] = profile.begin(&logs_[start]) + log_weights_[anchors[line].line] +
                                  std::log(anchors[line].scale);
    for (std::size_t row = 0; row < constraints_.size(); row += count) {
      profile.constrain(&constraints_[row + start]);
    }
    integrals.totals[place] = profile.integrate();
    for (std::size_t stop = 0; stop < region_->stops.size(); ++stop) {
      integrals.failing[(stop * integrals.totals.size()) + place] =
          profile.below_zero(&margins_[(stop * count) + start]);
    }
  };
  const std::size_t stride = checked_stride();
  for (std::size_t line = 0; line < anchors.size(); ++line) {
    const std::size_t number = anchors[line].line;
    along(fine, line, fine_, number);
    if (number % stride == 0) {
      checked_.copy_line(fine_, number, number / stride);
      along(coarse, line, coarse_, number / stride);
    }
  }
}

void LineSampler::integrate_all(const Layout& layout, std::size_t density) {
  const std::size_t lines = log_weights_.size();
  fine_.reset(lines, region_->stops.size());
  const std::size_t checked = divide_up(lines, checked_stride());
  checked_.reset(checked, region_->stops.size());
  coarse_.reset(checked, region_->stops.size());
  heaviest_ = -1e300;
  std::vector<Anchor> anchors;
  for (std::size_t first = 0; first < lines; first += line_group) {
    anchors.clear();
    for (std::size_t line = first; line < std::min(first + line_group, lines); ++line) {
      anchors.push_back({.line = line});
    }
    if (layout.anchor != never) {
      find_anchors(layout, anchors);
    }
    if (layout.crosses_reading) {
      fit_to_reading(layout, anchors);
    }
    // Few enough lines at a time that their terms stay in the cache.
    const std::size_t part = std::max<std::size_t>(32 / density, 4);
    for (std::size_t done = 0; done < anchors.size(); done += part) {
      const auto some = std::span(anchors).subspan(done, std::min(part, anchors.size() - done));
      set_nodes(layout, some, density);
      integrate(some);
    }
  }
}

/// The error falls as the fourth power of the spacing where all is smooth; less is counted on.
double LineSampler::error_of_nodes(const std::vector<double>& pf) {
  checked_.rescale();
  coarse_.rescale();
  const std::vector<double> fine = checked_.probabilities();
  const std::vector<double> coarse = coarse_.probabilities();
  double error = 0;
  for (std::size_t stop = 0; stop < pf.size(); ++stop) {
    // These few lines may hold much less than their share, or much more.
    const bool holds_more = std::abs(fine[stop] - 0.5) < std::abs(pf[stop] - 0.5);
    error = std::max(error, index_change(holds_more ? fine[stop] : pf[stop],
                                         std::abs(coarse[stop] - fine[stop]) / 6));
  }
  return error;
}

/// The lines' own error says nothing of a part of the posterior that none passes through. This
/// finds how much of the failing weight of the sample lies there, and adds its centre to `missed`.
double LineSampler::error_of_reach(const Layout& layout, std::span<const Gaussian> spreads,
                                   const std::vector<double>& pf, std::vector<Waypoint>& missed) {
  const Gaussian& spread = spreads[0];
  if (!is_narrow_ || spread.size() == 0) {
    return 0;
  }
  // About one line lies beyond this square of the radius, by Wilson and Hilferty's rule.
  const auto size = static_cast<double>(spread.size());
  const double far = -normal_score(1 / static_cast<double>(offsets_.size()));
  const double reach = size * std::pow(1 - (2 / (9 * size)) + (far * std::sqrt(2 / (9 * size))), 3);
  std::vector<std::size_t> outside;
  std::vector<Coordinates> places;
  Coordinates place(region_->scores.size());
  for (std::size_t point = 0; point < sample_->weights().size(); ++point) {
    for (std::size_t row = 0; row < place.size(); ++row) {
      place[row] = sample_->points()[region_->scores[row]][point] - region_->posterior.mean()[row];
    }
    place = mirrored(layout.direction, region_->posterior.whitened(std::move(place)));
    const auto is_beyond = [&](const Gaussian& lines) {
      return lines.square_distance(std::span(place).subspan(1)) > reach;
    };
    if (std::ranges::all_of(spreads, is_beyond)) {
      outside.push_back(point);
      places.emplace_back(place.begin() + 1, place.end());
    }
  }
  if (outside.empty()) {
    return 0;
  }
  points_ = sample_->points();
  points_.keep(outside);
  trajectories_.take(points_);
  double worst = 0;
  Coordinates centre;
  trajectories_.walk(region_->known, region_->stops, false, {}, [&](std::size_t stop) {
    const auto margins = trajectories_.margin();
    Coordinates sum(spread.size());
    double mass = 0;
    for (std::size_t point = 0; point < outside.size(); ++point) {
      if ((margins[point] <= 0) == (pf[stop] < 0.5)) {
        mass += sample_->weights()[outside[point]];
        add_scaled(sum, sample_->weights()[outside[point]], places[point]);
      }
    }
    const double error = index_change(pf[stop] + (pf[stop] < 0.5 ? mass : -mass), mass / 2);
    if (error > worst) {
      worst = error;
      centre.assign(sum.size(), 0.0);
      add_scaled(centre, 1 / mass, sum);
    }
  });
  if (worst > line_tolerance) {
    missed.push_back({.across = centre, .weight = 1});
  }
  return worst;
}

/// For each stop with a large error, the centre of the rarer of failure and survival. Their weights
/// sum to about `weight`.
std::vector<Waypoint> LineSampler::troubled_places(const std::vector<double>& pf,
                                                   const std::vector<double>& errors,
                                                   double weight) const {
  const double worst = std::ranges::max(errors);
  const std::size_t lines = offsets_.size();
  std::vector<Waypoint> places;
  for (std::size_t stop = 0; stop < pf.size(); ++stop) {
    Coordinates centre(offsets_[0].size());
    double sum = 0;
    for (std::size_t line = 0; line < lines && errors[stop] > 0.3 * worst; ++line) {
      const double failing = fine_.failing[(stop * lines) + line];
      const double mass = pf[stop] < 0.5 ? failing : std::max(fine_.totals[line] - failing, 0.0);
      add_scaled(centre, mass, offsets_[line]);
      sum += mass;
    }
    if (sum > 0) {
      std::ranges::transform(centre, centre.begin(), [=](double value) { return value / sum; });
      places.push_back({.across = centre,
                        .weight = weight * errors[stop] * errors[stop] / inner(errors, errors)});
    }
  }
  return places;
}

FailureEstimate LineSampler::refine(const Layout& layout, std::span<const DesignPoint> points,
                                    std::size_t most_lines, bool is_finer) {
  const std::size_t size = region_->scores.size() - 1;
  std::vector<Waypoint> waypoints;
  for (const DesignPoint& point : points) {
    const Coordinates place = mirrored(layout.direction, point.place);
    waypoints.push_back(
        {.across = {place.begin() + 1, place.end()}, .weight = std::sqrt(point.importance)});
  }
  std::size_t lines = size == 0 ? 8
                                : first_lines * (is_finer ? 4 : 1) *
                                      (!far_parts_              ? 1
                                       : size == 1              ? 4
                                       : layout.crosses_reading ? 64
                                                                : 16);
  // The axes across the lines are nearly those of the scores after the first.
  std::vector<double> widenings(size);
  const auto is_driving = [this](std::size_t score) { return history_->scores[score].is_driving; };
  const double wide = std::ranges::count_if(region_->scores, is_driving) > 3 ? 1.3 : 1.45;
  for (std::size_t axis = 0; axis < size; ++axis) {
    const std::size_t score = region_->scores[axis + 1];
    widenings[axis] = size <= 2 || is_driving(score) ? wide
                      : score < history_->first_gap  ? 1.2
                                                     : 1.05;
  }
  dense_reach_ = usual_dense_reach;
  std::vector<double> earlier;
  // The parts of a lattice overstate its error most where all is smooth.
  const double tolerance = is_narrow_ ? line_tolerance / 2 : line_tolerance;
  std::size_t lasting = waypoints.size();
  std::size_t density = (size == 0 ? 4 : 1) * (is_finer ? 2 : 1);
  while (true) {
    std::vector<Gaussian> spreads{spread_over(waypoints, widenings)};
    if (far_parts_) {
      spreads.push_back(far_spread(layout));
    }
    lay_lines(layout, spreads, lines);
    integrate_all(layout, density);
    if (!fine_.rescale()) {
      return {.pf = {}, .error = 2};
    }
    const std::vector<double> pf = fine_.probabilities();
    const std::vector<double> errors = fine_.errors(pf);
    std::vector<Waypoint> missed;
    double line_error =
        std::max(std::ranges::max(errors), error_of_reach(layout, spreads, pf, missed));
    // Four parts can agree by chance. Where lines smooth little, a large step shows that they did.
    for (std::size_t stop = 0; stop < earlier.size() && size > 3; ++stop) {
      line_error =
          std::max(line_error, index_change(pf[stop], std::abs(pf[stop] - earlier[stop]) / 3));
    }
    earlier = pf;
    const double node_error = error_of_nodes(pf);
    const bool needs_nodes = node_error > node_tolerance && density < most_node_density &&
                             (line_error < 3 * line_tolerance || node_error > line_error);
    const bool needs_lines = line_error > tolerance && size > 0 && lines * density < most_lines;
    if (!needs_nodes && !needs_lines) {
      return {.pf = pf, .error = std::hypot(line_error, node_error)};
    }
    density *= needs_nodes ? 2 : 1;
    if (needs_lines) {
      waypoints.resize(lasting);
      std::ranges::copy(missed, std::back_inserter(waypoints));
      lasting = waypoints.size();
      std::ranges::copy(troubled_places(pf, errors, static_cast<double>(points.size())),
                        std::back_inserter(waypoints));
      lines = std::min(lines * (line_error > 3 * tolerance ? 4 : 2), most_lines);
    }
  }
}

}  // namespace wearline::detail
