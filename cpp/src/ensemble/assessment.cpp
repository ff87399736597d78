// Takes each unit through its records, and writes the figures for the times that each record rules.
#include "wearline/assessment.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <numeric>

#include "ensemble/importance_sample.hpp"
#include "ensemble/line_sampling.hpp"
#include "ensemble/noisy_forecast.hpp"
#include "ensemble/results.hpp"
#include "ensemble/smoothed_quadrature.hpp"
#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

constexpr std::array level_scores{-1.6448536269514722, 0.0, 1.6448536269514722};
constexpr std::size_t usual_points = 4096;

double prior_score(std::size_t node) {
  return prior_reach * ((2 * static_cast<double>(node) / (prior_scores - 1)) - 1);
}

void check_records(const ComponentModel& model, std::span<const Record> records) {
  double before = 0;
  for (const auto& [time, number, low, high, sd] : records) {
    before = checked_time(time, before, model.times);
    require(number < model.observables.size(), "a record has no observable");
    const Observable::Kind kind = model.observables[number].kind;
    if (kind == Observable::Kind::gauge) {
      check_reading(low, high, sd);
    } else {
      require(kind == Observable::Kind::setting ? std::isfinite(low) : low == 0 || low == 1,
              "a setting must be finite, and any other record but a reading 0 or 1");
    }
  }
}

/// For one thread.
class UnitAssessor {
 public:
  UnitAssessor(const CompiledModel& compiled, const AssessmentOptions& options, Assessment& results,
               Worker& worker)
      : compiled_(&compiled),
        times_(compiled.model->times),
        options_(&options),
        results_(&results),
        history_(compiled),
        surveyor_(history_, worker),
        sample_(history_, worker),
        sampler_(history_, worker),
        quadrature_(history_, worker),
        summary_(statistic_levels, 0.03) {}

  void assess(std::size_t unit, std::span<const Record> records, std::size_t first_record) {
    unit_ = unit;
    results_->error[unit] = 0;
    history_.load(unit, records);
    surveyor_.survey_limit();
    const bool has_many = std::min(history_.scores.size(), history_.first_gap) > 5;
    const std::size_t points = usual_points * (options_->is_finer ? 4 : 1);
    // With many scores, a lattice gains too little from more points to be worth their cost.
    sample_.start(points * (has_many ? 2 : 1), points * (has_many ? 2 : 4));
    for (std::size_t record = 0; record < records.size(); ++record) {
      if (options_->present_steps.empty()) {
        write_filtered(record);
      }
      if (history_.is_evidence(record)) {
        update(record, first_record + record);
      }
    }
    write_smoothed();
  }

 private:
  void update(std::size_t record, std::size_t place) {
    const auto& [time, number, low, high, sd] = history_.records[record];
    if (history_.observable(record).kind == Observable::Kind::gauge && low == high && sd == 0) {
      throw Obstructed{Obstacle::too_sharp};
    }
    const double peak = history_.log_peak(record);
    const double log_probability = sample_.update(record);
    if (!(log_probability - peak > least_surprise)) {
      throw Obstructed{Obstacle::unlikely};
    }
    results_->log_probability[place] = log_probability;
    results_->surprise[place] = log_probability - peak;
  }

  /// The steps that come after just so many records, and before the next.
  void write_filtered(std::size_t known) {
    const auto step_at = [&](std::size_t record) {
      return static_cast<std::size_t>(
          std::ranges::lower_bound(times_, history_.records[record].time) - times_.begin());
    };
    const std::size_t first = known == 0 ? 0 : step_at(known - 1);
    const std::size_t end = step_at(known);
    if (first < end) {
      const std::vector<Stop> stops = stops_of(first, end);
      std::ranges::copy(probabilities(known, stops), pf_of(0) + first);
      write_condition(known, 0, first, end);
    }
  }

  void write_smoothed() {
    const std::size_t known = history_.records.size();
    const std::size_t renewal = history_.lives.back().first_record;
    const auto after = [&](std::size_t count) {
      return Stop{.time = history_.last_time(count), .records = count};
    };
    const std::array marks{after(renewal), after(known)};
    std::vector<Stop> stops = stops_of(0, times_.size());
    const auto order = [](const Stop& stop) { return std::pair(stop.records, stop.time); };
    stops.insert(stops.end(), marks.begin(), marks.end());
    std::ranges::sort(stops, {}, order);
    const std::vector<double> pf = probabilities(known, stops);
    const auto pf_at = [&](const Stop& stop) {
      return pf[static_cast<std::size_t>(std::ranges::lower_bound(stops, order(stop), {}, order) -
                                         stops.begin())];
    };
    std::ranges::transform(stops_of(0, times_.size()), pf_of(1), pf_at);
    std::ranges::transform(marks, &results_->marked_pf[2 * unit_], pf_at);
    if (options_->present_steps.empty()) {
      write_condition(known, 1, 0, times_.size());
      // From the last record on, the two bases are the same.
      const auto first = static_cast<std::size_t>(std::ranges::lower_bound(times_, marks[1].time) -
                                                  times_.begin());
      std::copy(pf_of(1) + first, pf_of(1) + times_.size(), pf_of(0) + first);
      for (std::size_t quantity = 0; quantity < compiled_->quantities.size(); ++quantity) {
        std::copy(condition_of(1, quantity, first), condition_of(1, quantity, times_.size()),
                  condition_of(0, quantity, first));
      }
    } else {
      const std::size_t present = options_->present_steps[unit_];
      write_condition(known, 1, std::max<std::size_t>(present, 1) - 1, present + 1);
    }
    write_parameters(marks[1]);
  }

