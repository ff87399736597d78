#include "wearline/expression.hpp"

#include <array>
#include <limits>
#include <random>
#include <string>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace expression_tests {
namespace {

using wearline::Expression;
using wearline::InputError;

double value_of(const Expression& formula, double x) {
  const std::array given{x};
  const std::vector<std::span<const double>> values(formula.arguments().size(), given);
  std::array<double, 11> results{};
  formula.evaluate(values, results);
  return results.back();
}

void follows_the_rules_of_arithmetic() {
  check::near(value_of(Expression("-x^2 + 2^3^2 / 4 / 2 - 1 - 2"), 3), 52);
  check::near(value_of(Expression("where(x >= 3, min(x, 2, 5), 7)"), 3), 2);
  for (const double x : {1e-9, 0.3, 7.7, 140.0}) {
    check::near(value_of(Expression("log1p(x) + expm1(-x) * sin(x) + x^0.3"), x),
                std::log1p(x) + (std::expm1(-x) * std::sin(x)) + std::pow(x, 0.3));
    check::near(value_of(Expression("erfc(x / 10) * gamma(x / 10 + 1)"), x),
                std::erfc(x / 10) * std::tgamma((x / 10) + 1));
  }
  const Expression swapped =
      Expression("x - y").with({{"x", Expression("y")}, {"y", Expression("x")}});
  check::that(swapped == Expression("y - x"));
}

void refuses_what_is_too_large() {
  check::throws<InputError>([] { Expression(std::string(41, '(') + "1" + std::string(41, ')')); });
  check::throws<InputError>([] { Expression(std::string(2001, ' ') + "1"); });
  check::throws<InputError>([] {
    Expression grown("x");
    const Expression step("exp(x) + sin(x) * cos(x) - sqrt(x) / log(x)");
    for (int round = 0; round < 300; ++round) {
      grown = step.with({{"x", grown}});
    }
  });
}

/// Under the sanitizers, this also shows that no text is read past its end.
void reads_or_refuses_any_text() {
  const std::array<std::string_view, 24> pieces{
      "x",  "1", "2.5e3", "1e999", ".",    "(",      ")",    "(",
      ")",  "+", "-",     "*",     "**",   "/",      "^",    "<",
      ">=", ",", " ",     "exp(",  "min(", "where(", "\xff", std::string_view("\0", 1)};
  std::mt19937 generator(1);  // NOLINT(*-random-generator-seed): the test must repeat
  int accepted = 0;
  for (int trial = 0; trial < 5000; ++trial) {
    std::string text;
    for (auto count = generator() % 7; count > 0; --count) {
      text += pieces.at(generator() % pieces.size());
    }
    const std::vector<char> exact(text.begin(), text.end());
    try {
      value_of(Expression(std::string_view(exact.data(), exact.size())), 1);
      ++accepted;
    } catch (const InputError& error) {
      check::that(!std::string(error.what()).empty());
    }
  }
  check::that(accepted > 100 && accepted < 2500);
}

void integrates_a_rate() {
  const std::array start{0.5, 1.0, 3.0};
  const std::array span{0.5};
  std::array<double, 3> found{};
  const std::vector<std::span<const double>> values{start, start, span};
  Expression("x^2").integrate("x", {}, 1e6, values, found);
  check::within(found[0], 2.0 / 3, 1e-7);
  check::within(found[1], 2, 1e-6);
  check::that(found[2] == std::numeric_limits<double>::infinity());
}

const check::Topic topic("modeling/expression",
                         {follows_the_rules_of_arithmetic, refuses_what_is_too_large,
                          reads_or_refuses_any_text, integrates_a_rate});

}  // namespace
}  // namespace expression_tests
