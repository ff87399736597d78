// Sweeps of expectation propagation. Threads share the chains of a step, and sums over the chains
// are taken afterwards in their order, so that no result depends on the number of threads.
#include "wearline/linked_chains.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>
#include <vector>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

constexpr std::size_t most_linked_sweeps = 60;
constexpr double linked_tolerance = 1e-8;
/// A chain's message is divided out again as a log. A cause that the chain rules out must then be
/// open to that chain itself, so the log has to be finite.
constexpr double least_cause_message = 1e-300;

void check_linked(const LinkedChains& model) {
  using detail::has_shape;
  using detail::require;
  require(model.states > 0 && model.causes > 0 && model.contexts > 0,
          "linked chains need states, causes and contexts");
  const std::size_t tables = model.tables.size() / model.contexts / model.states / model.states;
  require(has_shape(model.tables.size(), {tables, model.contexts, model.states, model.states}) &&
              has_shape(model.schedule.size(), {model.chains, model.steps}) &&
              has_shape(model.shared.size(), {model.steps, model.causes}) &&
              has_shape(model.given_cause.size(),
                        {model.chains, model.steps, model.causes, model.contexts}) &&
              has_shape(model.initial.size(), {model.chains, model.states}) &&
              has_shape(model.likelihoods.size(), {model.chains, model.steps + 1, model.states}),
          "the arrays of the linked chains do not have matching shapes");
  require(std::ranges::all_of(model.schedule, [=](std::size_t table) { return table < tables; }),
          "the schedule must name one of the ", tables, " tables in each step");
  const auto require_each_row = [](std::span<const double> rows, std::size_t size,
                                   const char* name) {
    for (; !rows.empty(); rows = rows.subspan(size)) {
      detail::require_distribution(rows.first(size), name);
    }
  };
  require_each_row(model.tables, model.states, "a row of a transition");
  require_each_row(model.shared, model.causes, "the distribution of a cause");
  require_each_row(model.given_cause, model.contexts, "the distribution of a context");
  require_each_row(model.initial, model.states, "an initial distribution");
  detail::require_many_weights(model.likelihoods, "a likelihood");
}

/// Scales values to a sum of 1, unless all are 0, and returns the sum that they had.
double to_shares(double* values, std::size_t size) {
  const double sum = std::accumulate(values, values + size, 0.0);
  for (std::size_t index = 0; index < size && sum > 0; ++index) {
    values[index] /= sum;
  }
  return sum;
}

/// Turns logs into shares, and returns the log of their sum. One of them must be finite.
double logs_to_shares(double* values, std::size_t size) {
  const double peak = *std::max_element(values, values + size);
  for (std::size_t index = 0; index < size; ++index) {
    values[index] = std::exp(values[index] - peak);
  }
  return peak + std::log(to_shares(values, size));
}

void add_multiple(double* sum, const double* values, double factor, std::size_t size) {
  for (std::size_t index = 0; index < size; ++index) {
    sum[index] += factor * values[index];
  }
}

/// Its arrays have the slice first, since a pass takes all chains through one step at a time.
class LinkedSweeps {
 public:
  LinkedSweeps(const LinkedChains& model, std::size_t threads, detail::Worker& worker)
      : model_(model),
        worker_(&worker),
        execution_(detail::within(worker, threads)),
        forward_(model.likelihoods.size(), 0.0),
        backward_(model.likelihoods.size(), 1.0),
        cavities_(model.steps * model.chains * model.causes),
        joint_(model.chains * model.causes * model.states),
        messages_(model.chains * model.causes),
        log_messages_(model.chains * model.causes),
        chances_((model.steps + 1) * model.chains, 1.0),
        log_ratios_(model.chains),
        changes_(model.chains),
        log_causes_(model.causes) {
    std::ranges::copy(model.initial, forward_.data());
  }

  LinkedPosterior solve() {
    LinkedPosterior result;
    result.log_evidence = pass_forward();
    result.filtered = by_chain(forward_, model_.states);
    result.chances = by_chain(chances_, 1);
    const double* first = chances_.data();
    if (const double* zero = std::find(first, first + chances_.size(), 0.0);
        zero != first + chances_.size()) {
      const auto place = static_cast<std::size_t>(zero - first);
      result.impossible = {.chain = place % model_.chains, .slice = place / model_.chains};
      result.log_evidence = -std::numeric_limits<double>::infinity();
      result.smoothed = by_chain(forward_, model_.states);
      return result;
    }
    const std::size_t last = last_observed();
    for (std::size_t sweep = 0; sweep < most_linked_sweeps && last > 0; ++sweep) {
      for (std::size_t step = last; step-- > 0;) {
        for_chains([&](std::size_t chain, double* spare) { step_back(chain, step, spare); });
      }
      result.log_evidence = pass_forward();
      result.change = std::ranges::max(changes_);
      if (result.change < linked_tolerance) {
        break;
      }
    }
    for (std::size_t place = 0; place < forward_.size(); place += model_.states) {
      for (std::size_t state = place; state < place + model_.states; ++state) {
        forward_[state] *= backward_[state];
      }
      to_shares(&forward_[place], model_.states);
      worker_->advance(model_.states);
    }
    result.smoothed = by_chain(forward_, model_.states);
    return result;
  }

