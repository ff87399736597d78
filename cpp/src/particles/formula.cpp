// Runs compiled functions over arrays, and a state-space model over particles.
#include "wearline/formula.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

/// Particles or values at a time, so that what they need stays in the first-level cache.
constexpr std::size_t formula_part = 512;

void call_each(ScalarFunction function, Arguments arguments, std::size_t first,
               std::span<double> results) {
  std::array<double, most_arguments> row{};
  for (std::size_t index = 0; index < results.size(); ++index) {
    for (std::size_t place = 0; place < arguments.size(); ++place) {
      row[place] = arguments[place][arguments[place].size() > 1 ? first + index : 0];
    }
    results[index] = function(row.data());
  }
}

void call_loop(LoopFunction function, Arguments arguments, std::size_t first,
               std::span<double> results) {
  const std::size_t size = std::min(formula_part, results.size());
  std::vector<double> repeated;
  repeated.reserve(arguments.size() * size);
  std::array<const double*, most_arguments> sources{};
  for (std::size_t done = 0; done < results.size(); done += size) {
    for (std::size_t place = 0; place < arguments.size(); ++place) {
      if (arguments[place].size() > 1) {
        sources.at(place) = arguments[place].data() + first + done;
      } else if (done == 0) {
        sources.at(place) = &*repeated.insert(repeated.end(), size, arguments[place][0]);
      }
    }
    function(sources.data(), &results[done], std::min(size, results.size() - done));
  }
}

void call_compiled(CompiledFunction function, Arguments arguments, std::size_t first,
                   std::span<double> results) {
  if (const auto* scalar = std::get_if<ScalarFunction>(&function)) {
    call_each(*scalar, arguments, first, results);
  } else {
    call_loop(std::get<LoopFunction>(function), arguments, first, results);
  }
}

bool is_given(CompiledFunction function) {
  return std::visit([](auto pointer) { return pointer != nullptr; }, function);
}

}  // namespace

void evaluate(CompiledFunction function, Arguments arguments, std::span<double> results,
              const Execution& execution) {
  detail::require(is_given(function) && arguments.size() <= most_arguments,
                  "there must be a function, with at most ", most_arguments, " arguments");
  for (const auto argument : arguments) {
    detail::require(argument.size() == 1 || argument.size() == results.size(),
                    "an argument needs one value, or one for each result");
  }
  constexpr std::size_t size = 64 * formula_part;
  detail::parallel_for(
      detail::divide_up(results.size(), size), execution, [&](std::size_t task, auto& worker) {
        const auto rest = results.subspan(task * size);
        call_compiled(function, arguments, task * size, rest.first(std::min(size, rest.size())));
        worker.check();
      });
}

FormulaModel::FormulaModel(StateSpace space) : space_(std::move(space)) {
  using detail::require;
  const std::size_t states = space_.initial.size();
  const std::size_t slice = states + space_.noises.size();
  require(states > 0 && space_.transitions.size() == states && space_.slices > 0,
          "a model needs a slice, and states that each have a start and a place for a transition");
  const auto check = [&](const Formula& formula, bool takes_noises, bool takes_value) {
    require(is_given(formula.compiled) != static_cast<bool>(formula.batch) &&
                formula.arguments.size() <= most_arguments,
            "a formula needs one function, of at most ", most_arguments, " arguments");
    for (const std::size_t argument : formula.arguments) {
      require(argument < states || argument == slice || (argument < slice && takes_noises) ||
                  (argument == slice + 1 && takes_value) ||
                  (argument > slice + 1 && argument < slice + 2 + space_.constants.size()),
              "a formula cannot take the variable ", argument);
    }
    shape_.concurrent = shape_.concurrent && !formula.batch;
  };
  for (std::size_t state = 0; state < states; ++state) {
    if (const auto& transition = space_.transitions[state]) {
      check(*transition, true, false);
    } else if (!space_.initial[state].is_certain()) {
      shape_.has_fixed = true;
    }
  }
  for (const Formula& formula : space_.log_likelihoods) {
    check(formula, false, true);
  }
  if (space_.limit_state) {
    check(*space_.limit_state, false, false);
  }
  require_memory(200.0 * static_cast<double>(space_.slices), "the slices", {});
  shape_.states = states + (space_.limit_state ? 1 : 0);
  shape_.draws.assign(space_.slices, space_.noises.size());
  shape_.draws[0] = states;
  for (const StateSpace::Reading& reading : space_.readings) {
    require(reading.likelihood < space_.log_likelihoods.size(), "a reading has no likelihood");
    shape_.findings.push_back(reading.slice);
  }
}

