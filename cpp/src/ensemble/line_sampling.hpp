// The probability of failure given some findings, by line sampling.
//
// Parallel lines run through standard normal space, in the direction in which the margin falls.
// Along each, the posterior density is integrated over the part that fails, at every time. That
// part's probability changes smoothly from line to line, so a small lattice of lines gives even a
// tiny probability to a per cent. Lines and nodes are doubled until their errors are small, and the
// lines are moved to where failure proves to lie.
//
// The nodes of a line are densest at its anchor. That is where the component would just have failed
// at the last finding that it survived, since the likelihood changes fastest there. If a precise
// reading makes the posterior a thin, curved sheet, the lines instead cross that sheet, and are
// anchored on it.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "ensemble/failure_region.hpp"
#include "ensemble/importance_sample.hpp"
#include "ensemble/line_errors.hpp"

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
  /// In the region's coordinates.
  struct Layout {
    Coordinates direction;
    /// The finding that the lines are anchored on, if any, and whether by its reading.
    std::size_t anchor = never;
    bool crosses_reading = false;
    /// The nodes' spacing at the anchor.
    double finest = 1;
  };

  /// A line's nodes lie at `place` plus `scale` times those of all lines.
  struct Anchor {
    std::size_t line;
    double place = 0;
    double scale = 1;
  };

  [[nodiscard]] std::optional<Gaussian> far_parts() const;
  [[nodiscard]] Layout along_failure(std::span<const DesignPoint> points) const;
  std::optional<Layout> across_reading();
  FailureEstimate refine(const Layout& layout, std::span<const DesignPoint> points,
                         std::size_t most_lines, bool is_finer);
  void integrate_all(const Layout& layout, std::size_t density);
  [[nodiscard]] std::vector<Waypoint> troubled_places(const std::vector<double>& pf,
                                                      const std::vector<double>& errors,
                                                      double weight) const;
  double error_of_nodes(const std::vector<double>& pf);
  double error_of_reach(const Layout& layout, std::span<const Gaussian> spreads,
                        const std::vector<double>& pf, std::vector<Waypoint>& missed);
  Gaussian far_spread(const Layout& layout);
  void lay_lines(const Layout& layout, std::span<const Gaussian> spreads, std::size_t count);
  void find_anchors(const Layout& layout, std::span<Anchor> anchors);
  void fit_to_reading(const Layout& layout, std::vector<Anchor>& anchors);
  void set_nodes(const Layout& layout, std::span<const Anchor> anchors, std::size_t density);
  void place_nodes(std::span<const Anchor> anchors, std::span<const double> nodes);
  [[nodiscard]] std::size_t checked_stride() const;
  void weigh_nodes(std::span<const Stop> stops);
  void integrate(std::span<const Anchor> anchors);
  std::span<const double> anchor_values(const Layout& layout);

  UnitHistory* history_;
  Trajectories trajectories_;
  const FailureRegion* region_ = nullptr;
  const ImportanceSample* sample_ = nullptr;
  /// Whether there is a reading, or the posterior is much narrower than the prior in some
  /// direction.
  bool is_narrow_ = false;
  /// If so and it is far from normal, a wider distribution that holds its far parts. Half of the
  /// lines then come from that.
  std::optional<Gaussian> far_parts_;
  /// How far from the centre the nodes must be dense.
  double dense_reach_ = 0;
  /// The log of the largest density that a line has had at a reading.
  double heaviest_ = 0;
  /// For each line: its place across the direction, the scores of its point that is nearest to the
  /// centre, and the log of its weight.
  std::vector<Coordinates> offsets_;
  ScorePoints origins_;
  std::vector<double> log_weights_;
  /// The direction as a move in the scores, and how many of those reach to the end of the priors.
  std::vector<double> heading_;
  double reach_ = 0;
  std::vector<double> nodes_;
  ScorePoints points_;
  std::vector<double> logs_;
  std::vector<double> constraints_;
  std::vector<double> margins_;
  /// Of all lines; of those that are checked; and of those with every second node.
  LineIntegrals fine_;
  LineIntegrals checked_;
  LineIntegrals coarse_;
};

}  // namespace wearline::detail
