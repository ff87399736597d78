#include "ensemble/compiled_model.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

#include "ensemble/results.hpp"
#include "runtime/checks.hpp"
#include "wearline/score_table.hpp"

namespace wearline::detail {
namespace {

void check_model(const ComponentModel& model, std::size_t units) {
  check_priors(model.state.priors, units, model.state.name);
  if (!model.repaired.empty()) {
    check_priors(model.repaired, units, "the repaired state");
  }
  for (const Parameter& parameter : model.parameters) {
    check_priors(parameter.priors, units, parameter.name);
  }
  check_times(model.times);
  require(model.limit.has_value() != model.margin.has_value(),
          "a model needs either a limit or a margin");
  require(!model.growth.formulas.empty(), "growth needs a formula");
  require(model.growth.noise_shape >= 0 && std::isfinite(model.growth.noise_shape),
          "the shape of the noise must be finite and not negative");
}

std::vector<bool> either(std::vector<bool> flags, const std::vector<bool>& others) {
  for (std::size_t index = 0; index < flags.size(); ++index) {
    flags[index] = flags[index] || others[index];
  }
  return flags;
}

}  // namespace

CompiledModel::CompiledModel(const ComponentModel& source, std::size_t units) : model(&source) {
  check_model(source, units);
  Bindings known;
  for (const Parameter& parameter : source.parameters) {
    const std::string& name = parameter.name;
    require(name != source.state.name && name != "dt" && name != "time" && name != "age" &&
                !name.starts_with('@') && !known.contains(name),
            "the name ", name, " is taken");
    known[name] = parameters.emplace_back(list.variable(name));
  }
  const auto hidden = [this](const char* name) { return list.variable(text("@", name)); };
  variables = {.start = hidden("start"),
               .span = hidden("span"),
               .time = hidden("time"),
               .age = hidden("age"),
               .share = hidden("share"),
               .state = hidden("state"),
               .peak = hidden("peak"),
               .elapsed = hidden("elapsed"),
               .lead = hidden("lead"),
               .life = hidden("life"),
               .low = hidden("low"),
               .high = hidden("high"),
               .sd = hidden("sd"),
               .past_ages = {}};
  limit = source.limit ? inserted(*source.limit, known, "the limit")
                       : list.constant(std::numeric_limits<double>::infinity());
  compile_growth(known);

  const Bindings now{{"limit", limit}, {"peak", variables.peak}, {"state", variables.state}};
  // Rounding may leave a state a hair short of its limit.
  margin = list.parse("max(limit - 1e-12 * abs(limit) - peak, -1e100)", now);
  const auto softened = [&](std::size_t time) {
    // The inverse hyperbolic sine: a logarithm that passes through 0.
    return list.parse(
        "where(x < 0, -1, 1) * log(abs(x) + sqrt(x^2 + 1))",
        {{"x", list.parse("max(min(time / step * 16, 1e100), -1e100)",
                          {{"time", time}, {"step", list.constant(source.times[1])}})}});
  };
  const std::size_t time_of_failure =
      list.apply(Arithmetic::subtract, {variables.life, variables.lead});
  life_margin =
      list.apply(Arithmetic::subtract, {softened(time_of_failure), softened(variables.elapsed)});
  clock = list.apply(Arithmetic::add, {variables.elapsed, variables.lead});
  known[source.state.name] =
      source.limit ? list.apply(Arithmetic::where, {list.parse("margin <= 0", {{"margin", margin}}),
                                                    limit, variables.state})
                   : variables.state;
  quantities.push_back(known[source.state.name]);
  if (source.margin) {
    margin = inserted(*source.margin, known, "the margin");
  }
  for (const Expression& formula : source.reported) {
    quantities.push_back(inserted(formula, known, "a reported quantity"));
  }
  drives_failure = either(drives_state, parameters_in(margin));
  compile_carrier(known);
  for (const Observable& observable : source.observables) {
    observed.push_back(compiled(observable, known));
  }
  for (const std::size_t quantity : quantities) {
    const std::vector<bool> sources = list.sources(quantity);
    bool is_set = false;
    for (std::size_t index = 0; index < observed.size(); ++index) {
      is_set = is_set || (source.observables[index].kind == Observable::Kind::setting &&
                          sources[observed[index].value]);
    }
    varies.push_back(is_set || uses_state(quantity));
  }
}

std::size_t CompiledModel::inserted(const Expression& formula, const Bindings& bindings,
                                    const char* role) {
  for (const std::string& name : formula.arguments()) {
    require(bindings.contains(name), role, " cannot use the variable ", name);
  }
  return list.insert(formula, bindings);
}

void CompiledModel::compile_growth(Bindings known) {
  const Growth& given = model->growth;
  const bool is_rate = given.form == Growth::Form::rate;
  known[model->state.name] = variables.start;
  if (given.life) {
    life = inserted(*given.life, known, "the life");
  }
  const auto running = [&](std::size_t start) {
    const Bindings terms{{"start", start}, {"share", variables.share}, {"span", variables.span}};
    return is_rate ? list.parse("start + share * span", terms) : start;
  };
  known["time"] = running(variables.time);
  known["age"] = running(variables.age);
  if (!is_rate) {
    known["dt"] = variables.span;
  }
  drives_state = parameters_in(limit);
  bool uses_clocks = false;
  for (const Expression& formula : given.formulas) {
    if (!growth.empty()) {
      const std::string name = text("past_age_", growth.size());
      known[name] = variables.past_ages.emplace_back(list.variable("@" + name));
    }
    const std::size_t term = inserted(formula, known, "growth");
    const std::vector<bool> sources = list.sources(term);
    uses_clocks = uses_clocks || sources[variables.time] || sources[variables.age];
    drives_state = either(drives_state, parameters_in(term));
    const Bindings terms{
        {"span", variables.span}, {"rate", term}, {"limit", limit}, {"start", variables.state}};
    growth.push_back(is_rate ? list.parse("where(span, span * rate, 0)", terms) : term);
    if (is_rate && !uses_clocks && given.formulas.size() == 1 && !life) {
      // Here `state` holds the start, and `start` the state on its way to the limit.
      life = list.parse("max(limit - start, 0) / max(rate, 1e-200)", terms);
    }
  }
  passes_steps = given.form == Growth::Form::step || (is_rate && uses_clocks);
  require(given.noise_shape == 0 || !(passes_steps || uses_clocks),
          "growth with noise must be a jump or a rate, and use neither time nor age");
  require(!given.life || (given.form == Growth::Form::jump && !uses_clocks && model->limit),
          "a life needs a limit, and growth that is a jump and uses neither time nor age");
}

std::optional<CompiledModel::Shifted> CompiledModel::shifted(std::size_t term,
                                                             std::size_t parameter) const {
  Shifted found{.term = term};
  const Term& top = list.terms()[term];
  if (top.operation == Arithmetic::maximum && list.constant_in(top.operands[1])) {
    found = {.term = top.operands[0], .floor = list.constant_in(top.operands[1]).value_or(0)};
  }
  found.slope = list.slope(found.term, parameters[parameter]);
  return std::isfinite(found.slope) ? std::optional(found) : std::nullopt;
}

void CompiledModel::compile_carrier(const Bindings& known) {
  carried.carrier.term = margin;
  double lowest = 0;
  if (const std::optional<Carrier>& given = model->carrier) {
    require(given->pf.size() > 1 && given->lowest < given->highest &&
                std::isfinite(given->highest - given->lowest),
            "a carrier needs a finite range, and probabilities at both its ends");
    require_many_weights(given->pf, "a carrier's probabilities");
    carried.carrier.term = inserted(given->formula, known, "the carrier");
    lowest = given->lowest;
  }
  const std::vector<bool> in_carrier = either(drives_state, parameters_in(carried.carrier.term));
  const std::size_t whole = carried.carrier.term;
  for (std::size_t index = 0; index < parameters.size(); ++index) {
    carried.is_marginalised.push_back(drives_failure[index] && !in_carrier[index]);
    const Prior& prior = model->parameters[index].priors[0];
    const std::optional<Shifted> found = shifted(whole, index);
    // Under the lowest value, the probability of failure stays as it is, and a floor changes
    // nothing.
    if (carried.shift == never && prior.size() > 1 && !drives_state[index] && found &&
        found->slope != 0 && found->floor <= lowest &&
        ScoreTable::smooth(prior, prior_reach).is_normal()) {
      carried.shift = index;
      carried.carrier = *found;
    }
  }
}

CompiledModel::Observed CompiledModel::compiled(const Observable& observable, Bindings known) {
  using enum Observable::Kind;
  Observed terms;
  terms.uses = drives_failure;
  terms.uses_state = true;
  if (observable.kind != gauge && observable.kind != detection && observable.kind != setting) {
    return terms;
  }
  require(observable.formula && std::isfinite(observable.bias),
          "a gauge, a detection or a setting needs a formula, and a finite bias");
  const Expression& formula = observable.formula.value();  // NOLINT(*-unchecked-optional-access)
  const std::string& state = model->state.name;
  if (observable.kind == gauge && model->limit && !model->is_failure_evident) {
    known[state] = list.parse("min(state, 1e100)", {{"state", variables.state}});
  }
  terms.value = inserted(formula, known, "an observable");
  terms.sees_failure = model->limit && model->is_failure_evident && terms.value == known[state];
  terms.uses = parameters_in(terms.value);
  terms.uses_state = uses_state(terms.value) || (observable.kind == detection && model->limit);
  if (observable.kind == setting) {
    const auto place = std::ranges::find(parameters, terms.value) - parameters.begin();
    require(place < std::ssize(parameters) &&
                model->parameters[static_cast<std::size_t>(place)].priors[0].size() == 1,
            "the formula of a setting must be the name of a certain parameter");
    return terms;
  }
  if (carried.shift != never) {
    terms.shifted = shifted(terms.value, carried.shift);
  }
  Bindings given{{"value", terms.value},
                 {"low", variables.low},
                 {"high", variables.high},
                 {"sd", variables.sd},
                 {"failed", model->limit ? list.parse("margin <= 0", {{"margin", margin}})
                                         : list.constant(0)}};
  given["chance"] = list.parse("where(abs(value - 0.5) <= 0.5, value, log(-1))", given);
  terms.log_yes = list.parse("where(failed, 0, log(chance))", given);
  terms.log_no = list.parse("where(log1p(-value) <= 0, log1p(-value), log(-1))", given);
  terms.log_density =
      list.parse("((value - low) * (1 / sd))^2 * -0.5 - log(sd * sqrt(2 * pi))", given);
  terms.above_low = list.parse("value - low", given);
  terms.below_high = list.parse("high - value", given);
  // The range is mirrored into the lower tail, where its probability keeps its digits.
  given["near"] = list.parse("log_normal_cdf(min(high - value, value - low) / sd)", given);
  given["far"] = list.parse("log_normal_cdf(-max(high - value, value - low) / sd)", given);
  terms.log_within = list.parse("near + log(max(-expm1(far - near), 1e-300))", given);
  terms.log_at_least =
      list.parse("where(failed, 0, log_normal_cdf((value - low) / max(sd, 1e-100)))", given);
  return terms;
}

std::vector<bool> CompiledModel::parameters_in(std::size_t term) const {
  const std::vector<bool> sources = list.sources(term);
  std::vector<bool> uses(parameters.size());
  for (std::size_t index = 0; index < uses.size(); ++index) {
    uses[index] = sources[parameters[index]];
  }
  return uses;
}

bool CompiledModel::uses_state(std::size_t term) const {
  const std::vector<bool> sources = list.sources(term);
  return sources[variables.state] || sources[variables.peak];
}

}  // namespace wearline::detail
