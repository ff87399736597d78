// The forward and backward passes: spans of steps, in segments between checkpoints.
#include "grid/sweep.hpp"

#include <algorithm>
#include <array>

#include "grid/block.hpp"
#include "grid/lane_scales.hpp"

namespace wearline::detail {
namespace {

/// Steps that share a table and have no finding between them.
struct Span {
  std::size_t from;
  std::size_t steps;
};

std::size_t history_rows(Depth depth, const SweepPlan& plan) {
  return depth == Depth::smooth ? plan.segment : 0;
}

class Sweep {
 public:
  Sweep(const SweepJob& job, std::size_t first_asset, std::span<Marginals> marginals,
        double* workspace, Worker& worker)
      : job_(job),
        chain_(*job.chain),
        worker_(worker),
        scales_(job, first_asset, marginals),
        row_size_(job.states * lanes),
        filtering_(job.query->depth != Depth::evidence),
        row_(workspace),
        message_(row_ + row_size_),
        slab_(message_ + row_size_),
        history_(slab_ + (longest_span * row_size_)),
        checkpoints_(history_ + (history_rows(job.query->depth, job.plan) * row_size_)) {
    std::vector<bool> breaks(chain_.steps() + 1);
    for (std::size_t asset = first_asset; asset < first_asset + marginals.size(); ++asset) {
      for (const Finding& finding : job.evidence->findings(asset)) {
        breaks[finding.slice] = true;
        last_ = std::max(last_, finding.slice);
      }
    }
    smoothing_ = job.query->depth == Depth::smooth && last_ > 0;
    for (std::size_t from = 0; from < last_; from += job.plan.segment) {
      segments_.push_back(cut(from, std::min(last_, from + job.plan.segment), breaks));
    }
    forecast_ = cut(last_, filtering_ ? chain_.steps() : last_, breaks);
  }

  /// Runs `count` blocks from `block` on; if the lanes are assets, that is one.
  void run(std::size_t block, std::size_t count) {
    block_ = block;
    transition_ = nullptr;
    scales_.start(block, count, row_);
    scales_.observe(0, row_);
    worker_.advance(row_size_);
    for (std::size_t index = 0; index < segments_.size(); ++index) {
      const bool last = index + 1 == segments_.size();
      if (smoothing_ && !last) {
        std::copy_n(row_, row_size_, checkpoints_ + (index * row_size_));
      }
      forward(segments_[index], filtering_, smoothing_ && last);
    }
    if (smoothing_) {
      std::copy_n(row_, row_size_, message_);
    }
    if (filtering_) {
      forward(forecast_, true, false);
      const Span last{.from = chain_.steps(), .steps = 1};
      Sums sums = scales_.filtered_sums();
      job_.kernels->add_row(row_, job_.states, over(last, sums));
      collect(last, sums);
      watch(last, row_);
    }
    if (smoothing_) {
      smooth();
    }
  }

 private:
  [[nodiscard]] std::vector<Span> cut(std::size_t from, std::size_t to,
                                      const std::vector<bool>& breaks) const {
    std::vector<Span> spans;
    while (from < to) {
      const Transition& transition = chain_.transition(from);
      std::size_t end = from + 1;
      while (transition.is_triangular() && end < to && !breaks[end] &&
             &chain_.transition(end) == &transition) {
        ++end;
      }
      for (std::size_t left = divide_up(end - from, longest_span); left > 0; --left) {
        spans.push_back({.from = from, .steps = divide_up(end - from, left)});
        from += spans.back().steps;
      }
    }
    return spans;
  }

  [[nodiscard]] const Block& table(const Span& span) {
    if (const Transition* wanted = &chain_.transition(span.from); wanted != transition_) {
      transition_ = wanted;
      table_ = job_.plan.lanes_are_assets ? &wanted->block(block_) : &wanted->pack(block_ / lanes);
    }
    return *table_;
  }

  /// Tiles double a table's memory, so a chain of many blocks goes without.
  [[nodiscard]] Matrix view(const StoredMatrix& matrix, const Span& span) const {
    const bool tiled = span.steps == 1 && job_.plan.lanes_are_assets && chain_.blocks() == 1;
    return tiled ? matrix.tiled_view() : matrix.view();
  }

  const Sums& over(const Span& span, Sums& sums) {
    for (std::size_t step = 0; step < span.steps; ++step) {
      sums.offsets[step] = job_.offset(span.from + step);
    }
    sums.count = job_.functions.size() / job_.states;
    sums.functions = job_.functions.data();
    expectations_.assign(span.steps * sums.count * lanes, 0.0);
    sums.expectations = expectations_.data();
    return sums;
  }

