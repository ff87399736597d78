// A dynamic network as a particle model.
#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <numeric>

#include "probability/normal.hpp"
#include "runtime/checks.hpp"
#include "wearline/network_particles.hpp"

namespace wearline {
namespace {

/// A particle holds each node's last few states, in a ring, and then the likelihood of the slice's
/// evidence as a mantissa and an exponent.
class NetworkModel final : public ParticleModel {
 public:
  NetworkModel(const DynamicNetwork& network, const Observations& observations, std::size_t first,
               std::size_t slices)
      : network_(network), observations_(&observations), first_(first), starts_(nodes() + 1, 1) {
    for (const Stage& stage : network.stages()) {
      for (const Variable& variable : stage.table.variables()) {
        const auto id = static_cast<std::size_t>(variable.id);
        starts_[id % nodes()] = std::max(starts_[id % nodes()], (id / nodes()) + 1);
      }
      if (!orders_.contains(stage.start)) {
        orders_[stage.start] = sorted_stages(stage.start);
      }
    }
    std::exclusive_scan(starts_.begin(), starts_.end(), starts_.begin(), std::size_t{0});
    shape_.states = starts_.back() + 2;
    shape_.has_fixed = network.statics() > 0;
    shape_.draws.assign(slices, nodes() - network.statics());
    shape_.draws.at(0) = nodes();
    std::vector<double> likelihood;
    for (std::size_t slice = 0; slice < slices; ++slice) {
      for (std::size_t node = 0; node < nodes(); ++node) {
        if (is_observed(node, slice, likelihood)) {
          shape_.findings.push_back(slice);
          break;
        }
      }
    }
  }

  [[nodiscard]] ParticleShape shape() const override { return shape_; }

  [[nodiscard]] std::size_t column(std::size_t node, std::size_t slice) const {
    return starts_[node] + (slice % (starts_[node + 1] - starts_[node]));
  }

  void advance(std::size_t slice, Columns<double> state,
               Columns<const double> draws) const override {
    const std::span<double> mantissas = state[starts_.back()];
    const std::span<double> exponents = state[starts_.back() + 1];
    std::ranges::fill(mantissas, 1.0);
    std::ranges::fill(exponents, 0.0);
    std::vector<double> likelihood;
    std::vector<std::size_t> rows(state.count);
    for (const std::size_t stage : std::prev(orders_.upper_bound(slice))->second) {
      const Factor& table = network_.stages()[stage].table;
      const auto node = static_cast<std::size_t>(table.variables().back().id);
      const bool observed = is_observed(node, slice, likelihood);
      const bool drawn = slice == 0 || node >= network_.statics();
      if (!drawn && !observed) {
        continue;
      }
      find_rows(table, slice, state, rows);
      const std::span<double> node_states = state[column(node, slice)];
      for (std::size_t index = 0; index < state.count; ++index) {
        const double score = drawn ? draws[node - (slice > 0 ? network_.statics() : 0)][index] : 0;
        const double weight = drawn
                                  ? draw(table, rows[index], likelihood, score, node_states[index])
                                  : likelihood[static_cast<std::size_t>(node_states[index])];
        if (observed) {
          int exponent = 0;
          mantissas[index] = std::frexp(mantissas[index] * weight, &exponent);
          exponents[index] += exponent;
        }
      }
    }
  }

  void log_likelihood(std::size_t /*finding*/, Columns<const double> state,
                      std::span<double> logs) const override {
    std::ranges::transform(state[starts_.back()], state[starts_.back() + 1], logs.begin(),
                           [](double mantissa, double exponent) {
                             return std::log(mantissa) + (exponent * std::numbers::ln2);
                           });
  }

 private:
  [[nodiscard]] std::size_t nodes() const { return network_.states().size(); }

  bool is_observed(std::size_t node, std::size_t slice, std::vector<double>& likelihood) const {
    likelihood.resize(network_.states()[node]);
    observations_->likelihood(node, first_ + slice, likelihood);
    return std::ranges::any_of(likelihood, [](double weight) { return weight != 1; });
  }

  /// Each node's stage at a slice, parents first.
  [[nodiscard]] std::vector<std::size_t> sorted_stages(std::size_t slice) const {
    std::vector<std::size_t> waiting(nodes());
    std::vector<std::vector<std::size_t>> children(nodes());
    std::vector<std::size_t> order;
    for (std::size_t node = 0; node < nodes(); ++node) {
      for (const Variable& member :
           network_.stages()[network_.stage_at(node, slice)].table.variables()) {
        if (const auto parent = static_cast<std::size_t>(member.id);
            parent < nodes() && parent != node) {
          children[parent].push_back(node);
          ++waiting[node];
        }
      }
      if (waiting[node] == 0) {
        order.push_back(node);
      }
    }
    for (std::size_t done = 0; done < order.size(); ++done) {
      for (const std::size_t child : children[order[done]]) {
        if (--waiting[child] == 0) {
          order.push_back(child);
        }
      }
      order[done] = network_.stage_at(order[done], slice);
    }
    detail::require(order.size() == nodes(), "the arcs of slice ", slice, " form a cycle");
    return order;
  }

