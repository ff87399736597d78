// The quantiles of gamma distributions of any shape, from one table that is made at first use.
#pragma once

#include <span>

#include "wearline/score_table.hpp"

namespace wearline::detail {

/// It holds cube roots, which are nearly linear in the score, and smooth even for a tiny shape.
class GammaQuantiles {
 public:
  /// A shape under 1e-7 is taken as that.
  GammaQuantiles(double shape, double scale);
  void at(std::span<const double> scores, std::span<double> values) const;

 private:
  ScoreTable roots_;
};

}  // namespace wearline::detail
