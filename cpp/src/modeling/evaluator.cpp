#include "modeling/evaluator.hpp"

#include <algorithm>
#include <bit>
#include <limits>

namespace wearline::detail {

void apply_in_place(Arithmetic operation, double* values, std::size_t count) {
  const Operand operand{.values = values, .stride = 1};
  const std::array operands{operand, operand, operand};
  active_kernels().arithmetic(operation, operands.data(), values, padded(count));
}

Evaluator::Evaluator(const TermList& list)
    : terms_(&list.terms()), registers_(terms_->size()), users_(terms_->size()) {
  for (std::size_t place = 0; place < terms_->size(); ++place) {
    const Term& term = (*terms_)[place];
    const bool is_constant = term.operation == Arithmetic::constant;
    registers_[place].values = Buffer(lanes, is_constant ? std::bit_cast<double>(term.content) : 0);
    registers_[place].is_current = term.arity() == 0;
    if (term.operation != Arithmetic::variable) {
      continue;
    }
    std::vector<bool> uses(terms_->size());
    uses[place] = true;
    for (std::size_t later = place + 1; later < terms_->size(); ++later) {
      const Term& user = (*terms_)[later];
      if (std::ranges::any_of(std::span(user.operands).first(user.arity()),
                              [&](std::size_t source) { return uses[source]; })) {
        uses[later] = true;
        users_[place].push_back(later);
      }
    }
  }
}

void Evaluator::resize(std::size_t count) {
  count_ = count;
  for (std::size_t place = 0; place < registers_.size(); ++place) {
    Register& held = registers_[place];
    held.is_spread = false;
    if (!held.is_uniform) {
      held.is_uniform = true;
      held.values[0] = std::numeric_limits<double>::quiet_NaN();
      held.is_current = (*terms_)[place].arity() == 0;
    }
  }
}

void Evaluator::reserve(Register& target) const {
  if (target.values.size() < padded(count_)) {
    target.values = Buffer(padded(count_), target.values[0]);
  }
}

void Evaluator::changed(std::size_t variable) {
  registers_[variable].is_spread = false;
  for (const std::size_t user : users_[variable]) {
    registers_[user].is_current = false;
  }
}

void Evaluator::set(std::size_t variable, double value) {
  Register& target = registers_[variable];
  if (!target.is_uniform || target.values[0] != value) {
    std::fill_n(target.values.data(), lanes, value);
    target.is_uniform = true;
    changed(variable);
  }
}

std::span<double> Evaluator::fill(std::size_t variable) {
  Register& target = registers_[variable];
  reserve(target);
  target.is_uniform = false;
  changed(variable);
  return {target.values.data(), count_};
}

void Evaluator::assign(std::size_t variable, std::size_t term) {
  const Operand source = operand(term);
  if (source.stride == 0) {
    set(variable, source.values[0]);
  } else {
    std::copy_n(source.values, padded(count_), fill(variable).data());
  }
}

Operand Evaluator::operand(std::size_t term) {
  Register& target = registers_[term];
  if (!target.is_current) {
    const Term& recipe = (*terms_)[term];
    std::array<Operand, 3> operands{};
    target.is_uniform = true;
    for (std::size_t place = 0; place < operands.size(); ++place) {
      operands.at(place) =
          place < recipe.arity() ? operand(recipe.operands.at(place)) : operands[0];
      target.is_uniform = target.is_uniform && operands.at(place).stride == 0;
    }
    if (!target.is_uniform) {
      reserve(target);
    }
    active_kernels().arithmetic(recipe.operation, operands.data(), target.values.data(),
                                target.is_uniform ? lanes : padded(count_));
    target.is_current = true;
    target.is_spread = false;
  }
  return {.values = target.values.data(), .stride = target.is_uniform ? 0U : 1U};
}

std::span<const double> Evaluator::operator[](std::size_t term) {
  Register& target = registers_[term];
  if (operand(term).stride == 0 && !target.is_spread) {
    reserve(target);
    std::fill_n(target.values.data() + 1, padded(count_) - 1, target.values[0]);
    target.is_spread = true;
  }
  return {target.values.data(), count_};
}

}  // namespace wearline::detail
