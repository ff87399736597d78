// Follows each lane of a sweep from finding to finding, and keeps its scale.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "grid/sweep.hpp"

namespace wearline::detail {

class LaneScales {
 public:
  /// Clears `marginals`.
  LaneScales(const SweepJob& job, std::size_t first_asset, std::span<Marginals> marginals);

  /// Puts `count` blocks from `block` on in the lanes, or that one block of every asset, and sets
  /// `row` to their initial distributions.
  void start(std::size_t block, std::size_t count, double* row);
  /// Puts every lane in the epoch that follows the findings at `slice`.
  void seek(std::size_t slice);

  /// Applies the findings at `slice`, and rescales each lane to a sum in [1, 2).
  void observe(std::size_t slice, double* row);
  /// Applies them to a backward message, with the same scales, and steps back past them.
  void unobserve(std::size_t slice, double* message);

  /// Where the lanes add to the filtered marginals in their present epochs, without the offsets.
  Sums filtered_sums();
  /// Turns the filtered `row` at the last finding into the first backward message, which carries
  /// the weight of each lane.
  Sums start_backward(double* row);
  /// Writes the probability of the watched states in each slice of a slab.
  void watch(std::size_t from, std::size_t steps, const double* slab) const;
  /// Writes their smoothed probability, from each lane's sum of forward times backward.
  void watch_smoothed(std::size_t slice, const std::array<double, lanes>& products) const;

 private:
  struct Scaled {
    double mantissa;
    std::int64_t exponent;
  };
  struct Lane {
    std::size_t asset;
    std::size_t block;
    Marginals* sums;
    std::span<const Finding> findings;
    std::size_t first_finding;
    std::size_t epoch;
    Scaled mass;   ///< of its block and its findings so far
    double total;  ///< of forward times backward, at any slice
  };

  [[nodiscard]] std::span<Lane> active() { return std::span(lanes_).first(count_); }
  [[nodiscard]] std::size_t mass_index(const Lane& lane, std::size_t finding) const;
  [[nodiscard]] std::size_t watch_index(const Lane& lane, std::size_t slice) const;
  [[nodiscard]] Evidence::Row likelihood(std::size_t index);
  void set_epoch(Lane& lane, std::size_t epoch) const;
  void make_room(std::span<double> sums, std::int64_t& sum_exponent, std::int64_t exponent) const;

  const SweepJob* job_;
  std::size_t first_asset_;
  std::span<Marginals> marginals_;
  std::array<Lane, lanes> lanes_{};
  std::size_t count_ = 0;
  Likelihoods ones_{};
  Buffer spare_;  ///< a row for each lane
};

}  // namespace wearline::detail
