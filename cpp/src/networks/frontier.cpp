// Filtering, smoothing and expected counts for a batch of sequences.
#include "wearline/frontier.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "networks/elimination/circuit.hpp"
#include "networks/elimination/stretch.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace {

using detail::Evaluation;
using detail::log_impossible;
using detail::Purpose;
using detail::require;
using detail::Stretch;

/// A batch of sequences, planned.
class Planned {
 public:
  Planned(const DynamicNetwork& network, Purpose purpose, std::span<const std::size_t> targets,
          const Sequences& sequences, const Execution& execution)
      : observations_(&sequences.observations),
        starts_(starts_of(network, sequences)),
        slices_(network, purpose, targets, observations_->known(),
                static_cast<double>(observations_->rows())),
        schedule_(slices_, nullptr, 0, longest(), execution),
        execution_(&execution) {
    const auto length = static_cast<double>(longest());
    if (purpose != Purpose::filter) {
      const bool all =
          length * schedule_.message_bytes <= std::min(256e6, memory_limit(execution) / 8);
      spacing_ = all ? 1 : static_cast<std::size_t>(std::ceil(std::sqrt(length)));
      const auto spacing = static_cast<double>(spacing_);
      history_bytes_ = (((length / spacing) + spacing) * schedule_.message_bytes) +
                       (length * sizeof(detail::Messages));
    }
  }

  [[nodiscard]] std::size_t sequences() const { return starts_.size() - 1; }
  [[nodiscard]] std::size_t spacing() const { return spacing_; }

  /// Calls task(chunk, stretch, evaluation) for each sequence.
  template <typename Task>
  void run(double result_bytes, std::size_t chunks, const Task& task) const {
    const auto share =
        static_cast<double>(observations_->rows()) / static_cast<double>(longest() + 1);
    const detail::Batch batch{
        .cases = sequences(),
        .terms = schedule_.terms * share,
        .shared_bytes = slices_.bytes() + result_bytes,
        .run_bytes = schedule_.run_bytes + (2 * schedule_.message_bytes) + history_bytes_,
        .chunks = chunks};
    detail::for_each_case(batch, *execution_,
                          [&](std::size_t chunk, std::size_t index, Evaluation& evaluation) {
                            const std::size_t length = starts_[index + 1] - starts_[index];
                            task(chunk,
                                 Stretch{.slices = &slices_,
                                         .observations = observations_,
                                         .plans = std::span(schedule_.plans).first(length),
                                         .first = 0,
                                         .first_row = starts_[index]},
                                 evaluation);
                          });
  }

 private:
  static std::vector<std::size_t> starts_of(const DynamicNetwork& network,
                                            const Sequences& sequences) {
    detail::require_same_states(network.states(), sequences.observations);
    const std::size_t rows = sequences.observations.rows();
    std::vector<std::size_t> starts{0};
    for (const std::size_t length : sequences.lengths) {
      require(length <= rows - starts.back(), "the sequences are longer than the ", rows, " rows");
      starts.push_back(starts.back() + length);
    }
    if (sequences.lengths.empty()) {
      starts.push_back(rows);
    }
    require(starts.back() == rows, "the sequences are shorter than the ", rows, " rows");
    return starts;
  }

  [[nodiscard]] std::size_t longest() const {
    std::size_t length = 0;
    for (std::size_t index = 0; index < sequences(); ++index) {
      length = std::max(length, starts_[index + 1] - starts_[index]);
    }
    return length;
  }

  const Observations* observations_;
  std::vector<std::size_t> starts_;
  detail::Slices slices_;
  detail::Schedule schedule_;
  const Execution* execution_;
  std::size_t spacing_ = 1;
  double history_bytes_ = 0;
};

}  // namespace

Beliefs filter(const DynamicNetwork& network, std::span<const std::size_t> targets,
               const Sequences& sequences, const Execution& execution) {
  const std::size_t rows = sequences.observations.rows();
  Beliefs beliefs =
      detail::unknown_beliefs(detail::marginal_starts(network.states(), targets), rows, execution);
  Planned(network, Purpose::filter, targets, sequences, execution)
      .run(detail::belief_bytes(beliefs.starts, rows), detail::Batch().chunks,
           [&](auto, const Stretch& stretch, Evaluation& evaluation) {
             detail::Front front;
             filter_stretch(stretch, evaluation, front, front, beliefs);
           });
  return beliefs;
}

Beliefs smooth(const DynamicNetwork& network, std::span<const std::size_t> targets,
               const Sequences& sequences, const Execution& execution) {
  const std::size_t rows = sequences.observations.rows();
  Beliefs beliefs =
      detail::unknown_beliefs(detail::marginal_starts(network.states(), targets), rows, execution);
  const Planned job(network, Purpose::smooth, targets, sequences, execution);
  job.run(detail::belief_bytes(beliefs.starts, rows), detail::Batch().chunks,
          [&](auto, const Stretch& stretch, Evaluation& evaluation) {
            smooth_stretch(stretch, evaluation, job.spacing(), beliefs.log_evidence,
                           [&](std::size_t step) { stretch.read(evaluation, step, beliefs); });
            // Static nodes are read in the first slice alone.
            for (std::size_t place = 0; place < targets.size(); ++place) {
              for (std::size_t step = 1;
                   targets[place] < network.statics() && step < stretch.plans.size(); ++step) {
                std::ranges::copy(beliefs.table(place, stretch.first_row),
                                  detail::table_in(beliefs, place, stretch.first_row + step));
              }
            }
          });
  return beliefs;
}

ExpectedCounts expected_counts(const DynamicNetwork& network, const Sequences& sequences,
                               const Execution& execution) {
  const Planned job(network, Purpose::count, {}, sequences, execution);
  std::vector<std::size_t> sizes;
  for (const Stage& stage : network.stages()) {
    sizes.push_back(stage.table.values().size());
  }
  detail::Tally tally(std::move(sizes), job.sequences());
  Buffer logs(sequences.observations.rows(), log_impossible);
  job.run(tally.bytes(), tally.chunks(),
          [&](std::size_t chunk, const Stretch& stretch, Evaluation& evaluation) {
            smooth_stretch(stretch, evaluation, job.spacing(), logs, [&](std::size_t step) {
              const detail::Slice& slice = *stretch.plans[step];
              for (std::size_t leaf = 0; leaf < slice.nodes.size(); ++leaf) {
                tally.add(chunk, network.stage_at(slice.nodes[leaf], step),
                          evaluation[slice.program.weights[leaf]]);
              }
            });
          });
  return {.tables = tally.totals(), .log_evidence = std::move(logs)};
}

}  // namespace wearline
