// Checks a chain and its evidence, and scales likelihoods for the kernels.
#include "wearline/chain.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "grid/block.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace {

using detail::require;

/// Likelihoods peak at 2^500, not 1, so that a small probability times a small likelihood does not
/// underflow before the product is rescaled.
constexpr int likelihood_peak = 500;

template <typename... Parts>
void check_and_normalise(std::span<double> values, const Parts&... name) {
  const double sum = detail::require_distribution(values, name...);
  for (double& value : values) {
    value /= sum;
  }
}

}  // namespace

Chain::Chain(std::size_t states, std::vector<double> block_weights, std::vector<double> initial,
             std::vector<Transition> transitions, std::vector<std::size_t> schedule)
    : states_(states),
      block_weights_(std::move(block_weights)),
      initial_(std::move(initial)),
      transitions_(std::move(transitions)),
      schedule_(std::move(schedule)) {
  detail::require_states(states);
  check_and_normalise(block_weights_, "the list of block weights");
  require(initial_.size() == states || initial_.size() == blocks() * states,
          "the initial distribution needs 1 or ", blocks(), " rows of ", states, " states");
  for (std::size_t row = 0; row < initial_.size() / states; ++row) {
    check_and_normalise(std::span(initial_).subspan(row * states, states), "row ", row,
                        " of the initial distribution");
  }
  for (const Transition& transition : transitions_) {
    require(transition.states() == states, "a transition has ", transition.states(),
            " states, but the chain has ", states);
    require(transition.blocks() == 1 || transition.blocks() == blocks(), "a transition has ",
            transition.blocks(), " blocks, but the chain has ", blocks());
  }
  for (const std::size_t index : schedule_) {
    require(index < transitions_.size(), "the schedule names transition ", index,
            ", but there are ", transitions_.size());
  }
}

Evidence::Evidence(std::size_t blocks, std::size_t states) : blocks_(blocks), states_(states) {
  detail::require_states(states);
  require(blocks > 0, "there must be at least one block");
  constant_ = Buffer(detail::padded(states), std::ldexp(1.0, likelihood_peak));
}

std::size_t Evidence::add_likelihood(std::span<const double> values, std::size_t rows,
                                     std::size_t columns) {
  require((rows == 1 || rows == blocks_) && (columns == 1 || columns == states_) &&
              values.size() == rows * columns,
          "a likelihood needs 1 or ", blocks_, " rows and 1 or ", states_, " columns, not ", rows,
          " by ", columns);
  detail::require_weights(values, "likelihood ", entries_.size());
  const bool by_state = columns == states_;
  const std::size_t stride = by_state ? detail::padded(states_) : 1;
  Likelihood likelihood{.values = Buffer(rows * stride, 0.0),
                        .exponents = std::vector<int>(rows),
                        .stride = by_state ? stride : 0};
  for (std::size_t row = 0; row < rows; ++row) {
    const auto source = values.subspan(row * columns, columns);
    const double peak = std::ranges::max(source);
    const int exponent = peak > 0 ? std::ilogb(peak) : 0;
    // In two halves, since the whole shift may not be a double.
    const int shift = (by_state ? likelihood_peak : 0) - exponent;
    const double first = std::ldexp(1.0, shift / 2);
    const double second = std::ldexp(1.0, shift - (shift / 2));
    for (std::size_t column = 0; column < columns; ++column) {
      likelihood.values[(row * stride) + column] = source[column] * first * second;
    }
    likelihood.exponents[row] = exponent - likelihood_peak;
  }
  entries_.push_back({.value = 0, .sd = 0, .table = likelihoods_.size()});
  likelihoods_.push_back(std::move(likelihood));
  return entries_.size() - 1;
}

