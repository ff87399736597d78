// The probability of failure by plain quadrature, for a margin with few variables that matter.
//
// Many margins rest on one carrier, such as a thickness, and otherwise only on parameters that no
// finding tells of; those leave a probability of failure at each value of it. Often a normal
// parameter, such as the thickness as built, merely shifts the carrier and the readings; given the
// rest it stays normal. Both are integrated out exactly, which leaves a smooth function of up to
// three scores. A lattice covers their whole priors evenly, so no shape of the posterior can hide
// from it.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "ensemble/importance_sample.hpp"
#include "ensemble/line_errors.hpp"

namespace wearline::detail {

/// The probability of failure, given the mean of a carrier that is normal with some deviation.
class BlurredFailure {
 public:
  /// With no carrier, the margin itself is one, and fails at 0.
  BlurredFailure(const std::optional<Carrier>& carrier, double deviation);
  /// Replaces means by their probabilities.
  void apply(std::span<double> values) const;

 private:
  void fill_between(std::size_t first, std::size_t last,
                    const std::function<double(std::size_t)>& log_at);

  double lowest_;
  double spacing_;
  std::vector<double> logs_;
};

class SmoothedQuadrature {
 public:
  SmoothedQuadrature(UnitHistory& history, Worker& worker);

  /// For stops of one life. Returns nothing if the method does not suit, or does not converge.
  std::optional<FailureEstimate> estimate(std::size_t known, std::span<const Stop> stops,
                                          const ImportanceSample& sample, bool is_finer);

 private:
  /// What readings tell of the shifting parameter's score: its precision, and that times its mean.
  struct Shift {
    double precision = 1;
    std::vector<double> pulls;
  };

  [[nodiscard]] bool suits(std::size_t known) const;
  [[nodiscard]] std::vector<std::size_t> lattice_scores(std::size_t known,
                                                        std::span<const Stop> stops) const;
  void lay_points(std::span<const std::size_t> scores, std::size_t count);
  void weigh(std::size_t known, std::size_t life);
  void weigh_reading(std::size_t record, std::span<double> logs, Shift& shift, std::size_t first);
  bool keep_likely();
  std::optional<LineIntegrals> integrals(std::size_t known, std::span<const Stop> stops);

  UnitHistory* history_;
  const CompiledModel* compiled_;
  Trajectories trajectories_;
  /// The deviation of the shifting parameter's prior; 0 if there is none.
  double shift_deviation_ = 0;
  ScorePoints points_;
  /// For each point: its part of the lattice, and its log weight or its weight.
  std::vector<std::size_t> parts_;
  std::vector<double> weights_;
  /// In the life in hand.
  Shift shift_;
  std::map<double, BlurredFailure> blurred_;
};

}  // namespace wearline::detail
