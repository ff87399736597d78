// Sums what the lines hold into probabilities of failure, and estimates their errors.
#pragma once

#include <cstddef>
#include <vector>

namespace wearline::detail {

struct FailureEstimate {
  std::vector<double> pf;
  /// The largest estimated error of a reliability index.
  double error = 0;
};

/// For each line: the posterior's mass, and at each stop the mass that fails, as [stops, lines].
/// Both are to be multiplied by the exponential of its log scale.
struct LineIntegrals {
  void reset(std::size_t lines, std::size_t stops);
  /// Multiplies the scales in, so that the largest mass is 1. Returns false if there is none.
  bool rescale();
  /// At each stop.
  [[nodiscard]] std::vector<double> probabilities() const;
  /// At each stop, the error of the index, from how far parts of the lattice disagree.
  [[nodiscard]] std::vector<double> errors(const std::vector<double>& pf) const;

  std::vector<double> log_scales;
  std::vector<double> totals;
  std::vector<double> failing;
};

/// Turns a change of a probability into one of its reliability index. Beyond an index of 5 either
/// way, where less accuracy is sought, a change counts for less and less.
double index_change(double pf, double change);

}  // namespace wearline::detail
