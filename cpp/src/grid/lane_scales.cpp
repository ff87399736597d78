// The bookkeeping of powers of two that keeps a sweep from underflowing.
#include "grid/lane_scales.hpp"

#include <algorithm>

#include "runtime/scaling.hpp"

namespace wearline::detail {
namespace {

/// When a block outweighs a sum, the sum's scale moves this much further, so that it rarely moves.
constexpr std::int64_t headroom = 32;
/// Forward times backward stays below 1/4, so neither overflows where the other is tiny.
constexpr std::int64_t backward_margin = 3;

void put(Likelihoods& likelihoods, std::size_t lane, const Evidence::Row& row) {
  likelihoods.values[lane] = row.values;
  likelihoods.factors[lane] = row.factor;
  likelihoods.by_lane = likelihoods.by_lane || row.values != likelihoods.values[0];
}

}  // namespace

LaneScales::LaneScales(const SweepJob& job, std::size_t first_asset, std::span<Marginals> marginals)
    : job_(&job), first_asset_(first_asset), marginals_(marginals), spare_(lanes * job.states) {
  ones_.by_lane = job.plan.lanes_are_assets;
  std::ranges::fill(ones_.values, job.evidence->unit().values);
  std::ranges::fill(ones_.factors, job.evidence->unit().factor);
  for (std::size_t index = 0; index < marginals.size(); ++index) {
    Marginals& sums = marginals[index];
    sums.filtered_exponents.assign(job.evidence->findings(first_asset + index).size() + 1,
                                   no_exponent);
    sums.smoothed_exponent = no_exponent;
    for (double* rows : {sums.filtered, sums.smoothed}) {
      std::fill_n(rows, rows != nullptr ? job.posterior->records * job.posterior->stride : 0, 0.0);
    }
  }
}

void LaneScales::start(std::size_t block, std::size_t count, double* row) {
  const bool by_asset = job_->plan.lanes_are_assets;
  count_ = by_asset ? marginals_.size() : count;
  std::fill_n(row, job_->states * lanes, 0.0);
  for (std::size_t index = 0; index < count_; ++index) {
    Lane& lane = lanes_[index];
    lane.asset = first_asset_ + (by_asset ? index : 0);
    lane.block = block + (by_asset ? 0 : index);
    lane.sums = &marginals_[by_asset ? index : 0];
    lane.findings = job_->evidence->findings(lane.asset);
    lane.first_finding = job_->evidence->first_finding(lane.asset);
    set_epoch(lane, 0);
    const std::span<const double> initial = job_->chain->initial(lane.block);
    const double weight = lane.mass.mantissa;
    for (std::size_t state = 0; state < initial.size(); ++state) {
      row[(state * lanes) + index] = initial[state] * weight;
    }
  }
}

void LaneScales::seek(std::size_t slice) {
  for (Lane& lane : active()) {
    const auto after = std::ranges::upper_bound(lane.findings, slice, {}, &Finding::slice);
    set_epoch(lane, static_cast<std::size_t>(after - lane.findings.begin()));
  }
}

inline std::size_t LaneScales::mass_index(const Lane& lane, std::size_t finding) const {
  return ((lane.first_finding + finding) * job_->chain->blocks()) + lane.block;
}

inline std::size_t LaneScales::watch_index(const Lane& lane, std::size_t slice) const {
  const std::size_t record = (lane.asset * job_->posterior->records) + job_->records_before[slice];
  return (record * job_->chain->blocks()) + lane.block;
}

inline Evidence::Row LaneScales::likelihood(std::size_t index) {
  // The lanes of one asset have the same finding, and so can share a row.
  const Lane& lane = lanes_[index];
  double* spare = &spare_[job_->plan.lanes_are_assets ? index * job_->states : 0];
  return job_->evidence->row(lane.findings[lane.epoch].likelihood, lane.block, spare);
}

inline void LaneScales::set_epoch(Lane& lane, std::size_t epoch) const {
  lane.epoch = epoch;
  if (epoch > 0) {
    const std::size_t index = mass_index(lane, epoch - 1);
    lane.mass = {.mantissa = job_->posterior->block_posterior[index],
                 .exponent = job_->exponents[index]};
    return;
  }
  const double weight = job_->chain->block_weight(lane.block);
  const std::int64_t exponent = weight > 0 ? exponent_of(weight) : no_exponent;
  lane.mass = {.mantissa = weight > 0 ? weight * power_of_two(-exponent) : 0, .exponent = exponent};
}

void LaneScales::observe(std::size_t slice, double* row) {
  const auto due = [&](const Lane& lane) {
    return lane.epoch < lane.findings.size() && lane.findings[lane.epoch].slice == slice;
  };
  while (std::ranges::any_of(active(), due)) {
    Likelihoods likelihoods = ones_;
    std::array<std::int64_t, lanes> exponents{};
    for (std::size_t index = 0; index < count_; ++index) {
      if (const Lane& lane = lanes_[index]; due(lane)) {
        const auto term = likelihood(index);
        put(likelihoods, index, term);
        exponents[index] = term.exponent;
      }
    }
    std::array<double, lanes> totals{};
    job_->kernels->weigh(row, job_->states, likelihoods, totals.data());

    std::array<double, lanes> factors{};
    factors.fill(1);
    for (std::size_t index = 0; index < count_; ++index) {
      if (Lane& lane = lanes_[index]; due(lane)) {
        const std::int64_t shift = totals[index] > 0 ? exponent_of(totals[index]) : 0;
        factors[index] = power_of_two(-shift);
        lane.mass = {.mantissa = totals[index] * factors[index],
                     .exponent = totals[index] > 0 ? lane.mass.exponent + exponents[index] + shift
                                                   : no_exponent};
        job_->posterior->block_posterior[mass_index(lane, lane.epoch)] = lane.mass.mantissa;
        job_->exponents[mass_index(lane, lane.epoch)] = lane.mass.exponent;
        ++lane.epoch;
      }
    }
    job_->kernels->scale_lanes(row, job_->states, factors.data());
  }
}

void LaneScales::unobserve(std::size_t slice, double* message) {
  const auto due = [&](const Lane& lane) {
    return lane.epoch > 0 && lane.findings[lane.epoch - 1].slice == slice;
  };
  while (std::ranges::any_of(active(), due)) {
    Likelihoods likelihoods = ones_;
    for (std::size_t index = 0; index < count_; ++index) {
      if (Lane& lane = lanes_[index]; due(lane)) {
        const Scaled after = lane.mass;
        set_epoch(lane, lane.epoch - 1);
        auto term = likelihood(index);
        term.factor *= after.mantissa > 0
                           ? power_of_two(lane.mass.exponent + term.exponent - after.exponent)
                           : 0;
        put(likelihoods, index, term);
      }
    }
    std::array<double, lanes> totals{};
    job_->kernels->weigh(message, job_->states, likelihoods, totals.data());
  }
}

void LaneScales::make_room(std::span<double> sums, std::int64_t& sum_exponent,
                           std::int64_t exponent) const {
  if (exponent > sum_exponent) {
    if (sum_exponent != no_exponent) {
      job_->kernels->scale(sums.data(), power_of_two(sum_exponent - exponent - headroom),
                           sums.size());
    }
    sum_exponent = exponent + headroom;
  }
}

Sums LaneScales::filtered_sums() {
  for (Lane& lane : active()) {
    std::int64_t& exponent = lane.sums->filtered_exponents[lane.epoch];
    if (lane.mass.exponent > exponent) {
      make_room(job_->epoch_rows(lane.sums->filtered, lane.findings, lane.epoch), exponent,
                lane.mass.exponent);
    }
  }
  Sums sums{};
  sums.by_lane = job_->plan.lanes_are_assets;
  for (std::size_t index = 0; index < count_; ++index) {
    const Lane& lane = lanes_[index];
    sums.rows[index] = lane.sums->filtered;
    sums.scales[index] =
        power_of_two(lane.mass.exponent - lane.sums->filtered_exponents[lane.epoch]);
  }
  return sums;
}

Sums LaneScales::start_backward(double* row) {
  const std::size_t stride = job_->posterior->stride;
  for (Lane& lane : active()) {
    set_epoch(lane, lane.findings.size());
    make_room({lane.sums->smoothed, job_->posterior->records * stride},
              lane.sums->smoothed_exponent, lane.mass.exponent);
  }
  Sums sums{};
  sums.by_lane = job_->plan.lanes_are_assets;
  std::array<double, lanes> weights{};
  for (std::size_t index = 0; index < count_; ++index) {
    Lane& lane = lanes_[index];
    sums.rows[index] = lane.sums->smoothed;
    sums.scales[index] = 1;
    weights[index] =
        power_of_two(lane.mass.exponent - lane.sums->smoothed_exponent - backward_margin);
    lane.total = lane.mass.mantissa * weights[index];
  }
  for (std::size_t state = 0; state < job_->states; ++state, row += lanes) {
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      const double weight = weights[lane];
      row[lane] = row[lane] > 0 ? weight : 0;
    }
  }
  return sums;
}

