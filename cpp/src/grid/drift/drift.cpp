// Lays out each unit's grid, filters it, and writes the figures for the times that each record
// rules.
#include "wearline/drift.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <memory>

#include "ensemble/compiled_model.hpp"
#include "ensemble/results.hpp"
#include "grid/drift/filter.hpp"
#include "grid/drift/forecast.hpp"
#include "grid/drift/marginal.hpp"
#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// If the probability of failure is no more at the last record, it is taken as 0 before that.
constexpr double negligible_pf = 1e-15;

void check_drift(const DriftModel& model, const DriftRecords& records) {
  check_times(model.times);
  check_priors(model.initial, records.size(), "the initial state");
  check_priors(model.rate, records.size(), "the rate");
  check_priors(model.limit, records.size(), "the limit");
  if (!model.repaired.empty()) {
    check_priors(model.repaired, records.size(), "the repaired state");
  }
  if (!model.bias.empty()) {
    check_priors(model.bias, records.size(), "the bias");
  }
  require(std::ranges::all_of(model.rate, [](const Prior& prior) { return prior[0] >= 0; }),
          "a rate must not be negative");
  for (const auto* starts : {&model.initial, &model.repaired}) {
    for (const Prior& prior : *starts) {
      const double middle = prior[prior.size() / 2];
      require(std::isfinite(model.end) && (model.falls ? middle > model.end : middle < model.end),
              "the state must start before its end, which must be finite");
    }
  }
  require(model.noise_shape >= 0 && std::isfinite(model.noise_shape) &&
              model.rate_lasts >= model.times.back() / 1000 &&
              (model.noise_shape == 0 || std::isinf(model.rate_lasts)),
          "a rate must last at least a thousandth of the horizon, and for ever if it has noise");
  for (const std::vector<DriftRecord>& of_unit : records) {
    double before = 0;
    for (const DriftRecord& record : of_unit) {
      before = checked_time(record.time, before, model.times);
      if (is_reading(record)) {
        check_reading(record.low, record.high, record.sd);
        require(record.outlier_share >= 0 && record.outlier_share < 1 &&
                    record.outlier_likelihood >= 0 && std::isfinite(record.outlier_likelihood),
                "the share of outliers must be from 0 to below 1, and their likelihood finite");
      }
    }
  }
}

/// For one thread.
class DriftAssessor {
 public:
  DriftAssessor(const DriftModel& model, const AssessmentOptions& options, Assessment& results,
                Worker& worker)
      : model_(&model),
        options_(&options),
        results_(&results),
        steps_(model.times.size()),
        fineness_(options.is_finer ? 2 : 1),
        filter_(worker),
        forecast_(worker, fineness_) {}

  void assess(std::size_t number, std::span<const DriftRecord> records, std::size_t first_record) {
    const DriftUnit unit(*model_, records, number);
    const DriftLayout layout(unit, fineness_);
    unit_ = &unit;
    number_ = number;
    filter_.load(unit, layout);
    forecast_.load(unit, layout.rates);
    limit_.load(unit);
    const bool has_histories = options_->present_steps.empty();
    const bool keeps_all = has_histories || std::ranges::any_of(records, is_repair);
    const auto visit = [&](std::size_t known) {
      note(known, first_record);
      if (has_histories && known < records.size()) {
        write_forecast(0, first_step(known), first_step(known + 1));
      }
    };
    filter_.run(keeps_all ? 0 : std::max<std::size_t>(options_->present_steps[number], 1) - 1,
                visit);
    filter_.rows().write_marginal(masses_);
    const double latest = limit_.reached(layout.state, masses_);
    if (!keeps_all && latest > negligible_pf) {
      filter_.run(0, visit);
    }
    const std::size_t first = first_step(records.size());
    const bool is_new = records.empty() || is_repair(records.back());
    results_->marked_pf[2 * number] = is_new ? latest : 0;
    results_->marked_pf[(2 * number) + 1] = latest;
    results_->error[number] = 0;
    std::fill_n(pf_of(1), first, 0.0);
    write_forecast(1, first, steps_);
    write_parameters(layout);
    filter_.smooth([&](std::size_t step, std::span<const double> masses) {
      if (step == steps_) {
        results_->marked_pf[2 * number] = limit_.reached(layout.state, masses);
      } else {
        write(1, step, layout.state, masses);
      }
    });
    keep_rising(latest);
    if (has_histories) {
      // From the last record on, the two bases are the same.
      std::copy(pf_of(1) + first, pf_of(1) + steps_, pf_of(0) + first);
      std::copy(condition_of(1, first), condition_of(1, steps_), condition_of(0, first));
    }
  }

  void weigh(const DriftUnit& unit, const DriftUnit& laid_for, std::size_t first_record) {
    DriftLayout layout(laid_for, 1);
    layout.rates = unit.rate.is_certain() ? future_rates(unit.rate, 1) : layout.rates;
    unit_ = &unit;
    filter_.load(unit, layout);
    filter_.run(steps_ + 1, [&](std::size_t known) { note(known, first_record); });
  }

 private:
  /// The first step that comes after so many records.
  [[nodiscard]] std::size_t first_step(std::size_t known) const {
    const double time = known == 0 ? 0 : unit_->records[known - 1].time;
    return static_cast<std::size_t>(std::ranges::lower_bound(unit_->times, time) -
                                    unit_->times.begin());
  }

