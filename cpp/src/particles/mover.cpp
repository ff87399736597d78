// Proposes, runs and accepts new paths.
#include "particles/mover.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "particles/cloud.hpp"

namespace wearline::detail {

bool Mover::affordable(std::size_t finding) const {
  const std::size_t length = simulator_->shape().findings[finding] + finding;
  return spent_ < 10 * sweeps_ * (length + 100);
}

void Mover::move(Swarm& swarm, std::vector<Buffer>& draws, std::size_t finding, double exponent) {
  const std::size_t count = simulator_->count();
  if (log_ratio_.size() == 0) {
    log_ratio_ = Buffer(count);
    trial_.state = Buffer(swarm.state.size());
    trial_.earlier = Buffer(count);
    trial_.latest = Buffer(count);
  }
  while (proposed_.size() < draws.size()) {
    proposed_.emplace_back(draws[proposed_.size()].size());
  }
  const auto& slices = simulator_->shape().findings;
  const auto same = std::ranges::lower_bound(slices, slices[finding]);
  const std::size_t recent = same == slices.begin() ? 1 : *(same - 1) + 1;
  std::size_t all = 0;
  for (const Buffer& slice_draws : draws) {
    all += slice_draws.size() / count;
  }
  // If their correlations can be fitted, parameters move together with the noise that offsets them.
  const bool joint = Cloud::is_full(all, count / 2);
  const bool noisy = all * count > draws[0].size();
  const std::array parts{Part{.first = 0, .end = 1, .fitted = true},
                         Part{.first = recent, .end = draws.size(), .fitted = false},
                         Part{.first = joint ? 0U : 1U, .end = draws.size(), .fitted = joint}};

  for (std::size_t kind = 0; kind < (noisy ? parts.size() : 1); ++kind) {
    const Part part = parts[kind];
    if (std::ranges::all_of(std::span(draws).subspan(part.first, part.end - part.first),
                            [](const Buffer& slice_draws) { return slice_draws.size() == 0; })) {
      continue;
    }
    // Until the draws' correlation with where they began is small.
    double correlation = 1;
    for (std::size_t sweep = 0; sweep < sweeps_ && correlation > 0.15; ++sweep) {
      double& step = steps_[kind];
      propose(draws, part, swarm.weights, step);
      simulate(draws, part, finding);
      const double taken = accept(swarm, draws, part, exponent);
      correlation *= 1 - (taken * (1 - std::sqrt(1 - (step * step))));
      step = std::clamp(step * std::exp(3 * (taken - 0.3)), 1e-6, 1.0);
      spent_ += draws.size() + finding;
    }
  }
}

void Mover::propose(const std::vector<Buffer>& draws, Part part, const Buffer& weights,
                    double step) {
  const std::size_t count = simulator_->count();
  std::vector<const double*> columns;
  std::vector<double*> fresh;
  for (std::size_t slice = part.first; slice < part.end; ++slice) {
    for (std::size_t offset = 0; offset < draws[slice].size(); offset += count) {
      columns.push_back(&draws[slice][offset]);
      fresh.push_back(&proposed_[slice][offset]);
    }
  }
  // Each half takes the fit to the other: one that had seen a particle would hold on to it.
  const std::size_t middle = simulator_->starts()[simulator_->groups() / 2];
  std::vector<Cloud> clouds;
  if (part.fitted) {
    clouds.emplace_back(columns, weights.data(), middle, count);
    clouds.emplace_back(columns, weights.data(), 0, middle);
  }
  const std::uint64_t stream = simulator_->new_stream();
  const double kept = std::sqrt(1 - (step * step));
  simulator_->for_each([&](const Group& group) {
    Random random = simulator_->stream(stream, group);
    for (double* fresh_column : fresh) {
      random.fill_normal({fresh_column + group.first, group.count});
    }
    if (part.fitted) {
      clouds[group.first < middle ? 0 : 1].turn(columns, fresh, step, group.first,
                                                group.of(log_ratio_));
      return;
    }
    std::ranges::fill(group.of(log_ratio_), 0.0);
    for (std::size_t column = 0; column < columns.size(); ++column) {
      for (std::size_t index = group.first; index < group.first + group.count; ++index) {
        fresh[column][index] = (kept * columns[column][index]) + (step * fresh[column][index]);
      }
    }
  });
}

void Mover::simulate(const std::vector<Buffer>& draws, Part part, std::size_t finding) {
  std::fill_n(trial_.earlier.data(), simulator_->count(), 0.0);
  const auto& slices = simulator_->shape().findings;
  for (std::size_t slice = 0, next = 0; slice < draws.size(); ++slice) {
    const bool changed = slice >= part.first && slice < part.end;
    simulator_->advance(slice, trial_.state, changed ? proposed_[slice] : draws[slice]);
    for (; next <= finding && slices[next] == slice; ++next) {
      simulator_->weigh(next, trial_.state, trial_.latest, [&](const Group& group) {
        for (std::size_t index = 0; index < group.count && next < finding; ++index) {
          trial_.earlier[group.first + index] += trial_.latest[group.first + index];
        }
      });
    }
  }
}

double Mover::accept(Swarm& swarm, std::vector<Buffer>& draws, Part part, double exponent) {
  const std::size_t count = simulator_->count();
  const std::uint64_t stream = simulator_->new_stream();
  std::vector<std::size_t> totals(simulator_->groups());
  simulator_->for_each([&](const Group& group) {
    Random random = simulator_->stream(stream, group);
    std::vector<std::size_t> taken;
    for (std::size_t index = group.first; index < group.first + group.count; ++index) {
      const double gain = log_ratio_[index] + (trial_.earlier[index] - swarm.earlier[index]) +
                          (exponent * (trial_.latest[index] - swarm.latest[index]));
      if (gain > -random.exponential()) {
        taken.push_back(index);
      }
    }
    const auto take = [&](const Buffer& source, Buffer& target) {
      for (std::size_t offset = 0; offset < source.size(); offset += count) {
        for (const std::size_t index : taken) {
          target[offset + index] = source[offset + index];
        }
      }
    };
    take(trial_.state, swarm.state);
    take(trial_.earlier, swarm.earlier);
    take(trial_.latest, swarm.latest);
    for (std::size_t slice = part.first; slice < part.end; ++slice) {
      take(proposed_[slice], draws[slice]);
    }
    totals[group.index] = taken.size();
  });
  return static_cast<double>(std::reduce(totals.begin(), totals.end())) /
         static_cast<double>(count);
}

}  // namespace wearline::detail
