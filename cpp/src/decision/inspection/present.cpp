// Filters each block of a chain up to the start of a plan, with the kernels of forward-backward.
#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "grid/block.hpp"
#include "runtime/parallel.hpp"
#include "wearline/inspection.hpp"

namespace wearline {
namespace detail {
namespace {

/// Eight blocks side by side, each with a scale of its own.
class PackFilter {
 public:
  PackFilter(const PastSteps& past, std::size_t states, std::size_t blocks, std::size_t pack)
      : past_(&past),
        states_(states),
        first_(pack * lanes),
        count_(std::min(lanes, blocks - first_)),
        row_(padded(states) * lanes),
        slab_(row_.size() * longest_span) {}

  /// `masses` and `logs` are those of all blocks, from one start.
  void run(std::span<double> masses, std::span<double> logs, Worker& worker) {
    std::fill_n(row_.data(), row_.size(), 0);
    each_place([&](std::size_t at, double& mass) { mass = masses[at]; });
    std::size_t step = 0;
    for (const PastFinding& finding : past_->findings) {
      while (step < finding.slice) {
        step += move(step, finding.slice, worker);
      }
      observe(finding.likelihood, logs.subspan(first_));
    }
    while (step < past_->schedule.size()) {
      step += move(step, past_->schedule.size(), worker);
    }
    each_place([&](std::size_t at, double mass) { masses[at] = mass; });
  }

 private:
  template <typename Visit>
  void each_place(const Visit& visit) {
    for (std::size_t lane = 0; lane < count_; ++lane) {
      for (std::size_t state = 0; state < states_; ++state) {
        visit(((first_ + lane) * states_) + state, row_[(state * lanes) + lane]);
      }
    }
  }

  /// Takes as many steps from `step` towards `end` as the kernel can at once, and returns that.
  std::size_t move(std::size_t step, std::size_t end, Worker& worker) {
    const Transition& transition = past_->transitions[past_->schedule[step]];
    std::size_t steps = 1;
    while (transition.is_triangular() && steps < longest_span && step + steps < end &&
           past_->schedule[step + steps] == past_->schedule[step]) {
      ++steps;
    }
    const StoredMatrix& matrix = transition.pack(first_ / lanes).forward();
    active_kernels().forward(matrix.view(), steps, row_.data(), slab_.data(), nullptr);
    worker.advance(lanes * matrix.entries() * steps);
    return steps;
  }

  void observe(std::span<const double> likelihood, std::span<double> logs) {
    std::array<double, lanes> factors{};
    for (std::size_t lane = 0; lane < count_; ++lane) {
      const auto chances =
          likelihood.subspan(likelihood.size() == states_ ? 0 : (first_ + lane) * states_);
      double total = 0;
      for (std::size_t state = 0; state < states_; ++state) {
        total += row_[(state * lanes) + lane] *= chances[state];
      }
      factors[lane] = total > 0 ? 1 / total : 0;
      logs[lane] += std::log(total);
    }
    active_kernels().scale_lanes(row_.data(), padded(states_), factors.data());
  }

  const PastSteps* past_;
  std::size_t states_;
  std::size_t first_;
  std::size_t count_;
  Buffer row_;
  Buffer slab_;
};

void check_past(const PastSteps& past, std::size_t states, std::size_t blocks) {
  for (const Transition& transition : past.transitions) {
    require(transition.states() == states &&
                (transition.blocks() == 1 || transition.blocks() == blocks),
            "a transition needs ", states, " states, and one block or ", blocks);
  }
  for (const std::size_t index : past.schedule) {
    require(index < past.transitions.size(), "the schedule names transition ", index);
  }
  std::size_t slice = 0;
  for (const PastFinding& finding : past.findings) {
    require(slice <= finding.slice && finding.slice <= past.schedule.size(),
            "the findings must be in order, and within the schedule");
    require(finding.likelihood.size() == states || finding.likelihood.size() == blocks * states,
            "a likelihood needs a value for each state, in one block or in all");
    require_many_weights(finding.likelihood, "a likelihood");
    slice = finding.slice;
  }
}

}  // namespace
}  // namespace detail

Buffer filter_masses(const PastSteps& past, std::size_t blocks, std::size_t states,
                     std::span<const double> masses, const Execution& execution) {
  detail::require(
      blocks > 0 && states > 0 && !masses.empty() &&
          detail::has_shape(masses.size(), {masses.size() / blocks / states, blocks, states}),
      "the masses must be over all blocks and states");
  detail::require_many_weights(masses, "the masses");
  detail::check_past(past, states, blocks);
  Buffer found(masses.size());
  std::ranges::copy(masses, found.data());
  std::vector<double> logs(masses.size() / states);
  const auto job = [&](std::size_t pack, detail::Worker& worker) {
    detail::PackFilter filter(past, states, blocks, pack);
    for (std::size_t first = 0; first < logs.size(); first += blocks) {
      filter.run({found.data() + (first * states), blocks * states}, std::span(logs).subspan(first),
                 worker);
    }
  };
  detail::parallel_for(detail::divide_up(blocks, detail::lanes), execution, job);
  const double top = std::max(std::ranges::max(logs), std::numeric_limits<double>::lowest());
  for (std::size_t row = 0; row < logs.size(); ++row) {
    const double factor = std::exp(logs[row] - top);
    for (double& mass : std::span(found.data() + (row * states), states)) {
      mass *= factor;
    }
  }
  return found;
}

}  // namespace wearline