void FormulaModel::run(const Formula& formula, Columns<const double> state, const double* noises,
                       std::size_t slice, double value, std::span<double> results) const {
  const std::size_t states = space_.initial.size();
  const std::size_t varying = states + space_.noises.size();
  const std::array constants{static_cast<double>(slice), value};
  std::vector<std::span<const double>> arguments;
  arguments.reserve(formula.arguments.size());
  for (const std::size_t argument : formula.arguments) {
    if (argument < states) {
      arguments.push_back(state[argument]);
    } else if (argument < varying) {
      arguments.emplace_back(noises + ((argument - states) * state.count), state.count);
    } else if (argument < varying + 2) {
      arguments.emplace_back(&constants.at(argument - varying), 1);
    } else {
      arguments.emplace_back(&space_.constants[argument - varying - 2], 1);
    }
  }
  if (!formula.batch) {
    call_compiled(formula.compiled, arguments, 0, results);
  } else {
    formula.batch(arguments, results);
  }
}

void FormulaModel::advance(std::size_t slice, Columns<double> state,
                           Columns<const double> draws) const {
  const std::size_t size = shape_.concurrent ? formula_part : state.count;
  Buffer spare(size * (space_.initial.size() + space_.noises.size()));
  for (std::size_t first = 0; first < state.count; first += size) {
    const std::size_t count = std::min(size, state.count - first);
    const double* part_draws = draws.values == nullptr ? nullptr : draws.values + first;
    advance_part(slice, {.values = state.values + first, .stride = state.stride, .count = count},
                 {.values = part_draws, .stride = draws.stride, .count = count}, spare.data());
  }
}

void FormulaModel::advance_part(std::size_t slice, Columns<double> state,
                                Columns<const double> draws, double* spare) const {
  const std::size_t states = space_.initial.size();
  const Columns<const double> present{
      .values = state.values, .stride = state.stride, .count = state.count};
  const Columns<double> next{.values = spare, .stride = state.count, .count = state.count};
  if (slice == 0) {
    for (std::size_t index = 0; index < states; ++index) {
      space_.initial[index].at(draws[index], state[index]);
    }
  } else {
    for (std::size_t index = 0; index < space_.noises.size(); ++index) {
      space_.noises[index].at(draws[index], next[states + index]);
    }
    for (std::size_t index = 0; index < states; ++index) {
      if (const auto& transition = space_.transitions[index]) {
        run(*transition, present, next[states].data(), slice, 0, next[index]);
      }
    }
    for (std::size_t index = 0; index < states; ++index) {
      if (space_.transitions[index]) {
        std::ranges::copy(next[index], state[index].begin());
      }
    }
  }
  if (space_.limit_state) {
    run(*space_.limit_state, present, nullptr, slice, 0, next[0]);
    std::ranges::transform(next[0], state[states], state[states].begin(),
                           [](double margin, double failed) {
                             const double now = margin > 0 ? failed : 1;
                             return std::isnan(margin) ? margin : now;
                           });
  }
}

void FormulaModel::log_likelihood(std::size_t finding, Columns<const double> state,
                                  std::span<double> logs) const {
  const StateSpace::Reading& reading = space_.readings.at(finding);
  run(space_.log_likelihoods[reading.likelihood], state, nullptr, reading.slice, reading.value,
      logs);
}

}  // namespace wearline
