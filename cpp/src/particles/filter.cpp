// Takes the particles through the slices: advance, weigh, resample and move.
#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "particles/mover.hpp"
#include "particles/swarm.hpp"
#include "probability/normal.hpp"
#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "wearline/particles.hpp"

namespace wearline {
namespace {

using detail::Group;

constexpr double log_of_zero = -std::numeric_limits<double>::infinity();
/// With fewer effective particles in the mean group, the sample has collapsed.
constexpr double least_effective = 5;

std::string wording(SamplingError::Cause cause, std::size_t slice, std::size_t finding) {
  if (cause == SamplingError::Cause::state) {
    return detail::text("at slice ", slice, " the state of a particle is NaN or infinite");
  }
  return detail::text("at slice ", slice, ", finding ", finding,
                      cause == SamplingError::Cause::likelihood
                          ? ", a log likelihood is NaN or infinitely large"
                          : ", all weights are zero: no particle can produce the finding");
}

/// The log of the groups' mean evidence, and each group's evidence over that mean.
double pooled(std::span<const double> logs, std::vector<double>& ratios) {
  const auto groups = static_cast<double>(logs.size());
  ratios.resize(logs.size());
  const double total = normalise(logs, ratios).log_total;
  std::ranges::transform(ratios, ratios.begin(), [=](double share) { return share * groups; });
  return total - std::log(groups);
}

/// The standard error of the mean difference between two lists.
double error_between(const std::vector<double>& first, const std::vector<double>& second) {
  double squares = 0;
  for (std::size_t index = 0; index < first.size(); ++index) {
    squares += (first[index] - second[index]) * (first[index] - second[index]);
  }
  return std::sqrt(squares / static_cast<double>(first.size() * (first.size() - 1)));
}

/// Gives the particles, in order of `keys`, the points of a Kronecker sequence. Its start is
/// random, so each particle's draws are independent and normal all the same.
void spread_draws(std::span<const double> keys, detail::Random random, const Group& group,
                  Buffer& draws, std::size_t stride) {
  const std::size_t columns = draws.size() / stride;
  std::vector<std::size_t> order(columns > 0 ? keys.size() : 0);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](std::size_t index) { return keys[index]; });
  // The golden ratio, and its like in more dimensions.
  double ratio = 2;
  for (int round = 0; round < 40; ++round) {
    ratio = std::pow(1 + ratio, 1 / static_cast<double>(columns + 1));
  }
  for (std::size_t column = 0; column < columns; ++column) {
    const double step = std::pow(ratio, -static_cast<double>(column + 1));
    const auto scores = group.of(draws, column * stride);
    double point = random.uniform();
    for (const std::size_t index : order) {
      scores[index] = detail::normal_score(std::max(point, 1e-17));
      point += step;
      point -= std::floor(point);
    }
  }
}

class ParticleFilter {
 public:
  ParticleFilter(const ParticleModel& model, const ParticleOptions& options,
                 const Execution& execution)
      : options_(options),
        simulator_(model, options, execution),
        moving_(shape().has_fixed && options.moves > 0 && options.threshold > 0),
        lineage_(simulator_, moving_ || options.smooth),
        mover_(simulator_, options.moves),
        groups_(simulator_.groups()),
        log_evidence_(simulator_.groups()) {
    const auto& draws = shape().draws;
    const double kept =
        moving_ || options.smooth
            ? std::accumulate(draws.begin(), draws.end(), static_cast<double>(draws.size()))
            : 0;
    const double columns = (kept * (moving_ ? 2 : 1)) + 10 +
                           (3 * static_cast<double>(shape().states + std::ranges::max(draws)));
    require_memory(8 * columns * static_cast<double>(options.count), "the particles", execution);
    swarm_ = {.state = Buffer(shape().states * options.count),
              .log_weights = Buffer(options.count),
              .weights = Buffer(options.count),
              .earlier = Buffer(moving_ ? options.count : 0, 0.0),
              .latest = Buffer(options.count, 0.0)};
    ancestors_.resize(options.count);
    simulator_.for_each([&](const Group& group) { equalise(group); });
  }

