// What the methods that give an `Assessment` share: checks of their input, and room for results.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "runtime/parallel.hpp"
#include "wearline/assessment.hpp"

namespace wearline::detail {

inline constexpr std::array statistic_levels{0.05, 0.5, 0.95};
/// A finding that is less likely than exp of this, against the state that suits it best, is
/// refused.
constexpr double least_surprise = -69;

void check_priors(const std::vector<Prior>& priors, std::size_t units, const std::string& name);
void check_times(std::span<const double> times);
/// Returns a record's time, which must not come `before` the last one's.
double checked_time(double time, double before, std::span<const double> times);
void check_reading(double low, double high, double sd);
void check_options(const AssessmentOptions& options, std::size_t units, std::size_t steps);

/// The place of each unit's first record among those of all, and then their count.
template <typename Records>
std::vector<std::size_t> first_records(const Records& records) {
  std::vector<std::size_t> starts{0};
  for (const auto& of_unit : records) {
    starts.push_back(starts.back() + of_unit.size());
  }
  return starts;
}

struct ResultSizes {
  std::size_t units;
  std::size_t steps;
  std::size_t quantities;
  std::size_t parameters;
  std::size_t records;
};

/// All its figures are NaN.
Assessment unknown_results(const ResultSizes& sizes, const Execution& execution);
/// Runs a job for each unit. One that throws Obstructed leaves its obstacle, and no figures.
void for_each_unit(Assessment& results, const Execution& execution,
                   const std::function<void(std::size_t, Worker&)>& job);

}  // namespace wearline::detail
