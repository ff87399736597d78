// Backs the cost to go up at single beliefs.
#include "decision/inspection/values.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <ranges>
#include <utility>

#include "runtime/kernels.hpp"

namespace wearline::detail {
namespace {

/// Below this share, two costs differ by rounding alone.
constexpr double same_cost = 1e-12;
constexpr std::size_t most_witnesses = 16;

void lower_to(Masses& least, std::span<const double> values) {
  std::ranges::transform(least, values, least.begin(),
                         [](double first, double second) { return std::min(first, second); });
}

/// The largest multiple of `point`, up to `share`, that `masses` hold; 0 once it is under `needed`.
/// The `witnesses` are looked at first, since a state that ruled one point out mostly does the
/// next.
double share_held(std::span<const double> masses, std::span<const double> point, double share,
                  double needed, std::vector<std::size_t>& witnesses) {
  const auto rules_out = [&](std::size_t state) {
    if (masses[state] < share * point[state]) {
      share = masses[state] / point[state];
    }
    return !(share > needed);
  };
  if (!(share > needed)) {
    return 0;
  }
  if (const auto witness = std::ranges::find_if(witnesses, rules_out); witness != witnesses.end()) {
    std::rotate(witnesses.begin(), witness, witness + 1);
    return 0;
  }
  // From the worst states, in which beliefs differ most.
  const auto last_below = active_kernels().last_below;
  std::optional<std::size_t> tightest;
  for (std::size_t end = masses.size();
       share > needed && (end = last_below(masses.data(), point.data(), share, end)) > 0;) {
    tightest = --end;
    rules_out(end);
  }
  if (tightest && std::ranges::find(witnesses, *tightest) == witnesses.end()) {
    witnesses.insert(witnesses.begin(), *tightest);
    witnesses.resize(std::min(witnesses.size(), most_witnesses));
  }
  return share > needed ? share : 0;
}

}  // namespace

double Valuation::visit_cost(std::size_t step, std::optional<std::size_t> technique) const {
  return costs_->discounts[step] *
         (costs_->campaign + (technique ? costs_->inspections[*technique] : 0));
}

Masses Valuation::after_repair(std::size_t step, const CostVector& later) const {
  Masses classes = later.renewed;
  for (std::size_t repair_class = 0; repair_class < classes.size(); ++repair_class) {
    classes[repair_class] += (costs_->discounts[step] * costs_->repair) +
                             (failure_cost(step) * pomdp().fresh_risk()[repair_class]);
  }
  return classes;
}

CostVector Valuation::pulled(std::size_t step, std::size_t life,
                             std::span<const double> later) const {
  const std::span<double> values = beliefs_->shelf().take();
  beliefs_->stepper().pull_all(life, step, failure_cost(step), later, values);
  return beliefs_->cost_vector(values);
}

bool Valuation::has_begun(std::size_t step, std::size_t life) const {
  const auto starts = std::span(pomdp().tables().life_after).first(step + 1);
  return life == 0 || std::ranges::find(starts, life) != starts.end();
}

Choice Valuation::choose(Belief& belief, std::optional<std::size_t> technique) {
  const std::size_t step = belief.step;
  const std::size_t outcomes = technique ? pomdp().tables().outcomes[*technique] : 1;
  const double visit = visit_cost(step, technique) * belief.row_masses[0];
  Choice choice{.cost = technique ? visit : 0,
                .node = {.technique = technique, .branches = std::vector<Branch>(outcomes)},
                .branch_costs = Masses(outcomes)};
  for (std::size_t outcome = 0; outcome < outcomes; ++outcome) {
    const std::size_t row = beliefs_->row(technique, outcome);
    Valued best = value({.belief = &belief, .row = row, .repair = false});
    bool repair = false;
    const double price = (technique ? 0 : visit) +
                         (costs_->discounts[step] * costs_->repair * belief.row_masses[row]);
    if (price < best.cost) {
      Valued renewed = value({.belief = &belief, .row = row, .repair = true});
      renewed.cost += price + (failure_cost(step) *
                               inner_product(beliefs_->classes(belief, row), pomdp().fresh_risk()));
      repair = renewed.cost < best.cost;
      best = repair ? renewed : best;
    }
    choice.node.branches[outcome] = {.repair = repair, .next = best.plan};
    choice.branch_costs[outcome] = best.cost;
    choice.cost += best.cost;
  }
  spent += static_cast<double>(8 * outcomes * pomdp().states());
  return choice;
}

Choice Valuation::choose(Belief& belief) {
  Choice best = choose(belief, std::nullopt);
  for (std::size_t technique = 0; technique < pomdp().techniques(); ++technique) {
    if (visit_cost(belief.step, technique) * belief.row_masses[0] < best.cost) {
      Choice other = choose(belief, technique);
      if (other.cost < best.cost * (1 - same_cost)) {
        best = std::move(other);
      }
    }
  }
  return best;
}

Plans::Plans(Beliefs& beliefs, const InspectionCosts& costs)
    : Valuation(beliefs, costs),
      levels_(pomdp().lives() * pomdp().steps()),
      most_(std::max<std::size_t>(32, 50'000 / pomdp().states())),
      values_(pomdp().states()) {
  for (std::size_t life = 0; life < pomdp().lives(); ++life) {
    std::span<const double> later = values_;
    for (std::size_t step = pomdp().steps(); step-- > 0;) {
      if (!has_begun(step, life)) {
        break;
      }
      later = levels_[level(step, life)].emplace_back(pulled(step, life, later)).values;
    }
  }
}

std::span<const double> Plans::costs_of(const Sequel& sequel) {
  beliefs().costs(sequel, levels_[level(sequel)], &Belief::plans, found_);
  return found_;
}

Valued Plans::value(const Sequel& sequel) {
  const std::span<const double> found = costs_of(sequel);
  const auto best = static_cast<std::size_t>(std::ranges::min_element(found) - found.begin());
  levels_[level(sequel)][best].used = ++clock_;
  spent += static_cast<double>(found.size() * pomdp().states());
  return {.cost = found[best], .plan = best};
}

void Plans::sum_branches(const Belief& belief, const PolicyNode& node) {
  const std::size_t step = belief.step;
  const bool visits = node.technique || node.branches.front().repair;
  std::ranges::fill(values_, visits ? visit_cost(step, node.technique) : 0);
  for (std::size_t outcome = 0; outcome < node.branches.size(); ++outcome) {
    const auto [repair, next] = node.branches[outcome];
    const std::size_t life = repair ? pomdp().tables().life_after[step] : belief.life;
    const CostVector& later = levels_[level(step, life)][next];
    const auto chances = beliefs().chances(belief, beliefs().row(node.technique, outcome));
    if (repair) {
      add_from_class(pomdp().tiling().whole(), after_repair(step, later), chances, values_);
    } else {
      add_weighted(values_, later.values, chances);
    }
  }
}

void Plans::improve(const Sequel& sequel, bool may_replace) {
  const std::size_t step = sequel.belief->step;
  std::vector<CostVector>& plans = levels_[level(sequel)];
  if (step + 1 == pomdp().steps() || (plans.size() == most_ && !may_replace)) {
    return;
  }
  Belief& next = beliefs().after(sequel);
  const Choice choice = choose(next);
  if (choice.cost + (failure_cost(step) * next.failed) < value(sequel).cost * (1 - same_cost)) {
    sum_branches(next, choice.node);
    CostVector plan = pulled(step, next.life, values_);
    plan.used = ++clock_;
    if (plans.size() < most_) {
      plans.push_back(std::move(plan));
    } else {
      CostVector& oldest = *std::ranges::min_element(plans, {}, &CostVector::used);
      beliefs().shelf().give_back(std::exchange(oldest, std::move(plan)).values);
    }
  }
}

Floor::Floor(Beliefs& beliefs, const InspectionCosts& costs, Worker& worker)
    : Valuation(beliefs, costs),
      levels_(pomdp().lives() * pomdp().steps()),
      most_(std::max<std::size_t>(200, 200'000 / pomdp().states())),
      worst_(std::ranges::max(costs.discounts) *
             (costs.failure + (static_cast<double>(pomdp().steps()) *
                               (costs.campaign + costs.repair + mass_of(costs.inspections))))),
      masses_(beliefs.shelf().take()) {
  for (std::size_t step = pomdp().steps(); step-- > 0;) {
    for (std::size_t life = 0; life < pomdp().lives(); ++life) {
      if (!has_begun(step, life)) {
        continue;
      }
      std::vector<CostVector>& relaxed = levels_[level(step, life)].relaxed;
      const bool is_last = step + 1 == pomdp().steps();
      Masses visit = is_last ? Masses(pomdp().states()) : on_visit(step + 1, life);
      for (const CostVector& later :
           is_last ? std::span<CostVector>() : levels_[level(step + 1, life)].relaxed) {
        // Later lives are many. They may know the state before they visit, which takes one vector.
        if (life > 0) {
          lower_to(visit, later.values);
        } else {
          relaxed.push_back(pulled(step, life, later.values));
        }
        worker.advance(8 * visit.size());
      }
      relaxed.push_back(pulled(step, life, visit));
    }
  }
}

Masses Floor::on_visit(std::size_t step, std::size_t life) const {
  const OutlookTables& tables = pomdp().tables();
  Masses known(pomdp().states(), std::numeric_limits<double>::infinity());
  for (const CostVector& later : levels_[level(step, life)].relaxed) {
    lower_to(known, later.values);
  }
  Masses renewed(pomdp().fresh_risk().size(), std::numeric_limits<double>::infinity());
  for (const CostVector& later : levels_[level(step, tables.life_after[step])].relaxed) {
    lower_to(renewed, after_repair(step, later));
  }
  double inspecting = std::numeric_limits<double>::infinity();
  for (std::size_t technique = 0; technique < pomdp().techniques(); ++technique) {
    inspecting = std::min(inspecting, visit_cost(step, technique));
  }
  for (std::size_t state = 0; state < known.size(); ++state) {
    known[state] = std::min(inspecting + known[state],
                            visit_cost(step, std::nullopt) + renewed[tables.classes[state]]);
  }
  return known;
}

void Floor::try_points(const Sequel& sequel, Level& stored, KnownBound& best) {
  beliefs().costs(sequel, stored.relaxed, &Belief::relaxed, relaxed_);
  const auto lowest =
      static_cast<std::size_t>(std::ranges::min_element(relaxed_) - relaxed_.begin());
  best.cost = std::max(best.cost, relaxed_[lowest]);
  if (stored.points.empty()) {
    return;
  }
  beliefs().write_masses(sequel, masses_);
  const double mass = sequel.belief->row_masses[sequel.row];
  // The newest points are the highest, and let the others be given up soonest.
  for (const Point& point : std::views::reverse(stored.points)) {
    if (point.serial <= best.newest) {
      break;
    }
    const double gain = point.cost - point.relaxed[lowest];
    if (!(gain > 0)) {
      continue;
    }
    const double needed = (best.cost - relaxed_[lowest]) / gain;
    const double share = share_held(masses_, point.values, mass, needed, stored.witnesses);
    double rest = std::numeric_limits<double>::infinity();
    for (std::size_t at = 0; at < relaxed_.size() && share > 0; ++at) {
      rest = std::min(rest, relaxed_[at] - (share * point.relaxed[at]));
    }
    if (share > 0 && (share * point.cost) + rest > best.cost) {
      best.cost = (share * point.cost) + rest;
      best.point = point.serial;
    }
  }
}

Valued Floor::value(const Sequel& sequel) {
  Level& stored = levels_[level(sequel)];
  std::vector<Point>& points = stored.points;
  KnownBound& best = sequel.belief->bounds[sequel.index()];
  if (best.newest == 0 || (!points.empty() && points.back().serial > best.newest)) {
    try_points(sequel, stored, best);
    best.newest = ++clock_;
  }
  // A point is mostly ruled out before all its states are seen, but takes some work however few.
  const std::size_t by_point = std::max(pomdp().states() / 2, most_witnesses);
  spent +=
      static_cast<double>((stored.relaxed.size() * pomdp().states()) + (points.size() * by_point));
  auto point = std::ranges::lower_bound(points, best.point, {}, &Point::serial);
  if (point != points.end() && point->serial == best.point) {
    point->used = ++clock_;
  } else {
    point = points.end();
  }
  return {.cost = best.cost, .plan = static_cast<std::size_t>(point - points.begin())};
}

void Floor::raise(const Sequel& sequel) {
  const std::size_t step = sequel.belief->step;
  if (step + 1 == pomdp().steps()) {
    return;
  }
  Belief& next = beliefs().after(sequel);
  const double cost = choose(next).cost + (failure_cost(step) * next.failed);
  const Valued before = value(sequel);
  if (!(cost > before.cost * (1 + same_cost))) {
    return;
  }
  // A trace of mass would keep other beliefs from holding the point. It goes, with its worst cost.
  const double trace = 1e-5 * cost / (worst_ * static_cast<double>(pomdp().states()));
  beliefs().write_masses(sequel, masses_);
  const double mass = mass_of(masses_);
  Point point{
      .values = beliefs().shelf().take(), .relaxed = {}, .serial = ++clock_, .used = clock_};
  const double scale = 1 / mass;
  for (std::size_t state = 0; state < masses_.size(); ++state) {
    const double kept = masses_[state] > trace ? masses_[state] : 0;
    point.values[state] = kept * scale;
    masses_[state] -= kept;
  }
  point.cost = (cost - (worst_ * mass_of(masses_))) * scale;
  Level& stored = levels_[level(sequel)];
  for (const CostVector& relaxed : stored.relaxed) {
    point.relaxed.push_back(inner_product(point.values, relaxed.values));
  }
  if (!(point.cost > std::ranges::min(point.relaxed))) {
    beliefs().shelf().give_back(point.values);
    return;
  }
  // The points stay in the order of their serials.
  auto needless = stored.points.begin() + static_cast<std::ptrdiff_t>(before.plan);
  if (needless == stored.points.end() ||
      share_held(needless->values, point.values, 1, 1 - 1e-9, stored.witnesses) == 0) {
    needless = stored.points.size() < most_
                   ? stored.points.end()
                   : std::ranges::min_element(stored.points, {}, &Point::used);
  }
  if (needless != stored.points.end()) {
    beliefs().shelf().give_back(needless->values);
    stored.points.erase(needless);
  }
  stored.points.push_back(std::move(point));
}

}  // namespace wearline::detail
