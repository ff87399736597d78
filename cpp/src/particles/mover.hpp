// Metropolis-Hastings moves, which spread out resampled particles and keep their distribution.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "particles/swarm.hpp"

namespace wearline::detail {

/// A proposal turns some of a path's draws part of the way towards new ones (preconditioned
/// Crank-Nicolson), and the whole path is run again.
class Mover {
 public:
  Mover(Simulator& simulator, std::size_t sweeps) : simulator_(&simulator), sweeps_(sweeps) {}

  /// A sweep costs as much as the run so far. To keep the whole linear in its length, moves are
  /// left out once they have cost a set multiple of it.
  [[nodiscard]] bool affordable(std::size_t finding) const;

  /// Keeps the posterior given the findings before `finding`, and that one to the power `exponent`.
  void move(Swarm& swarm, std::vector<Buffer>& draws, std::size_t finding, double exponent);

 private:
  /// The draws of the slices from `first` up to `end`. Their proposals keep a normal distribution
  /// that is `fitted` to the particles, or else the prior.
  struct Part {
    std::size_t first;
    std::size_t end;
    bool fitted;
  };

  void propose(const std::vector<Buffer>& draws, Part part, const Buffer& weights, double step);
  void simulate(const std::vector<Buffer>& draws, Part part, std::size_t finding);
  /// Returns the share of the proposals that were taken.
  double accept(Swarm& swarm, std::vector<Buffer>& draws, Part part, double exponent);

  Simulator* simulator_;
  std::size_t sweeps_;
  std::size_t spent_ = 0;
  /// For the draws of slice 0, those since the finding before, and all.
  std::array<double, 3> steps_{1, 0.5, 0.5};
  std::vector<Buffer> proposed_;
  Buffer log_ratio_;
  Swarm trial_;
};

}  // namespace wearline::detail
