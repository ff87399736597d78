// One step of a state that drifts. Only kernels.cpp includes this, once per instruction set.
#pragma once

#include "grid/drift/step.hpp"
#include "probability/sample_kernels.hpp"

// NOLINTBEGIN(*-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

inline void drift_step(const DriftStep& step) {
  const std::size_t nodes = step.nodes;
  const double* total = step.total;
  double* next_total = step.next_total;
  const double kept = 1 - step.chance;
  for (std::size_t index = 0; index < step.row_count; ++index) {
    double* row = step.rows + (index * (nodes + lanes));
    const std::size_t shift = step.shifts[index];
    const double gained = step.chance * step.weights[index];
    // The node may lie among the zeros in front.
    const auto mixed = [&](std::size_t node, std::size_t back) {
      return (kept * load(row + node - back)) + (gained * load(total + node - back));
    };
    Vector leaving = {};
    std::size_t node = nodes - shift;
    for (; node + width <= nodes; node += width) {
      leaving += mixed(node, 0);
    }
    double left = sum_of(leaving);
    for (; node < nodes; ++node) {
      left += (kept * row[node]) + (gained * total[node]);
    }
    // From the end backwards, so that nothing is overwritten before it is read.
    for (node = nodes; node > shift;) {
      node -= width;
      const Vector moved = mixed(node, shift);
      store(row + node, moved);
      store(next_total + node, load(next_total + node) + moved);
    }
    for (; node > 0; node -= width) {
      store(row + node - width, Vector{});
    }
    row[nodes - 1] += left;
    next_total[nodes - 1] += left;
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-anonymous-namespace-in-header, cert-dcl59-cpp)
