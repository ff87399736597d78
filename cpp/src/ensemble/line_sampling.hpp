// The probability of failure given some findings, by line sampling.
//
// Parallel lines run through standard normal space, in the direction in which the margin falls.
// Along each, the posterior density is integrated over the part that fails, at every time. That
// part's probability changes smoothly from line to line, so a small lattice of lines gives even a
// tiny probability to a per cent. Lines and nodes are doubled until their errors are small, and the
// lines are moved to where failure proves to lie.
//
// If a precise reading makes the posterior a thin, curved sheet, the lines instead cross that
// sheet.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "ensemble/failure_region.hpp"
#include "ensemble/importance_sample.hpp"
#include "ensemble/line_bundle.hpp"

namespace wearline::detail {

/// A place across the lines' direction that they should pass through, and how much that matters.
struct Waypoint {
  Coordinates across;
  double weight;
};

class LineSampler {
 public:
  LineSampler(UnitHistory& history, Worker& worker);

  FailureEstimate estimate(const FailureRegion& region, const ImportanceSample& sample,
                           bool is_finer);

 private:
  /// The count of lines, and how many times the usual nodes each has.
  struct Effort {
    bool operator==(const Effort&) const = default;

    std::size_t lines;
    std::size_t density;
  };

  [[nodiscard]] std::optional<Gaussian> far_parts() const;
  Gaussian far_spread(const Gaussian& wide, LineLayout& layout) const;
  [[nodiscard]] LineLayout along_failure(std::span<const DesignPoint> points) const;
  std::optional<LineLayout> across_reading();
  [[nodiscard]] std::vector<double> widenings() const;
  [[nodiscard]] std::size_t first_count(const LineLayout& layout) const;
  FailureEstimate refine(LineLayout layout, std::span<const DesignPoint> points, bool is_finer);
  [[nodiscard]] Effort raised(Effort effort, const LineLayout& layout, double line_error,
                              double node_error) const;
  [[nodiscard]] std::vector<Waypoint> troubled_places(const std::vector<double>& pf,
                                                      const std::vector<double>& errors,
                                                      double weight) const;
  double error_of_reach(const LineLayout& layout, std::span<const Gaussian> spreads,
                        const std::vector<double>& pf, std::vector<Waypoint>& missed);
  bool agrees_with_sample(const std::vector<double>& pf);

  UnitHistory* history_;
  Trajectories trajectories_;
  LineBundle bundle_;
  ScorePoints points_;
  const FailureRegion* region_ = nullptr;
  const ImportanceSample* sample_ = nullptr;
  /// Whether there is a reading, or the posterior is much narrower than the prior in some
  /// direction.
  bool is_narrow_ = false;
  /// If so and it is far from normal, a wider distribution that holds its far parts. Half of the
  /// lines then come from that.
  std::optional<Gaussian> far_parts_;
};

}  // namespace wearline::detail
