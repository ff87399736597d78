// Integrates a density along some lines, over the parts where other functions have a given sign.
//
// All are known at the same nodes. Between nodes, each function and the log of the density are
// cubics, whose curvature is limited where neighbouring nodes show a kink. A normal density is so
// integrated all but exactly, however far out in its tail.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "ensemble/line_table.hpp"
#include "wearline/buffer.hpp"

namespace wearline::detail {

/// Values are given as [nodes, lines]. Each result has a number for each line, and lasts until the
/// next call.
class LineProfiles {
 public:
  /// The nodes ascend, and only each `stride`-th is used. The lines are a multiple of `lanes`.
  void set_nodes(std::span<const double> nodes, std::size_t stride, std::size_t lines);

  /// Returns the integral over where all the sets of values in `constraints` are above 0.
  std::span<const double> weigh(std::span<const double> logs, std::span<const double> constraints);
  /// The largest of each line's logs, which its integrals are relative to.
  [[nodiscard]] std::span<const double> log_scales() const { return log_scales_; }
  /// Returns the part of that integral over where these values are not above 0.
  std::span<const double> below_zero(std::span<const double> values);

 private:
  LineTable table_{};
  std::vector<LineInterval> intervals_;
  Buffer workspace_;
  std::vector<double> log_scales_;
  std::vector<double> sums_;
};

}  // namespace wearline::detail
