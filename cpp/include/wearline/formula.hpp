// Functions of numbered variables, and a particle model that is made of them.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <variant>
#include <vector>

#include "wearline/execution.hpp"
#include "wearline/particles.hpp"
#include "wearline/score_table.hpp"

namespace wearline {

/// A Cython or C function has one of these two forms. It is called from several threads at once.
using ScalarFunction = double (*)(const double* arguments);
/// Each argument has `count` values. A short function runs several times as fast in this form.
using LoopFunction = void (*)(const double* const* arguments, double* results, std::size_t count);
using CompiledFunction = std::variant<ScalarFunction, LoopFunction>;

/// Each argument has a value for each result, or one for all.
using Arguments = std::span<const std::span<const double>>;

/// The most arguments of a compiled function.
constexpr std::size_t most_arguments = 64;

void evaluate(CompiledFunction function, Arguments arguments, std::span<double> results,
              const Execution& execution = {});

/// Either of the two functions, and the variables that it takes.
struct Formula {
  CompiledFunction compiled;
  /// Called on one thread, with all particles.
  std::function<void(Arguments, std::span<double>)> batch;
  std::vector<std::size_t> arguments;
};

/// Variables are numbered: the states, the noises, the slice, a finding's value, and the constants.
struct StateSpace {
  struct Reading {
    std::size_t slice;
    std::size_t likelihood;
    double value;
  };

  std::vector<ScoreTable> initial;  ///< of each state
  std::vector<ScoreTable> noises;   ///< drawn anew for each step
  std::vector<double> constants;
  /// Each state's next value, from the values before the step. One with none never changes.
  std::vector<std::optional<Formula>> transitions;
  std::vector<Formula> log_likelihoods;
  /// If given, a last state is added: 1 from the first slice at which this is not above 0.
  std::optional<Formula> limit_state;
  std::size_t slices = 1;
  std::vector<Reading> readings;  ///< in order of slice
};

class FormulaModel final : public ParticleModel {
 public:
  explicit FormulaModel(StateSpace space);

  [[nodiscard]] ParticleShape shape() const override { return shape_; }
  void advance(std::size_t slice, Columns<double> state,
               Columns<const double> draws) const override;
  void log_likelihood(std::size_t finding, Columns<const double> state,
                      std::span<double> logs) const override;

 private:
  void advance_part(std::size_t slice, Columns<double> state, Columns<const double> draws,
                    double* spare) const;
  void run(const Formula& formula, Columns<const double> state, const double* noises,
           std::size_t slice, double value, std::span<double> results) const;

  StateSpace space_;
  ParticleShape shape_;
};

}  // namespace wearline