  [[nodiscard]] std::vector<Stop> stops_of(std::size_t first, std::size_t end) const {
    std::vector<Stop> stops(end - first);
    std::ranges::transform(times_.subspan(first, end - first), stops.begin(),
                           [this](double time) { return history_.stop_at(time); });
    return stops;
  }

  /// Given the first `known` records. Each life has lines of its own.
  std::vector<double> probabilities(std::size_t known, std::span<const Stop> stops) {
    std::vector<double> pf;
    while (pf.size() < stops.size()) {
      const std::size_t life = history_.life_after(stops[pf.size()].records);
      const std::size_t first = pf.size();
      const double survived = last_survival(life, known);
      std::vector<Stop> open;
      for (const Stop& stop : stops.subspan(first)) {
        if (history_.life_after(stop.records) == life) {
          stop.time <= survived ? pf.push_back(0) : open.push_back(stop);
        }
      }
      if (!open.empty()) {
        for (const double value : probabilities_in_life(known, open)) {
          const double least = compiled_->model->limit && pf.size() > first ? pf.back() : 0;
          pf.push_back(value > 1 - 1e-13 ? 1 : std::max(value, least));
        }
      }
    }
    return pf;
  }

  std::vector<double> probabilities_in_life(std::size_t known, std::span<const Stop> stops) {
    const auto past = static_cast<std::size_t>(
        std::ranges::count_if(stops, [=](const Stop& stop) { return stop.records < known; }));
    if (history_.first_gap == never || past == stops.size()) {
      return sampled(known, stops).pf;
    }
    std::vector<double> pf =
        past > 0 ? sampled(known, stops.first(past)).pf : std::vector<double>();
    const NoisyForecast forecast(history_, known, stops.subspan(past));
    const double error_before = results_->error[unit_];
    auto ahead = forecast.averaged(sampled(known, forecast.steady_stops()).pf);
    if (!ahead) {
      results_->error[unit_] = error_before;
      ahead = sampled(known, stops.subspan(past)).pf;
    }
    pf.insert(pf.end(), ahead->begin(), ahead->end());
    return pf;
  }

  FailureEstimate sampled(std::size_t known, std::span<const Stop> stops) {
    std::optional<FailureEstimate> found =
        quadrature_.estimate(known, stops, sample_, options_->is_finer);
    if (!found) {
      const std::vector<std::size_t> scores = history_.failure_scores(known, stops);
      const FailureRegion region{.known = known,
                                 .stops = {stops.begin(), stops.end()},
                                 .scores = scores,
                                 .posterior = sample_.fitted(scores, known)};
      found = sampler_.estimate(region, sample_, options_->is_finer);
    }
    results_->error[unit_] = std::max(results_->error[unit_], found->error);
    return *found;
  }

  /// The time up to which a life is known to have been free of failure, if that lasts.
  [[nodiscard]] double last_survival(std::size_t life, std::size_t known) const {
    double time = -1;
    for (std::size_t record = 0; compiled_->model->limit && record < known; ++record) {
      if (history_.life_after(record) == life && history_.is_evidence(record) &&
          history_.shows_survival(record)) {
        time = history_.records[record].time;
      }
    }
    return time;
  }

  void write_condition(std::size_t known, std::size_t basis, std::size_t first, std::size_t end) {
    const std::vector<Stop> stops = stops_of(first, end);
    sample_.trajectories().walk(known, stops, false, {}, [&](std::size_t stop) {
      const std::size_t life = history_.life_after(stops[stop].records);
      const bool is_same_life = stop > 0 && history_.life_after(stops[stop - 1].records) == life;
      for (std::size_t quantity = 0; quantity < compiled_->quantities.size(); ++quantity) {
        if (!options_->present_steps.empty() && quantity != options_->ranked_quantity) {
          continue;
        }
        double* result = condition_of(basis, quantity, first + stop);
        const std::size_t term = compiled_->quantities[quantity];
        if (is_same_life && !compiled_->varies[quantity]) {
          std::copy_n(result - statistic_count, statistic_count, result);
        } else {
          summarise(term, life, known, result);
        }
      }
    });
  }

