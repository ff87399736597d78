// Finds what each slice must pass on, and plans the elimination of the rest.
#include "networks/elimination/slices.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t forever = std::numeric_limits<std::size_t>::max();

std::vector<std::size_t> find_twins(std::span<const Stage> stages) {
  std::map<std::pair<Scope, Scope>, std::size_t> firsts;
  std::vector<std::size_t> twins;
  for (const Stage& stage : stages) {
    const Scope pattern(stage.table.indices().begin(), stage.table.indices().end());
    twins.push_back(
        firsts.try_emplace({scope_of(stage.table), pattern}, twins.size()).first->second);
  }
  return twins;
}

}  // namespace

Slices::Slices(DynamicNetwork network, Purpose purpose, std::span<const std::size_t> targets,
               std::span<const Known> known, double runs)
    : network_(std::move(network)),
      purpose_(purpose),
      targets_(targets.begin(), targets.end()),
      runs_(runs),
      uses_(known.size()),
      twins_(find_twins(network_.stages())) {
  const std::size_t nodes = known.size();
  require(nodes > 0 && nodes == network_.states().size(), "something must be said of every node");
  for (std::size_t node = 0; node < nodes; ++node) {
    if (known[node] != Known::nothing) {
      observable_.push_back(node);
    }
  }
  std::vector<Scope> parents(nodes);
  for (const Stage& stage : network_.stages()) {
    const Scope scope = scope_of(stage.table);
    for (const std::size_t variable : scope) {
      parents[scope.back()].push_back(variable % nodes);
    }
  }
  Scope needed = observable_;
  needed.insert(needed.end(), targets.begin(), targets.end());
  const std::vector<bool> bears = ancestry(parents, needed);

  for (std::size_t node = 0; node < nodes; ++node) {
    if (bears[node]) {
      relevant_.push_back(node);
      add_uses(node);
    }
  }
  // A static node is also passed on if a later slice may observe it or must report it afresh.
  for (const std::size_t node : purpose == Purpose::filter ? needed : observable_) {
    uses_[node].push_back({.lag = 0, .start = 0, .end = forever});
  }
  for (std::size_t lag = 0; lag <= longest_lag_; ++lag) {
    states_.insert(states_.end(), network_.states().begin(), network_.states().end());
  }
}

void Slices::add_uses(std::size_t node) {
  const std::span<const std::size_t> timeline = network_.timeline(node);
  for (std::size_t rank = 0; rank < timeline.size() && node >= network_.statics(); ++rank) {
    const Stage& stage = network_.stages()[timeline[rank]];
    const std::size_t end =
        rank + 1 < timeline.size() ? network_.stages()[timeline[rank + 1]].start : forever;
    for (const std::size_t variable : scope_of(stage.table)) {
      const Use use{.lag = variable / uses_.size(), .start = stage.start, .end = end};
      std::vector<Use>& uses = uses_[variable % uses_.size()];
      const auto before = std::ranges::find_if(uses.rbegin(), uses.rend(), [&](const Use& earlier) {
        return earlier.lag == use.lag && earlier.end == use.start;
      });
      (before == uses.rend() ? uses.emplace_back(use) : *before).end = end;
      longest_lag_ = std::max(longest_lag_, use.lag);
    }
  }
}

bool Slices::is_needed(std::size_t node, std::size_t lag, std::size_t index) const {
  return std::ranges::any_of(uses_[node], [&](const Use& use) {
    if (node < network_.statics()) {
      return use.end > index + 1;
    }
    const std::size_t user = index - lag + use.lag;
    return user > index && user >= use.start && user < use.end;
  });
}

