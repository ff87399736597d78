// Formulas of named variables, which are parsed from text and evaluated with vector instructions.
//
// The grammar has numbers, names, + - * /, ^ or ** for a power, < <= > >= (which give 1 or 0),
// parentheses, the constant pi and the calls of expression_functions(). Nothing else is read, and
// nothing is ever executed as code.
#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "wearline/execution.hpp"
#include "wearline/formula.hpp"

namespace wearline {
namespace detail {
class TermList;
}  // namespace detail

constexpr std::size_t most_formula_characters = 2000;
constexpr std::size_t most_formula_depth = 40;
/// Distinct operations in a formula, with those of the formulas that were put into it.
constexpr std::size_t most_formula_terms = 2000;

/// The names that a formula may call.
std::vector<std::string> expression_functions();

/// It never changes, so copies are cheap and threads may share it.
class Expression {
 public:
  /// Throws InputError, with the place of the fault.
  explicit Expression(std::string_view text);
  explicit Expression(double number);

  /// The variables that it uses.
  [[nodiscard]] const std::vector<std::string>& arguments() const;
  /// Puts formulas in the place of some variables, all at once.
  [[nodiscard]] Expression with(const std::map<std::string, Expression>& definitions) const;
  /// Whether both have the same operations on the same variables.
  bool operator==(const Expression& other) const;

  /// `values` are those of arguments(). What is not defined gives NaN, as in IEEE arithmetic.
  void evaluate(Arguments values, std::span<double> results, const Execution& execution = {}) const;

  /// Takes this as the rate of change of the variable `state`, and gives the state `span` later.
  /// The variables in `clocks` advance meanwhile. A state that passes `most` becomes infinite.
  /// `values` are those of arguments(), and then the state and the span.
  void integrate(const std::string& state, const std::vector<std::string>& clocks, double most,
                 Arguments values, std::span<double> results,
                 const Execution& execution = {}) const;

 private:
  friend class detail::TermList;
  Expression(const detail::TermList& terms, std::size_t result);

  /// The last is the result.
  std::shared_ptr<const detail::TermList> terms_;
};

}  // namespace wearline
