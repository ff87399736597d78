// Runs tasks on threads, and refuses jobs that will not fit in memory.
#include "wearline/execution.hpp"

#include <algorithm>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scaling.hpp"

namespace wearline {
namespace {

constexpr std::chrono::milliseconds poll_interval{50};

/// Unwinds a task whose job has already failed elsewhere.
struct Stopped : std::exception {};

class Job {
 public:
  Job(std::size_t count, const std::function<void(std::size_t, detail::Worker&)>& task)
      : count_(count), task_(&task), failed_task_(count + 1) {}

  [[nodiscard]] const std::atomic<bool>& stopped() const { return stopped_; }

  void work(detail::Worker& worker) {
    {
      const detail::FloatMode mode(detail::FloatMode::current() |
                                   detail::FloatMode::flush_subnormals);
      const detail::HeldKernels kernels;
      while (!stopped_) {
        const std::size_t index = next_++;
        if (index >= count_) {
          break;
        }
        guard(index, [&] { (*task_)(index, worker); });
      }
    }
    const std::scoped_lock lock(mutex_);
    ++finished_;
    changed_.notify_all();
  }

  /// Keeps the calling thread polling while the others finish.
  void wait(std::size_t workers, detail::Worker& caller) {
    std::unique_lock lock(mutex_);
    while (!changed_.wait_for(lock, poll_interval, [&] { return finished_ == workers; })) {
      lock.unlock();
      guard(count_, [&] { caller.check(); });
      lock.lock();
    }
  }

  void rethrow() const {
    if (failure_) {
      std::rethrow_exception(failure_);
    }
  }

 private:
  template <typename Action>
  void guard(std::size_t index, const Action& action) {
    try {
      action();
    } catch (const Stopped&) {
      return;
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (index < failed_task_) {
        failed_task_ = index;
        failure_ = std::current_exception();
      }
      stopped_ = true;
    }
  }

  std::size_t count_;
  const std::function<void(std::size_t, detail::Worker&)>* task_;
  std::atomic<std::size_t> next_{0};
  std::atomic<bool> stopped_{false};
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t finished_ = 0;
  std::size_t failed_task_;
  std::exception_ptr failure_;
};

}  // namespace

double memory_limit(const Execution& execution) {
  return execution.memory_limit > 0 ? static_cast<double>(execution.memory_limit)
                                    : 0.75 * static_cast<double>(usable_memory());
}

void require_memory(double bytes, const char* job, const Execution& execution) {
  const double limit = memory_limit(execution);
  if (bytes > limit) {
    throw TooLargeError(detail::text(job, " would need ", detail::readable_bytes(bytes),
                                     " of memory, and the limit is ",
                                     detail::readable_bytes(limit)));
  }
}

namespace detail {

Worker::Worker(std::size_t index, const Execution& execution, const std::atomic<bool>& stopped)
    : index_(index),
      execution_(&execution),
      stopped_(&stopped),
      caller_mode_(FloatMode::current()),
      next_poll_(std::chrono::steady_clock::now() + poll_interval) {}

void Worker::check() {
  operations_ = 0;
  if (*stopped_) {
    throw Stopped();
  }
  if (index_ == 0 && execution_->poll && std::chrono::steady_clock::now() >= next_poll_) {
    const FloatMode mode(caller_mode_);
    execution_->poll();
    next_poll_ = std::chrono::steady_clock::now() + poll_interval;
  }
}

std::size_t thread_count(std::size_t tasks, const Execution& execution) {
  if (tasks <= 1) {
    return 1;
  }
  return std::min(tasks, execution.threads > 0 ? execution.threads : usable_cores());
}

void parallel_for(std::size_t count, const Execution& execution,
                  const std::function<void(std::size_t, Worker&)>& task) {
  Job job(count, task);
  const std::size_t wanted = thread_count(count, execution);
  std::vector<std::thread> threads;
  threads.reserve(wanted - 1);
  for (std::size_t index = 1; index < wanted; ++index) {
    try {
      threads.emplace_back([&, index] {
        Worker worker(index, execution, job.stopped());
        job.work(worker);
      });
    } catch (const std::system_error&) {
      break;  // Fewer threads give the same result.
    }
  }
  Worker caller(0, execution, job.stopped());
  job.work(caller);
  job.wait(threads.size() + 1, caller);
  for (std::thread& thread : threads) {
    thread.join();
  }
  job.rethrow();
}

}  // namespace detail
}  // namespace wearline