Slice Slices::make(const Slice* before, std::size_t index, Scope kept, const Execution& execution) {
  const std::size_t statics = network_.statics();
  Scope nodes;
  std::ranges::copy_if(relevant_, std::back_inserter(nodes),
                       [&](std::size_t node) { return index == 0 || node >= statics; });
  std::vector<Layout> leaves;
  Wanted wanted;
  for (const std::size_t node : nodes) {
    if (purpose_ == Purpose::count) {
      wanted.weights.push_back(leaves.size());
    }
    const Factor& table = network_.stages()[network_.stage_at(node, index)].table;
    leaves.push_back(layout_of(table, scope_of(table)));
  }
  for (const std::size_t node : observable_) {
    leaves.push_back(likelihood_layout(node, states_[node]));
  }
  for (const Scope& scope : before == nullptr ? std::vector<Scope>() : before->messages) {
    if (purpose_ != Purpose::filter) {
      wanted.adjoints.push_back(leaves.size());
    }
    const auto size = static_cast<std::size_t>(Pairer(states_, execution).space(scope));
    leaves.push_back({.listed = {}, .pattern = {}, .dense = scope, .size = size});
  }
  Scope places;
  for (std::size_t place = 0; place < targets_.size(); ++place) {
    if (index == 0 || targets_[place] >= statics || purpose_ == Purpose::filter) {
      places.push_back(place);
      wanted.marginals.push_back(targets_[place]);
    }
  }

  const Goal goal{.kept = std::move(kept), .runs = index == 0 ? 1 : runs_};
  const Order order = order_for(states_, leaves, goal);
  Program program(states_, std::move(leaves), goal, order, wanted, execution);
  std::vector<Scope> messages;
  double message_bytes = 0;
  for (const std::size_t table : program.tree.exports) {
    for (std::size_t& variable : messages.emplace_back(program.tree.layouts[table].dense)) {
      variable += variable < statics ? 0 : uses_.size();
    }
    message_bytes += (static_cast<double>(program.sizes[table]) * sizeof(double)) + 200;
  }
  bytes_ += program.plan_bytes;
  require_memory(bytes_ + program.run_bytes + message_bytes, "one slice of the query", execution);
  const std::size_t shape = shapes_.try_emplace(messages, shapes_.size() + 1).first->second;
  return {.nodes = std::move(nodes),
          .places = std::move(places),
          .messages = std::move(messages),
          .shape = shape,
          .message_bytes = message_bytes,
          .program = std::move(program)};
}

const Slice& Slices::plan(const Slice* before, std::size_t index, const Execution& execution) {
  key_.assign(1, before == nullptr ? 0 : before->shape);
  for (const std::size_t node : relevant_) {
    key_.push_back(twins_[network_.stage_at(node, index)]);
  }
  // What is passed on, the oldest first and the static nodes last, as it will be summed out.
  const auto kept = static_cast<std::ptrdiff_t>(key_.size());
  const auto statics_end = std::ranges::lower_bound(relevant_, network_.statics());
  const auto keep = [&](std::span<const std::size_t> nodes, std::size_t lag) {
    for (const std::size_t node : nodes) {
      if (is_needed(node, lag, index)) {
        key_.push_back(node + (lag * uses_.size()));
      }
    }
  };
  for (std::size_t lag = std::min(longest_lag_, index + 1); lag-- > 0;) {
    keep({statics_end, relevant_.end()}, lag);
  }
  keep({relevant_.begin(), statics_end}, 0);

  auto found = planned_.find(key_);
  if (found == planned_.end()) {
    Slice slice = make(before, index, {key_.begin() + kept, key_.end()}, execution);
    found = planned_.emplace(key_, std::make_unique<const Slice>(std::move(slice))).first;
  }
  return *found->second;
}

void Slices::load(Evaluation& evaluation, const Slice& slice, std::size_t index,
                  std::span<const Tensor> messages, const Observations& observations,
                  std::size_t row) const {
  evaluation.start(slice.program);
  std::size_t leaf = 0;
  for (const std::size_t node : slice.nodes) {
    evaluation.set(leaf++, view_of(network_.stages()[network_.stage_at(node, index)].table));
  }
  for (const std::size_t node : observable_) {
    observations.likelihood(node, row, evaluation.fill(leaf++, states_[node]));
  }
  for (const Tensor& message : messages) {
    evaluation.set(leaf++, message.view());
  }
}

}  // namespace wearline::detail
