// A policy's adjoint holds the expected loss of each action, in each state of its parents.
#include "decision/updater.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

/// A sparse table with more entries does not slip.
constexpr std::size_t most_to_slip = 4096;

double mean_loss(const Weighted& table, std::size_t index) {
  const Wide weight = table.weight.at(index);
  if (weight.fraction == 0) {
    return std::numeric_limits<double>::quiet_NaN();
  }
  const Wide loss = table.loss.values.empty() ? Wide{} : table.loss.at(index);
  const std::int64_t gap = std::clamp<std::int64_t>(loss.exponent - weight.exponent, -2000, 2000);
  return std::ldexp(loss.fraction / weight.fraction, static_cast<int>(gap));
}

}  // namespace

Updater::Updater(const InfluenceDiagram& diagram, const Observations& observations,
                 const Relevance& relevance, const Means& means, const Execution& execution,
                 double most_terms)
    : states_(observations.states().begin(), observations.states().end()) {
  std::vector<Layout> layouts;
  Wanted wanted{.marginals = {}, .weights = {}, .adjoints = {}, .trace = true};
  const auto too_large = [&](double terms) {
    if (terms > most_terms) {
      throw TooLargeError(text("the diagram would need ", terms, " multiplications"));
    }
  };
  for (const std::size_t decision : relevance.decisions()) {
    Scope family = relevance.parents(decision);
    policies_.push_back({.decision = decision, .parents = family, .actions = {}, .regrets = {}});
    family.push_back(decision);
    too_large(Pairer(states_, execution).space(family));
    wanted.adjoints.push_back(layouts.size());
    add_dense(std::move(family), layouts, execution);
  }
  const std::vector<Known> known = observations.known();
  for (std::size_t variable = 0; variable < states_.size(); ++variable) {
    if (const auto& table = diagram.nodes[variable].table; table && relevance.matters(variable)) {
      add_chance(*table, !relevance.explains(variable), layouts);
    }
    if (known[variable] != Known::nothing) {
      layouts.push_back(likelihood_layout(variable, states_[variable]));
      leaves_.emplace_back().weights.resize(states_[variable]);
      observations.likelihood(variable, 0, leaves_.back().weights);
    }
  }
  add_utilities(diagram, layouts, execution);

  const Goal goal{.kept = {}, .runs = relevance.soluble() ? 4.0 : 100.0};
  const Order order = order_for(states_, layouts, goal);
  too_large(order.operations);
  program_ =
      std::make_unique<const Program>(states_, std::move(layouts), goal, order, wanted, execution);
  ledger_ = std::make_unique<Ledger>(*program_, means, execution);
  for (std::size_t leaf = 0; leaf < leaves_.size(); ++leaf) {
    publish(leaf);
  }
}

/// One of a single variable goes into that variable's own table, which shortens the program.
void Updater::add_utilities(const InfluenceDiagram& diagram, std::vector<Layout>& layouts,
                            const Execution& execution) {
  Scope owners(states_.size(), layouts.size());
  for (std::size_t leaf = 0; leaf < layouts.size(); ++leaf) {
    if (layouts[leaf].listed.empty() && !leaves_[leaf].weights.empty()) {
      owners[layouts[leaf].dense.back()] = leaf;
    }
  }
  const std::size_t none = layouts.size();
  for (const auto& [parents, values] : diagram.utilities) {
    const auto [worst, best] = std::ranges::minmax(values);
    ceiling_ += best;
    range_ += best - worst;
    std::size_t leaf = parents.size() == 1 ? owners[parents[0]] : none;
    if (leaf == none) {
      leaf = layouts.size();
      add_dense(parents, layouts, execution);
    }
    std::vector<double>& leaf_losses = leaves_[leaf].unweighted_losses;
    leaf_losses.resize(values.size());
    for (std::size_t index = 0; index < values.size(); ++index) {
      leaf_losses[index] += best - values[index];
    }
  }
}

void Updater::add_dense(Scope scope, std::vector<Layout>& layouts, const Execution& execution) {
  const double size = Pairer(states_, execution).space(scope);
  require_memory(64 * size, "a policy", execution);
  leaves_.emplace_back().weights.assign(static_cast<std::size_t>(size), 1.0);
  layouts.push_back({.listed = {},
                     .pattern = {},
                     .dense = std::move(scope),
                     .size = static_cast<std::size_t>(size)});
}

