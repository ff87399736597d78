// Operations on masses over a POMDP's states.
//
// No step or repair changes a component's parameters, so the states fall into tiles that never
// exchange mass. A tile fits in the fastest cache, and is taken through many steps while it is
// there. Deterioration moves neighbouring states by nearly the same number of cells, so a stage is
// stored by pieces of its diagonals, which vector instructions multiply.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <mutex>
#include <span>
#include <vector>

#include "runtime/parallel.hpp"
#include "wearline/inspection.hpp"

namespace wearline::detail {

using Masses = std::vector<double>;

/// Neighbouring states of one class. `first` counts from the start of their tile.
struct ClassRun {
  std::size_t first = 0;
  std::size_t size = 0;
  std::size_t repair_class = 0;
};

/// Neighbouring states that no stage and no repair leaves.
struct StateTile {
  std::size_t index = 0;
  std::size_t first = 0;
  std::size_t size = 0;
  std::vector<ClassRun> runs;

  /// Its part of an array over all states.
  template <typename Values>
  [[nodiscard]] auto of(Values&& values) const {
    return std::span(values).subspan(first, size);
  }
};

/// One tile of a stage, or of its transpose, as the kernels' `Diagonals`.
struct TileMoves {
  std::vector<std::uint32_t> ends;
  std::vector<std::uint32_t> inputs;
  Buffer weights;
  /// The tile's states outside this range have no risk.
  std::size_t first_risky = 0;
  std::size_t risky = 0;
};

class Tiling {
 public:
  explicit Tiling(const OutlookTables& tables);

  [[nodiscard]] std::span<const StateTile> tiles() const { return tiles_; }
  /// All states as one, for what needs no stage.
  [[nodiscard]] const StateTile& whole() const { return whole_; }
  [[nodiscard]] std::size_t widest() const { return widest_; }
  /// Built when first asked for, by any thread.
  [[nodiscard]] const TileMoves& moves(const OutlookTables& tables, std::size_t stage,
                                       const StateTile& tile, bool forward) const;

 private:
  struct Lazy {
    std::once_flag built;
    TileMoves moves;
  };

  std::vector<StateTile> tiles_;
  StateTile whole_;
  std::size_t widest_ = 0;
  mutable std::vector<Lazy> moves_;
};

/// Holds one tile's masses or values, and takes them from step to step.
class TileStepper {
 public:
  explicit TileStepper(const Outlook& pomdp);

  /// With zeros if no `values`, which are the tile's own, are given.
  void start(const StateTile& tile, std::span<const double> values = {});
  /// Until the next step.
  [[nodiscard]] std::span<double> now();

  /// The mass that will fail in a step.
  [[nodiscard]] double failing(std::size_t life, std::size_t step);
  /// Takes masses through a step, and returns the mass that stands after it.
  double push(std::size_t life, std::size_t step);
  /// Takes the expectation of values back through a step, with `failure` for failing in it.
  void pull(std::size_t life, std::size_t step, double failure);
  /// Pushes through `steps` from `first`. Adds the mass that stands at the start of each, and that
  /// which fails in it, to `sums` [steps, 2]; and those of the step after, if there is room.
  void run(std::size_t life, std::size_t first, std::size_t steps, std::span<double> sums);

  // The same over all states, in place.
  double push_all(std::size_t life, std::size_t step, std::span<double> masses);
  void pull_all(std::size_t life, std::size_t step, double failure, std::span<const double> later,
                std::span<double> values);

 private:
  const TileMoves& moves(std::size_t life, std::size_t step, bool forward);
  double multiply_by(const TileMoves& moves);

  const Outlook* pomdp_;
  const StateTile* tile_ = nullptr;
  /// The last that were looked up, and twice their stage, plus 1 if they go forward.
  const TileMoves* moves_ = nullptr;
  std::size_t moves_key_ = 0;
  Buffer now_;
  Buffer next_;
};

/// Adds the sums of some tiles to its second argument.
using TileJob = std::function<void(std::span<const StateTile>, std::span<double>, Worker&)>;

/// Spreads the tiles over threads, if so many `passes` over the states are worth that, and returns
/// `count` sums that do not depend on the threads.
Masses sum_over_tiles(const Outlook& pomdp, std::size_t count, std::size_t passes,
                      const Execution& execution, const TileJob& job);

double inner_product(std::span<const double> first, std::span<const double> second);
/// [left, right]: the inner products of arrays of one `size`.
Masses inner_products(std::span<const double* const> left, std::span<const double* const> right,
                      std::size_t size);
double mass_of(std::span<const double> masses);
/// `product` may be `masses`.
void set_weighted(std::span<double> product, std::span<const double> masses,
                  std::span<const double> weights);
void add_weighted(std::span<double> sum, std::span<const double> masses,
                  std::span<const double> weights);
void add_scaled(std::span<double> sum, std::span<const double> masses, double factor = 1);

/// Repeats each row of a matrix with `period` columns, up to `length`.
Masses continued_rows(std::span<const double> matrix, std::size_t period, std::size_t length);

// In these, `classes` is over all classes, and the other arrays are the tile's own.

/// Adds the masses, times any `weights`, to their classes.
void add_by_class(const StateTile& tile, std::span<const double> masses, std::span<double> classes,
                  std::span<const double> weights = {});
/// Adds each state's weight, times the value of its class, to `sum`.
void add_from_class(const StateTile& tile, std::span<const double> classes,
                    std::span<const double> weights, std::span<double> sum);

/// With no policy, and nothing expected in any step.
Followed nothing_followed(const Outlook& pomdp);
/// Makes one node of those that have the same future.
void merge_nodes(Followed& followed);
void check_costs(const Outlook& pomdp, const InspectionCosts& costs);

}  // namespace wearline::detail
