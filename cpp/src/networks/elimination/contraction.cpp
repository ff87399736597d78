// One product of factors, as a program that runs once.
#include "wearline/contraction.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "networks/elimination/evaluation.hpp"
#include "runtime/checks.hpp"
#include "runtime/scaling.hpp"

namespace wearline {
namespace {

/// The entries of a table, by their row-major index over `kept`.
Factor to_factor(const detail::TensorView& table, const detail::Layout& layout,
                 const detail::Pairer& pairer, const detail::Scope& kept,
                 std::vector<Variable> variables) {
  std::int64_t top = detail::no_exponent;
  for (std::size_t index = 0; index < table.values.size(); ++index) {
    top = std::max(top, table.at(index).exponent);
  }
  std::vector<detail::Axis> axes;
  for (const std::size_t variable : layout.dense) {
    axes.push_back({.size = static_cast<std::size_t>(pairer.space({variable})),
                    .strides = {.out = pairer.stride(kept, variable), .left = 0, .right = 0}});
  }
  const bool listed = !layout.listed.empty();
  std::vector<std::size_t> indices;
  std::vector<double> values(layout.size);
  std::size_t next = 0;
  for (const std::size_t start : pairer.project(layout, kept)) {
    detail::for_each_place(axes, {}, [&](const detail::Offsets& place) {
      const detail::Wide entry = table.at(next);
      values[listed ? next : place.out] =
          entry.fraction * detail::power_of_two(entry.exponent - top);
      if (listed) {
        indices.push_back(start + place.out);
      }
      ++next;
    });
  }
  top = top == detail::no_exponent ? 0 : top;
  return listed ? Factor(std::move(variables), indices, values, top)
                : Factor(std::move(variables), std::move(values), top);
}

}  // namespace

Factor contract(std::span<const Factor* const> factors, std::span<const std::int64_t> keep,
                const Execution& execution) {
  using detail::require;
  std::vector<std::int64_t> ids;
  std::vector<std::size_t> states;
  const auto index_of = [&](std::int64_t id) {
    return static_cast<std::size_t>(std::ranges::find(ids, id) - ids.begin());
  };
  std::vector<detail::Layout> leaves;
  for (const Factor* factor : factors) {
    require(factor != nullptr, "a factor is missing");
    detail::Scope scope;
    for (const Variable& variable : factor->variables()) {
      if (scope.emplace_back(index_of(variable.id)) == ids.size()) {
        ids.push_back(variable.id);
        states.push_back(variable.states);
      }
      require(states[scope.back()] == variable.states, "variable ", variable.id, " has ",
              states[scope.back()], " states in one factor and ", variable.states, " in another");
    }
    leaves.push_back(detail::layout_of(*factor, std::move(scope)));
  }
  detail::Goal goal{.kept = {}, .remainder = detail::Remainder::product};
  std::vector<Variable> kept;
  for (const std::int64_t id : keep) {
    require(goal.kept.emplace_back(index_of(id)) < ids.size(), "variable ", id,
            " is to be kept, but is in no factor");
    kept.push_back({.id = id, .states = states[goal.kept.back()]});
  }
  joint_states(kept);

  const detail::Order order = detail::order_for(states, leaves, goal);
  const detail::Program program(states, std::move(leaves), goal, order, {}, execution);
  const std::size_t result = program.tree.exports.front();
  std::vector<Factor> product;
  const detail::Batch batch{
      .cases = 1,
      .terms = program.terms,
      .shared_bytes = program.plan_bytes,
      .run_bytes =
          program.run_bytes + (static_cast<double>(program.sizes[result]) * sizeof(double)),
      .chunks = 1};
  detail::for_each_case(batch, execution, [&](auto, auto, detail::Evaluation& evaluation) {
    evaluation.start(program);
    for (std::size_t leaf = 0; leaf < factors.size(); ++leaf) {
      evaluation.set(leaf, detail::view_of(*factors[leaf]));
    }
    evaluation.forward();
    product.push_back(to_factor(evaluation[result], program.tree.layouts[result],
                                detail::Pairer(states, execution), goal.kept, kept));
  });
  return std::move(product.front());
}

}  // namespace wearline
