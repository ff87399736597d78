#include "ensemble/failure_region.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "probability/lattice.hpp"

namespace wearline::detail {
namespace {

/// Points that look for the region, and how much wider than the posterior they are spread.
constexpr std::size_t scout_count = 128;
constexpr double scout_widening = 2.6;
constexpr std::size_t starts_at_a_time = 4;
constexpr std::size_t design_iterations = 4;
constexpr double slope_step = 0.02;

struct DesignSearch {
  std::size_t stop;
  DesignPoint point;
};

/// The last is the centre.
std::vector<Coordinates> scouts(std::size_t size) {
  std::vector<Coordinates> places(scout_count + 1, Coordinates(size));
  std::vector<double> scores(scout_count);
  for (std::size_t axis = 0; axis < size; ++axis) {
    lattice_scores(axis, scores);
    for (std::size_t scout = 0; scout < scout_count; ++scout) {
      places[scout][axis] = scout_widening * scores[scout];
    }
  }
  return places;
}

/// The scouts that are on the other side of the boundary than the centre, nearest first, but none
/// in much the same direction as a nearer one.
std::vector<Coordinates> starts_among(const std::vector<Coordinates>& places,
                                      std::span<const double> margins) {
  std::vector<std::pair<double, std::size_t>> beyond;
  for (std::size_t scout = 0; scout < scout_count; ++scout) {
    if ((margins[scout] > 0) != (margins.back() > 0)) {
      beyond.emplace_back(std::sqrt(inner(places[scout], places[scout])), scout);
    }
  }
  std::ranges::sort(beyond);
  std::vector<Coordinates> starts;
  for (const auto& [distance, scout] : beyond) {
    const auto is_like = [&, &place = places[scout], length = distance](const Coordinates& start) {
      return inner(start, place) > 0.5 * length * std::sqrt(inner(start, start));
    };
    if (starts.size() < starts_at_a_time && std::ranges::none_of(starts, is_like)) {
      starts.push_back(places[scout]);
    }
  }
  return starts;
}

/// `margins` has the point's, and then those a small step along each axis.
void improve(DesignPoint& point, std::span<const double> margins) {
  Coordinates falling(point.place.size());
  std::ranges::transform(margins.subspan(1), falling.begin(),
                         [&](double margin) { return (margins[0] - margin) / slope_step; });
  const double slope = normalise_length(falling);
  if (!(slope > 0 && slope < 1e90)) {
    return;
  }
  const double distance = std::clamp(inner(falling, point.place) + (margins[0] / slope), -9.0, 9.0);
  Coordinates move(falling.size());
  add_scaled(move, distance, falling);
  add_scaled(move, -1, point.place);
  const double length = normalise_length(move);
  add_scaled(point.place, std::min(length, 4.0), move);
  point.direction = std::move(falling);
}

std::vector<DesignSearch> first_searches(const FailureRegion& region, const UnitHistory& history,
                                         Trajectories& trajectories) {
  const std::vector<Coordinates> places = scouts(region.scores.size());
  ScorePoints points;
  place_points(region, places, history.scores.size(), points);
  trajectories.take(points);
  // The stops at which the boundary passes among the scouts, and the margins there.
  std::vector<std::pair<std::size_t, std::vector<double>>> crossed;
  std::vector<double> last;
  trajectories.walk(region.known, region.stops, true, {}, [&](std::size_t stop) {
    const auto margins = trajectories.margin();
    last.assign(margins.begin(), margins.end());
    const Extent range = active_kernels().extent(margins.data(), margins.size());
    if (range.least <= 0 && range.most > 0) {
      crossed.emplace_back(stop, last);
    }
  });
  std::vector<DesignSearch> searches;
  const auto add = [&](std::size_t stop, const Coordinates& start, bool is_failing) {
    // Until a slope is found, the way from the centre stands for the direction.
    Coordinates direction(start.size());
    add_scaled(direction, is_failing ? 1 : -1, start);
    normalise_length(direction);
    searches.push_back({.stop = stop, .point = {.place = start, .direction = direction}});
  };
  if (crossed.empty()) {
    const auto nearest = std::ranges::min_element(last.begin(), last.end() - 1, {},
                                                  [](double margin) { return std::abs(margin); });
    add(region.stops.size() - 1, places[static_cast<std::size_t>(nearest - last.begin())], true);
    return searches;
  }
  std::size_t done = never;
  // The region changes fastest at first.
  for (const double share : {0.0, 0.12, 0.4, 1.0}) {
    const auto index = static_cast<std::size_t>(share * static_cast<double>(crossed.size() - 1));
    const auto& [stop, margins] = crossed[index];
    if (std::exchange(done, index) != index) {
      for (const Coordinates& start : starts_among(places, margins)) {
        add(stop, start, margins.back() > 0);
      }
    }
  }
  return searches;
}

/// Leaves out repeats, and those that add nothing to the probability at their time.
std::vector<DesignPoint> distinct_points(const std::vector<DesignSearch>& searches) {
  std::vector<DesignPoint> found;
  for (auto first = searches.begin(); first != searches.end();) {
    const auto end = std::find_if(first, searches.end(),
                                  [&](const auto& search) { return search.stop != first->stop; });
    const auto square = [](const DesignSearch& search) {
      return inner(search.point.place, search.point.place);
    };
    const double nearest = square(*std::ranges::min_element(first, end, {}, square));
    const std::size_t earlier = found.size();
    for (; first != end; ++first) {
      DesignPoint point = first->point;
      point.importance = std::exp((nearest - square(*first)) / 2);
      const auto is_same = [&](const DesignPoint& other) {
        return inner(other.direction, point.direction) > 0.97;
      };
      if (point.importance > 1e-3 &&
          std::ranges::none_of(std::span(found).subspan(earlier), is_same)) {
        // Beyond an index of 6, accuracy is not sought.
        point.importance *= nearest > 40 ? 0.01 : 1;
        found.push_back(std::move(point));
      }
    }
  }
  return found;
}

}  // namespace

void place_points(const FailureRegion& region, std::span<const Coordinates> places,
                  std::size_t score_count, ScorePoints& points) {
  points.resize(score_count, places.size());
  for (std::size_t score = 0; score < score_count; ++score) {
    std::ranges::fill(points[score], 0.0);
  }
  for (std::size_t row = 0; row < region.scores.size(); ++row) {
    const std::span<double> values = points[region.scores[row]];
    for (std::size_t point = 0; point < places.size(); ++point) {
      values[point] = region.posterior.mean()[row];
      for (std::size_t column = 0; column <= row; ++column) {
        values[point] += region.posterior.factor(row, column) * places[point][column];
      }
    }
  }
}

std::vector<DesignPoint> design_points(const FailureRegion& region, const UnitHistory& history,
                                       Trajectories& trajectories) {
  std::vector<DesignSearch> searches = first_searches(region, history, trajectories);
  const std::size_t probes = region.scores.size() + 1;
  std::vector<std::size_t> chosen;
  std::vector<Stop> stops;
  for (const DesignSearch& search : searches) {
    if (chosen.empty() || chosen.back() != search.stop) {
      stops.push_back(region.stops[chosen.emplace_back(search.stop)]);
    }
  }
  std::vector<Coordinates> places(searches.size() * probes);
  ScorePoints points;
  for (std::size_t iteration = 0; iteration < design_iterations; ++iteration) {
    for (std::size_t probe = 0; probe < places.size(); ++probe) {
      places[probe] = searches[probe / probes].point.place;
      if (probe % probes > 0) {
        places[probe][(probe % probes) - 1] += slope_step;
      }
    }
    place_points(region, places, history.scores.size(), points);
    trajectories.take(points);
    trajectories.walk(region.known, stops, true, {}, [&](std::size_t stop) {
      const auto margins = trajectories.margin();
      for (std::size_t index = 0; index < searches.size(); ++index) {
        if (searches[index].stop == chosen[stop]) {
          improve(searches[index].point, margins.subspan(index * probes, probes));
        }
      }
    });
  }
  return distinct_points(searches);
}

}  // namespace wearline::detail
