// Assesses many components of one model, which is given as formulas, each with its own parameters
// and records: their condition and their probability of failure over time.
//
// Everything uncertain is a function of independent standard normal scores. Weighted lattice points
// give the posterior, and line sampling gives the probability of failure. Both are refined for each
// unit until their errors are small. No random numbers are drawn, and a unit's result depends
// neither on the other units nor on the threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"
#include "wearline/expression.hpp"

namespace wearline {

/// One number; or a distribution, as its values at `prior_scores` evenly spaced standard normal
/// scores from -`prior_reach` to `prior_reach`.
using Prior = std::vector<double>;
constexpr std::size_t prior_scores = 129;
constexpr double prior_reach = 8;

Prior prior_of(const std::function<double(double)>& value_at_score);
Prior normal_prior(double mean, double deviation);
Prior lognormal_prior(double mean, double deviation);

// NOLINTBEGIN(readability-redundant-member-init): these let a member be left out without a warning

struct Parameter {
  std::string name;
  /// One for all units, or one for each. Either all are numbers or none is.
  std::vector<Prior> priors;
  /// Whether a repair draws it anew.
  bool is_renewed = false;
};

/// How the state grows. Beside it and the parameters, a formula may use `dt`, the length of the
/// span; `time` and `age`, at its start; and `past_age_1` and so on, the age at each earlier
/// action.
struct Growth {
  enum class Form : std::uint8_t {
    jump,  ///< the state after a span of any length; it does not fall
    step,  ///< the state after a span within one step
    rate,  ///< the state's rate of change, at that `time` and `age`
  };

  Form form = Form::jump;
  /// By the count of actions since the last repair. The last serves for all higher counts.
  std::vector<Expression> formulas;
  /// If above 0, the state grows by a clock that is a gamma process, with the mean 1 and this shape
  /// in each unit of time. It must then be a jump or a rate that uses neither time nor age.
  double noise_shape = 0;
  /// The time that the state takes to reach the limit, if that has a closed form. It saves work.
  std::optional<Expression> life{};
};

/// What a record can be.
struct Observable {
  enum class Kind : std::uint8_t {
    gauge,      ///< a reading of the formula, with a normal error
    detection,  ///< 1 with the probability that the formula gives, and surely past the limit
    survival,   ///< 1 if the component has failed, and 0 if not
    action,     ///< 1 for work that starts its age again
    repair,     ///< the same, and renews the state
    setting,    ///< a new value of the certain parameter that the formula names
  };

  Kind kind = Kind::gauge;
  std::optional<Expression> formula{};
  /// The mean of a gauge's error.
  double bias = 0;
};

/// A shortcut to the margin. The parameters that the margin has beside the carrier are integrated
/// out, which leaves the probability of failure at each value of the carrier.
struct Carrier {
  Expression formula;
  /// At values that are evenly spaced from the lowest to the highest, and close enough to add up.
  std::vector<double> pf;
  double lowest = 0;
  double highest = 0;
};

struct ComponentModel {
  /// The name of the state, and its prior at time 0.
  Parameter state;
  /// Its priors after a repair; if empty, those of `state`.
  std::vector<Prior> repaired{};
  std::vector<Parameter> parameters{};
  Growth growth;
  /// One of these two. A component fails for good when the state reaches the limit, which is a
  /// formula of the parameters. Or else it is failed while the margin is not above 0.
  std::optional<Expression> limit{};
  std::optional<Expression> margin{};
  std::optional<Carrier> carrier{};
  /// Whether a reading of the state below the limit rules failure out.
  bool is_failure_evident = false;
  /// Formulas of the state and the parameters, to report beside the state.
  std::vector<Expression> reported{};
  std::vector<Observable> observables{};
  /// The ends of the steps, from 0.
  std::vector<double> times;
};

struct Record {
  double time = 0;
  std::size_t observable = 0;
  /// A value; or the ends of a range that a reading lay in, which may be infinite.
  double low = 0;
  double high = low;
  double sd = 0;
};

struct AssessmentOptions {
  /// If not empty, a step for each unit. Only what a ranking needs is then found: the smoothed pf,
  /// and the smoothed condition of one quantity at that step and the one before. The rest is NaN.
  std::vector<std::size_t> present_steps{};
  /// That quantity: 0 for the state, and from 1 on the reported ones.
  std::size_t ranked_quantity = 0;
  /// Starts with four times the points, to check a result.
  bool is_finer = false;
};

// NOLINTEND(readability-redundant-member-init)

/// Why a unit has no figures.
enum class Obstacle : std::uint8_t {
  none,
  undefined,  ///< a formula gave NaN, or a probability outside 0 to 1
  unlikely,   ///< its findings are impossible, or lie at the edge of the priors
  too_sharp,  ///< no points could be placed where its findings are likely
  too_large,  ///< it has over 64 uncertain variables, with its repairs and gaps between records
};

/// The mean, deviation, skewness and kurtosis, and the quantiles at 5%, 50% and 95%.
constexpr std::size_t statistic_count = 7;

/// The two bases are filtered, given the records so far, and smoothed, given them all.
struct Assessment {
  Buffer pf;         ///< [units, 2, times]
  Buffer condition;  ///< [units, 2, the state and then the reported, times, statistics]
  /// [units, 2]: the smoothed pf just after the last repair, or at 0; and at the last record.
  Buffer marked_pf;
  Buffer parameters;  ///< [units, uncertain parameters, statistics]: of the component as it is now
  /// For the records of all units in turn: the log probability of each, given those before it; and
  /// the log of its ratio to that in the state that suits it best. NaN for what is no evidence.
  Buffer log_probability;
  Buffer surprise;
  /// [units]: the largest estimated error of a reliability index from -5 to 5. Refinement seeks
  /// 0.005, and stops at a limit of work.
  Buffer error;
  std::vector<Obstacle> obstacles;
};

/// `records` has those of each unit in order of time, with actions last among those of one time.
Assessment assess(const ComponentModel& model, const std::vector<std::vector<Record>>& records,
                  const AssessmentOptions& options = {}, const Execution& execution = {});

}  // namespace wearline