void Evidence::set_values(std::span<const double> values) {
  require(values.size() == states_ &&
              std::ranges::all_of(values, [](double value) { return std::abs(value) < 1e100; }),
          "each of the ", states_, " states needs a finite value");
  values_.assign(values.begin(), values.end());
  sorted_values_ = values_;
  std::ranges::sort(sorted_values_);
  spacing_ =
      std::max(0.0, values.back() - values[0]) / std::max(1.0, static_cast<double>(states_ - 1));
  const auto even = [&](std::size_t state) {
    return values[0] + (static_cast<double>(state) * spacing_);
  };
  for (std::size_t state = 0; state < states_; ++state) {
    const double rounding = 4e-16 * (std::abs(values[0]) + std::abs(values.back()));
    spacing_ = std::abs(values[state] - even(state)) <= rounding ? spacing_ : 0;
  }
  // The padding goes on evenly, or repeats a value.
  for (std::size_t state = states_; state < detail::padded(states_); ++state) {
    values_.push_back(even(state));
  }
  kernels_ = &detail::active_kernels();
}

std::size_t Evidence::add_reading(double value, double sd) {
  require(!values_.empty(), "a reading needs the values of the states");
  require(std::abs(value) < 1e100 && sd > 1e-50 && sd < 1e100, "a reading of ", value, " with sd ",
          sd, " must be finite, and its sd above 0");
  entries_.push_back({.value = value, .sd = sd, .table = 0});
  return entries_.size() - 1;
}

Evidence::Row Evidence::reading_row(const Entry& reading, double* spare) const {
  const auto last = static_cast<double>(states_ - 1);
  std::size_t place = 0;
  if (spacing_ > 0) {
    place = static_cast<std::size_t>(
        std::lround(std::clamp((reading.value - values_[0]) / spacing_, 0.0, last)));
  } else {
    auto found = std::lower_bound(sorted_values_.begin(), sorted_values_.end() - 1, reading.value);
    if (found != sorted_values_.begin() && reading.value - found[-1] < *found - reading.value) {
      --found;
    }
    place = static_cast<std::size_t>(found - sorted_values_.begin());
  }
  const double nearest = (sorted_values_[place] - reading.value) / reading.sd;
  const double constant = -std::log(reading.sd * std::numbers::sqrt2 / std::numbers::inv_sqrtpi);
  // A reading a million deviations from every state is as good as impossible.
  const double peak = std::max(constant - (0.5 * nearest * nearest), -1e12);
  const double exponent = std::floor(peak * std::numbers::log2e) - likelihood_peak;
  kernels_->bell({.points = values_.data(),
                  .centre = reading.value,
                  .scale = 1 / reading.sd,
                  .shift = constant - (exponent * std::numbers::ln2),
                  .spacing = spacing_,
                  .nearest = place},
                 spare, values_.size());
  std::fill(spare + states_, spare + values_.size(), 0.0);
  return {.values = spare, .factor = 1, .exponent = static_cast<std::int64_t>(exponent)};
}

std::size_t Evidence::add_asset(std::span<const Finding> findings) {
  require(std::ranges::is_sorted(findings, {}, &Finding::slice), "the findings of asset ", assets(),
          " are not in order of slice");
  for (const Finding& finding : findings) {
    require(finding.likelihood < entries_.size(), "a finding names likelihood ", finding.likelihood,
            ", but there are ", entries_.size());
  }
  findings_.insert(findings_.end(), findings.begin(), findings.end());
  asset_starts_.push_back(findings_.size());
  return assets() - 1;
}

void Evidence::check_against(const Chain& chain) const {
  require(blocks_ == chain.blocks() && states_ == chain.states(), "the evidence has ", blocks_,
          " blocks of ", states_, " states, but the chain has ", chain.blocks(), " of ",
          chain.states());
  for (const Finding& finding : findings_) {
    require(finding.slice <= chain.steps(), "a finding is at slice ", finding.slice,
            ", but the last slice is ", chain.steps());
  }
}

Evidence::Row Evidence::unit() const {
  return {.values = constant_.data(), .factor = 1 / constant_[0], .exponent = 0};
}

}  // namespace wearline
