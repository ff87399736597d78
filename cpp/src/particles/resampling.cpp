// Every scheme lays sorted points along the cumulative weight, and counts those in each interval.
#include "wearline/resampling.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "probability/random.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"
#include "wearline/buffer.hpp"

namespace wearline {
namespace {

using detail::Random;

/// A run of weights and its offspring stay in the first-level cache.
constexpr std::size_t run_length = 2048;
/// Fewer weights are not worth a thread.
constexpr std::size_t runs_per_task = 64;

std::size_t whole_part(double value) {
  return static_cast<std::size_t>(static_cast<std::int64_t>(value));
}

/// Weights in runs, each of which finds its own offspring.
class Runs {
 public:
  Runs(std::span<const double> weights, const Execution& execution)
      : weights_(weights),
        execution_(&execution),
        before_(detail::divide_up(weights.size(), run_length) + 1) {
    const detail::Kernels& kernels = detail::active_kernels();
    for_each([&](std::size_t run, std::span<const double> run_weights) {
      const detail::Extent extent = kernels.extent(run_weights.data(), run_weights.size());
      if (!(extent.least >= 0 && std::isfinite(extent.total))) {
        detail::require_weights(run_weights, "the array of weights");
      }
      before_[run + 1] = extent.total;
    });
    for (std::size_t run = 1; run < before_.size(); ++run) {
      before_[run] += before_[run - 1];
    }
    detail::require(total() > 0, "all weights are zero");
    detail::require(total() > 1e-280 && total() < 1e300, "the weights sum to ", total(),
                    "; scale them, or give their logs");
  }

  [[nodiscard]] double total() const { return before_.back(); }

  /// `counter(start)` makes a function that counts the points below ascending positions from
  /// `start` on. Positions run from 0 to the number of ancestors.
  template <typename Counter>
  void draw(std::span<std::size_t> ancestors, const Counter& counter) const {
    const double scale = static_cast<double>(ancestors.size()) / total();
    const auto boundary = [&](std::size_t run) {
      const double position = before_[run] * scale;
      return before_[run] == total() ? ancestors.size()
                                     : std::min(counter(position)(position), ancestors.size());
    };
    for_each([&](std::size_t run, std::span<const double> run_weights) {
      const std::size_t first = boundary(run);
      const std::size_t end = boundary(run + 1);
      // What rounding leaves over goes to the last weight that is not 0.
      while (!run_weights.empty() && run_weights.back() < std::numeric_limits<double>::min()) {
        run_weights = run_weights.first(run_weights.size() - 1);
      }
      // Each particle marks where its offspring start, over the mark of any that had none. That
      // takes no branch that depends on the weights.
      std::size_t* marks = ancestors.data();
      std::fill(marks + first, marks + end, 0);
      double position = before_[run] * scale;
      auto below = counter(position);
      for (std::size_t index = 0, start = first; index < run_weights.size() && start < end;
           ++index) {
        marks[start] = (run * run_length) + index;
        position += run_weights[index] * scale;
        start = below(position);
      }
      std::size_t ancestor = 0;
      for (std::size_t child = first; child < end; ++child) {
        marks[child] = ancestor = std::max(ancestor, marks[child]);
      }
    });
  }

 private:
  template <typename Job>
  void for_each(const Job& job) const {
    const std::size_t runs = before_.size() - 1;
    detail::parallel_for(detail::divide_up(runs, runs_per_task), *execution_,
                         [&](std::size_t task, auto& worker) {
                           for (std::size_t run = task * runs_per_task;
                                run < std::min(runs, (task + 1) * runs_per_task); ++run) {
                             const auto rest = weights_.subspan(run * run_length);
                             job(run, rest.first(std::min(run_length, rest.size())));
                           }
                           worker.advance(runs_per_task * run_length);
                         });
  }

