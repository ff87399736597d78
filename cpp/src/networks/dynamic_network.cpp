// Checks the stages of a dynamic network, and finds the one that holds at a slice.
#include "wearline/dynamic_network.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace {

using detail::require;
using detail::Scope;

/// Returns the node and, before it, its parents in the same slice.
Scope checked_family(const Stage& stage, std::span<const std::size_t> states, std::size_t statics) {
  const std::vector<Variable>& variables = stage.table.variables();
  require(!variables.empty() && static_cast<std::size_t>(variables.back().id) < states.size(),
          "the last variable of a stage must be a node");
  const auto node = static_cast<std::size_t>(variables.back().id);
  require(node >= statics || stage.start == 0, "the static node ", node, " cannot change");
  Scope family;
  for (const Variable& variable : variables) {
    const std::size_t member = static_cast<std::size_t>(variable.id) % states.size();
    const std::size_t lag = static_cast<std::size_t>(variable.id) / states.size();
    require(lag <= DynamicNetwork::longest_lag, "a parent of node ", node, " is over ",
            DynamicNetwork::longest_lag, " slices back");
    require(lag <= stage.start, "from slice ", stage.start, ", node ", node,
            " cannot have a parent ", lag, " slices back");
    require(member >= statics || lag == 0, "the static node ", member, " has no earlier slices");
    require(member < statics || node >= statics, "the static node ", node, " needs static parents");
    require(states[member] == variable.states, "node ", member, " has ", states[member],
            " states, but a table gives it ", variable.states);
    if (lag == 0) {
      family.push_back(member);
    }
  }
  detail::require_conditional(stage.table);
  return family;
}

}  // namespace

DynamicNetwork::DynamicNetwork(std::vector<std::size_t> states, std::size_t statics,
                               std::vector<Stage> stages) {
  require(statics < states.size(), "a dynamic network needs a node that is not static");
  Scope by_start(stages.size());
  std::iota(by_start.begin(), by_start.end(), 0);
  std::ranges::stable_sort(by_start, {}, [&](std::size_t index) { return stages[index].start; });

  std::vector<Scope> timelines(states.size());
  std::vector<Scope> parents(states.size());
  bool changed = false;
  for (std::size_t rank = 0; rank < by_start.size(); ++rank) {
    const Stage& stage = stages[by_start[rank]];
    Scope family = checked_family(stage, states, statics);
    const std::size_t node = family.back();
    family.pop_back();
    require(timelines[node].empty() || stages[timelines[node].back()].start < stage.start, "node ",
            node, " has two tables from slice ", stage.start);
    timelines[node].push_back(by_start[rank]);
    changed = changed || family != parents[node];
    parents[node] = std::move(family);
    if (changed &&
        (rank + 1 == by_start.size() || stages[by_start[rank + 1]].start > stage.start)) {
      detail::topological_order(parents);
      changed = false;
    }
  }
  for (std::size_t node = 0; node < states.size(); ++node) {
    require(!timelines[node].empty() && stages[timelines[node].front()].start == 0, "node ", node,
            " has no table for the first slice");
  }
  data_ = std::make_shared<const Data>(Data{.states = std::move(states),
                                            .statics = statics,
                                            .stages = std::move(stages),
                                            .timelines = std::move(timelines)});
}

std::size_t DynamicNetwork::stage_at(std::size_t node, std::size_t slice) const {
  return *std::prev(std::ranges::upper_bound(
      timeline(node), slice, {}, [&](std::size_t index) { return data_->stages[index].start; }));
}

}  // namespace wearline