  ParticleRun run(const ParticleObserver& observer) && {
    const auto& findings = shape().findings;
    for (std::size_t slice = 0, next = 0; slice < shape().draws.size(); ++slice) {
      // Unless there are moves, resampling only adds noise: it waits until more is to be learnt.
      if (next < findings.size() && uneven()) {
        resample(slice - 1);
      }
      Buffer& draws = lineage_.extend();
      simulator_.advance(slice, swarm_.state, draws, [&](const Group& group) {
        detail::Random random = simulator_.slice_stream(slice, group);
        if (shape().ordered && slice > 0) {
          spread_draws(group.of(swarm_.state), random, group, draws, options_.count);
          return;
        }
        for (std::size_t column = 0; column < shape().draws[slice]; ++column) {
          random.fill_normal(group.of(draws, column * options_.count));
        }
      });
      for (; next < findings.size() && findings[next] == slice; ++next) {
        take(next);
      }
      show(observer, false, slice);
    }
    if (options_.smooth) {
      smooth(observer);
    }
    return std::move(result_);
  }

 private:
  [[nodiscard]] const ParticleShape& shape() const { return simulator_.shape(); }

  [[nodiscard]] double effective_size() const {
    return std::accumulate(
        groups_.begin(), groups_.end(), 0.0,
        [](double sum, Normalised normalised) { return sum + normalised.effective_size; });
  }

  [[nodiscard]] bool uneven() const {
    return weighed_ && effective_size() <= options_.threshold * static_cast<double>(options_.count);
  }

  [[nodiscard]] bool few(double size) const {
    return size < least_effective * static_cast<double>(simulator_.groups());
  }

  [[nodiscard]] std::size_t living() const {
    return static_cast<std::size_t>(std::ranges::count_if(
        groups_, [](Normalised normalised) { return normalised.log_total > log_of_zero; }));
  }

  void show(const ParticleObserver& observer, bool smoothed, std::size_t slice) const {
    if (observer) {
      observer(smoothed, slice,
               {.values = swarm_.state.data(), .stride = options_.count, .count = options_.count},
               {.weights = swarm_.weights.values(), .starts = simulator_.starts()});
    }
  }

  void equalise(const Group& group) {
    const auto size = static_cast<double>(group.count);
    std::ranges::fill(group.of(swarm_.log_weights), 0.0);
    std::ranges::fill(group.of(swarm_.weights), 1 / size);
    groups_[group.index] = {.log_total = std::log(size), .effective_size = size};
  }

  /// Writes the log weights after the latest likelihood to the power `share`, and the weights.
  Normalised weighed(const Group& group, double share, Buffer& logs) {
    for (std::size_t index = group.first; index < group.first + group.count; ++index) {
      logs[index] = swarm_.log_weights[index] + (share * swarm_.latest[index]);
    }
    return normalise(group.of(logs), group.of(swarm_.weights));
  }

  void apply(const Group& group, double share) {
    const Normalised after = weighed(group, share, swarm_.log_weights);
    double& log = log_evidence_[group.index];
    log = after.log_total > log_of_zero ? log + (after.log_total - groups_[group.index].log_total)
                                        : log_of_zero;
    groups_[group.index] = after;
  }

  /// Returns `rest`, or less if that would leave under a third of the particles that are possible.
  double next_share(double rest) {
    Buffer logs(options_.count);
    std::vector<double> sizes(simulator_.groups());
    const auto size_after = [&](double share) {
      simulator_.for_each([&](const Group& group) {
        sizes[group.index] = weighed(group, share, logs).effective_size;
      });
      return std::reduce(sizes.begin(), sizes.end());
    };
    const double wanted = size_after(1e-300) / 3;
    if (size_after(rest) >= wanted) {
      return rest;
    }
    double low = 1e-30 * rest;
    while (rest > 1.05 * low) {
      const double middle = std::sqrt(low * rest);
      (size_after(middle) >= wanted ? low : rest) = middle;
    }
    return low;
  }

  void take(std::size_t finding) {
    const std::size_t slice = shape().findings[finding];
    if (uneven()) {
      resample(slice);
    }
    const std::size_t alive = living();
    std::vector<double> before;
    const double log_before = pooled(log_evidence_, before);
    const double least = moving_ ? weigh_in_stages(finding) : weigh_at_once(finding);
    if (few(least) || living() < alive) {
      result_.collapses.push_back(
          {.kind = Collapse::Kind::weights, .slice = slice, .effective_size = least});
    }
    std::vector<double> after;
    result_.log_evidence = pooled(log_evidence_, after);
    result_.log_evidence_error = error_between(after, std::vector(after.size(), 1.0));
    result_.log_probability.push_back(result_.log_evidence - log_before);
    result_.log_probability_error.push_back(error_between(after, before));
    result_.log_peak.push_back(
        detail::active_kernels().extent(swarm_.latest.data(), options_.count).most);
    result_.effective_size.push_back(least);
  }