 private:
  /// Calls job(chain, spare), with room for a row of states in `spare`.
  template <typename Job>
  void for_chains(const Job& job) {
    const std::size_t operations =
        (model_.contexts * model_.states * (model_.states + model_.causes)) + (20 * model_.causes);
    const std::size_t per_task = ((1U << 18U) / operations) + 1;
    detail::parallel_for(detail::divide_up(model_.chains, per_task), execution_,
                         [&](std::size_t task, detail::Worker& worker) {
                           std::vector<double> spare(model_.states);
                           const std::size_t end = std::min(model_.chains, (task + 1) * per_task);
                           for (std::size_t chain = task * per_task; chain < end; ++chain) {
                             job(chain, spare.data());
                             worker.advance(operations);
                           }
                         });
    // One step is too short for its workers to poll, so the whole job keeps count as well.
    worker_->advance(model_.chains * operations);
  }

  /// Returns the log evidence.
  double pass_forward() {
    std::ranges::fill(changes_, 0.0);
    double log_evidence = 0;
    for (std::size_t step = 0; step < model_.steps; ++step) {
      for_chains([&](std::size_t chain, double* spare) { send(chain, step, spare); });
      for (std::size_t cause = 0; cause < model_.causes; ++cause) {
        double sum = 0;
        for (std::size_t chain = 0; chain < model_.chains; ++chain) {
          sum += log_messages_[(chain * model_.causes) + cause];
        }
        log_causes_[cause] = std::log(model_.shared[(step * model_.causes) + cause]) + sum;
      }
      for_chains([&](std::size_t chain, double* spare) { receive(chain, step, spare); });
      log_evidence += logs_to_shares(log_causes_.data(), model_.causes) +
                      std::accumulate(log_ratios_.begin(), log_ratios_.end(), 0.0);
    }
    return log_evidence;
  }

  /// Moves a chain under each cause, and finds how well each explains its observations.
  void send(std::size_t chain, std::size_t step, double* moved) {
    const std::size_t states = model_.states;
    const double* before = &forward_[row(chain, step) * states];
    double* joint = &joint_[chain * model_.causes * states];
    std::fill_n(joint, model_.causes * states, 0.0);
    for (std::size_t context = 0; context < model_.contexts; ++context) {
      const double* matrix = transition(chain, step, context);
      std::fill_n(moved, states, 0.0);
      for (std::size_t from = 0; from < states; ++from) {
        if (before[from] > 0) {
          add_multiple(moved, matrix + (from * states), before[from], states);
        }
      }
      for (std::size_t cause = 0; cause < model_.causes; ++cause) {
        add_multiple(joint + (cause * states), moved, chance_of(context, chain, step, cause),
                     states);
      }
    }
    const double* observed = likelihood(chain, step + 1);
    const double* later = &backward_[row(chain, step + 1) * states];
    for (std::size_t cause = 0; cause < model_.causes; ++cause, joint += states) {
      double message = 0;
      for (std::size_t state = 0; state < states; ++state) {
        joint[state] *= observed[state];
        message += joint[state] * later[state];
      }
      messages_[(chain * model_.causes) + cause] = message;
      log_messages_[(chain * model_.causes) + cause] =
          std::log(std::max(message, least_cause_message));
    }
  }

  /// Averages a chain's moves over the causes, as all the other chains weigh them.
  void receive(std::size_t chain, std::size_t step, double* after) {
    const std::size_t states = model_.states;
    const std::size_t first = chain * model_.causes;
    double* cavity = &cavities_[row(chain, step) * model_.causes];
    for (std::size_t cause = 0; cause < model_.causes; ++cause) {
      cavity[cause] = log_causes_[cause] - log_messages_[first + cause];
    }
    logs_to_shares(cavity, model_.causes);
    std::fill_n(after, states, 0.0);
    double explained = 0;
    for (std::size_t cause = 0; cause < model_.causes; ++cause) {
      add_multiple(after, &joint_[(first + cause) * states], cavity[cause], states);
      explained += cavity[cause] * messages_[first + cause];
    }
    const double chance = to_shares(after, states);
    chances_[row(chain, step + 1)] = chance;
    log_ratios_[chain] = std::log(chance / explained);
    double* stored = &forward_[row(chain, step + 1) * states];
    double change = changes_[chain];
    for (std::size_t state = 0; state < states; ++state) {
      change = std::max(change, std::abs(after[state] - stored[state]));
      stored[state] = after[state];
    }
    changes_[chain] = change;
  }

