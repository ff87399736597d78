// One unit's priors and records, and the standard normal scores that its trajectories rest on.
//
// There is a score for each uncertain parameter and starting state, and more for what each repair
// draws anew. With noise, each gap between records has one for the advance of its clock, and two
// more place a time within a gap.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "ensemble/compiled_model.hpp"
#include "probability/gamma_quantiles.hpp"
#include "wearline/score_table.hpp"

namespace wearline::detail {

/// A time at which something is wanted, which comes after so many of the unit's records.
struct Stop {
  double time;
  std::size_t records;
  /// Whether the noise's clock keeps time exactly from the last record on.
  bool is_steady = false;
};

class UnitHistory {
 public:
  /// A number, or a table and the score that it is read at.
  struct Source {
    double value = 0;
    const ScoreTable* table = nullptr;
    std::size_t score = never;
    /// That of the table, which may be the same for many units.
    const Prior* prior = nullptr;
  };

  /// From one repair to the next: its parameters, and then its starting state.
  struct Life {
    std::size_t first_record;
    std::vector<Source> sources;
  };

  struct Score {
    /// The first record that tells of it.
    std::size_t informed_by = never;
    /// Whether it shapes the tails of the state, which the points must then reach.
    bool is_driving = false;
  };

  explicit UnitHistory(const CompiledModel& compiled);
  void load(std::size_t unit, std::span<const Record> given);

  [[nodiscard]] const CompiledModel& compiled() const { return *compiled_; }
  [[nodiscard]] const Observable& observable(std::size_t record) const;
  [[nodiscard]] const CompiledModel::Observed& observed(std::size_t record) const;
  [[nodiscard]] bool is_evidence(std::size_t record) const;
  /// Whether it shows that the component had not failed.
  [[nodiscard]] bool shows_survival(std::size_t record) const;
  /// The log likelihood in the state that suits it best.
  [[nodiscard]] double log_peak(std::size_t record) const;
  /// That of a parameter's prior if it is normal, and otherwise 0.
  [[nodiscard]] double normal_deviation(std::size_t parameter) const;
  [[nodiscard]] std::size_t life_after(std::size_t count) const;
  /// The time of the last of the first `count` records, or 0.
  [[nodiscard]] double last_time(std::size_t count) const {
    return count == 0 ? 0 : records[count - 1].time;
  }
  [[nodiscard]] Stop stop_at(double time) const;

  /// The scores that the first `count` records tell of.
  [[nodiscard]] std::vector<std::size_t> informed_scores(std::size_t count) const;
  /// Those, and all that failure rests on at some stops of one life.
  [[nodiscard]] std::vector<std::size_t> failure_scores(std::size_t count,
                                                        std::span<const Stop> stops) const;
  /// The distribution of the advance of the noise's clock over a span.
  const GammaQuantiles& advance_over(double span);

  std::vector<Record> records;
  std::vector<Life> lives;
  std::vector<Score> scores;
  /// With noise: the score of the first gap, which the others follow, and the first of those two.
  std::size_t first_gap = never;
  std::size_t bridge = never;
  /// The highest limit that the unit can have.
  double highest_limit = 0;
  /// Whether failure is judged by the time to the limit, and not by the distance to it.
  bool is_judged_by_life = false;

 private:
  Source source(const std::vector<Prior>& priors, std::size_t slot, bool is_driving);
  void add_life(std::size_t first_record);
  [[nodiscard]] std::size_t gaps_before(double time) const;
  void mark_informed(std::size_t record);

  const CompiledModel* compiled_;
  std::size_t unit_ = 0;
  /// Of the parameters, the initial state and the repaired one; and the priors that they are of.
  std::vector<std::optional<ScoreTable>> tables_;
  std::vector<const Prior*> tabled_;
  std::map<double, GammaQuantiles> advances_;
};

}  // namespace wearline::detail
