// Checks and stores observations, a column for each variable.
#include "wearline/observations.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "runtime/checks.hpp"
#include "wearline/execution.hpp"

namespace wearline {

using detail::require;

Observations::Observations(std::span<const std::size_t> states, std::size_t rows)
    : states_(states.begin(), states.end()), rows_(rows), columns_(states.size()) {
  require_memory(static_cast<double>(rows) * sizeof(double), "the observations", {});
}

Observations::Column& Observations::column(std::size_t variable, std::size_t row) {
  require(variable < columns_.size(), "there is no variable ", variable, " to observe");
  require(row < std::max<std::size_t>(rows_, 1), "row ", row, " is past the ", rows_, " rows");
  return columns_[variable];
}

Observations& Observations::observe(std::size_t variable, std::size_t state, std::size_t row) {
  require(rows_ > 0, "there are no rows to observe");
  Column& observed = column(variable, row);
  require(state < states_[variable], "variable ", variable, " has no state ", state);
  observed.states.resize(rows_, missing);
  const auto index = static_cast<std::int64_t>(state);
  if (observed.states[row] != missing && observed.states[row] != index) {
    return weigh(variable, std::vector<double>(states_[variable]), row);
  }
  observed.states[row] = index;
  return *this;
}

Observations& Observations::weigh(std::size_t variable, std::span<const double> likelihood,
                                  std::size_t row) {
  require(rows_ > 0, "there are no rows to observe");
  Column& observed = column(variable, row);
  const std::size_t count = states_[variable];
  require(likelihood.size() == count, "a likelihood of variable ", variable, " needs ", count,
          " values, not ", likelihood.size());
  detail::require_weights(likelihood, "a likelihood of variable ", variable);
  require_memory(static_cast<double>(rows_) * static_cast<double>(count) * sizeof(double),
                 "the likelihoods", {});
  observed.likelihoods.resize(rows_ * count, 1);
  const auto weights = std::span(observed.likelihoods).subspan(row * count, count);
  for (std::size_t state = 0; state < count; ++state) {
    const double product = weights[state] * likelihood[state];
    require(
        std::isfinite(product) && (product > 0 || weights[state] == 0 || likelihood[state] == 0),
        "the likelihoods of variable ", variable, " multiply to more or less than a double holds");
  }
  std::ranges::transform(weights, likelihood, weights.begin(), std::multiplies());
  return *this;
}

void Observations::set_states(std::size_t variable, std::span<const std::int64_t> states) {
  Column& observed = column(variable, 0);
  require(states.size() == rows_, "variable ", variable, " needs a state for each of ", rows_,
          " rows, not ", states.size());
  for (const std::int64_t state : states) {
    require(state >= missing && std::cmp_less(state, states_[variable]), "variable ", variable,
            " has no state ", state);
  }
  observed.states.assign(states.begin(), states.end());
}

void Observations::set_likelihoods(std::size_t variable, std::span<const double> likelihoods) {
  Column& observed = column(variable, 0);
  const std::size_t count = states_[variable];
  require(count > 0 && likelihoods.size() % count == 0 && likelihoods.size() / count == rows_,
          "variable ", variable, " needs ", count, " likelihoods for each of ", rows_, " rows");
  detail::require_weights(likelihoods, "a likelihood of variable ", variable);
  observed.likelihoods.assign(likelihoods.begin(), likelihoods.end());
}

std::vector<Known> Observations::known() const {
  std::vector<Known> all(columns_.size(), Known::anything);
  for (std::size_t variable = 0; variable < columns_.size(); ++variable) {
    const Column& observed = columns_[variable];
    const auto gaps = static_cast<std::size_t>(std::ranges::count(observed.states, missing));
    if (observed.likelihoods.empty() && gaps == observed.states.size()) {
      all[variable] = Known::nothing;
    } else if (observed.likelihoods.empty() && gaps == 0) {
      all[variable] = Known::state;
    }
  }
  return all;
}

std::int64_t Observations::state(std::size_t variable, std::size_t row) const {
  const Column& observed = columns_.at(variable);
  return observed.states.empty() ? missing : observed.states.at(row);
}

void Observations::likelihood(std::size_t variable, std::size_t row, std::span<double> out) const {
  const std::int64_t seen = state(variable, row);
  const std::vector<double>& given = columns_[variable].likelihoods;
  require(row < rows_ && out.size() == states_[variable], "no such row, or the wrong size");
  for (std::size_t index = 0; index < out.size(); ++index) {
    const bool possible = seen == missing || std::cmp_equal(seen, index);
    const double weight = given.empty() ? 1 : given[(row * out.size()) + index];
    out[index] = possible ? weight : 0;
  }
}

}  // namespace wearline