  void step_back(std::size_t chain, std::size_t step, double* later) {
    const std::size_t states = model_.states;
    const double* observed = likelihood(chain, step + 1);
    for (std::size_t state = 0; state < states; ++state) {
      later[state] = observed[state] * backward_[(row(chain, step + 1) * states) + state];
    }
    const double* cavity = &cavities_[row(chain, step) * model_.causes];
    double* message = &backward_[row(chain, step) * states];
    std::fill_n(message, states, 0.0);
    for (std::size_t context = 0; context < model_.contexts; ++context) {
      double weight = 0;
      for (std::size_t cause = 0; cause < model_.causes; ++cause) {
        weight += cavity[cause] * chance_of(context, chain, step, cause);
      }
      const double* matrix = transition(chain, step, context);
      for (std::size_t from = 0; from < states; ++from, matrix += states) {
        message[from] += weight * std::inner_product(matrix, matrix + states, later, 0.0);
      }
    }
    to_shares(message, states);
  }

  /// The last slice at which a state is observed, or else 0.
  [[nodiscard]] std::size_t last_observed() const {
    std::size_t last = 0;
    for (std::size_t chain = 0; chain < model_.chains; ++chain) {
      for (std::size_t slice = model_.steps; slice > last; --slice) {
        const std::span observed(likelihood(chain, slice), model_.states);
        if (std::ranges::any_of(observed, [](double value) { return value != 1; })) {
          last = slice;
        }
      }
    }
    return last;
  }

  /// From [slices, chains, size] to [chains, slices, size].
  [[nodiscard]] Buffer by_chain(const Buffer& values, std::size_t size) const {
    Buffer result(values.size());
    double* next = result.data();
    for (std::size_t chain = 0; chain < model_.chains; ++chain) {
      for (std::size_t slice = 0; slice <= model_.steps; ++slice) {
        next = std::copy_n(&values[row(chain, slice) * size], size, next);
      }
      worker_->advance((model_.steps + 1) * size);
    }
    return result;
  }

  [[nodiscard]] std::size_t row(std::size_t chain, std::size_t slice) const {
    return (slice * model_.chains) + chain;
  }

  [[nodiscard]] const double* transition(std::size_t chain, std::size_t step,
                                         std::size_t context) const {
    const std::size_t table = model_.schedule[(chain * model_.steps) + step];
    return &model_.tables[((table * model_.contexts) + context) * model_.states * model_.states];
  }

  [[nodiscard]] double chance_of(std::size_t context, std::size_t chain, std::size_t step,
                                 std::size_t cause) const {
    const std::size_t given = (((chain * model_.steps) + step) * model_.causes) + cause;
    return model_.given_cause[(given * model_.contexts) + context];
  }

  [[nodiscard]] const double* likelihood(std::size_t chain, std::size_t slice) const {
    return &model_.likelihoods[((chain * (model_.steps + 1)) + slice) * model_.states];
  }

  LinkedChains model_;
  detail::Worker* worker_;
  Execution execution_;
  Buffer forward_;   ///< [slices, chains, states]
  Buffer backward_;  ///< likewise
  Buffer cavities_;  ///< [steps, chains, causes]: the cause, given all the other chains
  Buffer joint_;     ///< [chains, causes, states]: the next state and its observation, by cause
  Buffer messages_;  ///< [chains, causes]: how well the cause explains the chain's observations
  Buffer log_messages_;
  Buffer chances_;                  ///< [slices, chains]
  std::vector<double> log_ratios_;  ///< [chains]: each one's part in the step's log evidence
  std::vector<double> changes_;     ///< [chains], in the latest pass
  std::vector<double> log_causes_;  ///< [causes], given all chains, and not normalised
};

}  // namespace

LinkedPosterior solve_linked_chains(const LinkedChains& model, const Execution& execution) {
  check_linked(model);
  const auto real = [](std::size_t count) { return static_cast<double>(count); };
  const double per_slice = (4 * real(model.states)) + real(model.causes) + 2;
  const double per_chain = real(model.causes) * (real(model.states) + 2);
  require_memory(8 * real(model.chains) * ((real(model.steps + 1) * per_slice) + per_chain),
                 "the linked chains", execution);
  const std::size_t threads = detail::thread_count(model.chains, execution);
  LinkedPosterior result;
  detail::parallel_for(1, execution, [&](std::size_t, detail::Worker& worker) {
    result = LinkedSweeps(model, threads, worker).solve();
  });
  return result;
}

}  // namespace wearline
