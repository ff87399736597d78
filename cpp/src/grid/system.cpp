// The cumulative count of failures, within a window, and sums over sets of failures.
#include "wearline/system.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

constexpr double negligible_share = 1e-14;
constexpr std::size_t cases_in_task = 2048;

void require_probabilities(std::span<const double> values, const char* name) {
  for (const double value : values) {
    detail::require(value >= 0 && value <= 1, name, " holds ", value, ", but must be from 0 to 1");
  }
}

/// Calls task(first, end, worker) for ranges of cases.
template <typename Task>
void for_ranges(std::size_t cases, const Execution& execution, const Task& task) {
  detail::parallel_for(detail::divide_up(cases, cases_in_task), execution,
                       [&](std::size_t index, detail::Worker& worker) {
                         const std::size_t first = index * cases_in_task;
                         task(first, std::min(cases, first + cases_in_task), worker);
                       });
}

}  // namespace

/// Takes one case at a time through some groups of components.
class FailureCount::Adder {
 public:
  explicit Adder(std::span<const double> collapse)
      : collapse_(collapse),
        least_(std::ranges::min(collapse)),
        rising_(std::ranges::is_sorted(collapse)),
        log_factorials_(collapse.size()) {
    while (harmless_ < collapse.size() && collapse[harmless_] == collapse.front()) {
      ++harmless_;
    }
    for (decided_ = collapse.size(); decided_ > 0 && collapse[decided_ - 1] == collapse.back();) {
      --decided_;
    }
    for (std::size_t count = 2; count < collapse.size(); ++count) {
      log_factorials_[count] = log_factorials_[count - 1] + std::log(static_cast<double>(count));
    }
  }

  /// Returns false for a case that does not matter at all.
  bool start(double weight) {
    // No weighted sum is below the least probability of collapse.
    cut_ = weight > 0 ? std::max(negligible_share * least_ / weight, 1e-300) : 1;
    return cut_ < 1;
  }

  /// Returns the number of operations.
  std::size_t add(Window& window, double failure, std::size_t size) {
    if (failure == 0 || failure == 1 || window.masses.empty()) {
      window.first += failure == 1 ? size : 0;
      return 1;
    }
    const std::vector<double>& before = window.masses;
    if (size == 1) {
      next_.resize(before.size() + 1);
      next_.front() = before.front() * (1 - failure);
      for (std::size_t index = 1; index < before.size(); ++index) {
        next_[index] = (before[index] * (1 - failure)) + (before[index - 1] * failure);
      }
      next_.back() = before.back() * failure;
      window.masses.swap(next_);
      return next_.size() + 8;
    }
    window.first += binomial(size, failure);
    next_.assign(before.size() + group_.size() - 1, 0);
    const auto [shorter, longer] =
        std::minmax(before, std::as_const(group_),
                    [](auto& one, auto& other) { return one.size() < other.size(); });
    for (std::size_t shift = 0; shift < shorter.size(); ++shift) {
      const double mass = shorter[shift];
      for (std::size_t index = 0; index < longer.size(); ++index) {
        next_[shift + index] += mass * longer[index];
      }
    }
    window.masses.swap(next_);
    return (next_.size() + 8) * group_.size();
  }

  /// Takes out the counts whose outcome the `remaining` components cannot change, and returns what
  /// they give. Drops those that do not matter.
  double retire(Window& window, std::size_t remaining) const {
    std::vector<double>& masses = window.masses;
    double sum = 0;
    if (remaining == 0) {
      for (std::size_t index = 0; index < masses.size(); ++index) {
        sum += masses[index] * collapse_[window.first + index];
      }
      return sum;
    }
    for (; !masses.empty() && (window.first + masses.size() > decided_ || masses.back() < cut_);
         masses.pop_back()) {
      sum += masses.back() * collapse_[window.first + masses.size() - 1];
    }
    // If collapse rises with the count, any likelier count above a low one outweighs it.
    const double low_cut = masses.empty() || !rising_
                               ? cut_
                               : std::max(cut_, negligible_share * masses[masses.size() / 4]);
    std::size_t gone = 0;
    for (; gone < masses.size() && (window.first + gone + remaining < harmless_ ||
                                    masses[gone] < (gone < masses.size() / 4 ? low_cut : cut_));
         ++gone) {
      sum += masses[gone] * collapse_[window.first + gone];
    }
    masses.erase(masses.begin(), masses.begin() + static_cast<std::ptrdiff_t>(gone));
    window.first += gone;
    return sum;
  }

