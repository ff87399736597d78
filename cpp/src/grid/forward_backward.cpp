// Plans a batch, spreads it over threads, and joins and normalises what the sweeps return.
#include "wearline/forward_backward.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numbers>

#include "grid/block.hpp"
#include "grid/sweep.hpp"
#include "runtime/checks.hpp"
#include "runtime/scaling.hpp"

namespace wearline {
namespace {

using detail::divide_up;
using detail::Marginals;
using detail::power_of_two;
using detail::require;
using detail::SweepJob;

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

// The plan rests on these constants and on the job, never on the machine or the thread count, so
// that sums are taken in the same order everywhere.
constexpr std::size_t wanted_tasks = 16;
constexpr std::size_t part_bytes = 64U << 20U;
constexpr std::size_t history_bytes = 16U << 20U;

std::size_t record_count(const Chain& chain, const Query& query) {
  if (query.depth == Depth::evidence) {
    return 0;
  }
  return query.recorded.empty() ? chain.steps() + 1 : query.recorded.size();
}

std::size_t function_count(const Chain& chain, const Query& query) {
  return query.functions.size() / chain.states();
}

/// A row of expectations ends with the total that they are divided by.
std::size_t row_stride(const Chain& chain, const Query& query) {
  return detail::padded(query.functions.empty() ? chain.states()
                                                : function_count(chain, query) + 1);
}

std::vector<double> functions_by_state(const Chain& chain, const Query& query) {
  const std::size_t count = function_count(chain, query);
  std::vector<double> table(count > 0 ? (count + 1) * detail::padded(chain.states()) : 0, 1.0);
  for (std::size_t index = 0; index < query.functions.size(); ++index) {
    table[(index % chain.states() * (count + 1)) + (index / chain.states())] =
        query.functions[index];
  }
  return table;
}

/// How many of the filtered and the smoothed probability of the watched states are wanted.
std::size_t watches(const Query& query) {
  if (query.watched.empty()) {
    return 0;
  }
  return query.watch_smoothed && query.depth == Depth::smooth ? 2 : 1;
}

void check(const Chain& chain, const Evidence& evidence, const Query& query) {
  evidence.check_against(chain);
  require(
      std::ranges::adjacent_find(query.recorded, std::greater_equal()) == query.recorded.end() &&
          (query.recorded.empty() || query.recorded.back() <= chain.steps()),
      "the recorded slices must ascend, up to slice ", chain.steps());
  require(query.functions.size() % chain.states() == 0 &&
              std::ranges::all_of(query.functions,
                                  [](double value) { return std::abs(value) < 1e200; }),
          "each function needs a finite value for each of the ", chain.states(), " states");
  for (const std::size_t state : query.watched) {
    require(state < chain.states(), "state ", state, " is watched, but there are ", chain.states());
  }
}

/// The mean number of entries in a row, from the middle step and a few blocks.
double band_width(const Chain& chain) {
  constexpr std::size_t samples = 8;
  std::size_t entries = 0;
  for (std::size_t sample = 0; sample < samples && chain.steps() > 0; ++sample) {
    const std::size_t block = ((2 * sample) + 1) * chain.blocks() / (2 * samples);
    entries += chain.transition(chain.steps() / 2).block(block).forward().entries();
  }
  return static_cast<double>(entries) / static_cast<double>(samples * chain.states());
}

/// Blocks share the sums, which bind a narrow band. Assets share the weights, which bind a wide
/// one.
bool prefer_assets(std::size_t assets, std::size_t blocks, bool wide) {
  const auto filled = [](std::size_t count) {
    return static_cast<double>(count) / static_cast<double>(detail::padded(count));
  };
  return assets > 1 && filled(assets) * (wide ? 2 : 0.5) > filled(blocks);
}

/// Keeping the history is faster than computing it again, even beyond the cache, so checkpoints
/// serve only to bound memory.
std::size_t choose_segment(const Chain& chain, const Query& query) {
  const std::size_t steps = std::max<std::size_t>(chain.steps(), 1);
  const std::size_t row_bytes = detail::padded(chain.states()) * detail::lanes * sizeof(double);
  const auto root = static_cast<std::size_t>(std::ceil(std::sqrt(steps)));
  return std::min(steps,
                  query.segment > 0 ? query.segment : std::max(root, history_bytes / row_bytes));
}

/// The units that are divided among the parts: blocks, or packs of eight.
std::size_t block_unit(const SweepPlan& plan) { return plan.lanes_are_assets ? 1 : detail::lanes; }
std::size_t asset_unit(const SweepPlan& plan) { return plan.lanes_are_assets ? detail::lanes : 1; }

/// sum += part, where each has its own scale.
void merge(const SweepJob& job, std::span<double> sum, std::int64_t& sum_exponent,
           const double* part, std::int64_t part_exponent) {
  if (part_exponent > sum_exponent) {
    job.kernels->scale(sum.data(), power_of_two(sum_exponent - part_exponent), sum.size());
    sum_exponent = part_exponent;
  }
  job.kernels->add(sum.data(), part, power_of_two(part_exponent - sum_exponent), sum.size());
}

void merge(const SweepJob& job, std::span<const Finding> findings, Marginals& sum,
           const Marginals& part) {
  for (std::size_t epoch = 0; epoch <= findings.size() && sum.filtered != nullptr; ++epoch) {
    merge(job, job.epoch_rows(sum.filtered, findings, epoch), sum.filtered_exponents[epoch],
          job.epoch_rows(part.filtered, findings, epoch).data(), part.filtered_exponents[epoch]);
  }
  if (sum.smoothed != nullptr) {
    merge(job, {sum.smoothed, job.posterior->records * job.posterior->stride},
          sum.smoothed_exponent, part.smoothed, part.smoothed_exponent);
  }
}

void normalise_marginals(const SweepJob& job, double* rows, const double* end) {
  const std::size_t stride = job.posterior->stride;
  for (; rows < end; rows += stride) {
    const double sum =
        job.functions.empty() ? job.kernels->total(rows, stride) : rows[job.posterior->states];
    job.kernels->scale(rows, sum > 0 ? 1 / sum : not_a_number, stride);
  }
}

/// Turns the blocks' masses into their posterior, and returns the log evidence.
double weigh_blocks(const SweepJob& job, std::size_t asset, detail::Worker& worker) {
  const std::size_t blocks = job.chain->blocks();
  const std::size_t first = job.evidence->first_finding(asset);
  double sum = 1;
  std::int64_t exponent = 0;
  for (std::size_t index = first; index < first + job.evidence->findings(asset).size(); ++index) {
    const std::span masses(&job.posterior->block_posterior[index * blocks], blocks);
    const std::span exponents(job.exponents + (index * blocks), blocks);
    const std::int64_t top = std::ranges::max(exponents);
    double total = 0;
    for (std::size_t block = 0; block < blocks; ++block) {
      masses[block] *= power_of_two(exponents[block] - top);
      total += masses[block];
    }
    const double inverse = 1 / total;
    for (double& mass : masses) {
      mass *= inverse;
    }
    job.posterior->finding_log_probability[index] =
        std::log(total / sum) + (static_cast<double>(top - exponent) * std::numbers::ln2);
    sum = total;
    exponent = top;
    worker.advance(blocks);
  }
  return std::log(sum) + (static_cast<double>(exponent) * std::numbers::ln2);
}

void finish(const SweepJob& job, std::size_t asset, const Marginals& sums, detail::Worker& worker) {
  job.posterior->log_evidence[asset] = weigh_blocks(job, asset, worker);
  if (sums.filtered == nullptr) {
    return;
  }
  const auto findings = job.evidence->findings(asset);
  const std::span<double> tail = job.epoch_rows(sums.filtered, findings, findings.size());
  normalise_marginals(job, sums.filtered, tail.data() + tail.size());
  if (sums.smoothed != nullptr) {
    double* smoothed_tail = sums.smoothed + (tail.data() - sums.filtered);
    normalise_marginals(job, sums.smoothed, smoothed_tail);
    std::ranges::copy(tail, smoothed_tail);
  }
}

std::vector<std::size_t> count_records(const Chain& chain, const Query& query) {
  std::vector<std::size_t> before(chain.steps() + 2, query.recorded.empty() ? 1 : 0);
  for (const std::size_t slice : query.recorded) {
    before[slice + 1] = 1;
  }
  before[0] = 0;
  std::partial_sum(before.begin(), before.end(), before.begin());
  return before;
}

Posterior allocate(const Chain& chain, const Evidence& evidence, const Query& query) {
  const std::size_t records = record_count(chain, query);
  const std::size_t stride = row_stride(chain, query);
  const std::size_t rows = evidence.assets() * records;
  return {.states = query.functions.empty() ? chain.states() : function_count(chain, query),
          .records = records,
          .stride = stride,
          .filtered = Buffer(rows * stride),
          .smoothed = Buffer(query.depth == Depth::smooth ? rows * stride : 0),
          .watched = Buffer(watches(query) > 0 ? rows * chain.blocks() : 0),
          .watched_smoothed = Buffer(watches(query) == 2 ? rows * chain.blocks() : 0),
          .block_posterior = Buffer(evidence.total_findings() * chain.blocks()),
          .finding_log_probability = Buffer(evidence.total_findings()),
          .log_evidence = Buffer(evidence.assets())};
}

}  // namespace

SweepPlan plan_forward_backward(const Chain& chain, const Evidence& evidence, const Query& query,
                                const Execution& execution) {
  check(chain, evidence, query);
  const auto real = [](std::size_t count) { return static_cast<double>(count); };
  const double band = band_width(chain);
  const double rows = real(evidence.assets()) * real(record_count(chain, query));
  const double marginal_bytes = rows * real(row_stride(chain, query)) * sizeof(double) *
                                (query.depth == Depth::smooth ? 2 : 1);
  const double mass_bytes = real(evidence.total_findings()) * real(chain.blocks()) * sizeof(double);

  SweepPlan plan;
  plan.lanes_are_assets = prefer_assets(evidence.assets(), chain.blocks(), band > 16);
  plan.segment = choose_segment(chain, query);

  // A few assets cannot occupy the threads, so their blocks are split too, as long as each part
  // has work enough to pay for sums of its own.
  const std::size_t batches =
      divide_up(std::max<std::size_t>(evidence.assets(), 1), asset_unit(plan));
  const double parts = std::min(
      {real(divide_up(wanted_tasks, batches)), real(divide_up(chain.blocks(), block_unit(plan))),
       real(chain.blocks()) * band / 192, 2 + (part_bytes / std::max(marginal_bytes, 1.0))});
  plan.parts = std::bit_floor(static_cast<std::size_t>(std::max(parts, 1.0)));

  plan.result_bytes = marginal_bytes + mass_bytes +
                      (real(watches(query)) * rows * real(chain.blocks()) * sizeof(double));
  plan.working_bytes = (real(plan.parts - 1) * marginal_bytes) + mass_bytes +
                       (real(detail::thread_count(batches * plan.parts, execution)) *
                        real(detail::workspace_size(chain, query.depth, plan)) * sizeof(double));
  return plan;
}

Posterior forward_backward(const Chain& chain, const Evidence& evidence, const Query& query,
                           const Execution& execution) {
  const SweepPlan plan = plan_forward_backward(chain, evidence, query, execution);
  require_memory(plan.result_bytes + plan.working_bytes, "forward-backward", execution);
  Posterior posterior = allocate(chain, evidence, query);
  std::vector<std::int64_t> exponents(posterior.block_posterior.size());
  const SweepJob job{.chain = &chain,
                     .evidence = &evidence,
                     .query = &query,
                     .kernels = &detail::active_kernels(),
                     .plan = plan,
                     .states = detail::padded(chain.states()),
                     .functions = functions_by_state(chain, query),
                     .records_before = count_records(chain, query),
                     .posterior = &posterior,
                     .exponents = exponents.data()};

  // The first part sums straight into the result.
  const std::size_t assets = evidence.assets();
  const std::size_t size = posterior.records * posterior.stride;
  Buffer more_filtered((plan.parts - 1) * posterior.filtered.size());
  Buffer more_smoothed((plan.parts - 1) * posterior.smoothed.size());
  std::vector<Marginals> marginals(plan.parts * assets);
  for (std::size_t index = 0; index < marginals.size(); ++index) {
    const auto rows = [&](Buffer& first, Buffer& more) {
      return index < assets ? &first[index * size] : &more[(index - assets) * size];
    };
    if (query.depth != Depth::evidence) {
      marginals[index].filtered = rows(posterior.filtered, more_filtered);
    }
    if (query.depth == Depth::smooth) {
      marginals[index].smoothed = rows(posterior.smoothed, more_smoothed);
    }
  }

  const std::size_t batches = divide_up(assets, asset_unit(plan));
  const auto part_start = [&](std::size_t part) {
    const std::size_t units = divide_up(chain.blocks(), block_unit(plan));
    return std::min(chain.blocks(), part * units / plan.parts * block_unit(plan));
  };
  std::vector<std::atomic<std::size_t>> parts_done(batches);
  std::vector<Buffer> workspaces(detail::thread_count(batches * plan.parts, execution));
  detail::parallel_for(batches * plan.parts, execution, [&](std::size_t task, auto& worker) {
    const std::size_t part = task % plan.parts;
    const std::size_t first = task / plan.parts * asset_unit(plan);
    const std::size_t count = std::min(asset_unit(plan), assets - first);
    Buffer& workspace = workspaces[worker.index()];
    if (workspace.size() == 0) {
      workspace = Buffer(detail::workspace_size(chain, query.depth, plan));
    }
    detail::sweep(job, first, std::span(marginals).subspan((part * assets) + first, count),
                  part_start(part), part_start(part + 1), workspace.data(), worker);
    // Whichever thread ends a batch joins its parts, always in the same order.
    if (++parts_done[task / plan.parts] < plan.parts) {
      return;
    }
    for (std::size_t asset = first; asset < first + count; ++asset) {
      for (std::size_t other = 1; other < plan.parts; ++other) {
        merge(job, evidence.findings(asset), marginals[asset], marginals[(other * assets) + asset]);
      }
      finish(job, asset, marginals[asset], worker);
    }
  });
  return posterior;
}

}  // namespace wearline
