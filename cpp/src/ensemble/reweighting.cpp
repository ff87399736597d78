// Each unit is taken through its findings by one thread, so no sum depends on their number.
#include "wearline/reweighting.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scaling.hpp"

namespace wearline {
namespace {

void write_log_prior(std::span<const double> prior, double* logs) {
  // A subnormal weight still has a log, and its point may return.
  const detail::FloatMode exact(detail::FloatMode::current() &
                                ~detail::FloatMode::flush_subnormals);
  bool has_weight = false;
  for (const double weight : prior) {
    *logs++ = weight > 0 ? std::log(weight) : -std::numeric_limits<double>::infinity();
    has_weight = has_weight || weight > 0;
  }
  detail::require(has_weight, "each prior needs a point with some weight");
}

/// Takes a finding into `logs`, writes the new weights, and returns its log probability. If that
/// is minus infinity, `logs` are as they were and `weights` mean nothing.
double take_finding(const double* log_likelihood, std::span<double> logs, double* weights) {
  const detail::Kernels& kernels = detail::active_kernels();
  const std::size_t points = logs.size();
  for (std::size_t point = 0; point < points; ++point) {
    weights[point] = logs[point] + log_likelihood[point];
  }
  const detail::Extent joint = kernels.extent(weights, points);
  detail::require(!std::isnan(joint.total) && joint.most < std::numeric_limits<double>::infinity(),
                  "a log likelihood is NaN or infinitely large");
  if (std::isinf(joint.most)) {
    return joint.most;
  }
  const double sum = kernels.exponentials(weights, joint.most, weights, points).first;
  const double log_sum = std::log(sum);
  const double factor = 1 / sum;
  for (std::size_t point = 0; point < points; ++point) {
    // The peak goes first, since it may be so large that it would swallow the log of the sum.
    logs[point] = ((logs[point] + log_likelihood[point]) - joint.most) - log_sum;
    weights[point] *= factor;
  }
  return joint.most + log_sum;
}

/// A tensor grid as runs of neighbouring points. A run either falls on one entry of the marginal,
/// or on as many neighbouring entries as it has points.
class MarginalRuns {
 public:
  explicit MarginalRuns(std::span<const PointAxis> axes)
      : matched_(!axes.empty() && axes.back().matched) {
    for (; !axes.empty() && axes.back().matched == matched_; axes = axes.first(axes.size() - 1)) {
      length_ *= axes.back().size;
    }
    entries_ = matched_ ? length_ : 1;
    for (; !axes.empty(); axes = axes.first(axes.size() - 1)) {
      const std::size_t inner = firsts_.size();
      const std::size_t stride = axes.back().matched ? entries_ : 0;
      firsts_.resize(inner * axes.back().size);
      for (std::size_t run = inner; run < firsts_.size(); ++run) {
        firsts_[run] = firsts_[run - inner] + stride;
      }
      entries_ *= axes.back().matched ? axes.back().size : 1;
    }
  }

  [[nodiscard]] std::vector<double> marginal(const double* weights) const {
    std::vector<double> sums(entries_);
    const detail::Kernels& kernels = detail::active_kernels();
    for (const std::size_t first : firsts_) {
      if (matched_) {
        for (std::size_t point = 0; point < length_; ++point) {
          sums[first + point] += weights[point];
        }
      } else {
        sums[first] += kernels.extent(weights, length_).total;
      }
      weights += length_;
    }
    return sums;
  }

  /// Multiplies each weight by the factor of its entry of the marginal.
  void scale(const double* weights, const std::vector<double>& factors, double* scaled) const {
    for (const std::size_t first : firsts_) {
      for (std::size_t point = 0; point < length_; ++point) {
        scaled[point] = weights[point] * factors[matched_ ? first + point : first];
      }
      weights += length_;
      scaled += length_;
    }
  }

