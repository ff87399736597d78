#include "ensemble/trajectories.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "modeling/runge_kutta.hpp"

namespace wearline::detail {
namespace {

constexpr double unbounded = std::numeric_limits<double>::infinity();
/// Lives are followed to so many horizons, and states to so many times their way to the limit.
constexpr double farthest_multiple = 100;
constexpr double rate_tolerance = 1e-6;

bool are_finite(std::span<const double> values) {
  return std::isfinite(active_kernels().extent(values.data(), values.size()).total);
}

std::span<const double> defined(std::span<const double> values) {
  if (!are_finite(values)) {
    throw Obstructed{Obstacle::undefined};
  }
  return values;
}

}  // namespace

void ScorePoints::keep(std::span<const std::size_t> kept) {
  auto target = values_.begin();
  for (std::size_t first = 0; first < values_.size(); first += count_) {
    target = std::ranges::transform(kept, target, [&](std::size_t point) {
               return values_[first + point];
             }).out;
  }
  values_.erase(target, values_.end());
  count_ = kept.size();
}

Trajectories::Trajectories(UnitHistory& history, Worker& worker)
    : history_(&history),
      compiled_(&history.compiled()),
      variables_(&compiled_->variables),
      worker_(&worker),
      evaluator_(compiled_->list),
      is_noisy_(compiled_->model->growth.noise_shape > 0) {}

void Trajectories::take(const ScorePoints& points, std::size_t first, std::size_t count) {
  points_ = &points;
  first_ = first;
  held_.assign(compiled_->parameters.size() + 1, {});
  evaluator_.resize(count);
}

std::span<const double> Trajectories::scores(std::size_t score) const {
  return (*points_)[score].subspan(first_, evaluator_.size());
}

void Trajectories::walk(std::size_t known, std::span<const Stop> stops, bool smooth,
                        const Visit& at_finding, const Visit& at_stop) {
  is_by_life_ = smooth && history_->is_judged_by_life;
  time_ = gap_time_ = 0;
  gap_ = 0;
  begin_life(0);
  std::size_t stop = 0;
  for (std::size_t record = 0; record <= known; ++record) {
    for (; stop < stops.size() && stops[stop].records == record; ++stop) {
      advance(stops[stop], known);
      at_stop(stop);
    }
    if (record == known || (stop == stops.size() && !at_finding)) {
      break;
    }
    advance({.time = history_->records[record].time, .records = record}, known);
    if (!history_->is_evidence(record)) {
      apply(record);
    } else if (at_finding) {
      at_finding(record);
    }
  }
}

void Trajectories::begin_life(std::size_t life) {
  const auto& sources = history_->lives[life].sources;
  for (std::size_t index = 0; index < sources.size(); ++index) {
    const bool is_state = index + 1 == sources.size();
    const std::size_t variable = is_state ? variables_->start : compiled_->parameters[index];
    const UnitHistory::Source& source = sources[index];
    if (source.table != nullptr) {
      if (source.score != held_[index].score || source.prior != held_[index].prior) {
        source.table->at(scores(source.score), evaluator_.fill(variable));
        held_[index] = source;
      }
    } else if (life == 0 || is_state) {
      evaluator_.set(variable, source.value);
      held_[index] = {};
    }
  }
  if (compiled_->model->growth.form != Growth::Form::jump) {
    held_.back() = {};
  }
  renewed_ = born_ = start_time_ = time_;
  actions_ = 0;
  has_life_ = false;
  evaluator_.assign(variables_->state, variables_->start);
  evaluator_.assign(variables_->peak, variables_->start);
  has_state_ = true;
  evaluator_.set(variables_->elapsed, 0);
  evaluator_.set(variables_->life, unbounded);
  evaluator_.set(variables_->lead, 0);
  gap_lead_.assign(is_noisy_ ? evaluator_.size() : 0, 0.0);
  start_clock_ = gap_lead_;
}

/// Lets growth go on from the state now.
void Trajectories::begin_span() {
  evaluator_.assign(variables_->start, variables_->state);
  held_.back() = {};
  start_time_ = time_;
  if (is_noisy_) {
    std::ranges::copy(evaluator_[compiled_->clock], start_clock_.begin());
  }
}

void Trajectories::apply(std::size_t record) {
  const Observable::Kind kind = history_->observable(record).kind;
  const double value = history_->records[record].low;
  if (kind != Observable::Kind::setting && value != 1) {
    return;
  }
  if (kind == Observable::Kind::repair) {
    begin_life(history_->life_after(record + 1));
    return;
  }
  grow();
  begin_span();
  has_life_ = false;
  if (kind == Observable::Kind::setting) {
    evaluator_.set(history_->observed(record).value, value);
    return;
  }
  if (actions_ < variables_->past_ages.size()) {
    evaluator_.set(variables_->past_ages[actions_], time_ - born_);
  }
  ++actions_;
  born_ = time_;
}

void Trajectories::draw_advance(double span, std::size_t score, std::vector<double>& values) {
  values.resize(evaluator_.size());
  history_->advance_over(span).at(scores(score), values);
}

void Trajectories::advance(const Stop& stop, std::size_t known) {
  const auto [time, next_record, is_steady] = stop;
  if (time == time_) {
    return;
  }
  worker_->advance(64 * evaluator_.size());
  time_ = time;
  has_state_ = false;
  evaluator_.set(variables_->elapsed, time - renewed_);
  if (!is_noisy_ || is_steady) {
    return;
  }
  const double end = next_record < known ? history_->records[next_record].time : time;
  const std::span<double> clock = evaluator_.fill(variables_->lead);
  history_->advance_over(end - gap_time_).at(scores(history_->first_gap + gap_), clock);
  if (time < end) {
    // The share of a gap's advance that falls in its first part is a ratio of two gamma variables.
    draw_advance(time - gap_time_, history_->bridge, spare_);
    draw_advance(end - time, history_->bridge + 1, other_spare_);
    const double tiny = 1e-200 * (time - gap_time_) / (end - gap_time_);
    for (std::size_t point = 0; point < clock.size(); ++point) {
      clock[point] *= (spare_[point] + tiny) / (spare_[point] + other_spare_[point] + 1e-200);
    }
  }
  std::ranges::transform(
      clock, gap_lead_, clock.begin(),
      [span = time - gap_time_](double moved, double lead) { return lead + (moved - span); });
  if (time == end && next_record < known) {
    std::ranges::copy(clock, gap_lead_.begin());
    gap_time_ = time;
    ++gap_;
  }
}

void Trajectories::set_clocks(double time) {
  evaluator_.set(variables_->time, time);
  evaluator_.set(variables_->age, time - born_);
}

std::size_t Trajectories::growth_term() const {
  return compiled_->growth[std::min(actions_, compiled_->growth.size() - 1)];
}

void Trajectories::grow() {
  if (is_by_life_) {
    find_life();
  }
  if (has_state_) {
    return;
  }
  has_state_ = true;
  if (compiled_->passes_steps) {
    const std::vector<double>& times = compiled_->model->times;
    for (auto step = std::ranges::upper_bound(times, start_time_);
         step != times.end() && *step < time_; ++step) {
      grow_over_span(*step);
      evaluator_.assign(variables_->start, variables_->state);
      start_time_ = *step;
    }
  }
  grow_over_span(time_);
  if (compiled_->model->growth.form != Growth::Form::jump) {
    begin_span();
  }
}

void Trajectories::grow_over_span(double time) {
  worker_->advance(64 * evaluator_.size());
  set_clocks(start_time_);
  if (is_noisy_) {
    const auto span = [](double clock, double start) { return std::max(clock - start, 0.0); };
    std::ranges::transform(evaluator_[compiled_->clock], start_clock_,
                           evaluator_.fill(variables_->span).begin(), span);
  } else {
    evaluator_.set(variables_->span, time - start_time_);
  }
  if (compiled_->model->growth.form != Growth::Form::rate) {
    evaluator_.assign(variables_->state, growth_term());
    settle_state();
    return;
  }
  const auto start = evaluator_[variables_->start];
  spare_.assign(start.begin(), start.end());
  other_spare_.resize(start.size());
  std::ranges::transform(
      evaluator_[compiled_->limit], start, other_spare_.begin(), [](double limit, double state) {
        return limit + (2 * farthest_multiple * (std::abs(limit) + std::max(limit - state, 0.0)));
      });
  const auto slopes = [this](auto shares, auto states, std::span<double> found) {
    worker_->advance(64 * found.size());
    std::ranges::copy(shares, evaluator_.fill(variables_->share).begin());
    std::ranges::copy(states, evaluator_.fill(variables_->start).begin());
    std::ranges::copy(evaluator_[growth_term()], found.begin());
  };
  runge_kutta(slopes, spare_, other_spare_, rate_tolerance);
  std::ranges::copy(spare_, evaluator_.fill(variables_->state).begin());
  settle_state();
}

/// Past the limit, growth need not be defined: the state is then out of any range.
void Trajectories::settle_state() {
  if (!compiled_->model->limit) {
    defined(evaluator_[variables_->state]);
    return;
  }
  const bool jumps = compiled_->model->growth.form == Growth::Form::jump;
  const auto state = evaluator_[variables_->state];
  if (!(active_kernels().extent(state.data(), state.size()).total > -unbounded)) {
    spare_.assign(state.begin(), state.end());
    const auto before = evaluator_[jumps ? variables_->start : variables_->peak];
    const auto limit = evaluator_[compiled_->limit];
    for (std::size_t point = 0; point < spare_.size(); ++point) {
      if (!(spare_[point] > -unbounded)) {
        spare_[point] =
            before[point] >= limit[point] ? unbounded : throw Obstructed{Obstacle::undefined};
      }
    }
    std::ranges::copy(spare_, evaluator_.fill(variables_->state).begin());
  }
  if (jumps) {
    evaluator_.assign(variables_->peak, variables_->state);
    return;
  }
  const auto peak = evaluator_[variables_->peak];
  std::ranges::transform(peak, evaluator_[variables_->state],
                         evaluator_.fill(variables_->peak).begin(),
                         [](double one, double other) { return std::max(one, other); });
}

/// From the start of the span in hand, unless the limit was reached before that.
void Trajectories::find_life() {
  if (has_life_) {
    return;
  }
  has_life_ = true;
  spare_.resize(evaluator_.size());
  if (compiled_->model->growth.life) {
    std::ranges::copy(evaluator_[compiled_->life.value_or(0)], spare_.begin());
  } else if (compiled_->life) {
    integrate_life(spare_);
  } else {
    search_life(spare_);
  }
  const auto earlier = evaluator_[variables_->life];
  const std::span<double> life = evaluator_.fill(variables_->life);
  for (std::size_t point = 0; point < life.size(); ++point) {
    const double start = is_noisy_ ? start_clock_[point] : start_time_ - renewed_;
    life[point] = earlier[point] <= start ? earlier[point] : start + spare_[point];
  }
}

/// Bisects the span of a jump, on a scale that is nearly its logarithm.
void Trajectories::search_life(std::span<double> lives) {
  const std::vector<double>& times = compiled_->model->times;
  const double unit = times[1] / 16;
  double step = std::log1p(farthest_multiple * times.back() / unit) / 2;
  other_spare_.assign(lives.size(), step);
  set_clocks(start_time_);
  const auto limit = evaluator_[compiled_->limit];
  while (true) {
    const std::span<double> span = evaluator_.fill(variables_->span);
    std::ranges::copy(other_spare_, span.begin());
    apply_in_place(Arithmetic::expm1, span.data(), span.size());
    std::ranges::transform(span, span.begin(), [=](double value) { return value * unit; });
    if (step < 2e-5) {
      std::ranges::copy(span, lives.begin());
      break;
    }
    step /= 2;
    const auto state = evaluator_[growth_term()];
    for (std::size_t point = 0; point < lives.size(); ++point) {
      other_spare_[point] += state[point] < limit[point] ? step : -step;
    }
  }
  const auto start = evaluator_[variables_->start];
  for (std::size_t point = 0; point < lives.size(); ++point) {
    lives[point] = start[point] < limit[point] ? lives[point] : 0;
  }
}

/// Sums the time that the state takes over each part of its way to the limit.
void Trajectories::integrate_life(std::span<double> lives) {
  evaluator_.assign(variables_->state, variables_->start);
  const auto start = evaluator_[variables_->state];
  const auto limit = evaluator_[compiled_->limit];
  const auto slopes = [&](auto shares, auto /*lives*/, std::span<double> found) {
    worker_->advance(64 * found.size());
    const std::span<double> state = evaluator_.fill(variables_->start);
    for (std::size_t point = 0; point < state.size(); ++point) {
      const double from = std::min(start[point], limit[point]);
      state[point] = from + (shares[point] * (limit[point] - from));
    }
    std::ranges::copy(evaluator_[compiled_->life.value_or(0)], found.begin());
  };
  std::ranges::fill(lives, 0.0);
  const double longest = farthest_multiple * compiled_->model->times.back();
  other_spare_.assign(lives.size(), longest);
  runge_kutta(slopes, lives, other_spare_, rate_tolerance);
  std::ranges::transform(lives, lives.begin(),
                         [=](double life) { return std::min(life, longest); });
  evaluator_.assign(variables_->start, variables_->state);
}

std::span<const double> Trajectories::margin() {
  if (!is_by_life_) {
    return (*this)[compiled_->margin];
  }
  find_life();
  return defined(evaluator_[compiled_->life_margin]);
}

std::span<const double> Trajectories::operator[](std::size_t term) {
  grow();
  return defined(evaluator_[term]);
}

void Trajectories::weigh(std::size_t record, std::span<double> logs, const Constrain& constrain) {
  const auto& [time, number, low, high, sd] = history_->records[record];
  const Observable& observable = history_->observable(record);
  const CompiledModel::Observed& terms = history_->observed(record);
  const auto add = [&](std::size_t term) {
    grow();
    const auto found = evaluator_[term];
    if (!(active_kernels().extent(found.data(), found.size()).total < unbounded)) {
      throw Obstructed{Obstacle::undefined};
    }
    std::ranges::transform(logs, found, logs.begin(), std::plus());
  };
  evaluator_.set(variables_->low, low - observable.bias);
  evaluator_.set(variables_->high, high - observable.bias);
  evaluator_.set(variables_->sd, sd);
  const bool survives = history_->shows_survival(record);
  if (survives) {
    constrain(margin());
  }
  if (observable.kind == Observable::Kind::detection) {
    add(low == 1 ? terms.log_yes : terms.log_no);
  } else if (observable.kind == Observable::Kind::survival) {
    if (!survives) {
      const auto values = margin();
      spare_.resize(values.size());
      std::ranges::transform(values, spare_.begin(), [](double value) { return 1e-300 - value; });
      constrain(spare_);
    }
  } else if (terms.sees_failure && !survives) {
    add(terms.log_at_least);
  } else if (sd > 0) {
    add(low == high ? terms.log_density : terms.log_within);
  } else {
    for (const auto& [end, term] : {std::pair(low, terms.above_low), {high, terms.below_high}}) {
      if (std::isfinite(end)) {
        const auto values = (*this)[term];
        spare_.resize(values.size());
        // A range includes its ends.
        std::ranges::transform(values, spare_.begin(), [](double value) { return value + 1e-300; });
        constrain(spare_);
      }
    }
  }
}

void Trajectories::survey_limit() {
  const ComponentModel& model = *compiled_->model;
  history_->highest_limit = unbounded;
  history_->is_judged_by_life = model.growth.life.has_value();
  if (!model.limit) {
    return;
  }
  // The corners of the priors' range, in the first few scores and in step with those in the rest.
  constexpr std::size_t corner_bits = 6;
  ScorePoints corners;
  corners.resize(history_->scores.size(), std::size_t{1} << corner_bits);
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    for (std::size_t corner = 0; corner < corners.size(); ++corner) {
      corners[score][corner] =
          (corner >> (score % corner_bits) & 1U) == 1 ? prior_reach : -prior_reach;
    }
  }
  take(corners);
  begin_life(0);
  history_->highest_limit = std::ranges::max(defined(evaluator_[compiled_->limit]));
  if (model.growth.life || !(compiled_->life || model.growth.form == Growth::Form::jump)) {
    return;
  }
  for (std::size_t score = 0; score < history_->scores.size(); ++score) {
    std::ranges::transform(corners[score], corners[score].begin(),
                           [](double far) { return far / 3; });
  }
  take(corners);
  double way = 0;
  const std::array stops{Stop{.time = 0, .records = 0},
                         Stop{.time = model.times.back(), .records = 0}};
  walk(0, stops, false, {}, [&](std::size_t stop) {
    const auto [least, most] = std::ranges::minmax(margin());
    way = stop == 0 ? most : way;
    history_->is_judged_by_life = least < -farthest_multiple * way;
  });
}

}  // namespace wearline::detail
