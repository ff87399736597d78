// The distribution of the state at later times, with no more findings.
//
// It has two parts. Where the present rate still holds, each row only moves, and is spread over its
// cell of rates. Where the rate has been drawn anew, the findings no longer tell of it, so a few
// rows serve, which the first part feeds.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "grid/drift/rows.hpp"
#include "runtime/parallel.hpp"

namespace wearline::detail {

class DriftForecast {
 public:
  /// Is given the number of a time, and the masses then.
  using Visit = std::function<void(std::size_t, const EvenAxis&, std::span<const double>)>;

  DriftForecast(Worker& worker, double fineness) : worker_(&worker), fineness_(fineness) {}

  /// These must last until the next call.
  void load(const DriftUnit& unit, const RateCells& rates);
  /// The `times` ascend, and come after that of the rows, whose masses sum to 1. For `owed` of the
  /// time before that, the rate has not yet had its chance to change.
  void run(const RateRows& rows, double owed, std::span<const double> times, const Visit& visit);

 private:
  /// What a row holds, in `masses_`, without the nodes at its ends that hold next to nothing.
  struct Piece {
    std::size_t rate;
    double place;
    std::size_t first;
    std::size_t count;
    /// In nodes, and at least 1.
    double deviation = 1;
  };

  void take(const RateRows& rows);
  void add_piece(std::size_t rate, double place, std::span<const double> masses,
                 std::size_t merged);
  void add_held(double span, double factor, std::span<double> target) const;
  void add_noisy(double span, std::span<double> target) const;

  Worker* worker_;
  double fineness_;
  const DriftUnit* unit_ = nullptr;
  const RateCells* rates_ = nullptr;
  RateCells future_rates_;
  std::vector<double> future_weights_;
  EvenAxis axis_;
  std::vector<Piece> pieces_;
  std::vector<double> masses_;
  /// What is at the ceiling already.
  double stopped_ = 0;
  RateRows switched_;
  std::vector<double> scratch_;
};

}  // namespace wearline::detail
