// A filter that keeps only the messages out of its last slice.
#include <algorithm>
#include <mutex>
#include <utility>

#include "networks/elimination/circuit.hpp"
#include "networks/elimination/stretch.hpp"
#include "runtime/checks.hpp"
#include "wearline/frontier.hpp"

namespace wearline {

struct OnlineFilter::Shared {
  std::vector<std::size_t> starts;
  std::vector<Known> known;
  detail::Slices slices;
  std::mutex planning;

  Shared(const DynamicNetwork& network, std::span<const std::size_t> targets,
         std::vector<Known> expected)
      : starts(detail::marginal_starts(network.states(), targets)),
        known(std::move(expected)),
        slices(network, detail::Purpose::filter, targets, known, 1000) {}
};

struct OnlineFilter::State {
  detail::Front front;
  const detail::Slice* last = nullptr;
  std::size_t slices = 0;
};

OnlineFilter::OnlineFilter(const DynamicNetwork& network, std::span<const std::size_t> targets,
                           std::span<const std::size_t> observable)
    : state_(std::make_shared<const State>()) {
  std::vector<Known> known(network.states().size(), Known::nothing);
  for (const std::size_t node : observable) {
    detail::require(node < known.size(), "there is no node ", node, " to observe");
    known[node] = Known::anything;
  }
  shared_ = std::make_shared<Shared>(network, targets, std::move(known));
}

std::size_t OnlineFilter::slices() const { return state_->slices; }

Beliefs OnlineFilter::step(const Observations& observations, const Execution& execution) {
  detail::require_same_states(shared_->slices.network().states(), observations);
  const std::vector<Known> known = observations.known();
  for (std::size_t node = 0; node < known.size(); ++node) {
    detail::require(known[node] == Known::nothing || shared_->known[node] == Known::anything,
                    "node ", node, " was not declared observable");
  }
  const std::size_t rows = observations.rows();
  Beliefs beliefs = detail::unknown_beliefs(shared_->starts, rows, execution);
  std::unique_lock lock(shared_->planning);
  const detail::Schedule schedule(shared_->slices, state_->last, state_->slices, rows, execution);
  const detail::Batch batch{
      .cases = std::min<std::size_t>(rows, 1),
      .shared_bytes = shared_->slices.bytes() + detail::belief_bytes(beliefs.starts, rows),
      .run_bytes = schedule.run_bytes + (2 * schedule.message_bytes)};
  lock.unlock();
  detail::for_each_case(batch, execution, [&](auto, auto, detail::Evaluation& evaluation) {
    const detail::Stretch stretch{.slices = &shared_->slices,
                                  .observations = &observations,
                                  .plans = schedule.plans,
                                  .first = state_->slices,
                                  .first_row = 0};
    State next{.front = {}, .last = schedule.plans.back(), .slices = state_->slices + rows};
    if (filter_stretch(stretch, evaluation, state_->front, next.front, beliefs)) {
      state_ = std::make_shared<const State>(std::move(next));
    }
  });
  return beliefs;
}

}  // namespace wearline
