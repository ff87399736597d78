// Follows one unit's trajectories from many points of standard normal space at once.
//
// A walk passes the unit's records and some stops in order of time. At each, the caller asks for
// what it needs, and only that is computed. Growth that can jump is taken from the last event
// straight to the time in hand, so what does not depend on that time is found once.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "ensemble/unit_history.hpp"
#include "modeling/evaluator.hpp"
#include "runtime/parallel.hpp"

namespace wearline::detail {

/// A row of `count` values for each of a unit's scores.
class ScorePoints {
 public:
  /// Leaves the values as they happen to be.
  void resize(std::size_t scores, std::size_t count) {
    count_ = count;
    values_.resize(scores * count);
  }
  /// Drops all points but these, whose numbers ascend.
  void keep(std::span<const std::size_t> kept);
  [[nodiscard]] std::size_t size() const { return count_; }
  std::span<double> operator[](std::size_t score) {
    return std::span(values_).subspan(score * count_, count_);
  }
  std::span<const double> operator[](std::size_t score) const {
    return std::span(values_).subspan(score * count_, count_);
  }

 private:
  std::vector<double> values_;
  std::size_t count_ = 0;
};

class Trajectories {
 public:
  using Visit = std::function<void(std::size_t)>;
  /// Is given values that are above 0 wherever a finding is possible.
  using Constrain = std::function<void(std::span<const double>)>;

  Trajectories(UnitHistory& history, Worker& worker);

  /// Takes `count` of the points from `first` on. They must last until the next call.
  void take(const ScorePoints& points, std::size_t first, std::size_t count);
  void take(const ScorePoints& points) { take(points, 0, points.size()); }
  /// Goes through the first `known` records and the stops, visiting each finding and stop by its
  /// number. If it is `smooth`, margins are fit to be interpolated; otherwise only their signs are.
  void walk(std::size_t known, std::span<const Stop> stops, bool smooth, const Visit& at_finding,
            const Visit& at_stop);
  /// Sets what the history needs to know of the limit.
  void survey_limit();

  // These are for the time that is being visited.
  /// Above 0 unless the component is failed.
  std::span<const double> margin();
  std::span<const double> operator[](std::size_t term);
  /// Adds a finding's log likelihood to `logs`, and passes on what it rules out.
  void weigh(std::size_t record, std::span<double> logs, const Constrain& constrain);

 private:
  void begin_life(std::size_t life);
  void begin_span();
  void apply(std::size_t record);
  void advance(const Stop& stop, std::size_t known);
  void draw_advance(double span, std::size_t score, std::vector<double>& values);
  void grow();
  void grow_over_span(double time);
  void settle_state();
  void find_life();
  void search_life(std::span<double> lives);
  void integrate_life(std::span<double> lives);
  void set_clocks(double time);
  [[nodiscard]] std::size_t growth_term() const;
  [[nodiscard]] std::span<const double> scores(std::size_t score) const;

  UnitHistory* history_;
  const CompiledModel* compiled_;
  const CompiledModel::Variables* variables_;
  Worker* worker_;
  Evaluator evaluator_;
  bool is_noisy_;
  const ScorePoints* points_ = nullptr;
  std::size_t first_ = 0;
  /// What each parameter, and then the starting state, now holds at these points. What follows from
  /// those that stay is not found again, even for the next unit.
  std::vector<UnitHistory::Source> held_;
  bool is_by_life_ = false;

  double time_ = 0;
  /// When the last repair was, and the last repair or action.
  double renewed_ = 0;
  double born_ = 0;
  std::size_t actions_ = 0;
  /// The time that growth goes on from, and with noise the clock then, since the last repair.
  double start_time_ = 0;
  std::vector<double> start_clock_;
  bool has_state_ = false;
  bool has_life_ = false;
  /// With noise: the gap in hand, and the time and the clock's lead at its start.
  std::size_t gap_ = 0;
  double gap_time_ = 0;
  std::vector<double> gap_lead_;
  std::vector<double> spare_;
  std::vector<double> other_spare_;
};

}  // namespace wearline::detail