  void note(std::size_t known, std::size_t first_record) {
    if (known > 0 && is_reading(unit_->records[known - 1])) {
      if (!(filter_.surprise() > least_surprise)) {
        throw Obstructed{Obstacle::unlikely};
      }
      results_->log_probability[first_record + known - 1] = filter_.log_probability();
      results_->surprise[first_record + known - 1] = filter_.surprise();
    }
  }

  void write(std::size_t basis, std::size_t step, const EvenAxis& axis,
             std::span<const double> masses) {
    pf_of(basis)[step] = limit_.reached(axis, masses);
    const auto& presents = options_->present_steps;
    if (presents.empty() || step == presents[number_] || step + 1 == presents[number_]) {
      const std::span<double> result{condition_of(basis, step), statistic_count};
      write_statistics(axis, masses, unit_->ceiling, result);
      if (model_->falls) {
        negate_statistics(result);
      }
    }
  }

  void write_forecast(std::size_t basis, std::size_t first, std::size_t end) {
    const RateRows& rows = filter_.rows();
    if (first < end && unit_->times[first] == rows.time()) {
      rows.write_marginal(masses_);
      write(basis, first++, rows.axis(), masses_);
    }
    if (first < end) {
      forecast_.run(rows, filter_.owed(), unit_->times.subspan(first, end - first),
                    [&](std::size_t index, const EvenAxis& axis, std::span<const double> masses) {
                      write(basis, first + index, axis, masses);
                    });
    }
  }

  /// Since the last repair, failure can only have grown likelier; rounding must not undo that.
  void keep_rising(double latest) {
    const std::size_t known = unit_->records.size();
    double least = results_->marked_pf[2 * number_] =
        std::min(results_->marked_pf[2 * number_], latest);
    for (std::size_t step = first_step(unit_->renewal()); step < steps_; ++step) {
      double& pf = pf_of(1)[step];
      least = pf =
          step < first_step(known) ? std::clamp(pf, least, latest) : std::max({pf, least, latest});
    }
  }

  void write_parameters(const DriftLayout& layout) {
    double* result = &results_->parameters[2 * number_ * statistic_count];
    const auto& [nodes, edges] = layout.rates;
    const std::vector<double> masses = filter_.rate_masses();
    std::vector<double> widths(nodes.size());
    for (std::size_t cell = 0; cell < nodes.size(); ++cell) {
      widths[cell] = edges[cell + 1] - edges[cell];
    }
    PointSummary(statistic_levels).write(Moments::of(nodes, masses), nodes, widths, masses, result);
    const std::span<double> bias{result + statistic_count, statistic_count};
    write_statistics(layout.bias, filter_.bias_masses(), std::numeric_limits<double>::infinity(),
                     bias);
    if (model_->falls) {
      negate_statistics(bias);
    }
  }

  double* pf_of(std::size_t basis) { return &results_->pf[((2 * number_) + basis) * steps_]; }

  double* condition_of(std::size_t basis, std::size_t step) {
    return results_->condition.data() +
           (((((2 * number_) + basis) * steps_) + step) * statistic_count);
  }

  const DriftModel* model_;
  const AssessmentOptions* options_;
  Assessment* results_;
  std::size_t steps_;
  double fineness_;
  const DriftUnit* unit_ = nullptr;
  std::size_t number_ = 0;
  DriftFilter filter_;
  DriftForecast forecast_;
  LimitShares limit_;
  std::vector<double> masses_;
};

template <typename Job>
Assessment for_each_drift(const DriftModel& model, const DriftRecords& records, std::size_t steps,
                          const AssessmentOptions& options, const Execution& execution,
                          const Job& job) {
  check_drift(model, records);
  check_options(options, records.size(), model.times.size());
  const std::vector<std::size_t> starts = first_records(records);
  Assessment results = unknown_results({.units = records.size(),
                                        .steps = steps,
                                        .quantities = 1,
                                        .parameters = 2,
                                        .records = starts.back()},
                                       execution);
  std::vector<std::unique_ptr<DriftAssessor>> assessors(thread_count(records.size(), execution));
  for_each_unit(results, execution, [&](std::size_t unit, Worker& worker) {
    auto& assessor = assessors[worker.index()];
    if (!assessor) {
      assessor = std::make_unique<DriftAssessor>(model, options, results, worker);
    }
    job(*assessor, unit, starts[unit]);
  });
  return results;
}

}  // namespace
}  // namespace detail

Assessment assess(const DriftModel& model, const DriftRecords& records,
                  const AssessmentOptions& options, const Execution& execution) {
  return detail::for_each_drift(
      model, records, model.times.size(), options, execution,
      [&](detail::DriftAssessor& assessor, std::size_t unit, std::size_t first) {
        assessor.assess(unit, records[unit], first);
      });
}

Assessment weigh(const DriftModel& model, const DriftRecords& records, const DriftModel& layout,
                 const DriftRecords& layout_records, const Execution& execution) {
  detail::check_drift(layout, layout_records);
  const auto is_alike = [](const auto& ours, const auto& theirs) {
    return std::ranges::equal(ours, theirs, {}, &DriftRecord::time, &DriftRecord::time);
  };
  detail::require(
      std::ranges::equal(records, layout_records, is_alike) && model.falls == layout.falls,
      "a layout needs records at the same times, and a state that moves the same way");
  return detail::for_each_drift(
      model, records, 0, {}, execution,
      [&](detail::DriftAssessor& assessor, std::size_t unit, std::size_t first) {
        assessor.weigh({model, records[unit], unit}, {layout, layout_records[unit], unit}, first);
      });
}

}  // namespace wearline
