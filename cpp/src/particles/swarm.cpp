// Calls the model, and keeps the ancestry of the draws.
#include "particles/swarm.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t least_group = 20;
/// Fewer particles are not worth a thread for each pass over them.
constexpr std::size_t least_for_threads = 30'000;

}  // namespace

Simulator::Simulator(const ParticleModel& model, const ParticleOptions& options,
                     Execution execution)
    : model_(&model), shape_(model.shape()), execution_(std::move(execution)), seed_(options.seed) {
  require(shape_.states > 0 && !shape_.draws.empty(), "a model needs a state and a slice");
  require(std::ranges::is_sorted(shape_.findings) &&
              (shape_.findings.empty() || shape_.findings.back() < shape_.draws.size()),
          "the slices of the findings must ascend, and be the model's");
  require(options.count >= 2 * least_group && options.count < (std::uint64_t{1} << 32U),
          "the count of particles is ", options.count, ", but must be from ", 2 * least_group,
          " to 2^32");
  require(options.groups >= 2, "an error needs at least two groups of particles");
  require(options.threshold >= 0 && options.threshold <= 1, "the threshold for resampling is ",
          options.threshold, ", but must be from 0 to 1");
  const std::size_t groups = std::min(options.groups, options.count / least_group);
  for (std::size_t group = 0; group <= groups; ++group) {
    starts_.push_back(group * options.count / groups);
  }
  if (options.count < least_for_threads) {
    execution_.threads = 1;
  } else if (execution_.threads == 0) {
    execution_.threads = usable_cores();
  }
}

void Simulator::for_each(const GroupJob& job) {
  parallel_for(groups(), execution_, [&](std::size_t index, Worker& worker) {
    const std::size_t size = starts_[index + 1] - starts_[index];
    job({.index = index, .first = starts_[index], .count = size});
    worker.advance(16 * size);
  });
  // A pass is too short to poll by itself.
  work_ += count();
  if (work_ > (1U << 18U) && execution_.poll) {
    work_ = 0;
    execution_.poll();
  }
}

void Simulator::call(const GroupJob& before, const GroupJob& model, const GroupJob& after) {
  if (!shape_.concurrent) {
    if (before) {
      for_each(before);
    }
    model({.index = 0, .first = 0, .count = count()});
    for_each(after);
    return;
  }
  for_each([&](const Group& group) {
    if (before) {
      before(group);
    }
    model(group);
    after(group);
  });
}

void Simulator::advance(std::size_t slice, Buffer& state, const Buffer& draws,
                        const GroupJob& before) {
  if (slice == 0) {
    std::fill_n(state.data(), state.size(), 0.0);
  }
  const auto model = [&](const Group& group) {
    const double* group_draws = shape_.draws[slice] > 0 ? draws.data() + group.first : nullptr;
    model_->advance(slice,
                    {.values = state.data() + group.first, .stride = count(), .count = group.count},
                    {.values = group_draws, .stride = count(), .count = group.count});
  };
  call(before, model, [&, &kernels = active_kernels()](const Group& group) {
    for (std::size_t offset = 0; offset < state.size(); offset += count()) {
      const Extent extent = kernels.extent(group.of(state, offset).data(), group.count);
      if (std::isnan(extent.total) || std::isinf(extent.least) || std::isinf(extent.most)) {
        throw SamplingError(SamplingError::Cause::state, slice, 0);
      }
    }
  });
}

void Simulator::weigh(std::size_t finding, const Buffer& state, Buffer& logs,
                      const GroupJob& after) {
  const auto model = [&](const Group& group) {
    model_->log_likelihood(
        finding, {.values = state.data() + group.first, .stride = count(), .count = group.count},
        group.of(logs));
  };
  call({}, model, [&](const Group& group) {
    const Extent extent = active_kernels().extent(group.of(logs).data(), group.count);
    if (std::isnan(extent.total) || extent.most == std::numeric_limits<double>::infinity()) {
      throw SamplingError(SamplingError::Cause::likelihood, shape_.findings[finding], finding);
    }
    if (after) {
      after(group);
    }
  });
}

void inherit(Simulator& simulator, const std::vector<std::size_t>& ancestors, Buffer& columns,
             Buffer& spare) {
  if (columns.size() == 0) {
    return;
  }
  if (spare.size() != columns.size()) {
    spare = Buffer(columns.size());
  }
  simulator.for_each([&](const Group& group) {
    for (std::size_t offset = 0; offset < columns.size(); offset += simulator.count()) {
      for (std::size_t index = group.first; index < group.first + group.count; ++index) {
        spare[offset + index] = columns[offset + ancestors[index]];
      }
    }
  });
  std::swap(columns, spare);
}

Buffer& Lineage::extend() {
  const std::size_t size = simulator_->shape().draws[slices_++] * simulator_->count();
  if (whole_ || draws_.size() < 2) {
    draws_.emplace_back();
    ancestors_.emplace_back();
  }
  if (draws_.back().size() != size) {
    draws_.back() = Buffer(size);
  }
  return draws_.back();
}

void Lineage::resampled(const std::vector<std::size_t>& ancestors) {
  if (whole_ || simulator_->shape().has_fixed) {
    Buffer spare;
    inherit(*simulator_, ancestors, draws_.front(), spare);
  }
  if (whole_) {
    std::vector<std::size_t> joined = ancestors;
    if (!ancestors_.back().empty()) {
      std::ranges::transform(ancestors, joined.begin(),
                             [&](std::size_t index) { return ancestors_.back()[index]; });
    }
    ancestors_.back() = std::move(joined);
  }
}

std::vector<Buffer>& Lineage::resolved() {
  std::vector<std::size_t> line;
  Buffer spare;
  for (std::size_t slice = draws_.size(); slice-- > 1;) {
    std::vector<std::size_t> parents = std::exchange(ancestors_[slice], {});
    if (line.empty()) {
      line = std::move(parents);
    } else if (!parents.empty()) {
      std::ranges::transform(line, line.begin(), [&](std::size_t index) { return parents[index]; });
    }
    if (!line.empty()) {
      inherit(*simulator_, line, draws_[slice], spare);
    }
  }
  return draws_;
}

double Lineage::distinct(std::size_t slice, const Buffer& weights) const {
  // Ancestors ascend, so the copies of one draw lie side by side.
  const Buffer& draws = draws_[slice];
  double total = 0;
  double squares = 0;
  double shared = 0;
  for (std::size_t index = 0; index < weights.size(); ++index) {
    shared += weights[index];
    if (index + 1 == weights.size() || draws[index + 1] != draws[index]) {
      total += shared;
      squares += shared * shared;
      shared = 0;
    }
  }
  return total * total / squares;
}

}  // namespace wearline::detail
