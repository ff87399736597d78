#include "ensemble/smoothed_quadrature.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <numeric>

#include "probability/lattice.hpp"
#include "probability/normal.hpp"

namespace wearline::detail {
namespace {

constexpr std::size_t most_quadrature_scores = 3;
/// The lattice fills a ball of this radius, outside which lies under 1e-9 of the prior.
constexpr double quadrature_reach = 6.8;
/// Its quarters are each far coarser than the whole, so their disagreement overstates its error.
constexpr double quadrature_tolerance = 0.008;
constexpr std::size_t points_at_a_time = 1024;

/// A normal density is followed for so many deviations.
constexpr double blur_reach = 8;

}  // namespace

BlurredFailure::BlurredFailure(const std::optional<Carrier>& carrier, double deviation)
    : lowest_(-blur_reach * deviation), spacing_(deviation / 64) {
  if (!carrier) {
    logs_.resize(static_cast<std::size_t>(2 * blur_reach * 64) + 1);
    fill_between(0, logs_.size() - 1, [](std::size_t node) {
      return std::log(normal_below(blur_reach - (static_cast<double>(node) / 64)));
    });
    logs_.front() = 0;
    logs_.back() = -800;
    return;
  }
  spacing_ = (carrier->highest - carrier->lowest) / static_cast<double>(carrier->pf.size() - 1);
  const auto half = static_cast<std::size_t>(std::min(blur_reach * deviation / spacing_, 1e6));
  std::vector<double> bell((2 * half) + 1);
  for (std::size_t tap = 0; tap < bell.size(); ++tap) {
    const double score =
        (static_cast<double>(tap) - static_cast<double>(half)) * spacing_ / (deviation + 1e-300);
    bell[tap] = -score * score / 2;
  }
  const double total =
      active_kernels().exponentials(bell.data(), 0, bell.data(), bell.size()).first;
  // Beyond its ends, the probability stays as it is.
  std::vector<double> extended(2 * half, carrier->pf.front());
  extended.insert(extended.end(), carrier->pf.begin(), carrier->pf.end());
  extended.insert(extended.end(), half, carrier->pf.back());
  // So many nodes are skipped that some thirty are left in a deviation.
  const std::size_t stride = std::max<std::size_t>(half / 256, 1);
  lowest_ = carrier->lowest - (static_cast<double>(half) * spacing_);
  spacing_ *= static_cast<double>(stride);
  logs_.resize(((extended.size() - bell.size()) / stride) + 1);
  fill_between(0, logs_.size() - 1, [&](std::size_t node) {
    return std::log(
        (active_kernels().dot(&extended[node * stride], bell.data(), bell.size()) / total) +
        1e-300);
  });
}

/// Uses straight lines where the middle shows that they serve.
void BlurredFailure::fill_between(std::size_t first, std::size_t last,
                                  const std::function<double(std::size_t)>& log_at) {
  if (last - first + 1 == logs_.size()) {
    logs_[first] = log_at(first);
    logs_[last] = log_at(last);
  }
  if (last - first < 2) {
    return;
  }
  const auto straight = [&](std::size_t node) {
    return std::lerp(logs_[first], logs_[last],
                     static_cast<double>(node - first) / static_cast<double>(last - first));
  };
  const std::size_t middle = std::midpoint(first, last);
  logs_[middle] = log_at(middle);
  // Near a probability of 1, its complement must be right too.
  if (last - first > 64 ||
      std::abs(logs_[middle] - straight(middle)) > 5e-4 * std::clamp(-logs_[middle], 1e-7, 1.0)) {
    fill_between(first, middle, log_at);
    fill_between(middle, last, log_at);
    return;
  }
  for (std::size_t node = first + 1; node < last; ++node) {
    logs_[node] = straight(node);
  }
}

void BlurredFailure::apply(std::span<double> values) const {
  const auto last = std::nextafter(static_cast<double>(logs_.size() - 1), 0.0);
  std::ranges::transform(values, values.begin(), [&, scale = 1 / spacing_](double value) {
    const double place = std::min(last, std::max(0.0, (value - lowest_) * scale));
    const auto before = static_cast<std::ptrdiff_t>(place);
    const double* pair = logs_.data() + before;
    return pair[0] + ((place - static_cast<double>(before)) * (pair[1] - pair[0]));
  });
  active_kernels().exponentials(values.data(), 0, values.data(), values.size());
}

SmoothedQuadrature::SmoothedQuadrature(UnitHistory& history, Worker& worker)
    : history_(&history), compiled_(&history.compiled()), trajectories_(history, worker) {}

/// No finding may tell of what is integrated out, and only point readings of the shifting
/// parameter.
bool SmoothedQuadrature::suits(std::size_t known) const {
  const CompiledModel::Carried& carried = compiled_->carried;
  for (std::size_t record = 0; record < known; ++record) {
    if (!history_->is_evidence(record)) {
      continue;
    }
    const auto& [time, number, low, high, sd] = history_->records[record];
    const CompiledModel::Observed& terms = history_->observed(record);
    const bool is_shifted = shift_deviation_ > 0 && terms.uses[carried.shift];
    const bool is_point =
        history_->observable(record).kind == Observable::Kind::gauge && low == high;
    const double reading = low - history_->observable(record).bias;
    if (history_->observable(record).kind == Observable::Kind::survival ||
        std::inner_product(terms.uses.begin(), terms.uses.end(), carried.is_marginalised.begin(),
                           false, std::logical_or(), std::logical_and()) ||
        (is_shifted &&
         !(is_point && terms.shifted && reading > terms.shifted->floor + (10 * sd)))) {
      return false;
    }
  }
  return true;
}

std::vector<std::size_t> SmoothedQuadrature::lattice_scores(std::size_t known,
                                                            std::span<const Stop> stops) const {
  std::vector<std::size_t> scores = history_->failure_scores(known, stops);
  for (const UnitHistory::Life& life : history_->lives) {
    for (std::size_t index = 0; index < compiled_->parameters.size(); ++index) {
      if (compiled_->carried.is_marginalised[index] ||
          (shift_deviation_ > 0 && index == compiled_->carried.shift)) {
        std::erase(scores, life.sources[index].score);
      }
    }
  }
  return scores;
}

std::optional<FailureEstimate> SmoothedQuadrature::estimate(std::size_t known,
                                                            std::span<const Stop> stops,
                                                            const ImportanceSample& sample,
                                                            bool is_finer) {
  if (compiled_->model->limit) {
    return std::nullopt;
  }
  const CompiledModel::Carried& carried = compiled_->carried;
  shift_deviation_ = carried.shift == never ? 0 : history_->normal_deviation(carried.shift);
  const std::vector<std::size_t> scores = lattice_scores(known, stops);
  if ((shift_deviation_ == 0 && !compiled_->model->carrier) ||
      scores.size() > most_quadrature_scores || !suits(known)) {
    return std::nullopt;
  }
  // Enough to resolve the bulk of the posterior.
  const double cells = std::pow(2 * quadrature_reach, scores.size()) /
                       std::exp(sample.fitted(scores, known).log_volume());
  const double least = std::max(3 * cells, scores.size() > 1 ? 4096.0 : 512.0) * (is_finer ? 4 : 1);
  for (auto count = std::bit_ceil(static_cast<std::size_t>(std::min(least, 1e9)));
       count <= most_lattice_points;) {
    lay_points(scores, scores.empty() ? lattice_parts : count);
    weigh(known, history_->life_after(stops[0].records));
    const std::optional<LineIntegrals> found =
        keep_likely() ? integrals(known, stops) : std::nullopt;
    if (!found) {
      break;
    }
    const std::vector<double> pf = found->probabilities();
    const double error = std::ranges::max(found->errors(pf));
    if (error < quadrature_tolerance * (count == most_lattice_points ? 2 : 1)) {
      return FailureEstimate{.pf = pf, .error = error / 2};
    }
    count *= error > 4 * quadrature_tolerance && count < most_lattice_points / 2 ? 4 : 2;
  }
  return std::nullopt;
}

void SmoothedQuadrature::lay_points(std::span<const std::size_t> scores, std::size_t count) {
  const double reach = scores.size() > 1 ? quadrature_reach : prior_reach;
  points_.resize(history_->scores.size(), count);
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    std::ranges::fill(points_[score], 0.0);
  }
  weights_.assign(count, 0.0);
  for (std::size_t axis = 0; axis < scores.size(); ++axis) {
    const std::span<double> values = points_[scores[axis]];
    lattice_places(axis, reach, values);
    subtract_half_squares(weights_, values);
  }
  parts_.clear();
  for (std::size_t point = 0; point < count; ++point) {
    if (weights_[point] >= -reach * reach / 2) {
      weights_[parts_.size()] = weights_[point];
      parts_.push_back(point);
    }
  }
  weights_.resize(parts_.size());
  points_.keep(parts_);
}

