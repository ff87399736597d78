// For each variable in turn, multiplies the tables that have it, the cheapest pair first.
#include "networks/elimination/tree.hpp"

#include <algorithm>
#include <limits>
#include <tuple>
#include <utility>

#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

/// With more tables than this, comparing every pair costs more than it saves.
constexpr std::size_t most_compared = 8;

class Grower {
 public:
  Grower(std::span<const std::size_t> states, std::vector<Layout> leaves, const Order& order,
         Pairer& pairer)
      : states_(states), pairer_(&pairer), variables_(states.size()) {
    for (std::size_t rank = 0; rank < order.variables.size(); ++rank) {
      variables_[order.variables[rank]].rank = rank;
    }
    tree_.layouts.reserve(3 * leaves.size());
    for (Layout& leaf : leaves) {
      add(std::move(leaf));
    }
    tree_.one = add({});
    used_.back() = true;
  }

  Tree grow(const Goal& goal, const Order& order) {
    for (std::size_t index = 0; index < goal.kept.size(); ++index) {
      variables_[goal.kept[index]].kept = true;
      variables_[goal.kept[index]].rank = order.variables.size() + index;
    }
    eliminate_all(order);
    std::vector<std::size_t> rest;
    for (const std::size_t table : unused()) {
      const bool is_number =
          tree_.layouts[table].listed.empty() && tree_.layouts[table].dense.empty();
      (is_number && goal.remainder != Remainder::product ? tree_.roots : rest).push_back(table);
    }
    for (const std::size_t root : tree_.roots) {
      used_[root] = true;
    }
    if (goal.remainder == Remainder::separate) {
      export_separately(rest);
    } else {
      const std::size_t table = multiply_all(rest);
      tree_.exports = {goal.remainder == Remainder::joint ? in_order(table) : table};
    }
    tree_.open_steps = tree_.steps.size();
    tree_.open_roots = tree_.roots.size();

    for (const std::size_t variable : goal.kept) {
      variables_[variable].kept = false;
    }
    eliminate_all(order);
    std::ranges::copy(unused(), std::back_inserter(tree_.roots));
    return std::move(tree_);
  }

 private:
  struct Usage {
    std::vector<std::size_t> tables;  ///< some may be used up
    std::size_t unused = 0;
    std::size_t rank = 0;
    bool kept = false;
  };

  std::size_t add(Layout layout) {
    const std::size_t table = tree_.layouts.size();
    for (const Scope* scope : {&layout.listed, &layout.dense}) {
      for (const std::size_t variable : *scope) {
        variables_[variable].tables.push_back(table);
        ++variables_[variable].unused;
      }
    }
    tree_.layouts.push_back(std::move(layout));
    used_.push_back(false);
    return table;
  }

  [[nodiscard]] std::vector<std::size_t> unused() const {
    std::vector<std::size_t> tables;
    for (std::size_t table = 0; table < used_.size(); ++table) {
      if (!used_[table]) {
        tables.push_back(table);
      }
    }
    return tables;
  }

  /// Uses both tables up, and returns their variables that are still needed, by rank.
  Scope use(std::size_t left, std::size_t right) {
    Scope kept;
    kept.reserve(tree_.layouts[left].dense.size() + tree_.layouts[right].dense.size());
    for (const std::size_t table : {left, right}) {
      used_[table] = true;
      for (const Scope* scope : {&tree_.layouts[table].listed, &tree_.layouts[table].dense}) {
        for (const std::size_t variable : *scope) {
          --variables_[variable].unused;
          kept.push_back(variable);
        }
      }
    }
    std::erase_if(kept, [&](std::size_t candidate) {
      return variables_[candidate].unused == 0 && !variables_[candidate].kept;
    });
    std::ranges::sort(kept, {}, [&](std::size_t member) { return variables_[member].rank; });
    kept.erase(std::ranges::unique(kept).begin(), kept.end());
    return kept;
  }

  /// The last variables of `large`, for as long as the product treats them alike. Vectors can run
  /// along them if every table that has them ends in them.
  [[nodiscard]] Scope tail_of(const Layout& large, const Layout& small) const {
    const auto treatment = [&](std::size_t variable) {
      const Usage& usage = variables_[variable];
      const bool shared = small.has(variable);
      return std::pair(shared, usage.kept || usage.unused > (shared ? 2U : 1U));
    };
    auto start = large.dense.end();
    for (std::size_t run = 1; start != large.dense.begin() && run < 64; run *= states_[*start]) {
      if (treatment(*(start - 1)) != treatment(large.dense.back()) ||
          std::ranges::count(small.listed, *(start - 1)) > 0) {
        break;
      }
      --start;
    }
    return {start, large.dense.end()};
  }

  /// The result's variables are by rank, but for those of `tail`, which come last.
  std::size_t add_step(std::size_t left, std::size_t right, const Scope& tail, bool may_list) {
    Scope kept = use(left, right);
    for (const std::size_t variable : tail) {
      if (std::erase(kept, variable) > 0) {
        kept.push_back(variable);
      }
    }
    Layout layout;
    Pairing pairing =
        pairer_->pair(tree_.layouts[left], tree_.layouts[right], kept, may_list, layout);
    const std::size_t out = add(std::move(layout));
    tree_.steps.push_back(
        {.tables = {.out = out, .left = left, .right = right}, .pairing = std::move(pairing)});
    return out;
  }