  void find_rows(const Factor& table, std::size_t slice, Columns<double> state,
                 std::vector<std::size_t>& rows) const {
    std::ranges::fill(rows, 0);
    for (const Variable& parent :
         std::span(table.variables()).first(table.variables().size() - 1)) {
      const auto id = static_cast<std::size_t>(parent.id);
      std::ranges::transform(rows, state[column(id % nodes(), slice - (id / nodes()))],
                             rows.begin(), [&](std::size_t row, double value) {
                               return (row * parent.states) + static_cast<std::size_t>(value);
                             });
    }
  }

  /// Draws a state in proportion to its probability times its likelihood, and returns their sum.
  static double draw(const Factor& table, std::size_t row, std::span<const double> likelihood,
                     double score, double& result) {
    const std::size_t start = row * likelihood.size();
    const auto [first, end] = table.entries(start, start + likelihood.size());
    const auto state_of = [&, indices = table.indices()](std::size_t entry) {
      return (indices.empty() ? entry : indices[entry]) - start;
    };
    const double* values = table.values().data();
    double prior = 0;
    double total = 0;
    for (std::size_t entry = first; entry < end; ++entry) {
      prior += values[entry];
      total += values[entry] * likelihood[state_of(entry)];
    }
    double rest = detail::normal_below(score) * total;
    std::size_t chosen = first;
    for (std::size_t entry = first; entry < end && rest >= 0; ++entry) {
      const double weight = values[entry] * likelihood[state_of(entry)];
      chosen = weight > 0 ? entry : chosen;
      rest -= weight;
    }
    result = static_cast<double>(state_of(chosen));
    return total / prior;
  }

  DynamicNetwork network_;
  const Observations* observations_;
  std::size_t first_;
  std::vector<std::size_t> starts_;  ///< of each node's ring
  std::map<std::size_t, std::vector<std::size_t>> orders_;
  ParticleShape shape_;
};

/// Writes each state's mean share over the living groups, and its error.
void count_states(std::span<const double> column, std::size_t states, WeightedGroups groups,
                  double* probabilities, double* errors) {
  std::vector<double> shares;
  for (std::size_t group = 0; group + 1 < groups.starts.size(); ++group) {
    std::vector<double> group_shares(states);
    for (std::size_t index = groups.starts[group]; index < groups.starts[group + 1]; ++index) {
      group_shares[static_cast<std::size_t>(column[index])] += groups.weights[index];
    }
    if (std::ranges::max(group_shares) > 0) {
      shares.insert(shares.end(), group_shares.begin(), group_shares.end());
    }
  }
  const double living = static_cast<double>(shares.size()) / static_cast<double>(states);
  for (std::size_t state = 0; state < states; ++state) {
    double sum = 0;
    double squares = 0;
    for (std::size_t index = state; index < shares.size(); index += states) {
      sum += shares[index];
    }
    for (std::size_t index = state; index < shares.size(); index += states) {
      squares += (shares[index] - (sum / living)) * (shares[index] - (sum / living));
    }
    probabilities[state] = std::min(1.0, sum / living);
    errors[state] = living > 1 ? std::sqrt(squares / (living * (living - 1)))
                               : std::numeric_limits<double>::quiet_NaN();
  }
}

}  // namespace

SampledBeliefs sample_beliefs(const DynamicNetwork& network, std::span<const std::size_t> targets,
                              const Observations& observations, std::size_t first,
                              std::size_t slices, const ParticleOptions& options,
                              const Execution& execution) {
  using detail::require;
  require(std::ranges::equal(network.states(), observations.states()),
          "the observations are not those of this network");
  require(slices > 0 && first <= observations.rows() && slices <= observations.rows() - first,
          "the observations do not have the rows of these slices");
  std::size_t width = 0;
  for (const std::size_t target : targets) {
    require(target < network.states().size(), "there is no node ", target);
    width += network.states()[target];
  }
  require_memory(16.0 * static_cast<double>(slices) * static_cast<double>(width + 1),
                 "the marginals", execution);
  const NetworkModel model(network, observations, first, slices);
  SampledBeliefs result{
      .probabilities = Buffer(slices * width), .errors = Buffer(slices * width), .run = {}};
  const auto observe = [&](bool smoothed, std::size_t slice, Columns<const double> state,
                           WeightedGroups groups) {
    std::size_t place = slice * width;
    for (const std::size_t target : smoothed == options.smooth ? targets : targets.first(0)) {
      count_states(state[model.column(target, slice)], network.states()[target], groups,
                   &result.probabilities[place], &result.errors[place]);
      place += network.states()[target];
    }
  };
  result.run = run_particles(model, options, observe, execution);
  return result;
}

}  // namespace wearline
