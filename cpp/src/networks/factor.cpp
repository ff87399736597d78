// Checks, rescales and chooses the storage of a factor.
#include "wearline/factor.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>
#include <utility>

#include "runtime/checks.hpp"

namespace wearline {
namespace {

using detail::require;

/// A sparse entry costs an index, and a division to read it, so it pays only in a table that is
/// mostly zeros and not tiny.
bool better_sparse(std::size_t entries, std::size_t size) {
  return size >= 32 && entries <= size / 4;
}

}  // namespace

std::size_t joint_states(std::span<const Variable> variables) {
  std::size_t size = 1;
  double estimate = 1;
  for (const Variable& variable : variables) {
    require(variable.states > 0, "variable ", variable.id, " has no states");
    require(std::ranges::count(variables, variable.id, &Variable::id) == 1, "variable ",
            variable.id, " appears twice");
    size *= variable.states;
    estimate *= static_cast<double>(variable.states);
  }
  if (estimate >= static_cast<double>(std::numeric_limits<std::int64_t>::max())) {
    throw TooLargeError(
        detail::text("a table of ", estimate, " entries does not fit a 64-bit index"));
  }
  return size;
}

Factor::Factor(std::vector<Variable> variables, std::vector<double> values, std::int64_t exponent)
    : variables_(std::move(variables)),
      size_(joint_states(variables_)),
      values_(std::move(values)),
      exponent_(exponent) {
  require(values_.size() == size_, "a factor needs ", size_, " values, not ", values_.size());
  detail::require_weights(values_, "a factor");
  const auto entries = size_ - static_cast<std::size_t>(std::ranges::count(values_, 0.0));
  if (better_sparse(entries, size_)) {
    std::vector<double> kept;
    kept.reserve(entries);
    indices_.reserve(entries);
    for (std::size_t index = 0; index < size_; ++index) {
      if (values_[index] > 0) {
        indices_.push_back(index);
        kept.push_back(values_[index]);
      }
    }
    values_ = std::move(kept);
  }
  rescale();
}

Factor::Factor(std::vector<Variable> variables, std::span<const std::size_t> indices,
               std::span<const double> values, std::int64_t exponent)
    : variables_(std::move(variables)), size_(joint_states(variables_)), exponent_(exponent) {
  require(indices.size() == values.size(), "a sparse factor needs one value for each index");
  detail::require_weights(values, "a factor");
  std::vector<std::size_t> order(indices.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t entry) { return indices[entry]; });
  for (const std::size_t entry : order) {
    require(indices[entry] < size_, "index ", indices[entry], " is outside a factor of ", size_);
    if (!indices_.empty() && indices_.back() == indices[entry]) {
      values_.back() += values[entry];
    } else if (values[entry] > 0) {
      indices_.push_back(indices[entry]);
      values_.push_back(values[entry]);
    }
  }
  detail::require_weights(values_, "the sum of a factor's repeated entries");
  if (!better_sparse(values_.size(), size_)) {
    values_ = to_dense();
    indices_ = {};
  }
  rescale();
}

void Factor::rescale() {
  const double peak = values_.empty() ? 0 : std::ranges::max(values_);
  if (peak > 0) {
    // In two halves, since the whole shift may not be a double.
    const int shift = std::ilogb(peak);
    const double first = std::ldexp(1.0, -shift / 2);
    const double second = std::ldexp(1.0, (shift / 2) - shift);
    for (double& value : values_) {
      value = value * first * second;
    }
    exponent_ += shift;
  }
}

double Factor::log_sum() const {
  return std::log(std::accumulate(values_.begin(), values_.end(), 0.0)) +
         (static_cast<double>(exponent_) * std::numbers::ln2);
}

std::vector<double> Factor::to_dense(const Execution& execution) const {
  if (!is_sparse()) {
    return values_;
  }
  require_memory(static_cast<double>(size_) * sizeof(double), "the dense table", execution);
  std::vector<double> dense(size_);
  for (std::size_t entry = 0; entry < values_.size(); ++entry) {
    dense[indices_[entry]] = values_[entry];
  }
  return dense;
}

}  // namespace wearline