  std::size_t multiply(std::size_t left, std::size_t right) {
    if (tree_.layouts[left].size < tree_.layouts[right].size) {
      std::swap(left, right);
    }
    const Layout& small = tree_.layouts[right];
    const double terms = pairer_->terms(tree_.layouts[left], small);
    Scope tail = terms < 1024 ? Scope() : tail_of(tree_.layouts[left], small);
    if (!tail.empty() && small.has(tail.back()) &&
        !std::ranges::equal(tail, std::span(small.dense).last(tail.size()))) {
      if (pairer_->space(tail) >= 4 && static_cast<double>(8 * small.size) <= terms) {
        right = add_step(right, tree_.one, tail, true);
      } else {
        tail.clear();
      }
    }
    return add_step(left, right, tail, true);
  }

  void multiply_smallest(std::vector<std::size_t>& tables) {
    const auto larger = [&](std::size_t one, std::size_t other) {
      const Layout& first = tree_.layouts[one];
      const Layout& second = tree_.layouts[other];
      return std::tie(first.size, first.dense, one) > std::tie(second.size, second.dense, other);
    };
    std::ranges::make_heap(tables, larger);
    while (tables.size() > most_compared) {
      std::ranges::pop_heap(tables, larger);
      const std::size_t smallest = tables.back();
      tables.pop_back();
      std::ranges::pop_heap(tables, larger);
      tables.back() = multiply(smallest, tables.back());
      std::ranges::push_heap(tables, larger);
    }
  }

  std::size_t multiply_all(std::vector<std::size_t>& tables) {
    if (tables.size() > most_compared) {
      multiply_smallest(tables);
    }
    while (tables.size() > 1) {
      std::tuple<double, std::size_t, std::size_t> best{std::numeric_limits<double>::max(), 0, 1};
      for (std::size_t second = 1; second < tables.size() && tables.size() > 2; ++second) {
        for (std::size_t first = 0; first < second; ++first) {
          const double terms =
              pairer_->terms(tree_.layouts[tables[first]], tree_.layouts[tables[second]]);
          best = std::min(best, {terms, first, second});
        }
      }
      const auto [terms, first, second] = best;
      tables[first] = multiply(tables[first], tables[second]);
      tables.erase(tables.begin() + static_cast<std::ptrdiff_t>(second));
    }
    return tables.empty() ? multiply(tree_.one, tree_.one) : tables.front();
  }

  void eliminate_all(const Order& order) {
    for (const std::size_t variable : order.variables) {
      if (variables_[variable].kept || variables_[variable].unused == 0) {
        continue;
      }
      std::vector<std::size_t> tables = std::move(variables_[variable].tables);
      std::erase_if(tables, [&](std::size_t table) { return used_[table]; });
      if (tables.size() == 1) {
        tables.push_back(tree_.one);
      }
      multiply_all(tables);
    }
  }

  /// Returns a dense table that is no leaf, with its variables by rank.
  std::size_t in_order(std::size_t table) {
    const Layout& layout = tree_.layouts[table];
    const bool ready = table > tree_.one && layout.listed.empty() &&
                       std::ranges::is_sorted(layout.dense, {}, [&](std::size_t member) {
                         return variables_[member].rank;
                       });
    return ready ? table : add_step(table, tree_.one, {}, false);
  }

  void export_separately(const std::vector<std::size_t>& tables) {
    std::vector<std::pair<Scope, std::size_t>> scopes;
    for (const std::size_t table : tables) {
      std::ranges::sort(scopes.emplace_back(tree_.layouts[table].variables(), table).first);
    }
    std::ranges::sort(scopes, [](const auto& one, const auto& other) {
      return one.first.size() != other.first.size() ? one.first.size() > other.first.size()
                                                    : one < other;
    });
    std::vector<std::pair<Scope, std::vector<std::size_t>>> groups;
    for (const auto& table_scope : scopes) {
      const auto group = std::ranges::find_if(groups, [&](const auto& other) {
        return std::ranges::includes(other.first, table_scope.first);
      });
      if (group == groups.end()) {
        groups.push_back({table_scope.first, {table_scope.second}});
      } else {
        group->second.push_back(table_scope.second);
      }
    }
    for (auto& group : groups) {
      tree_.exports.push_back(in_order(multiply_all(group.second)));
    }
  }

  std::span<const std::size_t> states_;
  Pairer* pairer_;
  std::vector<Usage> variables_;
  std::vector<bool> used_;
  Tree tree_;
};

}  // namespace

Order order_for(std::span<const std::size_t> states, std::span<const Layout> leaves,
                const Goal& goal) {
  std::vector<Scope> scopes;
  scopes.reserve(leaves.size() + 1);
  for (const Layout& leaf : leaves) {
    scopes.push_back(leaf.variables());
  }
  if (goal.remainder != Remainder::separate) {
    scopes.push_back(goal.kept);
  }
  return elimination_order(states, scopes, goal.kept, goal.runs);
}

Tree grow_tree(std::span<const std::size_t> states, std::vector<Layout> leaves, const Goal& goal,
               const Order& order, Pairer& pairer) {
  if (!order.complete) {
    throw TooLargeError(text("the query would need over ",
                             readable_bytes(order.largest_table * sizeof(double)),
                             " of memory, for a table that does not fit a 64-bit index"));
  }
  return Grower(states, std::move(leaves), order, pairer).grow(goal, order);
}

}  // namespace wearline::detail
