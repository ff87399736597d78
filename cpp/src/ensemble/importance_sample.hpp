// A unit's posterior as weighted lattice points, which are updated finding by finding.
//
// The points start from the prior, somewhat widened. While enough of them stay effective, a finding
// only changes their weights. Otherwise they are drawn anew from a normal distribution that is
// fitted to the posterior, which is approached by tempering, and again from the prior. Where the
// posterior is a thin, curved sheet, no normal distribution fits well: many more points are then
// drawn, and the light ones are thinned out.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "ensemble/trajectories.hpp"
#include "probability/gaussian.hpp"

namespace wearline::detail {

class ImportanceSample {
 public:
  ImportanceSample(UnitHistory& history, Worker& worker);

  /// Draws so many points from the prior of the unit that the history holds. A reading makes the
  /// condition worth knowing closely, so there may be more points after one.
  void start(std::size_t count, std::size_t count_after_reading);
  /// Takes in the next finding. Returns its log probability, given those before it.
  double update(std::size_t record);

  /// They are at these points.
  Trajectories& trajectories() { return trajectories_; }
  /// They sum to 1.
  [[nodiscard]] std::span<const double> weights() const { return weights_; }
  /// The normal distribution with the moments of some scores, given the first `known` records.
  [[nodiscard]] Gaussian fitted(std::span<const std::size_t> scores, std::size_t known) const;
  /// The same for the posterior's density to a power under 1, which brings out its far parts.
  [[nodiscard]] Gaussian fitted(std::span<const std::size_t> scores, std::size_t known,
                                double power) const;
  [[nodiscard]] const ScorePoints& points() const { return points_; }

 private:
  struct Draw {
    Gaussian proposal;
    std::size_t count;
    double widening;
    /// How many records the proposal allows for.
    std::size_t known = 0;
  };

  [[nodiscard]] double scale_of(const Draw& draw, std::size_t score) const;
  [[nodiscard]] bool is_as_prior(const Draw& draw, std::size_t score) const;
  void draw(const std::vector<Draw>& draws);
  void write_log_density(const Draw& draw, std::vector<double>& logs);
  [[nodiscard]] Gaussian moments(std::span<const std::size_t> scores, std::size_t known,
                                 std::span<const double> weights) const;
  void weigh_all(std::size_t known);
  /// Sets the weights to those logs times `power`. Returns the effective count of points.
  double set_weights(std::span<const double> logs, double power = 1);
  bool temper(double wanted);
  /// Leaves about `aim` points.
  void redraw(std::size_t known, std::size_t aim);
  void thin_out(bool many, std::size_t aim);

  UnitHistory* history_;
  Trajectories trajectories_;
  ScorePoints points_;
  ScorePoints standard_;
  std::size_t usual_count_ = 0;
  std::size_t count_after_reading_ = 0;
  /// Which scores were widened for the first points, and their logs; while those are the points.
  std::vector<bool> first_driving_;
  std::vector<double> first_logs_;
  /// For each point: the log of prior over proposal, and then that times the likelihoods.
  std::vector<double> prior_logs_;
  std::vector<double> logs_;
  /// The log of the density that it was drawn with.
  std::vector<double> proposal_logs_;
  /// The least of the values that findings need to be above 0.
  std::vector<double> slack_;
  std::vector<double> weights_;
  std::vector<double> scratch_;
  /// The log of the sum that the weights had, and the log probability of the findings so far.
  double log_total_ = 0;
  double log_evidence_ = 0;
};

}  // namespace wearline::detail
