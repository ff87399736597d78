// The two passes of a program, and the trace of one term back through its tree.
#include "networks/elimination/evaluation.hpp"

#include <algorithm>
#include <optional>

#include "runtime/kernels.hpp"
#include "runtime/scaling.hpp"

namespace wearline::detail {
namespace {

constexpr double neutral_factor = 1;

/// Calls visit(place) for each term of one entry of a step's result.
template <typename Visit>
void for_each_term(const Pairing& pairing, std::size_t entry, std::vector<Axis>& summed,
                   const Visit& visit) {
  Offsets start{};
  summed.clear();
  for (const Axis& axis : pairing.axes) {
    if (axis.strides.out == 0) {
      summed.push_back(axis);
    } else {
      start = moved(start, axis.strides, entry / axis.strides.out % axis.size);
    }
  }
  if (!pairing.joins) {
    for_each_place(summed, start, visit);
    return;
  }
  for (const Offsets& join :
       std::ranges::equal_range(*pairing.joins, entry - start.out, {}, &Offsets::out)) {
    for_each_place(summed, moved(start, join), visit);
  }
}

}  // namespace

void Evaluation::start(const Program& program) {
  program_ = &program;
  if (arena_.size() < program.arena) {
    arena_ = Buffer();
    arena_ = Buffer(program.arena);
    // NOLINTNEXTLINE(*-avoid-c-arrays)
    exponents_ = std::make_unique_for_overwrite<std::int64_t[]>(program.arena);
  }
  views_.resize(std::max(views_.size(), program.sizes.size()));
  filled_.resize(std::max(filled_.size(), program.tree.one));
  views_[program.tree.one] = {.values = {&neutral_factor, 1}};
}

std::span<double> Evaluation::fill(std::size_t leaf, std::size_t size) {
  filled_[leaf].resize(size);
  views_[leaf] = {.values = filled_[leaf]};
  return filled_[leaf];
}

void Evaluation::run(std::size_t begin, std::size_t end, Reduction reduction) {
  for (const Operation& operation : std::span(program_->operations).subspan(begin, end - begin)) {
    const auto [out, left, right] = operation.slots;
    const Room room{.values = {arena_.data() + program_->places[out], program_->sizes[out]},
                    .exponents = exponents_.get() + program_->places[out]};
    views_[out] = multiply(operation.nest, reduction, views_[left], views_[right], room, means_);
    means_.worker->advance(64);
  }
}

double Evaluation::log_of(std::span<const std::size_t> roots) const {
  double sum = 0;
  for (const std::size_t root : roots) {
    sum += views_[root].at(0).log();
  }
  return sum;
}

double Evaluation::forward(Reduction reduction) {
  run(0, program_->tree.steps.size(), reduction);
  return log_of(program_->tree.roots);
}

double Evaluation::log_apart_from_exports() const {
  return log_of(std::span(program_->tree.roots).first(program_->tree.open_roots));
}

void Evaluation::backward(std::span<const Tensor> export_adjoints) {
  for (std::size_t index = 0; index < export_adjoints.size(); ++index) {
    views_[program_->export_adjoints[index]] = export_adjoints[index].view();
  }
  run(export_adjoints.empty() ? program_->tree.steps.size() : program_->exports_done,
      program_->operations.size(), Reduction::sum);
}

std::vector<Tensor> Evaluation::copy(std::span<const std::size_t> slots) const {
  std::vector<Tensor> copies;
  copies.reserve(slots.size());
  for (const std::size_t slot : slots) {
    copies.emplace_back(views_[slot]);
  }
  return copies;
}

void Evaluation::trace(Random* random, std::vector<std::size_t>& entries, Worker& worker) const {
  const Tree& tree = program_->tree;
  entries.assign(tree.layouts.size(), 0);
  std::vector<Axis> summed;
  for (std::size_t index = tree.steps.size(); index-- > 0;) {
    const Tree::Step& step = tree.steps[index];
    const Wide whole = views_[step.tables.out].at(entries[step.tables.out]);
    double rest = random == nullptr ? 0 : random->uniform() * whole.fraction;
    double largest = 0;
    std::size_t terms = 0;
    for_each_term(step.pairing, entries[step.tables.out], summed, [&](const Offsets& place) {
      const Wide left = views_[step.tables.left].at(place.left);
      const Wide right = views_[step.tables.right].at(place.right);
      const double term = left.fraction * right.fraction *
                          power_of_two(left.exponent + right.exponent - whole.exponent);
      if (random == nullptr ? term > largest : term > 0 && rest >= 0) {
        entries[step.tables.left] = place.left;
        entries[step.tables.right] = place.right;
        largest = term;
        rest -= term;
      }
      ++terms;
    });
    worker.advance(8 * terms);
  }
}

void for_each_case(const Batch& batch, const Execution& execution,
                   const std::function<void(std::size_t, std::size_t, Evaluation&)>& task) {
  require_memory(batch.shared_bytes + batch.run_bytes, "the query", execution);
  const double fitting = (memory_limit(execution) - batch.shared_bytes) / (batch.run_bytes + 1);
  // A small job is not worth a thread.
  const std::size_t chunks = std::min(
      {batch.cases, batch.chunks, static_cast<std::size_t>(1 + std::min(batch.terms / 1e5, 1e9))});
  Execution outer = execution;
  outer.threads =
      std::min(thread_count(chunks, execution), static_cast<std::size_t>(std::max(fitting, 1.0)));
  const std::size_t inner = outer.threads == 1 ? execution.threads : 1;
  TileKernel* kernel = active_kernels().tile;
  std::vector<std::optional<Evaluation>> evaluations(outer.threads);
  parallel_for(chunks, outer, [&](std::size_t chunk, Worker& worker) {
    std::optional<Evaluation>& kept = evaluations[worker.index()];
    Evaluation& evaluation =
        kept ? *kept : kept.emplace(Means{.worker = &worker, .threads = inner, .kernel = kernel});
    const auto start = [&](std::size_t boundary) {
      return (boundary * (batch.cases / chunks)) + std::min(boundary, batch.cases % chunks);
    };
    for (std::size_t index = start(chunk); index < start(chunk + 1); ++index) {
      task(chunk, index, evaluation);
    }
  });
}

}  // namespace wearline::detail
