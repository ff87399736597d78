// Assesses many components whose state drifts at a rate, as a wall thins, each with its own priors
// and readings. The rate is steady, or is drawn anew at random times, or is that of a gamma
// process.
//
// The state and the rate are followed together on a grid that is laid out for each unit. The state
// only moves along that grid, so there is no table of transitions. No random numbers are drawn, and
// a unit's result depends neither on the other units nor on the threads.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "wearline/assessment.hpp"

namespace wearline {

// NOLINTBEGIN(readability-redundant-member-init): these let a member be left out without a warning

/// Each list has one prior for all units, or one for each.
struct DriftModel {
  std::vector<Prior> initial;
  /// If empty, a repair draws from `initial`. It leaves the rate as it is.
  std::vector<Prior> repaired{};
  /// Not negative.
  std::vector<Prior> rate;
  /// A component has failed once its state has reached this.
  std::vector<Prior> limit;
  /// What a unit's gauge adds to each of its biased readings. If empty, that is 0.
  std::vector<Prior> bias{};
  /// Whether the state falls at its rate, or rises; and where it stops.
  bool falls = true;
  double end = 0;
  /// The mean of the exponential time for which a rate holds.
  double rate_lasts = std::numeric_limits<double>::infinity();
  /// If above 0, the rate is steady, and multiplies a gamma process with the mean 1 and this shape
  /// in each unit of time.
  double noise_shape = 0;
  /// The ends of the steps, from 0.
  std::vector<double> times;
};

// NOLINTEND(readability-redundant-member-init)

struct DriftRecord {
  /// The last is for a row that tells nothing, such as a repair that was not done.
  enum class Kind : std::uint8_t { reading, biased_reading, repair, none };

  double time = 0;
  Kind kind = Kind::reading;
  /// A value; or the ends of a range, which may be infinite. `sd` is that of a normal error.
  double low = 0;
  double high = low;
  double sd = 0;
  /// The share of readings that are outliers, and that times an outlier's likelihood of this one.
  double outlier_share = 0;
  double outlier_likelihood = 0;
};

/// For each unit, its records in order of time.
using DriftRecords = std::vector<std::vector<DriftRecord>>;

/// The only quantity is the state. The parameters are the rate at the last record, and the bias.
Assessment assess(const DriftModel& model, const DriftRecords& records,
                  const AssessmentOptions& options = {}, const Execution& execution = {});

/// Gives only the records' log probabilities and the obstacles. The grids are those that suit
/// another model, with the same records but for their values. A fit keeps that one still, and so
/// has a smooth function of its own model's numbers.
Assessment weigh(const DriftModel& model, const DriftRecords& records, const DriftModel& layout,
                 const DriftRecords& layout_records, const Execution& execution = {});

}  // namespace wearline
