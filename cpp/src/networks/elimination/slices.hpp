// The programs of a dynamic network's slices. Slices of the same shape share one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "networks/elimination/evaluation.hpp"
#include "wearline/dynamic_network.hpp"
#include "wearline/observations.hpp"

namespace wearline::detail {

enum class Purpose : std::uint8_t { filter, smooth, count };

/// Its leaves are the tables of `nodes`, the likelihoods of the observable nodes, and the messages
/// from the slice before. Its exports are the messages to the slice after.
struct Slice {
  Scope nodes;
  /// The places among the targets that the program's marginals are for.
  Scope places;
  /// The variables of each export, as the next slice numbers them.
  std::vector<Scope> messages;
  /// Slices with the same `messages` have the same number here.
  std::size_t shape;
  double message_bytes;
  Program program;
};

class Slices {
 public:
  /// `runs` is about the number of slices that will be run.
  Slices(DynamicNetwork network, Purpose purpose, std::span<const std::size_t> targets,
         std::span<const Known> known, double runs);

  /// Plans slice `index`, if none of its shape has been. `before` is null for the first.
  const Slice& plan(const Slice* before, std::size_t index, const Execution& execution);

  /// Starts `evaluation` on slice `index`, whose observations are in `row`.
  void load(Evaluation& evaluation, const Slice& slice, std::size_t index,
            std::span<const Tensor> messages, const Observations& observations,
            std::size_t row) const;

  [[nodiscard]] const DynamicNetwork& network() const { return network_; }
  [[nodiscard]] double bytes() const { return bytes_; }

 private:
  /// A table has the node as a parent `lag` slices back, in the slices from `start` to before
  /// `end`.
  struct Use {
    std::size_t lag;
    std::size_t start;
    std::size_t end;
  };

  void add_uses(std::size_t node);
  /// Whether a slice after `index` needs what `node` was `lag` slices before `index`.
  [[nodiscard]] bool is_needed(std::size_t node, std::size_t lag, std::size_t index) const;
  Slice make(const Slice* before, std::size_t index, Scope kept, const Execution& execution);

  DynamicNetwork network_;
  Purpose purpose_;
  Scope targets_;
  Scope observable_;
  double runs_;
  /// The nodes that bear on a target or an observation.
  Scope relevant_;
  std::vector<std::vector<Use>> uses_;
  std::size_t longest_lag_ = 1;
  /// For each variable of a slice.
  std::vector<std::size_t> states_;
  /// For each stage, the first one with the same variables and pattern.
  std::vector<std::size_t> twins_;
  std::map<std::vector<Scope>, std::size_t> shapes_;
  std::map<Scope, std::unique_ptr<const Slice>> planned_;
  Scope key_;
  double bytes_ = 0;
};

}  // namespace wearline::detail
