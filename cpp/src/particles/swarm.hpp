// The particles of one run: their states, weights and draws.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "probability/random.hpp"
#include "wearline/particles.hpp"

namespace wearline::detail {

/// The particles from `first` on.
struct Group {
  std::size_t index;
  std::size_t first;
  std::size_t count;

  [[nodiscard]] std::span<double> of(Buffer& values, std::size_t offset = 0) const {
    return {values.data() + offset + first, count};
  }
};

using GroupJob = std::function<void(const Group&)>;

/// Calls a model on all particles, and checks what it gives.
class Simulator {
 public:
  Simulator(const ParticleModel& model, const ParticleOptions& options, Execution execution);

  [[nodiscard]] const ParticleShape& shape() const { return shape_; }
  [[nodiscard]] std::size_t count() const { return starts_.back(); }
  [[nodiscard]] std::size_t groups() const { return starts_.size() - 1; }
  [[nodiscard]] std::span<const std::size_t> starts() const { return starts_; }

  /// `before` and `after` are run on each group, while it is in cache if the model allows.
  void advance(std::size_t slice, Buffer& state, const Buffer& draws, const GroupJob& before = {});
  void weigh(std::size_t finding, const Buffer& state, Buffer& logs, const GroupJob& after = {});
  void for_each(const GroupJob& job);

  /// The draws of a slice do not depend on what came before it; other streams are numbered.
  [[nodiscard]] Random slice_stream(std::size_t slice, const Group& group) const {
    return Random(seed_, 2 * ((slice * groups()) + group.index));
  }
  [[nodiscard]] Random stream(std::uint64_t number, const Group& group) const {
    return Random(seed_, (2 * ((number * groups()) + group.index)) + 1);
  }
  std::uint64_t new_stream() { return streams_++; }

 private:
  void call(const GroupJob& before, const GroupJob& model, const GroupJob& after);

  const ParticleModel* model_;
  ParticleShape shape_;
  Execution execution_;
  std::vector<std::size_t> starts_;
  std::uint64_t seed_;
  std::uint64_t streams_ = 0;
  std::size_t work_ = 0;
};

/// The draws of each slice so far. Resampling is only noted, and carried out when they are needed.
class Lineage {
 public:
  /// Unless `whole`, only the draws of slice 0 and of the latest one are kept.
  Lineage(Simulator& simulator, bool whole) : simulator_(&simulator), whole_(whole) {}

  /// Makes room for the next slice.
  Buffer& extend();
  void resampled(const std::vector<std::size_t>& ancestors);
  /// Returns the draws of the present particles, by slice.
  std::vector<Buffer>& resolved();
  /// The effective number of distinct draws at a slice, which must be 0 or resolved.
  [[nodiscard]] double distinct(std::size_t slice, const Buffer& weights) const;

 private:
  Simulator* simulator_;
  bool whole_;
  std::size_t slices_ = 0;
  std::vector<Buffer> draws_;
  /// For each slice, the ancestors that the resamplings at it come to; empty if there were none.
  std::vector<std::vector<std::size_t>> ancestors_;
};

/// Replaces each particle's values in all columns by those of its ancestor.
void inherit(Simulator& simulator, const std::vector<std::size_t>& ancestors, Buffer& columns,
             Buffer& spare);

struct Swarm {
  Buffer state;        ///< [states, count]
  Buffer log_weights;  ///< up to a term for each group
  Buffer weights;
  Buffer earlier;  ///< each path's log likelihood before the latest finding, if there are moves
  Buffer latest;   ///< and that of the latest
};

}  // namespace wearline::detail