void SmoothedQuadrature::weigh_reading(std::size_t record, std::span<double> logs, Shift& shift,
                                       std::size_t first) {
  const Record& reading = history_->records[record];
  const CompiledModel::Shifted shifted =
      history_->observed(record).shifted.value_or(CompiledModel::Shifted{});
  const double slope = shifted.slope * shift_deviation_ / reading.sd;
  const double value = reading.low - history_->observable(record).bias;
  const auto expected = trajectories_[shifted.term];
  shift.pulls.resize(weights_.size());
  shift.precision += first == 0 ? slope * slope : 0;
  const double scale = 1 / reading.sd;
  for (std::size_t point = 0; point < logs.size(); ++point) {
    const double misfit = (value - expected[point]) * scale;
    logs[point] -= 0.5 * misfit * misfit;
    shift.pulls[first + point] += slope * misfit;
  }
}

void SmoothedQuadrature::weigh(std::size_t known, std::size_t life) {
  const std::size_t parameter = compiled_->carried.shift;
  // By its score, since a repair may draw it anew.
  std::map<std::size_t, Shift> shifts;
  for (std::size_t first = 0; known > 0 && first < weights_.size(); first += points_at_a_time) {
    const auto logs =
        std::span(weights_).subspan(first, std::min(points_at_a_time, weights_.size() - first));
    const auto constrain = [&](std::span<const double> slack) {
      std::ranges::transform(slack, logs, logs.begin(), [](double value, double log) {
        return value > 0 ? log : -std::numeric_limits<double>::infinity();
      });
    };
    const auto visit = [&](std::size_t record) {
      if (shift_deviation_ > 0 && history_->observed(record).uses[parameter]) {
        const auto& sources = history_->lives[history_->life_after(record)].sources;
        weigh_reading(record, logs, shifts[sources[parameter].score], first);
      } else {
        trajectories_.weigh(record, logs, constrain);
      }
    };
    trajectories_.take(points_, first, logs.size());
    trajectories_.walk(known, {}, false, visit, {});
  }
  for (const auto& [score, shift] : shifts) {
    std::ranges::transform(shift.pulls, weights_, weights_.begin(),
                           [scale = 0.5 / shift.precision](double pull, double log) {
                             return log + (scale * pull * pull);
                           });
  }
  shift_ = shift_deviation_ > 0 ? std::move(shifts[history_->lives[life].sources[parameter].score])
                                : Shift{};
  shift_.pulls.resize(weights_.size());
}

