// The probability of failure after the last record, where growth has noise.
//
// The noise only advances the clock, and its future is independent of all that is known. So pf is
// found as if the clock kept time, at spans that are evenly spaced in their logarithms, and is then
// averaged over the distribution of the clock's advance. That takes the roughest variable away from
// the lines. It fails where pf jumps within a short span, since little but the noise is uncertain.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "ensemble/unit_history.hpp"

namespace wearline::detail {

class NoisyForecast {
 public:
  /// None of the `stops` comes before the last of the `known` records.
  NoisyForecast(UnitHistory& history, std::size_t known, std::span<const Stop> stops);

  /// The first is at the last record itself.
  [[nodiscard]] const std::vector<Stop>& steady_stops() const { return steady_; }
  /// From pf at those, returns it at the stops; or nothing, if it is not smooth enough.
  [[nodiscard]] std::optional<std::vector<double>> averaged(std::span<const double> pf) const;

 private:
  [[nodiscard]] std::vector<double> averaged_with(std::span<const double> pf,
                                                  std::size_t stride) const;

  UnitHistory* history_;
  std::vector<double> spans_;
  std::vector<Stop> steady_;
  double shortest_;
};

}  // namespace wearline::detail
