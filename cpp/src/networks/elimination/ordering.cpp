// Greedy elimination on the graph that links the variables of each table.
#include "networks/elimination/ordering.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <queue>
#include <tuple>
#include <utility>

#include "probability/random.hpp"

namespace wearline::detail {
namespace {

constexpr double largest_index = 0x1p62;
constexpr double most_effort = 1e8;
/// No shuffling brings so large a table within memory, and a refusal should come soon.
constexpr double hopeless_table = 1e11;
constexpr double hopeless_effort = 1e7;

/// `sweep` follows the variables' numbers, which on grids and unrolled networks beats the others.
enum class Rule : std::uint8_t { weighted_fill, sweep, fill, size, log_fill };
constexpr std::size_t rule_count = 5;

struct Graph {
  Scope present;
  std::vector<Scope> neighbours;  ///< ascending
};

Graph link(std::span<const std::size_t> states, std::span<const Scope> scopes) {
  Graph graph{.present = {}, .neighbours = std::vector<Scope>(states.size())};
  std::vector<bool> seen(states.size());
  for (const Scope& scope : scopes) {
    for (const std::size_t one : scope) {
      if (!seen[one]) {
        seen[one] = true;
        graph.present.push_back(one);
      }
      for (const std::size_t other : scope) {
        if (one != other) {
          graph.neighbours[one].push_back(other);
        }
      }
    }
  }
  for (Scope& adjacent : graph.neighbours) {
    std::ranges::sort(adjacent);
    adjacent.erase(std::ranges::unique(adjacent).begin(), adjacent.end());
  }
  return graph;
}

/// A variable's fill is the weight of the pairs of its neighbours that are not linked. It is kept
/// up as links come and go, so that a hub costs time in proportion to its degree.
class Greedy {
 public:
  /// Iterations past the plain rules scale each variable's score at random.
  Greedy(std::span<const std::size_t> states, const Graph& graph, std::span<const std::size_t> last,
         std::size_t iteration)
      : states_(states), rule_(static_cast<Rule>(iteration % rule_count)), nodes_(states.size()) {
    Random random(iteration);
    for (const std::size_t variable : last) {
      nodes_[variable].last = true;
    }
    for (const std::size_t variable : graph.present) {
      Node& node = nodes_[variable];
      node.neighbours.reserve(2 * graph.neighbours[variable].size());
      node.bits = node.clique_bits = std::llround(64 * std::log2(states[variable]));
      node.weight = weight_of(states[variable], node.bits);
      node.noise = iteration < rule_count ? 1 : 1 + (2 * random.uniform());
    }
    for (std::size_t variable = 0; variable < nodes_.size(); ++variable) {
      for (const std::size_t other : graph.neighbours[variable]) {
        if (other < variable) {
          add_link(other, variable);
        }
      }
    }
    for (const std::size_t variable : graph.present) {
      touch(variable);
    }
    enqueue_touched();
  }

  /// Gives up once the operations pass `bound`.
  Order run(double bound) {
    while (!queue_.empty() && order_.complete) {
      const std::size_t variable = std::get<3>(queue_.top());
      const bool current = std::get<4>(queue_.top()) == nodes_[variable].version;
      queue_.pop();
      if (current) {
        eliminate(variable, bound);
      }
    }
    return std::move(order_);
  }

  [[nodiscard]] bool added_links() const { return added_links_; }

 private:
  struct Node {
    Scope neighbours;  ///< ascending; may still hold some that are gone
    std::size_t degree = 0;
    std::int64_t weight = 0;
    std::int64_t around = 0;  ///< the weight of the neighbours
    std::int64_t fill = 0;
    /// 64 times the log of the number of states: its own, and with its neighbours.
    std::int64_t bits = 0;
    std::int64_t clique_bits = 0;
    double noise = 1;
    std::size_t version = 0;
    bool touched = false;
    bool last = false;
    bool gone = false;
  };
  /// Whether last, score, size, variable and version.
  using Entry = std::tuple<bool, double, std::int64_t, std::size_t, std::size_t>;

  [[nodiscard]] std::int64_t weight_of(std::size_t states, std::int64_t bits) const {
    if (rule_ == Rule::weighted_fill) {
      return static_cast<std::int64_t>(std::min<std::size_t>(states, 256));
    }
    return rule_ == Rule::log_fill ? 1 + (bits / 16) : 1;
  }

  [[nodiscard]] double score_of(std::size_t variable) const {
    const Node& node = nodes_[variable];
    if (node.fill > 0 && rule_ == Rule::size) {
      return std::exp2(static_cast<double>(node.clique_bits) / 64);
    }
    if (node.fill > 0 && rule_ == Rule::sweep) {
      const bool is_hub = node.degree > 63;
      return static_cast<double>(variable + 1 + (is_hub ? nodes_.size() : 0));
    }
    return static_cast<double>(node.fill);
  }

  void touch(std::size_t variable) {
    if (!std::exchange(nodes_[variable].touched, true)) {
      touched_.push_back(variable);
    }
  }

