// Reads a formula by recursive descent. From the loosest binding to the tightest, the operators are
// comparisons, sums, products, signs and powers; so -x^2 is -(x^2), and a^b^c is a^(b^c).
#include <algorithm>
#include <charconv>
#include <numbers>

#include "modeling/terms.hpp"
#include "runtime/checks.hpp"

namespace wearline {
namespace detail {
namespace {

/// An operation, or else a formula of x.
struct Builtin {
  std::string_view name;
  Arithmetic operation = Arithmetic::constant;
  std::string_view formula{};  // NOLINT(readability-redundant-member-init): lets it be left out
};

constexpr std::array builtins{
    Builtin{.name = "abs", .operation = Arithmetic::absolute},
    Builtin{.name = "cos", .operation = Arithmetic::cos},
    Builtin{.name = "erf", .formula = "1 - erfc(x)"},
    Builtin{.name = "erfc", .operation = Arithmetic::erfc},
    Builtin{.name = "exp", .operation = Arithmetic::exp},
    Builtin{.name = "expm1", .operation = Arithmetic::expm1},
    Builtin{.name = "floor", .operation = Arithmetic::floor},
    Builtin{.name = "gamma", .formula = "exp(log_gamma(x))"},
    Builtin{.name = "log", .operation = Arithmetic::log},
    Builtin{.name = "log10", .formula = "log(x) / log(10)"},
    Builtin{.name = "log1p", .operation = Arithmetic::log1p},
    Builtin{.name = "log_gamma", .operation = Arithmetic::log_gamma},
    Builtin{.name = "log_normal_cdf", .operation = Arithmetic::log_normal_cdf},
    Builtin{.name = "max", .operation = Arithmetic::maximum},
    Builtin{.name = "min", .operation = Arithmetic::minimum},
    Builtin{.name = "normal_cdf", .formula = "erfc(x * -sqrt(0.5)) / 2"},
    Builtin{.name = "sin", .operation = Arithmetic::sin},
    Builtin{.name = "sqrt", .operation = Arithmetic::sqrt},
    Builtin{.name = "tan", .formula = "sin(x) / cos(x)"},
    Builtin{.name = "tanh", .formula = "expm1(2 * min(x, 20)) / (expm1(2 * min(x, 20)) + 2)"},
    Builtin{.name = "where", .operation = Arithmetic::where},
};

bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

bool starts_name(char letter) {
  return (letter >= 'a' && letter <= 'z') || (letter >= 'A' && letter <= 'Z') || letter == '_';
}

class Parser {
 public:
  Parser(TermList& terms, std::string_view text, const Bindings& bindings)
      : terms_(&terms), text_(text), bindings_(&bindings) {}

  std::size_t whole() {
    require(text_.size() <= most_formula_characters, "the formula has ", text_.size(),
            " characters, and the most is ", most_formula_characters);
    const std::size_t result = comparison();
    if (next() != '\0' || place_ < text_.size()) {
      expected("an operator such as + or *");
    }
    return result;
  }

 private:
  /// Returns the next character that is not a space, or 0 at the end.
  char next() {
    place_ = std::min(text_.find_first_not_of(" \t\r\n", place_), text_.size());
    return place_ < text_.size() ? text_[place_] : '\0';
  }

  bool take(std::string_view symbol) {
    next();
    const bool is_there = text_.substr(place_).starts_with(symbol);
    place_ += is_there ? symbol.size() : 0;
    return is_there;
  }

  [[noreturn]] void expected(std::string_view what) const {
    require(place_ < text_.size(), "the formula ends where it needs ", what);
    const bool is_plain = text_[place_] > ' ' && text_[place_] <= '~';
    refuse({Word("the formula needs "), Word(what), Word(" at character "), Word(place_ + 1),
            Word(is_plain ? text(", but has '", text_.substr(place_, 1), "'")
                          : ", but has a character that is not plain ASCII")});
  }

  std::size_t comparison() {
    const std::size_t left = sum();
    const bool is_less = take("<");
    if (!is_less && !take(">")) {
      return left;
    }
    const bool is_strict = !text_.substr(place_).starts_with('=');
    place_ += is_strict ? 0 : 1;
    const std::size_t right = sum();
    return terms_->apply(is_strict ? Arithmetic::less : Arithmetic::less_equal,
                         {is_less ? left : right, is_less ? right : left});
  }

