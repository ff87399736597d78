// Checks transition matrices, and keeps them block by block.
#include "wearline/transition.hpp"

#include <algorithm>
#include <mutex>
#include <numeric>
#include <optional>
#include <utility>

#include "grid/block.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {

struct Transition::Pack {
  std::once_flag once;
  std::optional<detail::Block> block;
};

namespace {

using detail::require;

/// Builds each block from read(row), which returns that row's columns and values.
template <typename Read>
Transition from_rows(std::size_t states, std::size_t blocks, const Execution& execution,
                     const Read& read) {
  std::vector<std::shared_ptr<const detail::Block>> built(blocks);
  detail::parallel_for(blocks, execution, [&](std::size_t block, detail::Worker& worker) {
    SparseRows rows;
    std::vector<std::int64_t> places(states, -1);
    for (std::size_t row = 0; row < states; ++row) {
      const auto [columns, values] = read((block * states) + row);
      const double sum =
          detail::require_distribution(values, "row ", row, " of transition block ", block);
      for (std::size_t entry = 0; entry < values.size(); ++entry) {
        std::int64_t& place = places[columns[entry]];
        if (place >= rows.starts.back()) {
          rows.values[place] += values[entry] / sum;
        } else if (values[entry] > 0) {
          place = static_cast<std::int64_t>(rows.values.size());
          rows.columns.push_back(columns[entry]);
          rows.values.push_back(values[entry] / sum);
        }
      }
      rows.starts.push_back(static_cast<std::int64_t>(rows.values.size()));
      worker.advance(values.size());
    }
    built[block] = std::make_shared<const detail::Block>(rows);
  });
  return {states, std::move(built)};
}

}  // namespace

Transition::Transition(std::size_t states, std::vector<std::shared_ptr<const detail::Block>> blocks)
    : states_(states),
      blocks_(std::move(blocks)),
      triangular_(std::ranges::all_of(blocks_, &detail::Block::is_triangular)),
      packs_(
          std::make_shared<std::vector<Pack>>(detail::divide_up(blocks_.size(), detail::lanes))) {
  require(!blocks_.empty(), "a transition needs at least one block");
}

const detail::Block& Transition::pack(std::size_t index) const {
  if (blocks_.size() == 1) {
    return *blocks_[0];
  }
  Pack& pack = (*packs_)[index];
  std::call_once(pack.once, [&] {
    const auto rest = std::span(blocks_).subspan(index * detail::lanes);
    pack.block.emplace(rest.first(std::min(rest.size(), detail::lanes)));
  });
  return *pack.block;  // NOLINT(bugprone-unchecked-optional-access)
}

Transition Transition::sparse(std::size_t states, const SparseRows& rows,
                              const Execution& execution) {
  detail::require_states(states);
  require(!rows.starts.empty() && (rows.starts.size() - 1) % states == 0,
          "a transition needs a whole number of blocks of ", states, " rows");
  require(rows.starts.front() == 0 && std::ranges::is_sorted(rows.starts) &&
              std::cmp_equal(rows.starts.back(), rows.values.size()) &&
              rows.columns.size() == rows.values.size(),
          "the row starts of a transition must ascend from 0 to its number of entries");
  for (const std::int64_t column : rows.columns) {
    require(column >= 0 && std::cmp_less(column, states), "a transition leads to state ", column,
            ", but there are ", states, " states");
  }
  return from_rows(states, (rows.starts.size() - 1) / states, execution, [&](std::size_t row) {
    const auto start = static_cast<std::size_t>(rows.starts[row]);
    const auto count = static_cast<std::size_t>(rows.starts[row + 1]) - start;
    return std::pair(std::span(rows.columns).subspan(start, count),
                     std::span(rows.values).subspan(start, count));
  });
}

Transition Transition::dense(std::size_t states, std::span<const double> values,
                             const Execution& execution) {
  detail::require_states(states);
  require(values.size() % (states * states) == 0, "a transition needs a whole number of ", states,
          " by ", states, " blocks");
  std::vector<std::int64_t> columns(states);
  std::iota(columns.begin(), columns.end(), 0);
  return from_rows(states, values.size() / (states * states), execution, [&](std::size_t row) {
    return std::pair(std::span(columns), values.subspan(row * states, states));
  });
}

Transition Transition::concatenate(std::span<const Transition> parts) {
  require(!parts.empty(), "there are no transitions to concatenate");
  std::vector<std::shared_ptr<const detail::Block>> blocks;
  for (const Transition& part : parts) {
    require(part.states_ == parts[0].states_, "transitions over ", parts[0].states_, " and ",
            part.states_, " states cannot be concatenated");
    blocks.insert(blocks.end(), part.blocks_.begin(), part.blocks_.end());
  }
  return {parts[0].states_, std::move(blocks)};
}

std::size_t Transition::bytes() const {
  std::size_t total = 0;
  for (const auto& block : blocks_) {
    total += block->forward().bytes() + block->backward().bytes();
  }
  return blocks_.size() == 1 ? total : 2 * total;
}

SparseRows Transition::to_rows() const {
  std::size_t entries = 0;
  for (const auto& block : blocks_) {
    entries += block->backward().entries();
  }
  SparseRows rows;
  rows.starts.reserve((blocks_.size() * states_) + 1);
  rows.columns.reserve(entries);
  rows.values.reserve(entries);
  for (const auto& block : blocks_) {
    for (std::size_t row = 0; row < states_; ++row) {
      block->backward().for_each_input(row, [&](std::size_t column, double value) {
        rows.columns.push_back(static_cast<std::int64_t>(column));
        rows.values.push_back(value);
      });
      rows.starts.push_back(static_cast<std::int64_t>(rows.values.size()));
    }
  }
  return rows;
}

}  // namespace wearline