  void enqueue_touched() {
    for (const std::size_t variable : touched_) {
      Node& node = nodes_[variable];
      node.touched = false;
      if (!node.gone) {
        queue_.emplace(node.last, score_of(variable) * node.noise, node.clique_bits, variable,
                       ++node.version);
      }
    }
    order_.effort += static_cast<double>(100 * touched_.size());
    touched_.clear();
  }

  /// Calls visit(variable) for each that is in both lists.
  template <typename Visit>
  void for_each_common(const Scope& shorter, const Scope& longer, const Visit& visit) {
    const bool search = longer.size() > 16 * shorter.size();
    auto next = longer.begin();
    for (const std::size_t variable : shorter) {
      next = search ? std::lower_bound(next, longer.end(), variable)
                    : std::find_if(next, longer.end(),
                                   [&](auto neighbour) { return neighbour >= variable; });
      if (next != longer.end() && *next == variable && !nodes_[variable].gone) {
        visit(variable);
      }
    }
    order_.effort += static_cast<double>(40 + (12 * shorter.size()));
  }

  void add_link(std::size_t from, std::size_t to) {
    Node& first = nodes_[from];
    Node& second = nodes_[to];
    std::int64_t common = 0;
    const bool first_shorter = first.neighbours.size() < second.neighbours.size();
    for_each_common((first_shorter ? first : second).neighbours,
                    (first_shorter ? second : first).neighbours, [&](std::size_t variable) {
                      nodes_[variable].fill -= first.weight * second.weight;
                      common += nodes_[variable].weight;
                      touch(variable);
                    });
    const auto join = [&](Node& node, std::size_t added) {
      node.neighbours.insert(std::ranges::lower_bound(node.neighbours, added), added);
      node.fill += nodes_[added].weight * (node.around - common);
      node.around += nodes_[added].weight;
      node.clique_bits += nodes_[added].bits;
      ++node.degree;
    };
    join(first, to);
    join(second, from);
  }

  void drop_gone(Node& node) {
    std::erase_if(node.neighbours, [&](std::size_t other) { return nodes_[other].gone; });
  }

  void eliminate(std::size_t variable, double bound) {
    Node& node = nodes_[variable];
    drop_gone(node);
    const Scope& around = node.neighbours;
    double table = 1;
    for (const std::size_t other : around) {
      table = std::min(table * static_cast<double>(states_[other]), 1e100);
    }
    order_.variables.push_back(variable);
    order_.operations += table * static_cast<double>(states_[variable]);
    order_.largest_table = std::max(order_.largest_table, table);
    order_.complete = table < largest_index && order_.operations <= bound;
    if (!order_.complete) {
      return;
    }

    for (std::size_t first = 0; node.fill > 0 && first < around.size(); ++first) {
      for (std::size_t second = 0; second < first; ++second) {
        if (!std::ranges::binary_search(nodes_[around[first]].neighbours, around[second])) {
          add_link(around[first], around[second]);
          added_links_ = true;
        }
      }
      order_.effort += static_cast<double>(10 * first);
    }
    node.gone = true;
    ++node.version;
    for (const std::size_t other : around) {
      Node& neighbour = nodes_[other];
      // Its neighbours outside the clique were not linked to this one.
      neighbour.fill -=
          node.weight * (neighbour.around - node.weight - (node.around - neighbour.weight));
      neighbour.around -= node.weight;
      neighbour.clique_bits -= node.bits;
      if (2 * --neighbour.degree < neighbour.neighbours.size()) {
        drop_gone(neighbour);
      }
      touch(other);
    }
    enqueue_touched();
  }

  std::span<const std::size_t> states_;
  Rule rule_;
  std::vector<Node> nodes_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
  Scope touched_;
  bool added_links_ = false;
  Order order_;
};

}  // namespace

Order elimination_order(std::span<const std::size_t> states, std::span<const Scope> scopes,
                        std::span<const std::size_t> last, double runs) {
  const Graph graph = link(states, scopes);
  constexpr double unbounded = std::numeric_limits<double>::infinity();
  Greedy first(states, graph, last, 0);
  Order best = first.run(unbounded);
  double effort = best.effort;
  const std::size_t iterations = first.added_links() ? rule_count + (2 * graph.present.size()) : 0;
  const auto worth_trying = [&](std::size_t iteration) {
    if (best.largest_table > hopeless_table) {
      return iteration == 1 || effort < hopeless_effort;
    }
    return effort < std::min(most_effort, 0.25 * runs * best.operations);
  };
  for (std::size_t iteration = 1; iteration < iterations && worth_trying(iteration); ++iteration) {
    if (iteration > rule_count && static_cast<Rule>(iteration % rule_count) == Rule::sweep) {
      continue;
    }
    Order order =
        Greedy(states, graph, last, iteration).run(best.complete ? best.operations : unbounded);
    effort += order.effort + static_cast<double>(10 * states.size());
    if (order.complete) {
      best = std::move(order);
    }
  }
  best.effort = effort;
  return best;
}

}  // namespace wearline::detail
