// Tasks spread over threads that live for one call, so that a fork finds none running.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>

#include "wearline/execution.hpp"

namespace wearline::detail {

/// While it lives, this thread's active_kernels() reads the environment only once.
class HeldKernels {
 public:
  HeldKernels();
  ~HeldKernels();
  HeldKernels(const HeldKernels&) = delete;
  HeldKernels& operator=(const HeldKernels&) = delete;
  HeldKernels(HeldKernels&&) = delete;
  HeldKernels& operator=(HeldKernels&&) = delete;

 private:
  bool was_holding_;
};

/// A task's link to the job that it is part of.
class Worker {
 public:
  Worker(std::size_t index, const Execution& execution, const std::atomic<bool>& stopped);

  /// Below thread_count(); 0 is the calling thread.
  [[nodiscard]] std::size_t index() const { return index_; }

  /// Reports about so many operations done. Throws if the job is to end.
  void advance(std::size_t operations) {
    operations_ += operations;
    if (operations_ > (1U << 20U)) {
      check();
    }
  }

  void check();

 private:
  std::size_t index_;
  const Execution* execution_;
  const std::atomic<bool>* stopped_;
  std::uint64_t caller_mode_;
  std::size_t operations_ = 0;
  std::chrono::steady_clock::time_point next_poll_;
};

/// For a job that a task starts: it ends when the task's own job is to.
inline Execution within(Worker& worker, std::size_t threads) {
  return {.threads = threads, .poll = [&worker] { worker.check(); }};
}

std::size_t thread_count(std::size_t tasks, const Execution& execution);

/// Runs task(0) to task(count - 1) with subnormals flushed to zero. If tasks throw, the exception
/// of the lowest one is rethrown once all threads have ended.
void parallel_for(std::size_t count, const Execution& execution,
                  const std::function<void(std::size_t, Worker&)>& task);

/// Runs job(row) on each of `rows`, which take about so many `operations` each.
template <typename Job>
void parallel_rows(std::size_t rows, std::size_t operations, const Execution& execution,
                   const Job& job) {
  const std::size_t per_task = ((1U << 17U) / operations) + 1;
  parallel_for((rows + per_task - 1) / per_task, execution, [&](std::size_t task, Worker& worker) {
    for (std::size_t row = task * per_task; row < std::min(rows, (task + 1) * per_task); ++row) {
      job(row);
      worker.advance(operations);
    }
  });
}

}  // namespace wearline::detail