  /// Adds the expectations that a kernel has left to the rows.
  void collect(const Span& span, const Sums& sums) const {
    for (std::size_t step = 0; step < span.steps && sums.count > 0; ++step) {
      for (std::size_t lane = 0; lane < lanes && sums.offsets[step] != Sums::skip; ++lane) {
        for (std::size_t index = 0; index < sums.count && sums.rows[lane] != nullptr; ++index) {
          sums.rows[lane][sums.offsets[step] + index] +=
              sums.scales[lane] * expectations_[(((step * sums.count) + index) * lanes) + lane];
        }
      }
    }
  }

  void watch(const Span& span, const double* slab) const {
    if (!job_.query->watched.empty()) {
      scales_.watch(span.from, span.steps, slab);
    }
  }

  [[nodiscard]] double* history(std::span<const Span> segment, const Span& span) const {
    return history_ + ((span.from - segment.front().from) * row_size_);
  }

  void forward(std::span<const Span> spans, bool summing, bool keep_history) {
    for (const Span& span : spans) {
      const StoredMatrix& matrix = table(span).forward();
      double* slab = keep_history ? history(spans, span) : slab_;
      if (summing) {
        Sums sums = scales_.filtered_sums();
        job_.kernels->forward(view(matrix, span), span.steps, row_, slab, &over(span, sums));
        collect(span, sums);
        watch(span, slab);
      } else {
        job_.kernels->forward(view(matrix, span), span.steps, row_, slab, nullptr);
      }
      scales_.observe(span.from + span.steps, row_);
      worker_.advance(matrix.entries() * span.steps);
    }
  }

  /// The last segment's history is still there; each earlier one is computed again.
  void smooth() {
    Sums sums = scales_.start_backward(message_);
    for (std::size_t index = segments_.size(); index-- > 0;) {
      const std::span<const Span> spans = segments_[index];
      if (index + 1 < segments_.size()) {
        std::copy_n(checkpoints_ + (index * row_size_), row_size_, row_);
        scales_.seek(spans.front().from);
        forward(spans, false, true);
      }
      for (std::size_t count = spans.size(); count-- > 0;) {
        const Span& span = spans[count];
        scales_.unobserve(span.from + span.steps, message_);
        backward(span, history(spans, span), sums);
      }
    }
  }

  void backward(const Span& span, double* slab, Sums& sums) {
    const std::size_t size = span.steps * lanes;
    const std::span<const std::size_t> watched = job_.posterior->watched_smoothed.size() > 0
                                                     ? std::span(job_.query->watched)
                                                     : std::span<const std::size_t>();
    watched_forward_.clear();
    for (const std::size_t state : watched) {
      watched_forward_.insert(watched_forward_.end(), slab + (state * size),
                              slab + ((state + 1) * size));
    }
    const StoredMatrix& matrix = table(span).backward();
    job_.kernels->backward(view(matrix, span), span.steps, message_, slab, row_, over(span, sums));
    collect(span, sums);
    worker_.advance(matrix.entries() * span.steps);

    for (std::size_t step = 0; step < span.steps && !watched.empty(); ++step) {
      std::array<double, lanes> products{};
      for (std::size_t index = 0; index < watched.size(); ++index) {
        const double* message = step == 0 ? message_ + (watched[index] * lanes)
                                          : slab + (watched[index] * size) + ((step - 1) * lanes);
        for (std::size_t lane = 0; lane < lanes; ++lane) {
          products[lane] +=
              watched_forward_[(index * size) + (step * lanes) + lane] * message[lane];
        }
      }
      scales_.watch_smoothed(span.from + step, products);
    }
  }

  const SweepJob& job_;
  const Chain& chain_;
  Worker& worker_;
  LaneScales scales_;
  std::size_t row_size_;
  bool filtering_;
  bool smoothing_ = false;
  std::size_t last_ = 0;  ///< the last slice with a finding in any lane
  std::size_t block_ = 0;
  const Transition* transition_ = nullptr;  ///< the last one used, and its table for these lanes
  const Block* table_ = nullptr;
  std::vector<std::vector<Span>> segments_;
  std::vector<Span> forecast_;
  std::vector<double> watched_forward_;
  std::vector<double> expectations_;
  double* row_;
  double* message_;
  double* slab_;  ///< for a pass that keeps no history
  double* history_;
  double* checkpoints_;
};

}  // namespace

std::size_t workspace_size(const Chain& chain, Depth depth, const SweepPlan& plan) {
  const std::size_t checkpoints = depth == Depth::smooth ? chain.steps() / plan.segment : 0;
  return (2 + longest_span + history_rows(depth, plan) + checkpoints) * padded(chain.states()) *
         lanes;
}

void sweep(const SweepJob& job, std::size_t first_asset, std::span<Marginals> marginals,
           std::size_t first_block, std::size_t end_block, double* workspace, Worker& worker) {
  Sweep pass(job, first_asset, marginals, workspace, worker);
  const std::size_t count = job.plan.lanes_are_assets ? 1 : lanes;
  for (std::size_t block = first_block; block < end_block; block += count) {
    pass.run(block, std::min(count, end_block - block));
  }
}

}  // namespace wearline::detail
