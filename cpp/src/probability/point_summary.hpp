// Moments and quantiles of one set of weighted points.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/kernels.hpp"

namespace wearline::detail {

/// The mean, the deviation, the skewness and the kurtosis come before the quantiles.
constexpr std::size_t moment_count = 4;

void require_levels(std::span<const double> levels);
/// Throws InputError unless they are finite, not negative, and not all zero.
double total_weight(std::span<const double> weights);

/// From the first weight above `least` to the last. Empty if there is none.
std::span<const double> trimmed(std::span<const double> weights, double least);

/// The total weight, and the weighted sums of powers about a centre near the mean.
struct Moments {
  static Moments of(std::span<const double> values, std::span<const double> weights);
  void add(const Moments& other);

  double total = 0;
  double centre = 0;
  PowerSums sums{};
};

/// Keeps its working memory from one set to the next.
class PointSummary {
 public:
  /// Points that stand for a density need not be searched for a quantile. It is interpolated in a
  /// bin of a histogram, if that holds under `smooth_share` of the weight.
  explicit PointSummary(std::span<const double> levels, double smooth_share = 0)
      : levels_(levels), smooth_share_(smooth_share) {}

  /// `widths` may be empty. Returns false if a value or a width is not valid.
  bool write(const Moments& moments, std::span<const double> values, std::span<const double> widths,
             std::span<const double> weights, double* result);

 private:
  struct Interval {
    double low;
    double high;
    double weight;
  };

  struct Point {
    double value;
    double weight;
  };

  void write_point_quantiles(std::span<const double> values, std::span<const double> weights,
                             double total, double* result);
  static double point_quantile(std::span<Point> points, double target);
  void write_quantiles(double total, double* result);
  void write_ordered_quantiles(double total, double* result);
  double quantile(std::span<const Interval> open, double target, double low, double high);

  std::span<const double> levels_;
  double smooth_share_;
  std::vector<Interval> all_;
  std::vector<Interval> active_;
  std::vector<Point> near_;
};

}  // namespace wearline::detail
