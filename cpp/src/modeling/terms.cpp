#include "modeling/terms.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <span>

namespace wearline::detail {

std::size_t TermList::listed(const Term& term) {
  const auto [place, is_new] = places_.emplace(term, terms_.size());
  if (is_new) {
    terms_.push_back(term);
  }
  return place->second;
}

std::size_t TermList::constant(double value) {
  return listed({.content = std::bit_cast<std::uint64_t>(value)});
}

std::size_t TermList::variable(std::string_view name) {
  const auto number = static_cast<std::size_t>(std::ranges::find(names_, name) - names_.begin());
  if (number == names_.size()) {
    names_.emplace_back(name);
  }
  return listed({.operation = Arithmetic::variable, .content = number});
}

std::size_t TermList::apply(Arithmetic operation, std::array<std::size_t, 3> operands) {
  const auto is = [&](double value) {
    return terms_[operands[1]] == Term{.content = std::bit_cast<std::uint64_t>(value)};
  };
  // An operation undoes its inverse, and the result is then exact.
  const Term inner = terms_[operands[0]];
  if ((operation == Arithmetic::negate && inner.operation == Arithmetic::negate) ||
      (operation == Arithmetic::log1p && inner.operation == Arithmetic::expm1)) {
    return inner.operands[0];
  }
  // The common powers are exact this way, and several times as fast.
  if (operation == Arithmetic::power && is(0.5)) {
    return listed({.operation = Arithmetic::sqrt, .operands = {operands[0]}});
  }
  if (operation == Arithmetic::power && (is(2) || is(3) || is(4))) {
    const auto product = [this](std::size_t one, std::size_t other) {
      return listed({.operation = Arithmetic::multiply, .operands = {one, other}});
    };
    const std::size_t square = product(operands[0], operands[0]);
    return is(2) ? square : product(square, is(3) ? operands[0] : square);
  }
  return listed({.operation = operation, .operands = operands});
}

std::vector<bool> TermList::sources(std::size_t result) const {
  std::vector<bool> is_needed(terms_.size());
  is_needed[result] = true;
  for (std::size_t place = result + 1; place-- > 0;) {
    for (std::size_t operand = 0; is_needed[place] && operand < terms_[place].arity(); ++operand) {
      is_needed[terms_[place].operands.at(operand)] = true;
    }
  }
  return is_needed;
}

std::optional<double> TermList::constant_in(std::size_t term) const {
  const bool is_constant = terms_[term].operation == Arithmetic::constant;
  return is_constant ? std::optional(std::bit_cast<double>(terms_[term].content)) : std::nullopt;
}

double TermList::slope(std::size_t result, std::size_t variable) const {
  constexpr double bent = std::numeric_limits<double>::quiet_NaN();
  std::vector<double> slopes(result + 1);
  for (std::size_t place = variable; place <= result; ++place) {
    const Term& term = terms_[place];
    const auto [one, other, third] = term.operands;
    if (std::ranges::all_of(std::span(term.operands).first(term.arity()),
                            [&](std::size_t source) { return slopes[source] == 0; })) {
      slopes[place] = place == variable ? 1 : 0;
      continue;
    }
    switch (term.operation) {
      case Arithmetic::negate:
        slopes[place] = -slopes[one];
        break;
      case Arithmetic::add:
        slopes[place] = slopes[one] + slopes[other];
        break;
      case Arithmetic::subtract:
        slopes[place] = slopes[one] - slopes[other];
        break;
      case Arithmetic::multiply:
        slopes[place] = (slopes[one] + slopes[other]) *
                        constant_in(one).value_or(constant_in(other).value_or(bent));
        break;
      case Arithmetic::divide:
        slopes[place] = slopes[one] / constant_in(other).value_or(bent);
        break;
      default:
        slopes[place] = bent;
    }
  }
  return slopes[result];
}

std::size_t TermList::insert(const Expression& expression, const Bindings& bindings) {
  return insert(*expression.terms_, expression.terms_->terms_.size() - 1, bindings);
}

std::size_t TermList::insert(const TermList& other, std::size_t result, const Bindings& bindings) {
  const std::vector<bool> is_needed = other.sources(result);
  std::vector<std::size_t> places(result + 1);
  for (std::size_t place = 0; place <= result; ++place) {
    Term term = other.terms_[place];
    if (!is_needed[place]) {
      continue;
    }
    if (term.operation == Arithmetic::variable) {
      const std::string& name = other.names_[term.content];
      const auto bound = bindings.find(name);
      places[place] = bound == bindings.end() ? variable(name) : bound->second;
      continue;
    }
    for (std::size_t operand = 0; operand < term.arity(); ++operand) {
      term.operands.at(operand) = places[term.operands.at(operand)];
    }
    places[place] = term.arity() == 0 ? listed(term) : apply(term.operation, term.operands);
  }
  return places[result];
}

}  // namespace wearline::detail
