// Works tables out on demand, and voids them on a change.
#include "decision/ledger.hpp"

#include <algorithm>

namespace wearline::detail {

Ledger::Ledger(const Program& program, const Means& means, const Execution& execution)
    : program_(&program),
      means_(means),
      arena_(program.arena),
      tables_(program.sizes.size()),
      valid_(program.sizes.size()),
      makers_(program.sizes.size()),
      users_(program.sizes.size()) {
  require_memory(program.plan_bytes + (3 * program.run_bytes), "the diagram", execution);
  const std::size_t size = (2 * arena_) + std::ranges::max(program.sizes);
  values_ = Buffer(size);
  exponents_ = std::make_unique_for_overwrite<std::int64_t[]>(size);  // NOLINT(*-avoid-c-arrays)
  for (const Operation& operation : program.operations) {
    makers_[operation.slots.out] = &operation;
    users_[operation.slots.left].push_back(operation.slots.out);
    users_[operation.slots.right].push_back(operation.slots.out);
  }
  static constexpr double one = 1;
  set(program.tree.one, {.weight = {.values = {&one, 1}}, .loss = {}});
}

void Ledger::set(std::size_t leaf, const Weighted& table) {
  tables_[leaf] = table;
  valid_[leaf] = true;
  for (pending_ = users_[leaf]; !pending_.empty();) {
    const std::size_t slot = pending_.back();
    pending_.pop_back();
    if (valid_[slot]) {
      valid_[slot] = false;
      pending_.insert(pending_.end(), users_[slot].begin(), users_[slot].end());
    }
  }
}

const Weighted& Ledger::operator[](std::size_t slot) {
  for (pending_.assign(valid_[slot] ? 0 : 1, slot); !pending_.empty();) {
    const Operation& operation = *makers_[pending_.back()];
    const auto [out, left, right] = operation.slots;
    if (valid_[left] && valid_[right]) {
      run(operation);
      valid_[out] = true;
      pending_.pop_back();
    } else {
      pending_.push_back(valid_[left] ? right : left);
    }
  }
  return tables_[slot];
}

void Ledger::run(const Operation& operation) {
  const std::size_t out = operation.slots.out;
  const auto room = [&](std::size_t place) {
    return Room{.values = {values_.data() + place, program_->sizes[out]},
                .exponents = exponents_.get() + place};
  };
  const auto product = [&](const TensorView& first, const TensorView& second,
                           const Room& destination) {
    return multiply(operation.nest, Reduction::sum, first, second, destination, means_);
  };
  const Weighted& left = tables_[operation.slots.left];
  const Weighted& right = tables_[operation.slots.right];
  const Room losses = room(arena_ + program_->places[out]);
  Weighted& result = tables_[out];
  result = {.weight = product(left.weight, right.weight, room(program_->places[out])), .loss = {}};
  if (!left.loss.values.empty()) {
    result.loss = product(left.loss, right.weight, losses);
    if (!right.loss.values.empty()) {
      result.loss = add(result.loss, product(left.weight, right.loss, room(2 * arena_)), losses);
    }
  } else if (!right.loss.values.empty()) {
    result.loss = product(left.weight, right.loss, losses);
  }
  means_.worker->advance(200);
}

}  // namespace wearline::detail
