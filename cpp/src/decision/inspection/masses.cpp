// Divides the states into tiles, and moves masses through them.
#include "decision/inspection/masses.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {
namespace {

/// Smaller parts are joined, so that a call of a kernel is worth its cost.
constexpr std::size_t least_tile = 512;
/// A piece of a diagonal may start before its tile, or end after it, where its weights are 0.
constexpr std::size_t tile_margin = lanes;
/// Shorter runs of a class are not worth a call of a kernel.
constexpr std::size_t least_class_run = 8;

StateTile tile_of(const OutlookTables& tables, std::size_t index, std::size_t first,
                  std::size_t end) {
  StateTile tile{.index = index, .first = first, .size = end - first, .runs = {}};
  for (std::size_t state = first; state < end; ++state) {
    if (state == first || tables.classes[state] != tables.classes[state - 1]) {
      tile.runs.push_back({.first = state - first, .repair_class = tables.classes[state]});
    }
    ++tile.runs.back().size;
  }
  return tile;
}

/// Calls visit(row, column, value) with the entries of a tile, counted from its start.
template <typename Visit>
void each_move(const SparseRows& moves, const StateTile& tile, const Visit& visit) {
  for (std::size_t row = 0; row < tile.size; ++row) {
    const auto end = static_cast<std::size_t>(moves.starts[tile.first + row + 1]);
    for (auto at = static_cast<std::size_t>(moves.starts[tile.first + row]); at < end; ++at) {
      visit(row, static_cast<std::size_t>(moves.columns[at]) - tile.first, moves.values[at]);
    }
  }
}

TileMoves by_diagonals(const OutlookStage& stage, const StateTile& tile, bool forward) {
  struct Entry {
    std::uint32_t place;  ///< its piece's first input, and then that piece
    std::uint32_t lane;
    double weight;
  };
  const std::size_t groups = divide_up(tile.size, lanes);
  std::vector<std::size_t> ends(groups + 1);
  each_move(stage.moves, tile, [&](std::size_t row, std::size_t column, double) {
    ++ends[((forward ? column : row) / lanes) + 1];
  });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<Entry> entries(ends.back());
  each_move(stage.moves, tile, [&](std::size_t row, std::size_t column, double value) {
    const auto [input, output] = forward ? std::pair(row, column) : std::pair(column, row);
    entries[ends[output / lanes]++] = {
        .place = static_cast<std::uint32_t>(input + tile_margin - (output % lanes)),
        .lane = static_cast<std::uint32_t>(output % lanes),
        .weight = value};
  });

  TileMoves found;
  // By first input: one more than the latest piece that has it.
  std::vector<std::uint32_t> latest(tile.size + tile_margin);
  for (std::size_t group = 0, at = 0; group < groups; ++group) {
    const std::size_t before = found.inputs.size();
    for (; at < ends[group]; ++at) {
      std::uint32_t& piece = latest[entries[at].place];
      if (piece <= before) {
        found.inputs.push_back(entries[at].place);
        piece = static_cast<std::uint32_t>(found.inputs.size());
      }
      entries[at].place = piece - 1;
    }
    found.ends.push_back(static_cast<std::uint32_t>(found.inputs.size()));
  }
  found.weights = Buffer(found.inputs.size() * lanes, 0);
  for (const Entry& entry : entries) {
    found.weights[(entry.place * lanes) + entry.lane] += entry.weight;
  }

  std::span<const double> risk = tile.of(stage.risk);
  for (; !risk.empty() && risk.front() == 0; risk = risk.subspan(1)) {
    ++found.first_risky;
  }
  found.risky = risk.size();
  while (found.risky > 0 && risk[found.risky - 1] == 0) {
    --found.risky;
  }
  return found;
}

}  // namespace

