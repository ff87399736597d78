// A component's model, checked, with all that is computed of it as one list of terms.
#pragma once

#include <cstddef>
#include <exception>
#include <limits>
#include <optional>
#include <vector>

#include "modeling/terms.hpp"
#include "wearline/assessment.hpp"

namespace wearline::detail {

constexpr std::size_t never = ~std::size_t{0};

/// Ends the work on one unit.
struct Obstructed : std::exception {
  explicit Obstructed(Obstacle cause) : obstacle(cause) {}

  Obstacle obstacle;
};

struct CompiledModel {
  /// The variables beside the parameters.
  struct Variables {
    std::size_t start;    ///< the state from which a span of growth starts
    std::size_t span;     ///< its length, by the clock of any noise
    std::size_t time;     ///< at its start
    std::size_t age;      ///< at its start
    std::size_t share;    ///< how much of it an integration has passed
    std::size_t state;    ///< the state now, which may be past the limit or infinite
    std::size_t peak;     ///< its highest since the last repair
    std::size_t elapsed;  ///< the time since that repair
    std::size_t lead;     ///< how far the clock of any noise has run ahead of that
    std::size_t life;     ///< the time on that clock at which the limit is reached
    std::size_t low;      ///< of a reading, less any bias
    std::size_t high;
    std::size_t sd;
    std::vector<std::size_t> past_ages;
  };

  /// A value that is max(term, floor), where the term has this slope in the shifting parameter.
  struct Shifted {
    std::size_t term = 0;
    double slope = 0;
    double floor = -std::numeric_limits<double>::infinity();
  };

  /// The model's carrier, or else the margin itself.
  struct Carried {
    Shifted carrier;
    /// The parameter that only shifts the carrier, if there is one.
    std::size_t shift = never;
    /// By parameter, whether it is integrated out.
    std::vector<bool> is_marginalised;
  };

  /// The terms of an observable. `value` is what a gauge reads, or the variable of a setting.
  struct Observed {
    std::size_t value = 0;
    std::size_t log_yes = 0;
    std::size_t log_no = 0;
    std::size_t log_density = 0;
    std::size_t log_within = 0;
    /// For a reading that a failed component would give too.
    std::size_t log_at_least = 0;
    std::size_t above_low = 0;
    std::size_t below_high = 0;
    std::optional<Shifted> shifted;
    /// Whether a reading under the limit rules failure out.
    bool sees_failure = false;
    bool uses_state = false;
    /// By parameter, whether it depends on that other than through the state.
    std::vector<bool> uses;
  };

  explicit CompiledModel(const ComponentModel& source, std::size_t units);

  /// By parameter, whether a term rests on it.
  [[nodiscard]] std::vector<bool> parameters_in(std::size_t term) const;
  [[nodiscard]] bool uses_state(std::size_t term) const;

  const ComponentModel* model;
  TermList list;
  std::vector<std::size_t> parameters;
  Variables variables{};
  /// The state after the span; or for a rate, its slope by `share`.
  std::vector<std::size_t> growth;
  /// Whether growth must be taken through each step in turn.
  bool passes_steps = false;
  /// Infinite if the model has none.
  std::size_t limit = 0;
  /// The time from `start` to the limit: in closed form, or for a rate as its slope by `share`.
  std::optional<std::size_t> life;
  /// Each is above 0 until failure. The second is nearly linear in the scores where growth
  /// explodes.
  std::size_t margin = 0;
  std::size_t life_margin = 0;
  /// The time on the noise's clock.
  std::size_t clock = 0;
  /// The state, held at the limit once it has failed, and then the reported quantities.
  std::vector<std::size_t> quantities;
  /// For each of those, whether it can change between repairs.
  std::vector<bool> varies;
  std::vector<Observed> observed;
  Carried carried;
  /// By parameter, whether the state rests on it; and whether failure does.
  std::vector<bool> drives_state;
  std::vector<bool> drives_failure;

 private:
  std::size_t inserted(const Expression& formula, const Bindings& bindings, const char* role);
  void compile_growth(Bindings known);
  void compile_carrier(const Bindings& known);
  [[nodiscard]] std::optional<Shifted> shifted(std::size_t term, std::size_t parameter) const;
  Observed compiled(const Observable& observable, Bindings known);
};

/// The unit's own, or that of all.
inline const Prior& prior_for(const std::vector<Prior>& priors, std::size_t unit) {
  return priors[priors.size() > 1 ? unit : 0];
}

}  // namespace wearline::detail
