// Values over the state, with a row for each rate and each bias, and how they move in time.
//
// A row moves by whole nodes, and remembers the fraction that is left over. So a state whose rate
// holds is never smeared, however many steps it takes.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "grid/drift/layout.hpp"
#include "wearline/buffer.hpp"

namespace wearline::detail {

/// What a gamma process adds to the state over some time, in nodes.
class GammaIncrements {
 public:
  GammaIncrements(double noise_shape, double span);

  /// Sets the rate, in nodes for each unit of time, and the most nodes that matter.
  void set(double rate, std::size_t nodes);
  /// Adds to `target` where these masses go. Its last node holds all that go beyond.
  void spread(std::span<const double> masses, std::span<double> target) const;
  /// Puts in the place of each value the mean of those that its node leads to.
  void average(std::span<double> values) const;

 private:
  std::vector<double> quantiles_;
  /// The probability of moving by each count of nodes, and by that count or more.
  std::vector<double> masses_;
  std::vector<double> tails_;
};

class RateRows {
 public:
  /// Sets all to 0. The `rates` must last. With noise, they are those of a gamma process.
  void reset(const EvenAxis& axis, std::span<const double> rates, std::size_t layers,
             double noise_shape, double time);
  void assign(const RateRows& other);

  [[nodiscard]] const EvenAxis& axis() const { return axis_; }
  [[nodiscard]] double time() const { return time_; }
  [[nodiscard]] std::size_t rate_count() const { return rates_.size(); }
  [[nodiscard]] std::size_t layers() const { return layers_; }
  [[nodiscard]] std::size_t size() const { return layers_ * rates_.size(); }
  [[nodiscard]] std::span<const double> row(std::size_t layer, std::size_t rate) const;
  std::span<double> row(std::size_t layer, std::size_t rate);
  /// By how much of a node this rate's rows lie beyond the axis: from -1/2 to 1/2.
  [[nodiscard]] double lead(std::size_t rate) const;

  /// A layer's sum over its rows, to the nearest node. A caller may add to it before `advance`.
  std::span<double> total(std::size_t layer);
  /// With that chance the rate is drawn anew, by these weights. All then moves on to a later time.
  void advance(double time, double chance, std::span<const double> weights);
  /// The transpose of that, for the likelihood of what comes later.
  void retreat(double time, double chance, std::span<const double> weights);
  /// Writes the sum of all rows at the axis's own nodes.
  void write_marginal(std::vector<double>& masses) const;

 private:
  [[nodiscard]] std::size_t stride() const;
  void set_shifts(double from, double to);

  EvenAxis axis_;
  std::span<const double> rates_;
  std::size_t layers_ = 0;
  double noise_shape_ = 0;
  double time_ = 0;
  /// The rows, then each layer's total, then one spare row.
  Buffer values_;
  bool has_totals_ = false;
  std::vector<std::size_t> shifts_;
};

/// Adds masses to an axis's nodes from a place on, which may lie between two nodes or off the axis.
void add_at(std::span<double> target, double place, std::span<const double> masses, double factor);

}  // namespace wearline::detail
