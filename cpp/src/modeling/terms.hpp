// Formulas as a list of operations, each on earlier ones. No operation is listed twice, so formulas
// in one list share what they have in common.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "modeling/arithmetic.hpp"
#include "wearline/expression.hpp"

namespace wearline::detail {

struct Term {
  Arithmetic operation = Arithmetic::constant;
  std::array<std::size_t, 3> operands{};
  /// The bits of a constant, or the number of a variable.
  std::uint64_t content = 0;

  [[nodiscard]] std::size_t arity() const {
    if (operation < Arithmetic::add) {
      return operation < Arithmetic::negate ? 0 : 1;
    }
    return operation < Arithmetic::where ? 2 : 3;
  }
  auto operator<=>(const Term&) const = default;
};

/// The terms that some names stand for.
using Bindings = std::map<std::string, std::size_t, std::less<>>;

/// Each function returns the number of a term.
class TermList {
 public:
  std::size_t constant(double value);
  std::size_t variable(std::string_view name);
  std::size_t apply(Arithmetic operation, std::array<std::size_t, 3> operands);
  /// A name that is not bound is a variable.
  std::size_t parse(std::string_view text, const Bindings& bindings = {});
  std::size_t insert(const Expression& expression, const Bindings& bindings = {});
  /// Copies one term of another list, with those that it needs.
  std::size_t insert(const TermList& other, std::size_t result, const Bindings& bindings = {});

  [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  /// For each term, whether `result` rests on it.
  [[nodiscard]] std::vector<bool> sources(std::size_t result) const;
  [[nodiscard]] std::optional<double> constant_in(std::size_t term) const;
  /// That of `result` in a variable's term; NaN unless it is plainly the same everywhere.
  [[nodiscard]] double slope(std::size_t result, std::size_t variable) const;

 private:
  std::size_t listed(const Term& term);

  std::vector<Term> terms_;
  std::vector<std::string> names_;
  std::map<Term, std::size_t> places_;
};

}  // namespace wearline::detail
