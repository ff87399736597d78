// Shachter's Bayes ball finds the observations and the policies on which a decision relies.
#include "decision/relevance.hpp"

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <ranges>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

void add_once(Scope& scope, std::size_t variable) {
  if (std::ranges::find(scope, variable) == scope.end()) {
    scope.push_back(variable);
  }
}

}  // namespace

Relevance::Relevance(const InfluenceDiagram& diagram, const Observations& observations,
                     Worker& worker)
    : variables_(diagram.nodes.size()), known_(observations.known()) {
  Scope observed;
  for (const InfluenceDiagram::Node& node : diagram.nodes) {
    if (known_[parents_.size()] != Known::nothing) {
      observed.push_back(parents_.size());
    }
    parents_.push_back(node.parents);
    is_decision_.push_back(!node.table);
  }
  for (const InfluenceDiagram::Utility& utility : diagram.utilities) {
    parents_.push_back(utility.parents);
  }
  known_.resize(parents_.size(), Known::nothing);
  is_decision_.resize(parents_.size());
  topological_order(parents_);
  explains_ = ancestry(parents_, observed);
  for (std::size_t variable = 0; variable < variables_; ++variable) {
    require(!is_decision_[variable] || !explains_[variable], "an observation follows the decision ",
            variable, ", which must therefore be given a table");
  }
  reduce(worker);
}

void Relevance::link() {
  Scope ends;
  children_.assign(parents_.size(), {});
  for (std::size_t node = 0; node < parents_.size(); ++node) {
    if (node >= variables_ || known_[node] != Known::nothing) {
      ends.push_back(node);
    }
  }
  matters_ = ancestry(parents_, std::move(ends));
  in_order_.clear();
  for (const std::size_t node : topological_order(parents_)) {
    if (!matters_[node]) {
      parents_[node].clear();
    } else if (is_decision_[node]) {
      in_order_.push_back(node);
    }
    for (const std::size_t parent : parents_[node]) {
      children_[parent].push_back(node);
    }
  }
}

void Relevance::reduce(Worker& worker) {
  std::vector<Scope> relied(variables_);
  for (bool changed = true; changed;) {
    link();
    changed = false;
    for (const std::size_t decision : std::views::reverse(in_order_)) {
      const std::size_t before = parents_[decision].size();
      relied[decision] = throw_ball(decision);
      changed = changed || parents_[decision].size() < before;
      worker.advance(20 * parents_.size());
    }
  }
  sort_decisions(relied);
}

std::vector<bool> Relevance::descendants(std::size_t decision) const {
  return ancestry(children_, {decision});
}

void Relevance::drop_parents(std::size_t decision, const std::vector<std::uint8_t>& marks,
                             std::uint8_t needed) {
  std::erase_if(parents_[decision], [&](std::size_t parent) {
    const bool needless = (marks[parent] & needed) == 0 || known_[parent] == Known::state;
    if (needless) {
      std::erase(children_[parent], decision);
    }
    return needless;
  });
}

Scope Relevance::throw_ball(std::size_t decision) {
  enum Mark : std::uint8_t { seen = 1, visited = 2, top = 4, bottom = 8 };
  std::vector<std::uint8_t> marks(parents_.size());
  const std::vector<bool> after = descendants(decision);
  // Each is a node, and whether the ball comes from a child.
  std::vector<std::pair<std::size_t, bool>> visits;
  for (std::size_t node = 0; node < parents_.size(); ++node) {
    marks[node] = known_[node] == Known::state || node == decision ? seen : 0;
    if (node >= variables_ && after[node]) {
      visits.emplace_back(node, true);
    }
  }
  for (const std::size_t parent : parents_[decision]) {
    marks[parent] |= seen;
  }
  const auto send = [&](std::size_t node, Mark way) {
    if ((marks[node] & way) == 0) {
      marks[node] |= way;
      for (const std::size_t next : (way == top ? parents_ : children_)[node]) {
        visits.emplace_back(next, way == top);
      }
    }
  };
  while (!visits.empty()) {
    const auto [node, from_child] = visits.back();
    visits.pop_back();
    marks[node] |= visited;
    const bool blocks = (marks[node] & seen) != 0;
    // A likelihood is an observed child, which sends the ball back up.
    if (blocks ? !from_child : from_child || known_[node] == Known::anything) {
      send(node, top);
    }
    if (!blocks) {
      send(node, bottom);
    }
  }
  drop_parents(decision, marks, visited);
  Scope relied = in_order_;
  std::erase_if(relied, [&](std::size_t other) { return (marks[other] & top) == 0; });
  return relied;
}

/// Depth first from the last, so that a cycle is mostly taken backwards in time.
void Relevance::sort_decisions(const std::vector<Scope>& relied) {
  enum class Seen : std::uint8_t { unseen, open, done };
  std::vector<Seen> marks(variables_, Seen::unseen);
  std::vector<std::pair<std::size_t, std::size_t>> path;
  const auto enter = [&](std::size_t decision) {
    soluble_ = soluble_ && marks[decision] != Seen::open;
    if (marks[decision] == Seen::unseen) {
      marks[decision] = Seen::open;
      path.emplace_back(decision, 0);
    }
  };
  soluble_ = true;
  decisions_.clear();
  for (const std::size_t last : std::views::reverse(in_order_)) {
    for (enter(last); !path.empty();) {
      const auto [decision, next] = path.back();
      if (path.back().second++ < relied[decision].size()) {
        enter(relied[decision][next]);
      } else {
        marks[decision] = Seen::done;
        decisions_.push_back(decision);
        path.pop_back();
      }
    }
  }
  if (!soluble_) {
    decisions_.assign(in_order_.rbegin(), in_order_.rend());
  }
}

Relevance Relevance::with_recall(Worker& worker) const {
  Relevance relaxed = *this;
  Scope memory;
  for (const std::size_t decision : in_order_) {
    for (const std::size_t parent : parents_[decision]) {
      add_once(memory, parent);
    }
    relaxed.parents_[decision] = memory;
    memory.push_back(decision);
  }
  relaxed.reduce(worker);
  return relaxed;
}

Relevance Relevance::with_sight(Worker& worker) const {
  Relevance relaxed = *this;
  for (const std::size_t decision : std::views::reverse(in_order_)) {
    const std::vector<bool> after = relaxed.descendants(decision);
    for (std::size_t node = 0; node < parents_.size(); ++node) {
      for (const std::size_t parent : after[node] ? relaxed.parents_[node] : Scope()) {
        if (!after[parent]) {
          add_once(relaxed.parents_[decision], parent);
          add_once(relaxed.children_[parent], decision);
        }
      }
    }
    // What it no longer needs to see would only burden the decisions before it.
    relaxed.throw_ball(decision);
    worker.advance(40 * parents_.size());
  }
  relaxed.reduce(worker);
  return relaxed;
}

}  // namespace wearline::detail
