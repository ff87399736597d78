// Takes one unit forward through its records, and back again for the smoothed states on the way.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "grid/drift/rows.hpp"
#include "runtime/parallel.hpp"

namespace wearline::detail {

class DriftFilter {
 public:
  /// Is given the count of the records that have been taken in.
  using Visit = std::function<void(std::size_t)>;
  /// Is given the number of a step, and the masses then. The count of steps stands for the moment
  /// just after the last repair, or else for the start.
  using VisitStep = std::function<void(std::size_t, std::span<const double>)>;

  explicit DriftFilter(Worker& worker) : worker_(&worker) {}

  /// These must last until the next call.
  void load(const DriftUnit& unit, const DriftLayout& layout);
  /// Keeps what `smooth` needs for the steps from `first_kept` on. Throws Obstructed.
  void run(std::size_t first_kept, const Visit& visit);
  /// Visits the steps that were kept, which are those before the last record, latest first.
  void smooth(const VisitStep& visit);

  /// These are for the record that is being visited, or else the last.
  [[nodiscard]] const RateRows& rows() const { return rows_; }
  /// The time before it for which the rate has not yet had its chance to change.
  [[nodiscard]] double owed() const { return owed_; }
  /// The log probability of a reading given those before it, and that less the most it could be.
  [[nodiscard]] double log_probability() const { return log_probability_; }
  [[nodiscard]] double surprise() const { return surprise_; }
  [[nodiscard]] std::vector<double> rate_masses() const;
  [[nodiscard]] std::vector<double> bias_masses() const;

 private:
  /// The rate has its `chance` to change, and all moves on to the `time`, which may be a step's or
  /// a record's.
  struct Stage {
    double time;
    double chance;
    double owed;
    std::size_t step;
    std::size_t record;
  };

  void add_stages(double time, std::size_t next, std::size_t step);
  [[nodiscard]] std::vector<double> masses_of(const PriorCurve& start) const;
  /// Multiplies by a reading's likelihood, against that of the state that suits it best.
  void weigh(RateRows& rows, const DriftRecord& reading);
  void take_in(const DriftRecord& record);
  void take_back(const DriftRecord& record);
  [[nodiscard]] bool is_kept(const Stage& stage) const;

  Worker* worker_;
  const DriftUnit* unit_ = nullptr;
  const DriftLayout* layout_ = nullptr;
  std::vector<Stage> stages_;
  std::vector<double> weights_;
  std::vector<double> nodes_;
  std::vector<double> scratch_;
  RateRows rows_;
  double owed_ = 0;
  double log_probability_ = 0;
  double surprise_ = 0;
  std::size_t first_kept_ = 0;
  std::size_t kept_count_ = 0;
  std::vector<RateRows> kept_;
  RateRows later_;
  RateRows spare_;
};

}  // namespace wearline::detail
