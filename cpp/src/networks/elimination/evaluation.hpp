// Runs programs, one case at a time, and spreads the cases of a batch over threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "networks/elimination/program.hpp"
#include "networks/elimination/tensor.hpp"
#include "probability/random.hpp"
#include "runtime/parallel.hpp"
#include "wearline/buffer.hpp"

namespace wearline::detail {

class Evaluation {
 public:
  explicit Evaluation(const Means& means) : means_(means) {}

  /// Starts a case, whose leaves must then be set.
  void start(const Program& program);
  /// The values are not copied.
  void set(std::size_t slot, const TensorView& view) { views_[slot] = view; }
  /// Sets a leaf to `size` values of the evaluation's own, for the caller to fill.
  std::span<double> fill(std::size_t leaf, std::size_t size);

  /// Returns the log of the sum, or of the largest term.
  double forward(Reduction reduction = Reduction::sum);
  /// The part of that log which the exports do not carry.
  [[nodiscard]] double log_apart_from_exports() const;
  /// If the exports' adjoints are given, the exports count with those weights.
  void backward(std::span<const Tensor> export_adjoints = {});

  [[nodiscard]] const TensorView& operator[](std::size_t slot) const { return views_[slot]; }
  [[nodiscard]] std::vector<Tensor> copy(std::span<const std::size_t> slots) const;

  /// After forward(), picks an entry of every table so that together they make one term: the
  /// largest, or with `random` one in proportion to its weight.
  void trace(Random* random, std::vector<std::size_t>& entries, Worker& worker) const;

  [[nodiscard]] Worker& worker() const { return *means_.worker; }

 private:
  void run(std::size_t begin, std::size_t end, Reduction reduction);
  [[nodiscard]] double log_of(std::span<const std::size_t> roots) const;

  Means means_;
  const Program* program_ = nullptr;
  Buffer arena_;
  /// As long as the arena. Most runs never touch it, and it then takes no memory.
  std::unique_ptr<std::int64_t[]> exponents_;  // NOLINT(*-avoid-c-arrays)
  std::vector<std::vector<double>> filled_;
  std::vector<TensorView> views_;
};

struct Batch {
  std::size_t cases = 0;
  /// Of all cases together.
  double terms = 0;
  /// What the job needs once, and what each thread needs.
  double shared_bytes = 0;
  double run_bytes = 0;
  /// The cases are cut into at most so many chunks, whatever the number of threads.
  std::size_t chunks = 256;
};

/// Calls task(chunk, case, evaluation) for each case, those of a chunk in order. Uses no more
/// threads than fit in memory, and throws TooLargeError if not even one does.
void for_each_case(const Batch& batch, const Execution& execution,
                   const std::function<void(std::size_t, std::size_t, Evaluation&)>& task);

}  // namespace wearline::detail