/// Drops the points that together could not move an index of 6.
bool SmoothedQuadrature::keep_likely() {
  const double most = active_kernels().extent(weights_.data(), weights_.size()).most;
  if (!std::isfinite(most)) {
    return false;
  }
  std::vector<std::size_t> kept;
  for (std::size_t point = 0; point < weights_.size(); ++point) {
    if (weights_[point] > most - 26) {
      kept.push_back(point);
    }
  }
  points_.keep(kept);
  for (std::size_t place = 0; place < kept.size(); ++place) {
    weights_[place] = weights_[kept[place]];
    parts_[place] = parts_[kept[place]] % lattice_parts;
    shift_.pulls[place] = shift_.pulls[kept[place]];
  }
  weights_.resize(kept.size());
  active_kernels().exponentials(weights_.data(), most, weights_.data(), kept.size());
  return true;
}

/// Each part of the lattice counts as one line. Returns nothing if the carrier leaves its range.
std::optional<LineIntegrals> SmoothedQuadrature::integrals(std::size_t known,
                                                           std::span<const Stop> stops) {
  const std::optional<Carrier>& given = compiled_->model->carrier;
  const CompiledModel::Shifted& carrier = compiled_->carried.carrier;
  const double slope = carrier.slope * shift_deviation_;
  const double deviation = std::abs(slope) / std::sqrt(shift_.precision);
  if (blurred_.size() > 64) {
    blurred_.clear();
  }
  const BlurredFailure& failure = blurred_.try_emplace(deviation, given, deviation).first->second;
  LineIntegrals found;
  found.reset(lattice_parts, stops.size());
  bool is_in_range = true;
  std::vector<double> values;
  std::vector<double> by_part;
  for (std::size_t first = 0; first < weights_.size(); first += points_at_a_time) {
    const std::size_t count = std::min(points_at_a_time, weights_.size() - first);
    values.resize(count);
    by_part.assign(lattice_parts * count, 0.0);
    for (std::size_t point = 0; point < count; ++point) {
      found.totals[parts_[first + point]] += by_part[(parts_[first + point] * count) + point] =
          weights_[first + point];
    }
    trajectories_.take(points_, first, count);
    trajectories_.walk(known, stops, false, {}, [&](std::size_t stop) {
      std::ranges::transform(trajectories_[carrier.term], std::span(shift_.pulls).subspan(first),
                             values.begin(),
                             [scale = slope / shift_.precision](double value, double pull) {
                               return value + (scale * pull);
                             });
      const Extent range = active_kernels().extent(values.data(), count);
      is_in_range =
          is_in_range && (!given || (range.most <= given->highest &&
                                     std::max(range.least, carrier.floor) >= given->lowest));
      failure.apply(values);
      for (std::size_t part = 0; part < lattice_parts; ++part) {
        found.failing[(stop * lattice_parts) + part] +=
            active_kernels().dot(values.data(), &by_part[part * count], count);
      }
    });
  }
  return is_in_range ? std::optional(std::move(found)) : std::nullopt;
}

}  // namespace wearline::detail