 private:
  bool matched_;
  std::size_t length_ = 1;
  std::size_t entries_ = 1;
  std::vector<std::size_t> firsts_{0};
};

}  // namespace

Reweighted reweight(std::span<const double> prior, const LogLikelihoods& log_likelihoods,
                    const Execution& execution) {
  const std::size_t units = log_likelihoods.units;
  const std::size_t findings = log_likelihoods.findings;
  const std::size_t points = log_likelihoods.points;
  const std::span<const double> values = log_likelihoods.values;
  detail::require(points > 0 && detail::has_shape(values.size(), {units, findings, points}),
                  "each finding needs a log likelihood at each point, and there must be a point");
  const bool shared = prior.size() == points;
  detail::require(shared || detail::has_shape(prior.size(), {units, points}),
                  "the prior needs 1 or ", units, " rows of ", points, " weights");
  detail::require_many_weights(prior, "the prior");
  require_memory(8.0 * static_cast<double>(values.size() + (units * findings) + (2 * points)),
                 "the weights after each finding", execution);

  Reweighted result{.weights = Buffer(values.size()), .log_probability = Buffer(units * findings)};
  // The logs of a prior that many units share are taken only once.
  Buffer shared_logs(shared && units > 1 ? points : 0);
  if (shared_logs.size() > 0) {
    write_log_prior(prior, shared_logs.data());
  }
  std::vector<Buffer> workspaces(detail::thread_count(units, execution));
  const std::size_t per_task = ((1U << 16U) / (points * (findings + 1))) + 1;
  const auto take_unit = [&](std::size_t unit, std::span<double> logs, detail::Worker& worker) {
    const double* before = prior.data() + (shared ? 0 : unit * points);
    if (shared_logs.size() > 0) {
      std::ranges::copy(shared_logs.values(), logs.begin());
    } else {
      write_log_prior({before, points}, logs.data());
    }
    worker.advance(points);
    for (std::size_t row = unit * findings; row < (unit + 1) * findings; ++row) {
      double* after = result.weights.data() + (row * points);
      result.log_probability[row] = take_finding(&values[row * points], logs, after);
      if (std::isinf(result.log_probability[row])) {
        std::copy_n(before, points, after);
      }
      before = after;
      worker.advance(8 * points);
    }
  };
  detail::parallel_for(detail::divide_up(units, per_task), execution,
                       [&](std::size_t task, detail::Worker& worker) {
                         Buffer& logs = workspaces[worker.index()];
                         if (logs.size() == 0) {
                           logs = Buffer(points);
                         }
                         const std::size_t end = std::min(units, (task + 1) * per_task);
                         for (std::size_t unit = task * per_task; unit < end; ++unit) {
                           take_unit(unit, {logs.data(), points}, worker);
                         }
                       });
  return result;
}

Buffer match_marginal(std::span<const double> weights, std::span<const double> target,
                      const std::vector<PointAxis>& axes, const Execution& execution) {
  std::size_t points = 1;
  for (const PointAxis& axis : axes) {
    detail::require(axis.size > 0 && axis.size <= weights.size() / points,
                    "each point of the grid needs a weight, and each axis a point");
    points *= axis.size;
  }
  const bool shared = weights.size() == points;
  detail::require(target.size() % points == 0 && (shared || weights.size() == target.size()),
                  "the weights and the target need rows of ", points,
                  " points: one of the weights, or one for each of the target");
  require_memory(8.0 * static_cast<double>(target.size()), "the matched weights", execution);
  const MarginalRuns runs(axes);
  Buffer result(target.size());
  detail::parallel_rows(target.size() / points, 4 * points, execution, [&](std::size_t unit) {
    const auto source = weights.subspan(shared ? 0 : unit * points, points);
    const auto wanted = target.subspan(unit * points, points);
    detail::require_many_weights(source, "the array of weights");
    detail::require_many_weights(wanted, "the target");
    const std::vector<double> before = runs.marginal(source.data());
    std::vector<double> ratios = runs.marginal(wanted.data());
    for (std::size_t entry = 0; entry < ratios.size(); ++entry) {
      ratios[entry] = before[entry] > 0 ? ratios[entry] / before[entry] : 0;
    }
    runs.scale(source.data(), ratios, &result[unit * points]);
  });
  return result;
}

}  // namespace wearline
