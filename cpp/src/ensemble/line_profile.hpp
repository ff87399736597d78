// Integrates a density along one line, over the parts where other functions have a given sign.
//
// All are known at the same nodes. Between nodes, each function and the log of the density are
// cubics, whose curvature is limited where neighbouring nodes show a kink. A normal density is so
// integrated all but exactly, however far out in its tail.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace wearline::detail {

class LineProfile {
 public:
  /// The nodes ascend. Of any values, only each `stride`-th is used, as is of these.
  LineProfile(std::span<const double> nodes, std::size_t stride);

  /// Starts a line. Returns the largest of the logs, which integrals are relative to.
  double begin(const double* log_density);
  /// Rules out where these values are not above 0.
  void constrain(const double* values);
  /// Returns the integral over all that is not ruled out. It comes before any `below_zero`.
  double integrate();
  /// Returns the integral over where these values are not above 0.
  [[nodiscard]] double below_zero(const double* values) const;

 private:
  /// Over one interval, in its share s: start + s (rise + (s - 1) (bend + s twist)).
  struct Cubic {
    template <typename Share>
    [[nodiscard]] Share at(Share share) const {
      return start + (share * (rise + ((share - 1) * (bend + (share * twist)))));
    }

    double start;
    double rise;
    double bend;
    double twist;
  };

  [[nodiscard]] Cubic cubic(const double* values, std::size_t stride, std::size_t interval) const;
  /// Places along the line are an interval's number plus the share of it.
  [[nodiscard]] double root(const double* values, std::size_t interval) const;
  [[nodiscard]] double within(std::size_t interval, double from) const;
  [[nodiscard]] double above(double place) const;

  std::size_t stride_;
  std::vector<double> widths_;
  /// The inverses of each width, and of its sum with the next.
  std::vector<double> per_width_;
  std::vector<double> per_pair_;
  std::vector<double> logs_;
  std::vector<Cubic> log_cubics_;
  /// The integral from each node on.
  std::vector<double> tails_;
  double lowest_ = 0;
  double highest_ = 0;
};

}  // namespace wearline::detail
