// Summaries of masses on the nodes of an axis.
#pragma once

#include <span>
#include <vector>

#include "grid/drift/layout.hpp"

namespace wearline::detail {

/// Writes the statistics of `Assessment`. Each node stands for its cell, but none is past
/// `ceiling`.
void write_statistics(const EvenAxis& axis, std::span<const double> masses, double ceiling,
                      std::span<double> result);
/// Turns them into those of the negated values.
void negate_statistics(std::span<double> statistics);

/// The probability that the state has reached a unit's limit.
class LimitShares {
 public:
  void load(const DriftUnit& unit);
  double reached(const EvenAxis& axis, std::span<const double> masses);

 private:
  const DriftUnit* unit_ = nullptr;
  /// For an uncertain limit: the probability that it lies under each node of the last axis.
  EvenAxis axis_;
  std::vector<double> shares_;
};

}  // namespace wearline::detail
