// Parallel lines through a failure region, and the integrals of the posterior along them.
//
// The nodes of a line are densest at its anchor. That is where the component would just have failed
// at the last finding that it survived, since the likelihood changes fastest there. Lines that
// cross the thin sheet of a precise reading are instead anchored on that sheet.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "ensemble/failure_region.hpp"
#include "ensemble/line_errors.hpp"
#include "ensemble/line_profile.hpp"

namespace wearline::detail {

/// In the region's coordinates.
struct LineLayout {
  Coordinates direction;
  /// The finding that the lines are anchored on, if any, and whether by its reading.
  std::size_t anchor = never;
  bool crosses_reading = false;
  /// The nodes' spacing at the anchor.
  double finest = 1;
  /// How far from the centre the nodes must be dense.
  double dense_reach = 7;
};

/// The mirror that swaps the first axis and a direction. The other axes then lie across that.
Coordinates mirrored(const Coordinates& direction, Coordinates place);

class LineBundle {
 public:
  LineBundle(UnitHistory& history, Worker& worker);

  /// Places the lines across their direction. The region and the layout must last.
  void lay(const FailureRegion& region, const LineLayout& layout, std::span<const Gaussian> spreads,
           std::size_t count);
  /// With so many times the usual nodes. Returns false if no line holds anything.
  bool integrate_all(std::size_t density);
  /// In the reliability index, given pf from all lines.
  double error_of_nodes(const std::vector<double>& pf);

  /// Each line's place across the direction.
  [[nodiscard]] const std::vector<Coordinates>& offsets() const { return offsets_; }
  [[nodiscard]] const LineIntegrals& integrals() const { return resolutions_[0].integrals; }

 private:
  /// A line's nodes lie at `place` plus `scale` times those of all lines.
  struct Anchor {
    std::size_t line;
    double place = 0;
    double scale = 1;
  };

  struct Resolution {
    LineProfiles profiles;
    LineIntegrals integrals;
  };

  void find_anchors(std::span<Anchor> anchors);
  std::span<const double> anchor_values();
  void fit_to_reading(std::vector<Anchor>& anchors);
  [[nodiscard]] double spacing_at(double reached, double lag, bool is_ruled_out) const;
  void set_nodes(std::span<const Anchor> anchors, std::size_t density);
  void place_nodes(std::span<const Anchor> anchors, std::span<const double> nodes);
  void weigh_nodes(std::span<const Stop> stops, const Trajectories::Visit& at_stop);
  void integrate(std::span<const Anchor> anchors);

  UnitHistory* history_;
  Trajectories trajectories_;
  const FailureRegion* region_ = nullptr;
  const LineLayout* layout_ = nullptr;
  std::vector<Coordinates> offsets_;
  /// For each line: the scores of its point that is nearest to the centre, and its log weight.
  ScorePoints origins_;
  std::vector<double> log_weights_;
  /// The direction as a move in the scores, and how many of those reach to the end of the priors.
  std::vector<double> heading_;
  double reach_ = 0;
  /// The log of the largest density that a line has had at a reading.
  double heaviest_ = 0;
  std::vector<double> nodes_;
  ScorePoints points_;
  std::vector<double> logs_;
  std::vector<double> constraints_;
  std::vector<double> margins_;
  std::vector<double> starts_;
  std::vector<double> steps_;
  /// With all nodes, and with every second one.
  std::array<Resolution, 2> resolutions_;
};

}  // namespace wearline::detail
