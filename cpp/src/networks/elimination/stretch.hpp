// Passes messages forward through a run of slices, and their adjoints back.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <vector>

#include "networks/elimination/results.hpp"
#include "networks/elimination/slices.hpp"

namespace wearline::detail {

using Messages = std::vector<Tensor>;

/// The slices from `first` on that some rows of observations are for.
struct Stretch {
  const Slices* slices;
  const Observations* observations;
  std::span<const Slice* const> plans;
  std::size_t first;
  std::size_t first_row;

  /// Returns the log of the slice's sum.
  double forward(Evaluation& evaluation, std::size_t step, const Messages& messages) const {
    slices->load(evaluation, *plans[step], first + step, messages, *observations, first_row + step);
    return evaluation.forward();
  }

  [[nodiscard]] Messages exports(const Evaluation& evaluation, std::size_t step) const {
    return evaluation.copy(plans[step]->program.tree.exports);
  }

  void read(const Evaluation& evaluation, std::size_t step, Beliefs& beliefs) const {
    const Slice& slice = *plans[step];
    for (std::size_t index = 0; index < slice.places.size(); ++index) {
      evaluation[slice.program.marginals[index]].shares(
          table_in(beliefs, slice.places[index], first_row + step));
    }
  }
};

/// The filter's state between two slices.
struct Front {
  Messages messages;
  /// The part of the log evidence that the messages do not carry.
  double log = 0;
};

/// Returns false at a slice that cannot occur. `end` may be `start`.
inline bool filter_stretch(const Stretch& stretch, Evaluation& evaluation, const Front& start,
                           Front& end, Beliefs& beliefs) {
  const Front* front = &start;
  for (std::size_t step = 0; step < stretch.plans.size(); ++step) {
    const double log = front->log + stretch.forward(evaluation, step, front->messages);
    beliefs.log_evidence[stretch.first_row + step] = log;
    if (log == log_impossible) {
      return false;
    }
    evaluation.backward();
    stretch.read(evaluation, step, beliefs);
    end = {.messages = stretch.exports(evaluation, step),
           .log = front->log + evaluation.log_apart_from_exports()};
    front = &end;
  }
  return true;
}

/// Calls visit(step), last slice first, when the evaluation holds both passes of that slice. The
/// messages into every `spacing`-th slice are kept, and those between are worked out again.
template <typename Visit>
bool smooth_stretch(const Stretch& stretch, Evaluation& evaluation, std::size_t spacing,
                    Buffer& logs, const Visit& visit) {
  const std::size_t count = stretch.plans.size();
  std::vector<Messages> into(count + 1);
  double log = 0;
  for (std::size_t step = 0; step < count; ++step) {
    logs[stretch.first_row + step] = log + stretch.forward(evaluation, step, into[step]);
    if (logs[stretch.first_row + step] == log_impossible) {
      return false;
    }
    log += evaluation.log_apart_from_exports();
    into[step + 1] = stretch.exports(evaluation, step);
    if (step % spacing != 0) {
      into[step].clear();
    }
  }
  Messages adjoints;
  for (std::size_t end = count; end > 0;) {
    const std::size_t begin = (end - 1) / spacing * spacing;
    for (std::size_t step = begin; step + 1 < end; ++step) {
      stretch.forward(evaluation, step, into[step]);
      into[step + 1] = stretch.exports(evaluation, step);
    }
    for (; end > begin; --end) {
      stretch.forward(evaluation, end - 1, into[end - 1]);
      evaluation.backward(adjoints);
      visit(end - 1);
      adjoints = evaluation.copy(stretch.plans[end - 1]->program.adjoints);
      into[end - 1].clear();
    }
  }
  return true;
}

/// The plans of `count` slices from `first` on, and what running each of them once costs.
struct Schedule {
  std::vector<const Slice*> plans;
  double terms = 0;
  double run_bytes = 0;
  double message_bytes = 0;

  Schedule(Slices& slices, const Slice* before, std::size_t first, std::size_t count,
           const Execution& execution) {
    parallel_for(1, execution, [&](auto, Worker& worker) {
      for (std::size_t step = 0; step < count; ++step) {
        before = plans.emplace_back(&slices.plan(before, first + step, execution));
        terms += before->program.terms;
        run_bytes = std::max(run_bytes, before->program.run_bytes);
        message_bytes = std::max(message_bytes, before->message_bytes);
        worker.advance(1U << 12U);
      }
    });
  }
};

}  // namespace wearline::detail