  /// Each of these three returns the least effective size that it saw.
  double checked_size(std::size_t finding) {
    weighed_ = true;
    if (living() == 0) {
      throw SamplingError(SamplingError::Cause::zero_weights, shape().findings[finding], finding);
    }
    return effective_size();
  }

  double weigh_at_once(std::size_t finding) {
    simulator_.weigh(finding, swarm_.state, swarm_.latest,
                     [&](const Group& group) { apply(group, 1); });
    return checked_size(finding);
  }

  double weigh_in_stages(std::size_t finding) {
    for (std::size_t index = 0; index < options_.count; ++index) {
      swarm_.earlier[index] += swarm_.latest[index];
    }
    simulator_.weigh(finding, swarm_.state, swarm_.latest);
    auto least = static_cast<double>(options_.count);
    for (double exponent = 0; exponent < 1;) {
      const bool moves = mover_.affordable(finding);
      const double rest = 1 - exponent;
      const double share = moves ? next_share(rest) : rest;
      exponent = share == rest ? 1 : exponent + share;
      simulator_.for_each([&](const Group& group) { apply(group, share); });
      least = std::min(least, checked_size(finding));
      if (moves && (exponent < 1 || uneven())) {
        redraw();
        mover_.move(swarm_, lineage_.resolved(), finding, exponent);
        check_parameters(shape().findings[finding]);
      }
    }
    return least;
  }

  void resample(std::size_t slice) {
    redraw();
    check_parameters(slice);
  }

  void redraw() {
    const std::uint64_t stream = simulator_.new_stream();
    simulator_.for_each([&](const Group& group) {
      const auto group_ancestors = std::span(ancestors_).subspan(group.first, group.count);
      if (groups_[group.index].log_total == log_of_zero) {
        std::iota(group_ancestors.begin(), group_ancestors.end(), group.first);
        return;
      }
      wearline::resample(group.of(swarm_.weights), group_ancestors, options_.resampling,
                         simulator_.stream(stream, group).bits(), {.threads = 1, .poll = {}});
      for (std::size_t& ancestor : group_ancestors) {
        ancestor += group.first;
      }
      equalise(group);
    });
    inherit(simulator_, ancestors_, swarm_.state, spare_);
    if (moving_) {
      Buffer spare;
      inherit(simulator_, ancestors_, swarm_.earlier, spare);
      inherit(simulator_, ancestors_, swarm_.latest, spare);
    }
    lineage_.resampled(ancestors_);
    weighed_ = false;
    ++result_.resamplings;
  }

  void check_parameters(std::size_t slice) {
    if (shape().has_fixed && shape().draws[0] > 0 && !parameters_collapsed_) {
      parameters_collapsed_ = note_if_few(Collapse::Kind::parameters, 0, slice);
    }
  }

  bool note_if_few(Collapse::Kind kind, std::size_t drawn_at, std::size_t slice) {
    const double size = lineage_.distinct(drawn_at, swarm_.weights);
    if (few(size)) {
      result_.collapses.push_back({.kind = kind, .slice = slice, .effective_size = size});
    }
    return few(size);
  }

  void smooth(const ParticleObserver& observer) {
    const std::vector<Buffer>& draws = lineage_.resolved();
    for (std::size_t slice = draws.size(); slice-- > 0;) {
      if (draws[slice].size() > 0 && note_if_few(Collapse::Kind::paths, slice, slice)) {
        break;
      }
    }
    for (std::size_t slice = 0; slice < draws.size(); ++slice) {
      simulator_.advance(slice, swarm_.state, draws[slice]);
      show(observer, true, slice);
    }
  }

  ParticleOptions options_;
  detail::Simulator simulator_;
  bool moving_;
  detail::Lineage lineage_;
  detail::Mover mover_;
  detail::Swarm swarm_;
  Buffer spare_;
  std::vector<std::size_t> ancestors_;
  std::vector<Normalised> groups_;
  std::vector<double> log_evidence_;  ///< of each group
  bool weighed_ = false;              ///< since the last resampling
  bool parameters_collapsed_ = false;
  ParticleRun result_;
};

}  // namespace

SamplingError::SamplingError(Cause why, std::size_t at_slice, std::size_t at_finding)
    : InputError(wording(why, at_slice, at_finding)),
      cause(why),
      slice(at_slice),
      finding(at_finding) {}

ParticleRun run_particles(const ParticleModel& model, const ParticleOptions& options,
                          const ParticleObserver& observer, const Execution& execution) {
  return ParticleFilter(model, options, execution).run(observer);
}

}  // namespace wearline