  std::span<const double> weights_;
  const Execution* execution_;
  std::vector<double> before_;
};

void draw_independently(const Runs& runs, std::span<std::size_t> ancestors, Random random) {
  // Sums of exponential gaps are sorted uniform points. Four more end every search.
  const std::size_t count = ancestors.size();
  Buffer points(count + 4);
  double sum = 0;
  for (std::size_t index = 0; index <= count; ++index) {
    points[index] = sum += random.exponential();
  }
  std::fill_n(&points[count], 4, std::numeric_limits<double>::infinity());
  const double stretch = sum / static_cast<double>(count);
  runs.draw(ancestors, [&](double start) {
    const double* all = points.data();
    auto passed =
        static_cast<std::size_t>(std::lower_bound(all, all + count, start * stretch) - all);
    return [all, stretch, passed](double position) mutable {
      const auto below = [&](std::size_t ahead) {
        return static_cast<std::size_t>(all[passed + ahead] < position * stretch);
      };
      for (std::size_t step = 4; step == 4; passed += step) {
        step = below(0) + below(1) + below(2) + below(3);
      }
      return passed;
    };
  });
}

void draw_residuals(std::span<const double> weights, double total, std::span<std::size_t> ancestors,
                    Random random, const Execution& execution) {
  const double scale = static_cast<double>(ancestors.size()) / total;
  Buffer rests(weights.size());
  std::size_t deterministic = 0;
  for (std::size_t index = 0; index < weights.size(); ++index) {
    const std::size_t copies = whole_part(weights[index] * scale);
    rests[index] = (weights[index] * scale) - static_cast<double>(copies);
    deterministic += copies;
  }
  std::vector<std::uint32_t> extras(weights.size());
  if (deterministic < ancestors.size()) {
    const auto drawn = ancestors.subspan(deterministic);
    draw_independently(Runs(rests.values(), execution), drawn, random);
    for (const std::size_t ancestor : drawn) {
      ++extras[ancestor];
    }
  }
  std::ranges::fill(ancestors, 0);
  for (std::size_t index = 0, start = 0; index < weights.size() && start < ancestors.size();
       ++index) {
    ancestors[start] = index;
    start += whole_part(weights[index] * scale) + extras[index];
  }
  std::size_t latest = 0;
  for (std::size_t& ancestor : ancestors) {
    ancestor = latest = std::max(latest, ancestor);
  }
}

}  // namespace

void resample(std::span<const double> weights, std::span<std::size_t> ancestors, Resampling scheme,
              std::uint64_t seed, const Execution& execution) {
  detail::require(!weights.empty(), "there are no weights to draw from");
  detail::require(ancestors.size() < (std::uint64_t{1} << 32U), "at most 2^32 - 1 can be drawn");
  const Runs runs(weights, execution);
  if (ancestors.empty()) {
    return;
  }
  Random random(seed);
  if (scheme == Resampling::systematic) {
    const double shift = random.uniform();
    runs.draw(ancestors, [shift](double) {
      return [shift](double position) { return whole_part(position + shift); };
    });
  } else if (scheme == Resampling::stratified) {
    runs.draw(ancestors, [random](double) {
      return [random](double position) {
        return whole_part(position + random.uniform_at(whole_part(position)));
      };
    });
  } else if (scheme == Resampling::multinomial) {
    draw_independently(runs, ancestors, random);
  } else {
    draw_residuals(weights, runs.total(), ancestors, random, execution);
  }
}

Normalised normalise(std::span<const double> log_weights, std::span<double> weights) {
  detail::require(log_weights.size() == weights.size(), "each log needs a place for its weight");
  const detail::Kernels& kernels = detail::active_kernels();
  const detail::Extent logs = kernels.extent(log_weights.data(), log_weights.size());
  constexpr double infinity = std::numeric_limits<double>::infinity();
  detail::require(!std::isnan(logs.total) && logs.most < infinity,
                  "a log weight is NaN or infinitely large");
  if (logs.most == -infinity) {
    std::ranges::fill(weights, 0.0);
    return {.log_total = -infinity, .effective_size = 0};
  }
  const detail::PowerSums sums =
      kernels.exponentials(log_weights.data(), logs.most, weights.data(), weights.size());
  const double factor = 1 / sums.first;
  for (double& weight : weights) {
    weight *= factor;
  }
  return {.log_total = logs.most + std::log(sums.first),
          .effective_size = sums.first * sums.first / sums.second};
}

}  // namespace wearline
