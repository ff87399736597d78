// The Viterbi algorithm: every block is scored, and the best one is then traced back.
#include "wearline/likeliest_path.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numbers>
#include <span>

#include "grid/block.hpp"
#include "runtime/parallel.hpp"
#include "runtime/scaling.hpp"

namespace wearline {
namespace {

constexpr double impossible = -std::numeric_limits<double>::infinity();

/// For each state, the probability of the best path that ends there.
class Scores {
 public:
  Scores(const Chain& chain, std::size_t block)
      : values_(chain.initial(block).begin(), chain.initial(block).end()), next_(chain.states()) {}

  void weigh(const Evidence::Row& likelihood) {
    for (std::size_t state = 0; state < values_.size(); ++state) {
      values_[state] *= likelihood.values[state] * likelihood.factor;
    }
    exponent_ += likelihood.exponent;
    rescale();
  }

  /// Writes each state's best predecessor to `sources`, unless that is empty.
  void advance(const detail::StoredMatrix& matrix, std::span<std::uint32_t> sources) {
    for (std::size_t state = 0; state < values_.size(); ++state) {
      double best = 0;
      std::size_t source = 0;
      matrix.for_each_input(state, [&](std::size_t input, double weight) {
        if (values_[input] * weight > best) {
          best = values_[input] * weight;
          source = input;
        }
      });
      next_[state] = best;
      if (!sources.empty()) {
        sources[state] = static_cast<std::uint32_t>(source);
      }
    }
    values_.swap(next_);
    rescale();
  }

  [[nodiscard]] std::size_t best_state() const {
    return static_cast<std::size_t>(std::ranges::max_element(values_) - values_.begin());
  }

  [[nodiscard]] double best_log() const {
    return std::log(values_[best_state()]) + (static_cast<double>(exponent_) * std::numbers::ln2);
  }

 private:
  void rescale() {
    const double peak = std::ranges::max(values_);
    const std::int64_t shift = peak > 0 ? detail::exponent_of(peak) : 0;
    for (double& value : values_) {
      value *= detail::power_of_two(-shift);
    }
    exponent_ += shift;
  }

  std::vector<double> values_;
  std::vector<double> next_;
  std::int64_t exponent_ = 0;
};

/// `sources` is [steps, states], or empty if only the score is wanted.
Scores score(const Chain& chain, const Evidence& evidence, std::size_t asset, std::size_t block,
             std::span<std::uint32_t> sources, detail::Worker& worker) {
  Scores scores(chain, block);
  const auto findings = evidence.findings(asset);
  auto finding = findings.begin();
  Buffer spare(detail::padded(chain.states()));
  for (std::size_t slice = 0; slice <= chain.steps(); ++slice) {
    for (; finding != findings.end() && finding->slice == slice; ++finding) {
      scores.weigh(evidence.row(finding->likelihood, block, spare.data()));
    }
    if (slice < chain.steps()) {
      const auto& matrix = chain.transition(slice).block(block).forward();
      scores.advance(matrix, sources.empty()
                                 ? sources
                                 : sources.subspan(slice * chain.states(), chain.states()));
      worker.advance(matrix.entries());
    }
  }
  return scores;
}

}  // namespace

std::vector<Path> likeliest_paths(const Chain& chain, const Evidence& evidence,
                                  const Execution& execution) {
  evidence.check_against(chain);
  const std::size_t assets = evidence.assets();
  const std::size_t blocks = chain.blocks();
  const auto real = [](std::size_t count) { return static_cast<double>(count); };
  require_memory((real(assets) * real(blocks + chain.steps() + 1) * sizeof(double)) +
                     (real(detail::thread_count(assets, execution)) * real(chain.steps()) *
                      real(chain.states()) * sizeof(std::uint32_t)),
                 "the likeliest path", execution);

  std::vector<double> block_scores(assets * blocks);
  if (blocks > 1) {
    detail::parallel_for(assets * blocks, execution, [&](std::size_t task, auto& worker) {
      block_scores[task] =
          std::log(chain.block_weight(task % blocks)) +
          score(chain, evidence, task / blocks, task % blocks, {}, worker).best_log();
    });
  }

  std::vector<Path> paths(assets);
  detail::parallel_for(assets, execution, [&](std::size_t asset, auto& worker) {
    const auto asset_scores = std::span(block_scores).subspan(asset * blocks, blocks);
    Path& path = paths[asset];
    path.block =
        static_cast<std::size_t>(std::ranges::max_element(asset_scores) - asset_scores.begin());
    std::vector<std::uint32_t> sources(chain.steps() * chain.states());
    const Scores scores = score(chain, evidence, asset, path.block, sources, worker);
    path.log_probability = std::log(chain.block_weight(path.block)) + scores.best_log();
    if (path.log_probability == impossible) {
      return;
    }
    path.states.assign(chain.steps() + 1, scores.best_state());
    for (std::size_t step = chain.steps(); step-- > 0;) {
      path.states[step] = sources[(step * chain.states()) + path.states[step + 1]];
    }
  });
  return paths;
}

}  // namespace wearline
