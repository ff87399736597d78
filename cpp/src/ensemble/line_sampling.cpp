#include "ensemble/line_sampling.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "probability/normal.hpp"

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
    : history_(&history), trajectories_(history, worker), bundle_(history, worker) {}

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
  std::vector<LineLayout> layouts{along_failure(points)};
  if (const std::optional<LineLayout> across = is_narrow_ ? across_reading() : std::nullopt) {
    // Lines that cross a reading smooth nothing but it, so they are best only in few dimensions.
    const bool is_first =
        far_parts_ &&
        region.scores.size() <=
            std::min(history_->informed_scores(region.known).size() + 1, few_scores + 3);
    layouts.insert(is_first ? layouts.begin() : layouts.end(), *across);
  }
  FailureEstimate best{.pf = {}, .error = 2};
  for (const LineLayout& layout : layouts) {
    if (best.error > line_tolerance + node_tolerance) {
      FailureEstimate found = refine(layout, points, is_finer);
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

LineLayout LineSampler::along_failure(std::span<const DesignPoint> points) const {
  LineLayout layout{.direction = Coordinates(region_->scores.size())};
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
std::optional<LineLayout> LineSampler::across_reading() {
  const std::size_t size = region_->scores.size();
  constexpr double step = 1e-4;
  std::vector<Coordinates> places(size + 1, Coordinates(size));
  for (std::size_t axis = 0; axis < size; ++axis) {
    places[axis + 1][axis] = step;
    places[axis + 1] = region_->posterior.whitened(places[axis + 1]);
  }
  place_points(*region_, places, history_->scores.size(), points_);
  trajectories_.take(points_);
  std::optional<LineLayout> found;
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
Gaussian LineSampler::far_spread(const Gaussian& wide, LineLayout& layout) const {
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
  layout.dense_reach =
      std::clamp(std::abs(centre[0]) + (3 * std::sqrt(variance_along)), layout.dense_reach, 40.0);
  return {{centre.begin() + 1, centre.end()}, std::move(covariance)};
}

/// The lines' own error says nothing of a part of the posterior that none passes through. This
/// finds how much of the failing weight of the sample lies there, and adds its centre to `missed`.
double LineSampler::error_of_reach(const LineLayout& layout, std::span<const Gaussian> spreads,
                                   const std::vector<double>& pf, std::vector<Waypoint>& missed) {
  const Gaussian& spread = spreads[0];
  if (!is_narrow_ || spread.size() == 0) {
    return 0;
  }
  // About one line lies beyond this square of the radius, by Wilson and Hilferty's rule.
  const auto size = static_cast<double>(spread.size());
  const double far = -normal_score(1 / static_cast<double>(bundle_.offsets().size()));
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
  const std::size_t lines = bundle_.offsets().size();
  std::vector<Waypoint> places;
  for (std::size_t stop = 0; stop < pf.size(); ++stop) {
    Coordinates centre(bundle_.offsets()[0].size());
    double sum = 0;
    for (std::size_t line = 0; line < lines && errors[stop] > 0.3 * worst; ++line) {
      const double failing = bundle_.integrals().failing[(stop * lines) + line];
      const double mass =
          pf[stop] < 0.5 ? failing : std::max(bundle_.integrals().totals[line] - failing, 0.0);
      add_scaled(centre, mass, bundle_.offsets()[line]);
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

/// Lines that cross a reading follow one sheet, and would miss a second. The sample would not.
bool LineSampler::agrees_with_sample(const std::vector<double>& pf) {
  bool agrees = true;
  trajectories_.take(sample_->points());
  trajectories_.walk(region_->known, region_->stops, false, {}, [&](std::size_t stop) {
    const auto margins = trajectories_.margin();
    const double failing = std::inner_product(
        margins.begin(), margins.end(), sample_->weights().begin(), 0.0, std::plus(),
        [](double margin, double weight) { return margin > 0 ? 0 : weight; });
    agrees = agrees &&
             std::abs(failing - pf[stop]) < 0.01 + (0.15 * std::sqrt(pf[stop] * (1 - pf[stop])));
  });
  return agrees;
}

/// For each axis across the lines, which is nearly that of a score after the first.
std::vector<double> LineSampler::widenings() const {
  const auto is_driving = [this](std::size_t score) { return history_->scores[score].is_driving; };
  const double wide = std::ranges::count_if(region_->scores, is_driving) > 3 ? 1.3 : 1.45;
  std::vector<double> found;
  for (const std::size_t score : std::span(region_->scores).subspan(1)) {
    const double slight = score < history_->first_gap ? 1.2 : 1.05;
    found.push_back(region_->scores.size() <= 3 || is_driving(score) ? wide : slight);
  }
  return found;
}

std::size_t LineSampler::first_count(const LineLayout& layout) const {
  if (!far_parts_) {
    return first_lines;
  }
  if (region_->scores.size() == 2) {
    return 4 * first_lines;
  }
  return (layout.crosses_reading ? 64U : 16U) * first_lines;
}

FailureEstimate LineSampler::refine(LineLayout layout, std::span<const DesignPoint> points,
                                    bool is_finer) {
  const std::size_t size = region_->scores.size() - 1;
  std::vector<Waypoint> waypoints;
  for (const DesignPoint& point : points) {
    const Coordinates place = mirrored(layout.direction, point.place);
    waypoints.push_back(
        {.across = {place.begin() + 1, place.end()}, .weight = std::sqrt(point.importance)});
  }
  std::vector<Gaussian> spreads{spread_over(waypoints, widenings())};
  if (far_parts_) {
    spreads.push_back(far_spread(*far_parts_, layout));
  }
  // With one score, all lines are the same.
  Effort effort = size == 0 ? Effort{.lines = 8, .density = 4}
                            : Effort{.lines = first_count(layout), .density = 1};
  effort = is_finer ? Effort{.lines = 4 * effort.lines, .density = 2 * effort.density} : effort;
  std::vector<double> earlier;
  while (true) {
    bundle_.lay(*region_, layout, spreads, effort.lines);
    if (!bundle_.integrate_all(effort.density)) {
      return {.pf = {}, .error = 2};
    }
    const std::vector<double> pf = bundle_.integrals().probabilities();
    const std::vector<double> errors = bundle_.integrals().errors(pf);
    double line_error =
        std::max(std::ranges::max(errors), error_of_reach(layout, spreads, pf, waypoints));
    // Four parts can agree by chance. Where lines smooth little, a large step shows that they did.
    for (std::size_t stop = 0; stop < earlier.size() && size > 3; ++stop) {
      line_error =
          std::max(line_error, index_change(pf[stop], std::abs(pf[stop] - earlier[stop]) / 3));
    }
    earlier = pf;
    const double node_error = bundle_.error_of_nodes(pf);
    const Effort last = std::exchange(effort, raised(effort, layout, line_error, node_error));
    if (effort == last) {
      const bool is_whole = !layout.crosses_reading || agrees_with_sample(pf);
      return {.pf = pf, .error = is_whole ? std::hypot(line_error, node_error) : 1};
    }
    if (effort.lines > last.lines) {
      std::vector<Waypoint> all = troubled_places(pf, errors, static_cast<double>(points.size()));
      all.insert(all.end(), waypoints.begin(), waypoints.end());
      spreads[0] = spread_over(all, widenings());
    }
  }
}

LineSampler::Effort LineSampler::raised(Effort effort, const LineLayout& layout, double line_error,
                                        double node_error) const {
  // The parts of a lattice overstate its error most where all is smooth.
  const double tolerance = is_narrow_ ? line_tolerance / 2 : line_tolerance;
  const std::size_t most = layout.crosses_reading ? most_lines_across : most_lines_along;
  if (line_error > tolerance && region_->scores.size() > 1 &&
      effort.lines * effort.density < most) {
    effort.lines =
        std::min(effort.lines * (line_error > 3 * tolerance ? 4 : 2), most / effort.density);
  }
  // While the lines are far too few, the error of the nodes says little.
  if (node_error > node_tolerance && effort.density < most_node_density &&
      effort.lines * effort.density < 2 * most &&
      (line_error < 3 * line_tolerance || node_error > line_error)) {
    effort.density *= 2;
  }
  return effort;
}

}  // namespace wearline::detail
