// One unit's priors and records, turned so that its state rises.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "wearline/drift.hpp"

namespace wearline::detail {

/// A prior, which can be read both ways.
class PriorCurve {
 public:
  static constexpr std::size_t intervals = 1024;

  PriorCurve(const Prior& prior, bool is_negated);

  [[nodiscard]] bool is_certain() const { return values_.size() == 1; }
  [[nodiscard]] double at(double score) const;
  /// Half the range that holds the middle 68%.
  [[nodiscard]] double deviation() const { return (at(1) - at(-1)) / 2; }
  /// The probability of lying above `low` and not above `high`, which keeps its digits in the
  /// tails.
  [[nodiscard]] double between(double low, double high) const;
  /// Writes the probabilities of evenly spaced nodes, which sum to 1.
  void write_masses(double first, double spacing, std::span<double> masses) const;

 private:
  [[nodiscard]] double score_of(double value) const;

  std::vector<double> values_;
};

struct DriftUnit {
  DriftUnit(const DriftModel& model, std::span<const DriftRecord> given, std::size_t unit);

  [[nodiscard]] bool is_noisy() const { return noise_shape > 0; }
  /// The count of the records up to the last repair, or else 0.
  [[nodiscard]] std::size_t renewal() const;

  PriorCurve initial;
  PriorCurve repaired;
  PriorCurve rate;
  PriorCurve limit;
  PriorCurve bias;
  double ceiling;
  /// How often the rate is drawn anew in a unit of time.
  double switching;
  double noise_shape;
  std::span<const double> times;
  std::vector<DriftRecord> records;
};

inline bool is_reading(const DriftRecord& record) {
  return record.kind == DriftRecord::Kind::reading ||
         record.kind == DriftRecord::Kind::biased_reading;
}

inline bool is_repair(const DriftRecord& record) {
  return record.kind == DriftRecord::Kind::repair;
}

}  // namespace wearline::detail
