// Spreads the image of each cell over the grid.
#include "wearline/cell_integration.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "grid/block.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

using detail::require;

/// A density that rises between the first two knots, is flat, and falls between the last two.
class Trapezoid {
 public:
  explicit Trapezoid(const std::array<double, 4>& knots) : knots_(knots) {
    for (const auto& [low, high] : {std::pair{0, 1}, {2, 3}, {0, 2}, {1, 3}, {1, 2}}) {
      const double least = std::min(knots_[low], knots_[high]);
      knots_[high] = std::max(knots_[low], knots_[high]);
      knots_[low] = least;
    }
    height_ = 2 / ((knots_[3] - knots_[0]) + (knots_[2] - knots_[1]));
  }

  [[nodiscard]] double low() const { return knots_[0]; }
  [[nodiscard]] double high() const { return knots_[3]; }

  /// From above, because failure lies there and a small probability must keep its digits.
  [[nodiscard]] double beyond(double position) const {
    if (position >= knots_[3]) {
      return 0;
    }
    if (position <= knots_[0]) {
      return 1;
    }
    if (position > knots_[2]) {
      const double rest = knots_[3] - position;
      return 0.5 * height_ * rest * rest / (knots_[3] - knots_[2]);
    }
    if (position >= knots_[1]) {
      return height_ * ((0.5 * (knots_[3] - knots_[2])) + (knots_[2] - position));
    }
    const double past = position - knots_[0];
    return 1 - (0.5 * height_ * past * past / (knots_[1] - knots_[0]));
  }

 private:
  std::array<double, 4> knots_;
  double height_;
};

/// Collects one row of the table: the cells, then the failed state.
class RowBuilder {
 public:
  RowBuilder(std::span<const double> edges, double limit)
      : edges_(edges), cells_(edges.size() - 1), limit_(limit), row_(cells_), first_(cells_) {}

  void add(const Trapezoid& image, double weight) {
    if (image.low() >= limit_ ||
        (std::isinf(image.high()) && image.high() >= limit_ && std::isfinite(limit_))) {
      // Growth to infinity within a rectangle fails all of it, which errs on the safe side.
      failed_ += weight;
    } else if (std::isinf(image.low()) || std::isinf(image.high())) {
      add_point(std::isinf(image.high()) ? image.high() : image.low(), weight);
    } else if (image.low() == image.high()) {
      add_point(image.low(), weight);
    } else {
      add_spread(image, weight);
    }
  }

  void finish(SparseRows& rows, std::size_t layer_start) {
    for (std::size_t cell = first_; cell < end_; ++cell) {
      append(rows, layer_start + cell, std::exchange(row_[cell], 0.0));
    }
    append(rows, layer_start + cells_, std::exchange(failed_, 0.0));
    rows.starts.push_back(static_cast<std::int64_t>(rows.values.size()));
    first_ = cells_;
    end_ = 0;
    most_below_ = std::max(most_below_, std::exchange(below_, 0.0));
    most_above_ = std::max(most_above_, std::exchange(above_, 0.0));
  }

  void add_failed() { failed_ = 1; }
  [[nodiscard]] double most_below() const { return most_below_; }
  [[nodiscard]] double most_above() const { return most_above_; }

 private:
  static void append(SparseRows& rows, std::size_t state, double value) {
    if (value > 0) {
      rows.columns.push_back(static_cast<std::int64_t>(state));
      rows.values.push_back(value);
    }
  }

  void deposit(std::size_t cell, double weight) {
    row_[cell] += weight;
    first_ = std::min(first_, cell);
    end_ = std::max(end_, cell + 1);
  }

  /// Successive images lie close together, so the search starts from the last one.
  std::size_t locate(double position) {
    while (hint_ > 0 && position < edges_[hint_]) {
      --hint_;
    }
    while (hint_ + 1 < cells_ && position >= edges_[hint_ + 1]) {
      ++hint_;
    }
    return hint_;
  }

  [[nodiscard]] double centre(std::size_t cell) const {
    return 0.5 * (edges_[cell] + edges_[cell + 1]);
  }

  /// Shared between the two nearest centres, which keeps its mean.
  void add_point(double position, double weight) {
    below_ += position < edges_.front() ? weight : 0;
    above_ += position > edges_.back() ? weight : 0;
    const std::size_t cell = locate(position);
    const bool down = position < centre(cell);
    if (down ? cell == 0 : (cell + 1 == cells_ || edges_[cell + 1] >= limit_)) {
      deposit(cell, weight);
      return;
    }
    const std::size_t other = down ? cell - 1 : cell + 1;
    const double share = std::min(1.0, (position - centre(cell)) / (centre(other) - centre(cell)));
    deposit(cell, weight * (1 - share));
    deposit(other, weight * share);
  }

  void add_spread(const Trapezoid& image, double weight) {
    const double failing = image.beyond(limit_);
    failed_ += weight * failing;
    double rest = image.beyond(edges_.front());
    if (rest < 1) {
      below_ += weight * (1 - rest);
      deposit(0, weight * (1 - std::max(rest, failing)));
    }
    for (std::size_t cell = locate(image.low()); cell < cells_ && rest > failing; ++cell) {
      const double next = std::clamp(image.beyond(edges_[cell + 1]), failing, rest);
      deposit(cell, weight * (rest - next));
      rest = next;
    }
    if (rest > failing) {
      above_ += weight * (rest - failing);
      deposit(cells_ - 1, weight * (rest - failing));
    }
  }

