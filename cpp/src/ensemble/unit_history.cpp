#include "ensemble/unit_history.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "probability/lattice.hpp"

namespace wearline::detail {

using Kind = Observable::Kind;

UnitHistory::UnitHistory(const CompiledModel& compiled)
    : compiled_(&compiled), tables_(compiled.parameters.size() + 2), tabled_(tables_.size()) {}

void UnitHistory::load(std::size_t unit, std::span<const Record> given) {
  const std::vector<double>& times = compiled_->model->times;
  unit_ = unit;
  records.assign(given.begin(), given.end());
  // A time that is a step's but for rounding counts as that step's, and so for an earlier record's.
  const double rounding = 1e-10 * times.back();
  double before = 0;
  for (Record& record : records) {
    const double step = *std::lower_bound(times.begin(), times.end() - 1, record.time - rounding);
    record.time = record.time <= before + rounding ? before : record.time;
    before = record.time = step <= record.time + rounding ? step : record.time;
  }
  lives.clear();
  scores.clear();
  advances_.clear();
  add_life(0);
  for (std::size_t record = 0; record < records.size(); ++record) {
    if (observable(record).kind == Kind::repair && records[record].low == 1) {
      add_life(record + 1);
    }
  }
  first_gap = bridge = never;
  if (compiled_->model->growth.noise_shape > 0) {
    first_gap = scores.size();
    bridge = first_gap + gaps_before(times.back() + 1) + 1;
    scores.resize(bridge + (bridge > first_gap + 1 ? 2 : 0));
  }
  scores.resize(std::max<std::size_t>(scores.size(), 1));
  if (scores.size() > most_lattice_dimensions) {
    throw Obstructed{Obstacle::too_large};
  }
  for (std::size_t record = records.size(); record-- > 0;) {
    if (is_evidence(record)) {
      mark_informed(record);
    }
  }
}

UnitHistory::Source UnitHistory::source(const std::vector<Prior>& priors, std::size_t slot,
                                        bool is_driving) {
  const Prior& prior = prior_for(priors, unit_);
  if (prior.size() == 1) {
    return {.value = prior[0]};
  }
  if (tabled_[slot] != &prior) {
    tables_[slot] = ScoreTable::smooth(prior, prior_reach);
    tabled_[slot] = &prior;
  }
  scores.push_back({.is_driving = is_driving});
  // NOLINTNEXTLINE(bugprone-unchecked-optional-access): `tabled_` says that it is there
  return {.table = &*tables_[slot], .score = scores.size() - 1, .prior = &prior};
}

void UnitHistory::add_life(std::size_t first_record) {
  const ComponentModel& model = *compiled_->model;
  const std::size_t count = model.parameters.size();
  const bool is_first = lives.empty();
  std::vector<Source> sources = is_first ? std::vector<Source>(count + 1) : lives.back().sources;
  const bool is_as_new = is_first || model.repaired.empty();
  sources[count] =
      is_as_new ? source(model.state.priors, count, true) : source(model.repaired, count + 1, true);
  // The lattice is best in its first dimensions, so those go to what drives the state.
  for (const bool drives : {true, false}) {
    for (std::size_t index = 0; index < count; ++index) {
      const Parameter& parameter = model.parameters[index];
      if (compiled_->drives_state[index] == drives && (is_first || parameter.is_renewed)) {
        sources[index] = source(parameter.priors, index, drives);
      }
    }
  }
  lives.push_back({.first_record = first_record, .sources = std::move(sources)});
}

std::size_t UnitHistory::gaps_before(double time) const {
  std::size_t count = 0;
  double last = 0;
  for (const Record& record : records) {
    count += record.time > last && record.time < time ? 1 : 0;
    last = record.time;
  }
  return count;
}

void UnitHistory::mark_informed(std::size_t record) {
  const CompiledModel::Observed& terms = observed(record);
  const Life& life = lives[life_after(record)];
  for (std::size_t index = 0; index < life.sources.size(); ++index) {
    const bool is_state = index == terms.uses.size();
    const bool is_used = (terms.uses_state && (is_state || compiled_->drives_state[index])) ||
                         (!is_state && terms.uses[index]);
    if (is_used && life.sources[index].score != never) {
      scores[life.sources[index].score].informed_by = record;
    }
  }
  if (terms.uses_state && first_gap != never && records[record].time > 0) {
    for (std::size_t gap = 0; gap <= gaps_before(records[record].time); ++gap) {
      scores[first_gap + gap].informed_by = record;
    }
  }
}

const Observable& UnitHistory::observable(std::size_t record) const {
  return compiled_->model->observables[records[record].observable];
}

const CompiledModel::Observed& UnitHistory::observed(std::size_t record) const {
  return compiled_->observed[records[record].observable];
}

bool UnitHistory::is_evidence(std::size_t record) const {
  return observable(record).kind <= Kind::survival;
}

bool UnitHistory::shows_survival(std::size_t record) const {
  const Observable& kind = observable(record);
  if (kind.kind == Kind::gauge) {
    return observed(record).sees_failure && records[record].high - kind.bias < highest_limit;
  }
  return records[record].low == 0 &&
         (kind.kind == Kind::survival || (kind.kind == Kind::detection && compiled_->model->limit));
}

double UnitHistory::log_peak(std::size_t record) const {
  const auto& [time, number, low, high, sd] = records[record];
  const bool is_open = observed(record).sees_failure && !shows_survival(record);
  if (observable(record).kind != Kind::gauge || sd == 0 || is_open) {
    return 0;
  }
  return low == high ? -std::log(sd * std::sqrt(2 * std::numbers::pi))
                     : std::log(std::erf((high - low) / (2 * std::numbers::sqrt2 * sd)));
}

double UnitHistory::normal_deviation(std::size_t parameter) const {
  const Prior& prior = prior_for(compiled_->model->parameters[parameter].priors, unit_);
  const ScoreTable* table = lives[0].sources[parameter].table;
  return table != nullptr && table->is_normal() ? (prior.back() - prior[0]) / (2 * prior_reach) : 0;
}

std::size_t UnitHistory::life_after(std::size_t count) const {
  const auto later = std::ranges::upper_bound(lives, count, {}, &Life::first_record);
  return static_cast<std::size_t>(later - lives.begin()) - 1;
}

Stop UnitHistory::stop_at(double time) const {
  const auto later = std::ranges::upper_bound(records, time, {}, &Record::time);
  return {.time = time, .records = static_cast<std::size_t>(later - records.begin())};
}

std::vector<std::size_t> UnitHistory::informed_scores(std::size_t count) const {
  std::vector<std::size_t> found;
  for (std::size_t score = 0; score < scores.size(); ++score) {
    if (scores[score].informed_by < count) {
      found.push_back(score);
    }
  }
  return found;
}

std::vector<std::size_t> UnitHistory::failure_scores(std::size_t count,
                                                     std::span<const Stop> stops) const {
  std::vector<std::size_t> found = informed_scores(count);
  const std::vector<Source>& sources = lives[life_after(stops[0].records)].sources;
  for (std::size_t index = 0; index < sources.size(); ++index) {
    const bool is_used = index + 1 == sources.size() || compiled_->drives_failure[index];
    if (is_used && sources[index].score != never) {
      found.push_back(sources[index].score);
    }
  }
  if (first_gap != never) {
    const std::size_t ahead = stops[0].is_steady ? 0 : 1;
    const double end = stops[0].is_steady ? last_time(count) : stops.back().time;
    for (std::size_t gap = 0; gap < gaps_before(end) + (end > 0 ? 1 : ahead); ++gap) {
      found.push_back(first_gap + gap);
    }
    if (stops[0].records < count && last_time(count) > 0) {
      found.insert(found.end(), {bridge, bridge + 1});
    }
  }
  std::ranges::sort(found);
  found.erase(std::ranges::unique(found).begin(), found.end());
  return found.empty() ? std::vector<std::size_t>{0} : found;
}

const GammaQuantiles& UnitHistory::advance_over(double span) {
  const double shape = compiled_->model->growth.noise_shape;
  return advances_.try_emplace(span, shape * span, 1 / shape).first->second;
}

}  // namespace wearline::detail