void Updater::add_chance(const Factor& table, bool may_slip, std::vector<Layout>& layouts) {
  if (!may_slip || (table.is_sparse() && table.size() > most_to_slip)) {
    leaves_.push_back({.weights = {}, .unweighted_losses = {}, .losses = {}, .table = &table});
    layouts.push_back(layout_of(table, scope_of(table)));
    return;
  }
  leaves_.push_back(
      {.weights = table.to_dense(), .unweighted_losses = {}, .losses = {}, .table = &table});
  for (double& weight : leaves_.back().weights) {
    weight = weight > 0 ? weight : slip_ * slip_;
  }
  layouts.push_back({.listed = {}, .pattern = {}, .dense = scope_of(table), .size = table.size()});
}

void Updater::publish(std::size_t leaf) {
  Leaf& changed = leaves_[leaf];
  changed.losses.resize(changed.unweighted_losses.empty() ? 0 : changed.weights.size());
  for (std::size_t index = 0; index < changed.losses.size(); ++index) {
    changed.losses[index] = changed.weights[index] *
                            changed.unweighted_losses[index % changed.unweighted_losses.size()];
  }
  TensorView weight = changed.table == nullptr ? TensorView{} : view_of(*changed.table);
  if (!changed.weights.empty()) {
    weight.values = changed.weights;
  }
  ledger_->set(leaf,
               {.weight = weight, .loss = {.values = changed.losses, .exponent = weight.exponent}});
}

void Updater::adopt(std::size_t index, const Scope& actions) {
  Policy& policy = policies_[index];
  std::vector<double>& weights = leaves_[index].weights;
  std::ranges::fill(weights, slip_);
  for (std::size_t row = 0; row < actions.size(); ++row) {
    weights[(row * states_[policy.decision]) + actions[row]] = 1;
  }
  policy.actions = actions;
  publish(index);
}

bool Updater::update(std::size_t index) {
  Policy& policy = policies_[index];
  const Weighted& adjoint = (*ledger_)[program_->adjoints[index]];
  const std::size_t count = states_[policy.decision];
  policy.regrets.resize(leaves_[index].weights.size());
  const std::vector<double>& prices = leaves_[index].unweighted_losses;
  Scope actions = policy.actions;
  actions.resize(policy.regrets.size() / count);
  for (std::size_t row = 0; row < actions.size(); ++row) {
    const auto losses = std::span(policy.regrets).subspan(row * count, count);
    for (std::size_t action = 0; action < count; ++action) {
      losses[action] =
          mean_loss(adjoint, (row * count) + action) + (prices.empty() ? 0 : prices[action]);
    }
    // Rounding must not pass for a gain, or the updates might never end.
    const double near = std::ranges::min(losses) * (1 + 1e-12);
    if (losses[actions[row]] > near) {
      const auto best = std::ranges::find_if(losses, [=](double loss) { return loss <= near; });
      actions[row] = static_cast<std::size_t>(best - losses.begin());
    }
    const double taken = losses[actions[row]];
    for (double& loss : losses) {
      loss = loss <= near ? 0 : loss - taken;
    }
  }
  const bool changed = actions != policy.actions;
  if (changed) {
    adopt(index, actions);
  }
  return changed;
}

bool Updater::sweep() {
  bool changed = false;
  for (std::size_t index = 0; index < policies_.size(); ++index) {
    changed = update(index) || changed;
  }
  return changed;
}

double Updater::loss() {
  double sum = 0;
  for (const std::size_t root : program_->tree.roots) {
    sum += mean_loss((*ledger_)[root], 0);
  }
  return sum;
}

void Updater::steady() {
  const auto entries = static_cast<double>(program_->arena + leaves_.size());
  if (loss() > 1e20 * slip_ * entries * range_) {
    return;
  }
  const double chance_slip = slip_ * slip_;
  slip_ = 0;
  for (std::size_t leaf = 0; leaf < leaves_.size(); ++leaf) {
    if (leaf < policies_.size()) {
      adopt(leaf, policies_[leaf].actions);
    } else if (leaves_[leaf].table != nullptr) {
      std::ranges::replace(leaves_[leaf].weights, chance_slip, 0.0);
      publish(leaf);
    }
  }
}

}  // namespace wearline::detail