Tiling::Tiling(const OutlookTables& tables) : whole_(tile_of(tables, 0, 0, tables.classes.size())) {
  // By state: the last of those that it exchanges mass with.
  std::vector<std::uint32_t> reach(whole_.size);
  const auto join = [&](std::size_t one, std::size_t other) {
    std::uint32_t& last = reach[std::min(one, other)];
    last = std::max(last, static_cast<std::uint32_t>(std::max(one, other)));
  };
  constexpr std::size_t most = std::numeric_limits<std::int32_t>::max();
  for (const OutlookStage& stage : tables.stages) {
    require(whole_.size < most && stage.moves.values.size() < most, "a stage is too large");
    each_move(stage.moves, whole_,
              [&](std::size_t row, std::size_t column, double) { join(row, column); });
  }
  std::vector<std::size_t> firsts(std::ranges::max(tables.classes) + 1, whole_.size);
  for (const ClassRun& run : whole_.runs) {
    std::size_t& first = firsts[run.repair_class];
    first = std::min(first, run.first);
    join(first, run.first + run.size - 1);
  }
  for (std::size_t state = 0, first = 0, last = 0; state < whole_.size; ++state) {
    last = std::max<std::size_t>(last, reach[state]);
    if (state + 1 == whole_.size || (last <= state && state + 1 - first >= least_tile)) {
      tiles_.push_back(tile_of(tables, tiles_.size(), first, state + 1));
      widest_ = std::max(widest_, tiles_.back().size);
      first = state + 1;
    }
  }
  moves_ = std::vector<Lazy>(2 * tables.stages.size() * tiles_.size());
}

const TileMoves& Tiling::moves(const OutlookTables& tables, std::size_t stage,
                               const StateTile& tile, bool forward) const {
  Lazy& lazy = moves_[(2 * ((stage * tiles_.size()) + tile.index)) + (forward ? 1 : 0)];
  std::call_once(lazy.built,
                 [&] { lazy.moves = by_diagonals(tables.stages[stage], tile, forward); });
  return lazy.moves;
}

TileStepper::TileStepper(const Outlook& pomdp)
    : pomdp_(&pomdp), now_(pomdp.tiling().widest() + (2 * tile_margin), 0), next_(now_.size(), 0) {}

void TileStepper::start(const StateTile& tile, std::span<const double> values) {
  tile_ = &tile;
  moves_ = nullptr;
  if (values.empty()) {
    std::ranges::fill(now(), 0);
  } else {
    std::ranges::copy(values, now().begin());
  }
}

std::span<double> TileStepper::now() { return {now_.data() + tile_margin, tile_->size}; }

const TileMoves& TileStepper::moves(std::size_t life, std::size_t step, bool forward) {
  const OutlookTables& tables = pomdp_->tables();
  const std::size_t stage = tables.stage_of[(life * pomdp_->steps()) + step];
  const std::size_t key = (2 * stage) + (forward ? 1 : 0);
  if (std::exchange(moves_key_, key) != key || moves_ == nullptr) {
    moves_ = &pomdp_->tiling().moves(tables, stage, *tile_, forward);
  }
  return *moves_;
}

double TileStepper::multiply_by(const TileMoves& moves) {
  const Diagonals matrix{.groups = moves.ends.size(),
                         .ends = moves.ends.data(),
                         .inputs = moves.inputs.data(),
                         .weights = moves.weights.data()};
  std::swap(now_, next_);
  return active_kernels().diagonal_product(matrix, next_.data(), now().data());
}

double TileStepper::failing(std::size_t life, std::size_t step) {
  const TileMoves& found = moves(life, step, true);
  return inner_product(now().subspan(found.first_risky, found.risky),
                       tile_->of(pomdp_->stage(life, step).risk).subspan(found.first_risky));
}

double TileStepper::push(std::size_t life, std::size_t step) {
  return multiply_by(moves(life, step, true));
}

void TileStepper::pull(std::size_t life, std::size_t step, double failure) {
  const TileMoves& found = moves(life, step, false);
  multiply_by(found);
  add_scaled(now().subspan(found.first_risky, found.risky),
             tile_->of(pomdp_->stage(life, step).risk).subspan(found.first_risky), failure);
}

void TileStepper::run(std::size_t life, std::size_t first, std::size_t steps,
                      std::span<double> sums) {
  double standing = mass_of(now());
  for (std::size_t step = 0; 2 * step < sums.size(); ++step) {
    sums[2 * step] += standing;
    sums[(2 * step) + 1] += failing(life, first + step);
    if (step < steps) {
      standing = push(life, first + step);
    }
  }
}

double TileStepper::push_all(std::size_t life, std::size_t step, std::span<double> masses) {
  double failed = 0;
  for (const StateTile& tile : pomdp_->tiling().tiles()) {
    start(tile, tile.of(masses));
    failed += failing(life, step);
    push(life, step);
    std::ranges::copy(now(), tile.of(masses).begin());
  }
  return failed;
}