 private:
  /// Sets `group_` to the distribution of a group's failures, and returns its first count.
  std::size_t binomial(std::size_t size, double failure) {
    const auto real = [](std::size_t count) { return static_cast<double>(count); };
    const std::size_t mode = std::min(size, static_cast<std::size_t>(real(size + 1) * failure));
    const double peak =
        std::exp(log_factorials_[size] - log_factorials_[mode] - log_factorials_[size - mode] +
                 (real(mode) * std::log(failure)) + (real(size - mode) * std::log1p(-failure)));
    const double odds = failure / (1 - failure);
    const double low_cut = rising_ ? std::max(cut_, negligible_share * peak) : cut_;
    group_.assign(1, peak);
    std::size_t first = mode;
    for (; first > 0 && group_.back() >= low_cut; --first) {
      group_.push_back(group_.back() * (real(first) / (real(size - first + 1) * odds)));
    }
    std::ranges::reverse(group_);
    for (std::size_t count = mode; count < size && group_.back() >= cut_; ++count) {
      group_.push_back(group_.back() * (real(size - count) * odds / real(count + 1)));
    }
    return first;
  }

  std::span<const double> collapse_;
  double least_;
  bool rising_;
  /// Counts below the first are all like none, and those from the second on are all like all.
  std::size_t harmless_ = 0;
  std::size_t decided_ = 0;
  std::vector<double> log_factorials_;
  double cut_ = 0;
  std::vector<double> group_;
  std::vector<double> next_;
};

FailureCount::FailureCount(std::vector<double> collapse, std::vector<double> weights)
    : by_count_(std::move(collapse)),
      weights_(std::move(weights)),
      remaining_(by_count_.size() - 1),
      retired_(weights_.size()) {
  detail::require(by_count_.size() > 1, "a system needs at least one component");
  require_probabilities(by_count_, "the probability of collapse");
  require_probabilities(weights_, "the weights");
}

void FailureCount::add(std::span<const double> failure, std::span<const std::size_t> sizes,
                       const Execution& execution) {
  const std::size_t cases = weights_.size();
  detail::require(failure.size() == sizes.size() * cases, "each group needs ", cases,
                  " probabilities of failure");
  require_probabilities(failure, "the probability of failure");
  std::size_t left = remaining_;
  for (const std::size_t size : sizes) {
    detail::require(size > 0 && size <= left, "the groups do not fit the system's ",
                    by_count_.size() - 1, " components");
    left -= size;
  }
  if (left > 0 && windows_.empty()) {
    windows_.resize(cases);
  }
  const Adder blank(by_count_);
  for_ranges(
      sizes.empty() ? 0 : cases, execution,
      [&](std::size_t first, std::size_t end, detail::Worker& worker) {
        Adder adder = blank;
        const Window none;
        Window window;
        for (std::size_t index = first; index < end; ++index) {
          if (!adder.start(weights_[index])) {
            continue;
          }
          window = windows_.empty() ? none : windows_[index];
          std::size_t remaining = remaining_;
          for (std::size_t group = 0; group < sizes.size(); ++group) {
            worker.advance(adder.add(window, failure[(group * cases) + index], sizes[group]));
            remaining -= sizes[group];
            retired_[index] += adder.retire(window, remaining);
          }
          if (left > 0) {
            windows_[index] = Window(window);  // a copy with no spare capacity
          }
        }
      });
  remaining_ = left;
  if (left == 0) {
    windows_ = std::vector<Window>();
  }
}

std::span<const double> FailureCount::collapse() const {
  detail::require(remaining_ == 0, remaining_, " components are still to be added");
  return retired_;
}

std::vector<double> collapse_by_set(std::span<const double> collapse,
                                    std::span<const double> failure, const Execution& execution) {
  detail::require(collapse.size() > 1 && std::has_single_bit(collapse.size()),
                  "there must be a probability of collapse for each set of components");
  const auto components = static_cast<std::size_t>(std::countr_zero(collapse.size()));
  detail::require(failure.size() % components == 0, "each of ", components,
                  " components needs a probability of failure in each case");
  require_probabilities(collapse, "the probability of collapse");
  require_probabilities(failure, "the probability of failure");
  std::vector<double> result(failure.size() / components);
  for_ranges(result.size(), execution,
             [&](std::size_t first, std::size_t end, detail::Worker& worker) {
               std::vector<double> table(collapse.size() / 2);
               for (std::size_t index = first; index < end; ++index) {
                 const double* source = collapse.data();
                 for (std::size_t component = components; component-- > 0; source = table.data()) {
                   const double failed = failure[(component * result.size()) + index];
                   const std::size_t half = std::size_t{1} << component;
                   for (std::size_t set = 0; set < half; ++set) {
                     table[set] = (source[set] * (1 - failed)) + (source[set + half] * failed);
                   }
                 }
                 result[index] = table.front();
                 worker.advance(collapse.size());
               }
             });
  return result;
}

}  // namespace wearline