void LaneScales::watch(std::size_t from, std::size_t steps, const double* slab) const {
  std::array<double, longest_span * lanes> sums{};
  for (const std::size_t state : job_->query->watched) {
    job_->kernels->add(sums.data(), slab + (state * steps * lanes), 1, steps * lanes);
  }
  std::array<double, lanes> factors{};
  std::array<std::size_t, lanes> places{};
  for (std::size_t index = 0; index < count_; ++index) {
    const Lane& lane = lanes_[index];
    factors[index] = lane.mass.mantissa > 0 ? 1 / lane.mass.mantissa : 0;
    places[index] = watch_index(lane, from);
  }
  job_->kernels->scale_lanes(sums.data(), steps, factors.data());
  // The smoothed share is the same from the last finding on; the backward pass replaces the rest.
  for (Buffer* shares : {&job_->posterior->watched, &job_->posterior->watched_smoothed}) {
    double* record = shares->data();
    for (std::size_t step = 0; step < steps && shares->size() > 0; ++step) {
      if (job_->offset(from + step) != Sums::skip) {
        for (std::size_t index = 0; index < count_; ++index) {
          record[places[index]] = sums[(step * lanes) + index];
        }
        record += job_->chain->blocks();
      }
    }
  }
}

void LaneScales::watch_smoothed(std::size_t slice,
                                const std::array<double, lanes>& products) const {
  for (std::size_t index = 0; index < count_ && job_->offset(slice) != Sums::skip; ++index) {
    const Lane& lane = lanes_[index];
    job_->posterior->watched_smoothed[watch_index(lane, slice)] =
        lane.total > 0 ? products[index] / lane.total : 0;
  }
}

}  // namespace wearline::detail