void TileStepper::pull_all(std::size_t life, std::size_t step, double failure,
                           std::span<const double> later, std::span<double> values) {
  for (const StateTile& tile : pomdp_->tiling().tiles()) {
    start(tile, tile.of(later));
    pull(life, step, failure);
    std::ranges::copy(now(), tile.of(values).begin());
  }
}

Masses sum_over_tiles(const Outlook& pomdp, std::size_t count, std::size_t passes,
                      const Execution& execution, const TileJob& job) {
  const std::span<const StateTile> tiles = pomdp.tiling().tiles();
  // Each task has sums of its own, which must be few beside its work.
  const std::size_t work = pomdp.states() * passes;
  const auto tasks = std::clamp<std::size_t>(work / std::max<std::size_t>(500'000, 64 * count), 1,
                                             std::min<std::size_t>(tiles.size(), 32));
  std::vector<Masses> sums(tasks);
  parallel_for(tasks, execution, [&](std::size_t task, Worker& worker) {
    sums[task].resize(count);
    const std::size_t first = task * tiles.size() / tasks;
    job(tiles.subspan(first, ((task + 1) * tiles.size() / tasks) - first), sums[task], worker);
  });
  for (std::size_t task = 1; task < tasks; ++task) {
    add_scaled(sums.front(), sums[task]);
  }
  return std::move(sums.front());
}

double inner_product(std::span<const double> first, std::span<const double> second) {
  return active_kernels().dot(first.data(), second.data(), first.size());
}

Masses inner_products(std::span<const double* const> left, std::span<const double* const> right,
                      std::size_t size) {
  Masses found(left.size() * right.size());
  active_kernels().dots({.left = left.data(),
                         .right = right.data(),
                         .out = found.data(),
                         .rows = left.size(),
                         .columns = right.size(),
                         .size = size});
  return found;
}

double mass_of(std::span<const double> masses) {
  const std::size_t whole = masses.size() / lanes * lanes;
  const std::span<const double> rest = masses.subspan(whole);
  return std::accumulate(rest.begin(), rest.end(), active_kernels().total(masses.data(), whole));
}

void set_weighted(std::span<double> product, std::span<const double> masses,
                  std::span<const double> weights) {
  active_kernels().multiply(product.data(), masses.data(), weights.data(), product.size());
}

void add_weighted(std::span<double> sum, std::span<const double> masses,
                  std::span<const double> weights) {
  active_kernels().add_products(sum.data(), masses.data(), weights.data(), sum.size());
}

void add_scaled(std::span<double> sum, std::span<const double> masses, double factor) {
  active_kernels().add_multiple(sum.data(), masses.data(), factor, sum.size());
}

Masses continued_rows(std::span<const double> matrix, std::size_t period, std::size_t length) {
  Masses found;
  found.reserve(matrix.size() / period * length);
  for (std::size_t row = 0; row < matrix.size(); row += period) {
    for (std::size_t done = 0; done < length; done += period) {
      const std::span<const double> part = matrix.subspan(row, std::min(period, length - done));
      found.insert(found.end(), part.begin(), part.end());
    }
  }
  return found;
}

void add_by_class(const StateTile& tile, std::span<const double> masses, std::span<double> classes,
                  std::span<const double> weights) {
  for (const auto& [first, size, repair_class] : tile.runs) {
    const std::span<const double> part = masses.subspan(first, size);
    if (size >= least_class_run) {
      classes[repair_class] +=
          weights.empty() ? mass_of(part) : inner_product(part, weights.subspan(first));
      continue;
    }
    for (std::size_t state = first; state < first + size; ++state) {
      classes[repair_class] += masses[state] * (weights.empty() ? 1 : weights[state]);
    }
  }
}

void add_from_class(const StateTile& tile, std::span<const double> classes,
                    std::span<const double> weights, std::span<double> sum) {
  for (const auto& [first, size, repair_class] : tile.runs) {
    if (size >= least_class_run) {
      add_scaled(sum.subspan(first, size), weights.subspan(first), classes[repair_class]);
      continue;
    }
    for (std::size_t state = first; state < first + size; ++state) {
      sum[state] += weights[state] * classes[repair_class];
    }
  }
}

}  // namespace wearline::detail
