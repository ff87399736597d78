// A hidden Markov chain with fixed parameters, and the evidence on a batch of assets.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "wearline/buffer.hpp"
#include "wearline/transition.hpp"

namespace wearline {

namespace detail {
struct Kernels;
}

/// A block is drawn once, by `block_weights`, and the state then moves within it.
/// Slices are numbered 0 to steps(); step k leads from slice k to slice k + 1.
class Chain {
 public:
  /// `initial` has the shape [1, states] or [blocks, states]. Step k takes
  /// `transitions[schedule[k]]`. Distributions must sum to 1 within 1e-6.
  Chain(std::size_t states, std::vector<double> block_weights, std::vector<double> initial,
        std::vector<Transition> transitions, std::vector<std::size_t> schedule);

  [[nodiscard]] std::size_t states() const { return states_; }
  [[nodiscard]] std::size_t blocks() const { return block_weights_.size(); }
  [[nodiscard]] std::size_t steps() const { return schedule_.size(); }
  [[nodiscard]] double block_weight(std::size_t block) const { return block_weights_[block]; }
  [[nodiscard]] std::span<const double> initial(std::size_t block) const {
    return std::span(initial_).subspan(initial_.size() == states_ ? 0 : block * states_, states_);
  }
  [[nodiscard]] const Transition& transition(std::size_t step) const {
    return transitions_[schedule_[step]];
  }

 private:
  std::size_t states_;
  std::vector<double> block_weights_;
  std::vector<double> initial_;
  std::vector<Transition> transitions_;
  std::vector<std::size_t> schedule_;
};

/// One likelihood, applied at one slice.
struct Finding {
  std::size_t slice = 0;
  std::size_t likelihood = 0;
};

/// Likelihoods, which assets may share, and each asset's findings.
class Evidence {
 public:
  Evidence(std::size_t blocks, std::size_t states);

  /// `values` has the shape [rows, columns], with rows 1 or blocks, and columns 1 or states.
  /// Returns the index by which findings refer to it.
  std::size_t add_likelihood(std::span<const double> values, std::size_t rows, std::size_t columns);

  /// Gives each state the value that readings are of.
  void set_values(std::span<const double> values);
  /// Adds the likelihood of a reading with normal error, which is worked out when it is needed.
  std::size_t add_reading(double value, double sd);

  /// `findings` are in order of slice; several may share one. Returns the asset's index.
  std::size_t add_asset(std::span<const Finding> findings);

  [[nodiscard]] std::size_t assets() const { return asset_starts_.size() - 1; }
  [[nodiscard]] std::size_t total_findings() const { return findings_.size(); }
  /// Where an asset's findings start in the list of all findings.
  [[nodiscard]] std::size_t first_finding(std::size_t asset) const { return asset_starts_[asset]; }
  [[nodiscard]] std::span<const Finding> findings(std::size_t asset) const {
    return std::span(findings_).subspan(asset_starts_[asset],
                                        asset_starts_[asset + 1] - asset_starts_[asset]);
  }

  /// Throws InputError unless the shapes and slices fit `chain`.
  void check_against(const Chain& chain) const;

  /// For the core's own algorithms: the likelihood is values[state] * factor * 2^exponent.
  struct Row {
    const double* values;
    double factor;
    std::int64_t exponent;
  };
  /// That of a reading is written to `spare`, which holds the states padded to a multiple of 8.
  [[nodiscard]] Row row(std::size_t likelihood, std::size_t block, double* spare) const {
    if (entries_[likelihood].sd > 0) {
      return reading_row(entries_[likelihood], spare);
    }
    const Likelihood& table = likelihoods_[entries_[likelihood].table];
    const std::size_t index = table.exponents.size() == 1 ? 0 : block;
    return {.values =
                table.stride > 0 ? table.values.data() + (index * table.stride) : constant_.data(),
            .factor = table.stride > 0 ? 1 : table.values[index],
            .exponent = table.exponents[index]};
  }
  /// The likelihood 1, with an exponent of 0.
  [[nodiscard]] Row unit() const;

 private:
  struct Likelihood {
    Buffer values;
    std::vector<int> exponents;
    std::size_t stride = 0;  ///< between rows; 0 if a row is one value for all states
  };

  /// A reading, or else, if `sd` is 0, a table in `likelihoods_`.
  struct Entry {
    double value;
    double sd;
    std::size_t table;
  };

  [[nodiscard]] Row reading_row(const Entry& reading, double* spare) const;

  std::size_t blocks_;
  std::size_t states_;
  Buffer constant_;
  std::vector<double> values_;  ///< padded
  std::vector<double> sorted_values_;
  double spacing_ = 0;  ///< unless the values ascend evenly
  const detail::Kernels* kernels_ = nullptr;
  std::vector<Entry> entries_;
  std::vector<Likelihood> likelihoods_;
  std::vector<Finding> findings_;
  std::vector<std::size_t> asset_starts_{0};
};

}  // namespace wearline
