// Prunes a network, and cuts it at the variables that are observed.
#include "networks/elimination/circuit.hpp"

#include <algorithm>
#include <utility>

#include "networks/elimination/tables.hpp"
#include "runtime/checks.hpp"

namespace wearline::detail {

std::vector<Scope> parents_in(const Network& network) {
  std::vector<Scope> parents;
  parents.reserve(network.factors().size());
  for (const Factor& table : network.factors()) {
    parents.emplace_back(scope_of(table)).pop_back();
  }
  return parents;
}

void require_same_states(std::span<const std::size_t> states, const Observations& observations) {
  require(std::ranges::equal(states, observations.states()),
          "the observations were made for a network with other variables or states");
}

Circuit::Circuit(Network network, std::span<const Known> known, Scope needed, Goal goal)
    : network_(std::move(network)),
      goal_(std::move(goal)),
      states_(network_.states().begin(), network_.states().end()) {
  for (std::size_t variable = 0; variable < known.size(); ++variable) {
    if (known[variable] != Known::nothing) {
      needed.push_back(variable);
    }
  }
  const std::vector<bool> bears = network_.is_bayesian()
                                      ? ancestry(parents_in(network_), std::move(needed))
                                      : std::vector<bool>(network_.factors().size(), true);
  Scope likelihoods;
  std::vector<bool> in_table(known.size());
  for (std::size_t index = 0; index < bears.size(); ++index) {
    if (!bears[index]) {
      continue;
    }
    Scope scope = scope_of(network_.factors()[index]);
    for (std::size_t& variable : scope) {
      in_table[variable] = true;
      if (known[variable] == Known::state) {
        weighed_.push_back(variable);
        states_.push_back(network_.states()[variable]);
        variable = likelihoods.emplace_back(states_.size() - 1);
      }
    }
    factors_.push_back(index);
    leaves_.push_back(layout_of(network_.factors()[index], std::move(scope)));
  }
  for (std::size_t variable = 0; variable < known.size(); ++variable) {
    if (known[variable] == Known::anything || (!in_table[variable] && !network_.is_bayesian())) {
      weighed_.push_back(variable);
      likelihoods.push_back(variable);
    }
  }
  for (const std::size_t variable : likelihoods) {
    leaves_.push_back(likelihood_layout(variable, states_[variable]));
  }
  order_ = order_for(states_, leaves_, goal_);
}

void Circuit::compile(const Wanted& wanted, const Execution& execution) {
  program_ = std::make_unique<const Program>(states_, std::move(leaves_), goal_, order_, wanted,
                                             execution);
}

Batch Circuit::batch(std::size_t cases, double result_bytes) const {
  return {.cases = cases,
          .terms = program_->terms * static_cast<double>(cases),
          .shared_bytes = program_->plan_bytes + result_bytes,
          .run_bytes = program_->run_bytes};
}

void Circuit::load(Evaluation& evaluation, const Observations& observations,
                   std::size_t row) const {
  evaluation.start(*program_);
  std::size_t leaf = 0;
  for (const std::size_t index : factors_) {
    evaluation.set(leaf++, view_of(network_.factors()[index]));
  }
  for (const std::size_t variable : weighed_) {
    observations.likelihood(variable, row, evaluation.fill(leaf++, states_[variable]));
  }
}

}  // namespace wearline::detail
