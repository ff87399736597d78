// Takes rows between a component's starts and blocks and the hyperparameters' nodes.
#pragma once

#include <algorithm>
#include <cstddef>
#include <optional>
#include <vector>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "wearline/hierarchy.hpp"

namespace wearline {

/// One thread's workspace. The link is a product of one table for each parameter, so it is applied
/// one axis at a time and never formed. Short rows go through the tables together, since a large
/// table would otherwise be read from memory again for each.
class ComponentLink::Messenger {
 public:
  Messenger(const ComponentLink& link, std::size_t rows)
      : link_(&link), tensor_(rows * link.largest_tensor_), spare_(rows * link.largest_tensor_) {}

  /// Writes expectations to `at_nodes` [rows, nodes]. source(row) returns the row's values as a
  /// function of the start and the block, and finish(row) is called once the row is written.
  template <typename Source, typename Finish>
  static void up(const ComponentLink& link, std::size_t rows, double* at_nodes,
                 const Execution& execution, const Source& source, const Finish& finish) {
    for_batches(link, rows, execution, [&](std::size_t first, std::size_t count, Messenger& self) {
      const std::size_t blocks = link.blocks();
      double* ranked = self.tensor_.data();
      for (std::size_t row = first; row < first + count; ++row) {
        const auto value = source(row);
        for (std::size_t start = 0; start < link.starts_; ++start, ranked += blocks) {
          for (std::size_t block = 0; block < blocks; ++block) {
            ranked[link.ranks_[block]] = value(start, block);
          }
        }
      }
      self.apply_tables(count, true);
      for (std::size_t row = first; row < first + count; ++row) {
        const double* distinct = &self.tensor_[(row - first) * link.distinct_nodes_];
        std::ranges::transform(link.places_, at_nodes + (row * link.nodes()),
                               [distinct](std::size_t place) { return distinct[place]; });
        finish(row);
      }
    });
  }

  /// Writes weights to `at_blocks` [rows, starts, blocks]. source(row) returns a range of the
  /// nodes' weights, and finish(row) is called once the row is written.
  template <typename Source, typename Finish>
  static void down(const ComponentLink& link, std::size_t rows, double* at_blocks,
                   const Execution& execution, const Source& source, const Finish& finish) {
    for_batches(link, rows, execution, [&](std::size_t first, std::size_t count, Messenger& self) {
      std::fill_n(self.tensor_.data(), count * link.distinct_nodes_, 0.0);
      for (std::size_t row = first; row < first + count; ++row) {
        const auto weights = source(row);
        double* distinct = &self.tensor_[(row - first) * link.distinct_nodes_];
        for (std::size_t node = 0; node < link.nodes(); ++node) {
          distinct[link.places_[node]] += weights[node];
        }
      }
      self.apply_tables(count, false);
      const double* ranked = self.tensor_.data();
      double* next = at_blocks + (first * link.starts_ * link.blocks());
      for (std::size_t row = first; row < first + count; ++row) {
        for (std::size_t start = 0; start < link.starts_; ++start, ranked += link.blocks()) {
          for (const std::size_t rank : link.ranks_) {
            *next++ = ranked[rank];
          }
        }
        finish(row);
      }
    });
  }

 private:
  /// Calls job(first, count, messenger) for batches of rows, on as many threads as they are worth.
  template <typename Job>
  static void for_batches(const ComponentLink& link, std::size_t rows, const Execution& execution,
                          const Job& job) {
    constexpr std::size_t batch_values = 1U << 15U;
    const std::size_t batch =
        std::max<std::size_t>(1, std::min(rows, batch_values / link.largest_tensor_));
    const std::size_t per_task = batch * (((1U << 20U) / (batch * link.operations_)) + 1);
    const std::size_t tasks = detail::divide_up(rows, per_task);
    const Execution fixed{.threads = detail::thread_count(tasks, execution),
                          .poll = execution.poll};
    require_memory(16.0 * static_cast<double>(fixed.threads * batch * link.largest_tensor_),
                   "the messages of a component", execution);
    std::vector<std::optional<Messenger>> messengers(fixed.threads);
    detail::parallel_for(tasks, fixed, [&](std::size_t task, detail::Worker& worker) {
      std::optional<Messenger>& kept = messengers[worker.index()];
      Messenger& messenger = kept ? *kept : kept.emplace(link, batch);
      const std::size_t end = std::min(rows, (task + 1) * per_task);
      for (std::size_t first = task * per_task; first < end; first += batch) {
        job(first, std::min(batch, end - first), messenger);
        worker.advance(batch * link.operations_);
      }
    });
  }

  void apply_tables(std::size_t rows, bool upwards);

  const ComponentLink* link_;
  Buffer tensor_;
  Buffer spare_;
};

}  // namespace wearline
