#include "wearline/expression.hpp"

#include <algorithm>
#include <optional>

#include "modeling/evaluator.hpp"
#include "modeling/runge_kutta.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

using detail::Evaluator;
using detail::TermList;

/// Sets the `variables` to a part of the `values` at a time, and has `job` write that part.
template <typename Job>
void in_parts(const TermList& list, std::span<const std::size_t> variables, Arguments values,
              std::span<double> results, std::size_t part, const Execution& execution,
              const Job& job) {
  detail::require(values.size() == variables.size(), "the formula needs ", variables.size(),
                  " arguments, and is given ", values.size());
  for (const auto given : values) {
    detail::require(given.size() == 1 || given.size() == results.size(),
                    "an argument needs one value, or one for each result");
  }
  const std::size_t size = 64 * part;
  detail::parallel_for(
      detail::divide_up(results.size(), size), execution, [&](std::size_t task, auto& worker) {
        Evaluator evaluator(list);
        const std::size_t end = std::min((task + 1) * size, results.size());
        for (std::size_t first = task * size; first < end; first += part) {
          const std::size_t count = std::min(part, end - first);
          evaluator.resize(count);
          for (std::size_t place = 0; place < values.size(); ++place) {
            if (values[place].size() == 1) {
              evaluator.set(variables[place], values[place][0]);
            } else {
              std::copy_n(&values[place][first], count, evaluator.fill(variables[place]).data());
            }
          }
          job(evaluator, results.subspan(first, count));
          worker.check();
        }
      });
}

std::vector<std::size_t> variables_in(TermList& list, const std::vector<std::string>& names) {
  std::vector<std::size_t> variables(names.size());
  std::ranges::transform(names, variables.begin(),
                         [&](const std::string& name) { return list.variable(name); });
  return variables;
}

}  // namespace

Expression::Expression(const TermList& terms, std::size_t result) {
  auto needed = std::make_shared<TermList>();
  needed->insert(terms, result);
  detail::require(needed->terms().size() <= most_formula_terms, "the formula comes to over ",
                  most_formula_terms, " operations");
  terms_ = std::move(needed);
}

Expression::Expression(std::string_view text) {
  TermList list;
  const std::size_t result = list.parse(text);
  *this = Expression(list, result);
}

Expression::Expression(double number) {
  TermList list;
  const std::size_t result = list.constant(number);
  *this = Expression(list, result);
}

const std::vector<std::string>& Expression::arguments() const { return terms_->names(); }

Expression Expression::with(const std::map<std::string, Expression>& definitions) const {
  TermList list;
  detail::Bindings bindings;
  for (const std::string& name : arguments()) {
    if (const auto found = definitions.find(name); found != definitions.end()) {
      bindings[name] = list.insert(found->second);
    }
  }
  const std::size_t result = list.insert(*this, bindings);
  return {list, result};
}

bool Expression::operator==(const Expression& other) const {
  return terms_->terms() == other.terms_->terms() && arguments() == other.arguments();
}

void Expression::evaluate(Arguments values, std::span<double> results,
                          const Execution& execution) const {
  TermList list;
  const std::size_t result = list.insert(*this);
  const auto variables = variables_in(list, arguments());
  in_parts(list, variables, values, results, 512, execution,
           [&](Evaluator& evaluator, std::span<double> part) {
             std::ranges::copy(evaluator[result], part.begin());
           });
}

void Expression::integrate(const std::string& state, const std::vector<std::string>& clocks,
                           double most, Arguments values, std::span<double> results,
                           const Execution& execution) const {
  TermList list;
  auto variables = variables_in(list, arguments());
  // No formula can name these.
  const std::size_t start = variables.emplace_back(list.variable("@start"));
  const std::size_t span = variables.emplace_back(list.variable("@span"));
  const std::size_t share = list.variable("@share");
  const std::size_t present = list.variable("@state");
  detail::Bindings bindings{{state, present}};
  for (const std::string& clock : clocks) {
    bindings[clock] =
        list.parse("clock + share * span",
                   {{"clock", list.variable(clock)}, {"share", share}, {"span", span}});
  }
  const std::size_t slope = list.parse("where(span, span * rate, 0)",
                                       {{"span", span}, {"rate", list.insert(*this, bindings)}});
  // Small parts, since all of a part take as many steps as the hardest.
  in_parts(list, variables, values, results, 64, execution,
           [&](Evaluator& evaluator, std::span<double> part) {
             std::ranges::copy(evaluator[start], part.begin());
             const auto slopes = [&](auto shares, auto states, std::span<double> found) {
               std::ranges::copy(shares, evaluator.fill(share).begin());
               std::ranges::copy(states, evaluator.fill(present).begin());
               std::ranges::copy(evaluator[slope], found.begin());
             };
             detail::runge_kutta(slopes, part, std::vector(part.size(), most), 1e-8);
           });
}

}  // namespace wearline