  void write_parameters(const Stop& now) {
    const auto& sources = history_.lives.back().sources;
    const auto count = std::count_if(sources.begin(), sources.end() - 1,
                                     [](const auto& source) { return source.table != nullptr; });
    std::size_t place = unit_ * static_cast<std::size_t>(count) * statistic_count;
    sample_.trajectories().walk(now.records, std::array{now}, false, {}, [&](std::size_t) {
      for (std::size_t index = 0; index + 1 < sources.size(); ++index) {
        if (sources[index].table != nullptr) {
          summarise(compiled_->parameters[index], history_.lives.size() - 1, now.records,
                    &results_->parameters[place]);
          place += statistic_count;
        }
      }
    });
  }

  /// A parameter that no finding tells of is summarised from its prior itself.
  void summarise(std::size_t term, std::size_t life, std::size_t known, double* result) {
    const auto& parameters = compiled_->parameters;
    const auto index =
        static_cast<std::size_t>(std::ranges::find(parameters, term) - parameters.begin());
    const UnitHistory::Source& source = history_.lives[life].sources[index];
    if (index == parameters.size() || source.table == nullptr ||
        history_.scores[source.score].informed_by < known) {
      const auto values = sample_.trajectories()[term];
      summary_.write(Moments::of(values, sample_.weights()), values, {}, sample_.weights(), result);
      return;
    }
    static const Prior weights =
        prior_of([](double score) { return std::exp(-score * score / 2); });
    const Prior& values = prior_for(compiled_->model->parameters[index].priors, unit_);
    PointSummary({}).write(Moments::of(values, weights), values, {}, weights, result);
    source.table->at(level_scores, {result + moment_count, level_scores.size()});
  }

  double* pf_of(std::size_t basis) { return &results_->pf[((2 * unit_) + basis) * times_.size()]; }

  double* condition_of(std::size_t basis, std::size_t quantity, std::size_t step) {
    const std::size_t series = (((2 * unit_) + basis) * compiled_->quantities.size()) + quantity;
    return results_->condition.data() + (((series * times_.size()) + step) * statistic_count);
  }

  const CompiledModel* compiled_;
  std::span<const double> times_;
  const AssessmentOptions* options_;
  Assessment* results_;
  std::size_t unit_ = 0;
  UnitHistory history_;
  Trajectories surveyor_;
  ImportanceSample sample_;
  LineSampler sampler_;
  SmoothedQuadrature quadrature_;
  PointSummary summary_;
};

}  // namespace
}  // namespace detail

Prior prior_of(const std::function<double(double)>& value_at_score) {
  Prior prior(prior_scores);
  for (std::size_t node = 0; node < prior_scores; ++node) {
    prior[node] = value_at_score(detail::prior_score(node));
  }
  return prior;
}

Prior normal_prior(double mean, double deviation) {
  return prior_of([=](double score) { return mean + (deviation * score); });
}

Prior lognormal_prior(double mean, double deviation) {
  const double spread = std::sqrt(std::log1p(std::pow(deviation / mean, 2)));
  return prior_of([=](double score) { return mean * std::exp(spread * (score - (spread / 2))); });
}

Assessment assess(const ComponentModel& model, const std::vector<std::vector<Record>>& records,
                  const AssessmentOptions& options, const Execution& execution) {
  const std::size_t units = records.size();
  const std::size_t steps = model.times.size();
  const detail::CompiledModel compiled(model, units);
  detail::check_options(options, units, steps);
  for (const std::vector<Record>& of_unit : records) {
    detail::check_records(model, of_unit);
  }
  const std::vector<std::size_t> starts = detail::first_records(records);
  const auto uncertain = static_cast<std::size_t>(std::ranges::count_if(
      model.parameters, [](const Parameter& parameter) { return parameter.priors[0].size() > 1; }));
  Assessment results = detail::unknown_results({.units = units,
                                                .steps = steps,
                                                .quantities = compiled.quantities.size(),
                                                .parameters = uncertain,
                                                .records = starts.back()},
                                               execution);
  std::vector<std::unique_ptr<detail::UnitAssessor>> assessors(
      detail::thread_count(units, execution));
  detail::for_each_unit(results, execution, [&](std::size_t unit, detail::Worker& worker) {
    auto& assessor = assessors[worker.index()];
    if (!assessor) {
      assessor = std::make_unique<detail::UnitAssessor>(compiled, options, results, worker);
    }
    assessor->assess(unit, records[unit], starts[unit]);
  });
  return results;
}

}  // namespace wearline