  std::span<const double> edges_;
  std::size_t cells_;
  double limit_;
  std::vector<double> row_;
  std::size_t first_;
  std::size_t end_ = 0;
  std::size_t hint_ = 0;
  double failed_ = 0;
  double below_ = 0;
  double above_ = 0;
  double most_below_ = 0;
  double most_above_ = 0;
};

/// Returns where each layer's pieces start, and their end.
std::vector<std::size_t> check(const SampledGrowth& growth) {
  const auto is_nan = [](double value) { return std::isnan(value); };
  require(growth.edges.size() >= 2 && std::ranges::none_of(growth.edges, is_nan) &&
              std::ranges::is_sorted(growth.edges) &&
              std::isfinite(growth.edges.back() - growth.edges.front()),
          "the edges of a grid must be at least two, finite and ascending");
  for (std::size_t edge = 2; edge < growth.edges.size(); ++edge) {
    require(growth.edges[edge] > growth.edges[edge - 2], "a grid has the same point twice");
  }
  require(growth.parts > 0 && growth.parts <= growth.images.size() &&
              (growth.ends == 1 || growth.ends == 2),
          "a cell needs at least one part, and a piece one or two ends");
  require(!growth.layers.empty() && growth.layers.size() == growth.weights.size(),
          "each piece needs a layer and a weight");
  const std::size_t points = ((growth.edges.size() - 1) * growth.parts) + 1;
  require(
      growth.images.size() == growth.limits.size() * growth.weights.size() * growth.ends * points,
      "the images must have the shape [blocks, pieces, ends, cells * parts + 1]");
  require(std::ranges::none_of(growth.limits, is_nan), "a failure limit is NaN");
  require(std::ranges::none_of(growth.images, is_nan), "the growth function gave NaN");

  std::vector<std::size_t> starts{0};
  for (std::size_t piece = 0; piece < growth.layers.size(); ++piece) {
    if (piece > 0 && growth.layers[piece] == starts.size()) {
      starts.push_back(piece);
    }
    require(growth.layers[piece] + 1 == starts.size(), "layers must ascend from 0 without gaps");
  }
  starts.push_back(growth.layers.size());
  detail::require_states((starts.size() - 1) * growth.edges.size());
  return starts;
}

}  // namespace

IntegratedGrowth integrate_cells(const SampledGrowth& growth, const Execution& execution) {
  const std::vector<std::size_t> layer_starts = check(growth);
  const std::size_t layers = layer_starts.size() - 1;
  const std::size_t cells = growth.edges.size() - 1;
  const std::size_t points = (cells * growth.parts) + 1;
  const std::size_t blocks = growth.limits.size();
  const std::size_t far_end = (growth.ends - 1) * points;

  std::vector<double> weights(growth.weights.begin(), growth.weights.end());
  for (std::size_t layer = 0; layer < layers; ++layer) {
    const auto piece_weights = std::span(weights).subspan(
        layer_starts[layer], layer_starts[layer + 1] - layer_starts[layer]);
    const double sum = detail::require_distribution(piece_weights, "the weight of layer ", layer);
    for (double& weight : piece_weights) {
      weight /= sum * static_cast<double>(growth.parts);
    }
  }

  std::vector<std::shared_ptr<const detail::Block>> built(blocks);
  std::vector<double> below(blocks);
  std::vector<double> above(blocks);
  std::vector<SparseRows> scratch(detail::thread_count(blocks, execution));
  detail::parallel_for(blocks, execution, [&](std::size_t block, detail::Worker& worker) {
    const double* images = growth.images.data() + (block * weights.size() * growth.ends * points);
    RowBuilder row(growth.edges, growth.limits[block]);
    SparseRows& rows = scratch[worker.index()];
    rows.starts.resize(1);
    rows.columns.clear();
    rows.values.clear();
    for (std::size_t layer = 0; layer < layers; ++layer) {
      for (std::size_t cell = 0; cell < cells; ++cell) {
        for (std::size_t piece = layer_starts[layer]; piece < layer_starts[layer + 1]; ++piece) {
          const double* corner = images + (piece * growth.ends * points) + (cell * growth.parts);
          for (std::size_t part = 0; part < growth.parts; ++part, ++corner) {
            row.add(Trapezoid({corner[0], corner[1], corner[far_end], corner[far_end + 1]}),
                    weights[piece]);
          }
          worker.advance(32 * growth.parts);
        }
        row.finish(rows, layer * (cells + 1));
      }
      row.add_failed();
      row.finish(rows, layer * (cells + 1));
    }
    built[block] = std::make_shared<const detail::Block>(rows);
    below[block] = row.most_below();
    above[block] = row.most_above();
  });
  return {.transition = Transition(layers * (cells + 1), std::move(built)),
          .below = std::ranges::max(below),
          .above = std::ranges::max(above)};
}

}  // namespace wearline