  std::size_t sum() {
    std::size_t result = product();
    while (next() == '+' || next() == '-') {
      const Arithmetic operation = text_[place_++] == '+' ? Arithmetic::add : Arithmetic::subtract;
      result = terms_->apply(operation, {result, product()});
    }
    return result;
  }

  std::size_t product() {
    std::size_t result = factor();
    while (next() == '*' || next() == '/') {
      const bool multiplies = text_[place_++] == '*';
      result =
          terms_->apply(multiplies ? Arithmetic::multiply : Arithmetic::divide, {result, factor()});
    }
    return result;
  }

  /// Every recursion passes through here, so this bounds the stack.
  std::size_t factor() {
    require(++depth_ <= most_formula_depth, "the formula is nested more than ", most_formula_depth,
            " deep");
    std::size_t result = 0;
    if (take("-")) {
      result = terms_->apply(Arithmetic::negate, {factor()});
    } else if (take("+")) {
      result = factor();
    } else {
      result = primary();
      if (take("^") || take("**")) {
        result = terms_->apply(Arithmetic::power, {result, factor()});
      }
    }
    --depth_;
    return result;
  }

  std::size_t primary() {
    if (take("(")) {
      const std::size_t result = comparison();
      close();
      return result;
    }
    if (is_digit(next()) || next() == '.') {
      return number();
    }
    if (!starts_name(next())) {
      expected("a number, a name or '('");
    }
    const std::size_t first = place_;
    while (place_ < text_.size() && (starts_name(text_[place_]) || is_digit(text_[place_]))) {
      ++place_;
    }
    const std::string_view name = text_.substr(first, place_ - first);
    if (take("(")) {
      return call(name);
    }
    if (name == "pi") {
      return terms_->constant(std::numbers::pi);
    }
    const auto bound = bindings_->find(name);
    return bound == bindings_->end() ? terms_->variable(name) : bound->second;
  }

  void close() {
    if (!take(")")) {
      expected("')'");
    }
  }

  std::size_t number() {
    double value = 0;
    const auto [end, fault] = std::from_chars(&text_[place_], text_.data() + text_.size(), value);
    if (fault != std::errc()) {
      expected("a number from 1e-308 to 1e308");
    }
    place_ = static_cast<std::size_t>(end - text_.data());
    return terms_->constant(value);
  }

  std::size_t call(std::string_view name) {
    const auto* const builtin = std::ranges::find(builtins, name, &Builtin::name);
    if (builtin == builtins.end()) {
      std::string known;
      for (const Builtin& other : builtins) {
        known += text(known.empty() ? "" : ", ", other.name);
      }
      throw InputError(text("'", name, "' is no function; choose from ", known));
    }
    std::vector<std::size_t> given{comparison()};
    while (take(",")) {
      given.push_back(comparison());
    }
    close();
    const Arithmetic operation = builtin->operation;
    const std::size_t needed = std::max<std::size_t>(Term{.operation = operation}.arity(), 1);
    require(given.size() == needed || (needed == 2 && given.size() > 2), name, " takes ", needed,
            needed == 2 ? " or more" : "", needed == 1 ? " argument" : " arguments",
            ", but is given ", given.size());
    if (!builtin->formula.empty()) {
      return terms_->parse(builtin->formula, {{"x", given[0]}});
    }
    // The least or greatest of many is taken two at a time.
    for (; given.size() > needed; given.pop_back()) {
      given[0] = terms_->apply(operation, {given[0], given.back()});
    }
    given.resize(3);
    return terms_->apply(operation, {given[0], given[1], given[2]});
  }

  TermList* terms_;
  std::string_view text_;
  const Bindings* bindings_;
  std::size_t place_ = 0;
  std::size_t depth_ = 0;
};

}  // namespace

std::size_t TermList::parse(std::string_view text, const Bindings& bindings) {
  return Parser(*this, text, bindings).whole();
}

}  // namespace detail

std::vector<std::string> expression_functions() {
  std::vector<std::string> names(detail::builtins.size());
  std::ranges::transform(detail::builtins, names.begin(),
                         [](const auto& builtin) { return std::string(builtin.name); });
  return names;
}

}  // namespace wearline
