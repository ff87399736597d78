// The probability that a system collapses, given that its components fail independently.
//
// A case is one state of whatever the components share, such as hyperparameters and time.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "wearline/execution.hpp"

namespace wearline {

/// For a system that depends only on how many components have failed. The distribution of that
/// count is built up component by component, so they can be added as they are worked out.
///
/// Only counts that can still matter are kept. Those are dropped whose part in a weighted sum of
/// the results is under 1e-14 of that sum, however small the sum is.
class FailureCount {
 public:
  /// `collapse` is given 0, 1, ... and all components failed. `weights` [cases] are from 0 to 1:
  /// each case's share in the sum that it will be part of.
  FailureCount(std::vector<double> collapse, std::vector<double> weights);

  /// Adds `sizes[g]` components that each fail with `failure[g, case]`. After an interruption the
  /// object must not be used again.
  void add(std::span<const double> failure, std::span<const std::size_t> sizes,
           const Execution& execution = {});

  /// The probability of collapse in each case, once all components have been added.
  [[nodiscard]] std::span<const double> collapse() const;

 private:
  /// The probabilities of the counts from `first` on.
  struct Window {
    std::size_t first = 0;
    std::vector<double> masses{1};
  };
  class Adder;

  std::vector<double> by_count_;
  std::vector<double> weights_;
  std::size_t remaining_;
  /// Empty until some, but not all, components have been added.
  std::vector<Window> windows_;
  /// What the counts that have left the windows give.
  std::vector<double> retired_;
};

/// For a few components. `collapse[set]` is given that just those have failed whose bits are in
/// `set`, and `failure` has the shape [components, cases].
std::vector<double> collapse_by_set(std::span<const double> collapse,
                                    std::span<const double> failure,
                                    const Execution& execution = {});

}  // namespace wearline
