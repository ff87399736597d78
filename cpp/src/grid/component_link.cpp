// Checks how a component depends on the hyperparameters, and applies that one axis at a time.
#include <algorithm>
#include <cmath>
#include <utility>

#include "grid/messenger.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "wearline/hierarchy.hpp"

namespace wearline {
namespace {

void require_finite_row(std::span<const double> row) {
  const detail::Extent extent = detail::active_kernels().extent(row.data(), row.size());
  detail::require(
      !std::isnan(extent.total) && std::isfinite(extent.least) && std::isfinite(extent.most),
      "the values that pass between a component and the hyperparameters must be finite");
}

/// Each node's index in a tensor that has the given stride along each axis of the grid.
std::vector<std::size_t> places_of_nodes(const std::vector<std::size_t>& grid,
                                         const std::vector<std::size_t>& strides) {
  std::vector<std::size_t> places{0};
  for (std::size_t axis = grid.size(); axis-- > 0;) {
    const std::size_t inner = places.size();
    places.resize(inner * grid[axis]);
    for (std::size_t node = inner; node < places.size(); ++node) {
      places[node] = places[node - inner] + strides[axis];
    }
  }
  return places;
}

}  // namespace

ComponentLink::ComponentLink(const std::vector<std::size_t>& grid,
                             std::optional<std::size_t> start_axis,
                             std::vector<Parameter> parameters, std::vector<std::size_t> ranks)
    : parameters_(std::move(parameters)),
      transposed_(parameters_.size()),
      ranks_(std::move(ranks)) {
  using detail::require;
  double node_bytes = 8;
  for (const std::size_t size : grid) {
    require(size > 0, "each hyperparameter needs a node");
    node_bytes *= static_cast<double>(size);
  }
  require_memory(node_bytes, "the grid of the hyperparameters", {});

  std::vector<std::size_t> strides(grid.size());
  const auto claim = [&](std::optional<std::size_t> axis) -> std::size_t {
    if (!axis) {
      return 1;
    }
    require(*axis < grid.size() && strides[*axis] == 0,
            "each shared variable needs an axis of the grid to itself");
    strides[*axis] = distinct_nodes_;
    distinct_nodes_ *= grid[*axis];
    return grid[*axis];
  };
  std::size_t points = 1;
  for (std::size_t index = parameters_.size(); index-- > 0;) {
    const Parameter& parameter = parameters_[index];
    const std::size_t rows = claim(parameter.axis);
    require(parameter.points > 0 && parameter.points <= blocks() / points &&
                detail::has_shape(parameter.table.size(), {rows, parameter.points}),
            "parameter ", index, " needs ", rows, " rows of weights, and blocks for its points");
    detail::require_weights(parameter.table, "the table of parameter ", index);
    points *= parameter.points;
    transposed_[index].resize(parameter.table.size());
    for (std::size_t entry = 0; entry < parameter.table.size(); ++entry) {
      transposed_[index][(entry % parameter.points * rows) + (entry / parameter.points)] =
          parameter.table[entry];
    }
  }
  starts_ = claim(start_axis);
  std::vector<bool> taken(points);
  require(points == blocks(), "there must be a block for each of ", points, " points");
  for (const std::size_t rank : ranks_) {
    require(rank < points && !taken[rank], "each block needs a rank to itself, below ", points);
    taken[rank] = true;
  }
  places_ = places_of_nodes(grid, strides);

  // Both directions take the axes in order, so their tensors differ in size on the way.
  std::size_t rising = starts_ * points;
  std::size_t falling = distinct_nodes_;
  largest_tensor_ = std::max(rising, falling);
  operations_ = 4 * (rising + nodes());
  for (const Parameter& parameter : parameters_) {
    const std::size_t rows = parameter.table.size() / parameter.points;
    operations_ += std::max(rising * rows, falling * parameter.points) / 4;
    rising = rising / parameter.points * rows;
    falling = falling / rows * parameter.points;
    largest_tensor_ = std::max({largest_tensor_, rising, falling});
  }
}

Buffer ComponentLink::up(std::span<const double> values, const Execution& execution) const {
  const std::size_t size = starts_ * blocks();
  detail::require(values.size() % size == 0, "each row needs ", size, " values");
  const std::size_t rows = values.size() / size;
  require_memory(8.0 * static_cast<double>(rows) * static_cast<double>(nodes()),
                 "the values at the hyperparameters' nodes", execution);
  Buffer result(rows * nodes());
  const auto source = [&](std::size_t row) {
    const std::span<const double> given = values.subspan(row * size, size);
    require_finite_row(given);
    return [given, count = blocks()](std::size_t start, std::size_t block) {
      return given[(start * count) + block];
    };
  };
  Messenger::up(*this, rows, result.data(), execution, source, [](std::size_t) {});
  return result;
}

Buffer ComponentLink::down(std::span<const double> weights, const Execution& execution) const {
  detail::require(weights.size() % nodes() == 0, "each row needs ", nodes(), " weights");
  const std::size_t rows = weights.size() / nodes();
  const std::size_t size = starts_ * blocks();
  require_memory(8.0 * static_cast<double>(rows) * static_cast<double>(size),
                 "the weights of a component's blocks", execution);
  Buffer result(rows * size);
  const auto source = [&](std::size_t row) {
    const std::span<const double> given = weights.subspan(row * nodes(), nodes());
    require_finite_row(given);
    return given;
  };
  Messenger::down(*this, rows, result.data(), execution, source, [](std::size_t) {});
  return result;
}

void ComponentLink::Messenger::apply_tables(std::size_t rows, bool upwards) {
  const auto product = detail::active_kernels().matrix_product;
  std::size_t before = rows * link_->starts_;
  std::size_t after = upwards ? link_->blocks() : link_->distinct_nodes_ / link_->starts_;
  for (std::size_t index = 0; index < link_->parameters_.size(); ++index) {
    const Parameter& parameter = link_->parameters_[index];
    std::size_t from = parameter.points;
    std::size_t to = parameter.table.size() / from;
    const double* to_by_from = parameter.table.data();
    const double* from_by_to = link_->transposed_[index].data();
    if (!upwards) {
      std::swap(from, to);
      std::swap(to_by_from, from_by_to);
    }
    after /= from;
    if (after == 1) {
      product({.left = tensor_.data(),
               .right = from_by_to,
               .out = spare_.data(),
               .rows = before,
               .inner = from,
               .columns = to});
    } else {
      for (std::size_t outer = 0; outer < before; ++outer) {
        product({.left = to_by_from,
                 .right = &tensor_[outer * from * after],
                 .out = &spare_[outer * to * after],
                 .rows = to,
                 .inner = from,
                 .columns = after});
      }
    }
    before *= to;
    std::swap(tensor_, spare_);
  }
}

}  // namespace wearline
