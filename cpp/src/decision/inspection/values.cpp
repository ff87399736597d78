// Backs the cost to go up at single beliefs.
#include "decision/inspection/values.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace wearline::detail {
namespace {

/// Below this share, two costs differ by rounding alone.
constexpr double same_cost = 1e-12;

/// Takes a free place or else that of the least recently used.
template <typename Entry>
void store_entry(std::vector<Entry>& entries, Entry entry, std::size_t most) {
  if (entries.size() < most) {
    entries.push_back(std::move(entry));
  } else {
    *std::ranges::min_element(entries, {}, &Entry::used) = std::move(entry);
  }
}

Masses costs_under(const std::vector<Masses>& values, std::span<const double> masses) {
  Masses found(values.size());
  std::ranges::transform(values, found.begin(),
                         [&](const Masses& costs) { return inner_product(costs, masses); });
  return found;
}

void lower_to(Masses& least, std::span<const double> values) {
  std::ranges::transform(least, values, least.begin(),
                         [](double first, double second) { return std::min(first, second); });
}

/// The largest multiple of `point`, up to `share`, that `masses` hold; 0 once it is under `needed`.
double share_held(std::span<const double> masses, std::span<const double> point, double share,
                  double needed, double& spent) {
  // From the worst states, in which beliefs differ most.
  std::size_t state = masses.size();
  while (state > 0 && share > needed) {
    --state;
    if (masses[state] < share * point[state]) {
      share = masses[state] / point[state];
    }
  }
  spent += static_cast<double>(2 * (masses.size() - state));
  return share > needed ? share : 0;
}

}  // namespace

double Valuation::visit_cost(std::size_t step, std::optional<std::size_t> technique) const {
  return costs_->discounts[step] *
         (costs_->campaign + (technique ? costs_->inspections[*technique] : 0));
}

Masses Valuation::after_repair(std::size_t step, std::span<const double> values) const {
  Masses classes = by_class(*pomdp_, weighted(values, pomdp_->tables().fresh));
  for (std::size_t repair_class = 0; repair_class < classes.size(); ++repair_class) {
    classes[repair_class] += (costs_->discounts[step] * costs_->repair) +
                             (failure_cost(step) * pomdp_->fresh_risk()[repair_class]);
  }
  return classes;
}

bool Valuation::has_begun(std::size_t step, std::size_t life) const {
  const auto starts = std::span(pomdp_->tables().life_after).first(step + 1);
  return life == 0 || std::ranges::find(starts, life) != starts.end();
}

Choice Valuation::choose(std::size_t step, std::size_t life, std::span<const double> masses,
                         std::optional<std::size_t> technique) {
  const Outlook& pomdp = *pomdp_;
  const std::size_t outcomes = technique ? pomdp.tables().outcomes[*technique] : 1;
  const double visit = visit_cost(step, technique) * mass_of(masses);
  Choice choice{.cost = technique ? visit : 0,
                .node = {.technique = technique, .branches = std::vector<Branch>(outcomes)},
                .branch_costs = Masses(outcomes)};
  for (std::size_t outcome = 0; outcome < outcomes; ++outcome) {
    Masses part = technique ? weighted(masses, pomdp.likelihood(life, step, *technique, outcome))
                            : Masses(masses.begin(), masses.end());
    Valued best = value(step, life, part);
    bool repair = false;
    const double price =
        (technique ? 0 : visit) + (costs_->discounts[step] * costs_->repair * mass_of(part));
    if (price < best.cost) {
      const Masses classes = by_class(pomdp, part);
      std::ranges::fill(part, 0);
      add_fresh(pomdp, classes, part);
      Valued renewed = value(step, pomdp.tables().life_after[step], part);
      renewed.cost += price + (failure_cost(step) * inner_product(classes, pomdp.fresh_risk()));
      repair = renewed.cost < best.cost;
      best = repair ? renewed : best;
    }
    choice.node.branches[outcome] = {.repair = repair, .next = best.plan};
    choice.branch_costs[outcome] = best.cost;
    choice.cost += best.cost;
  }
  spent += static_cast<double>(8 * outcomes * masses.size());
  return choice;
}

Choice Valuation::choose(std::size_t step, std::size_t life, std::span<const double> masses) {
  Choice best = choose(step, life, masses, std::nullopt);
  const double mass = mass_of(masses);
  for (std::size_t technique = 0; technique < pomdp_->techniques(); ++technique) {
    if (visit_cost(step, technique) * mass < best.cost) {
      Choice other = choose(step, life, masses, technique);
      if (other.cost < best.cost * (1 - same_cost)) {
        best = std::move(other);
      }
    }
  }
  return best;
}

Plans::Plans(const Outlook& pomdp, const InspectionCosts& costs)
    : Valuation(pomdp, costs),
      levels_(pomdp.lives() * pomdp.steps()),
      most_(std::max<std::size_t>(32, 50'000 / pomdp.states())) {
  for (std::size_t life = 0; life < pomdp.lives(); ++life) {
    Masses values(pomdp.states());
    for (std::size_t step = pomdp.steps(); step-- > 0;) {
      if (!has_begun(step, life)) {
        break;
      }
      values = pulled(pomdp.stage(life, step), values, failure_cost(step));
      levels_[level(step, life)].push_back({.values = values, .used = 0});
    }
  }
}

Valued Plans::value(std::size_t step, std::size_t life, std::span<const double> masses) {
  std::vector<Plan>& plans = levels_[level(step, life)];
  Valued best{.cost = std::numeric_limits<double>::infinity(), .plan = 0};
  for (std::size_t index = 0; index < plans.size(); ++index) {
    if (const double cost = inner_product(plans[index].values, masses); cost < best.cost) {
      best = {.cost = cost, .plan = index};
    }
  }
  plans[best.plan].used = ++clock_;
  spent += static_cast<double>(plans.size() * masses.size());
  return best;
}

Masses Plans::values_of(std::size_t step, std::size_t life, const PolicyNode& node) const {
  const OutlookTables& tables = pomdp().tables();
  const bool visits = node.technique || node.branches.front().repair;
  Masses values(pomdp().states(), visits ? visit_cost(step, node.technique) : 0);
  const Masses ones(node.technique ? 0 : values.size(), 1);
  for (std::size_t outcome = 0; outcome < node.branches.size(); ++outcome) {
    const auto [repair, next] = node.branches[outcome];
    const auto later = plan(step, repair ? tables.life_after[step] : life, next);
    const Masses renewed = repair ? after_repair(step, later) : Masses();
    const auto chance = node.technique ? pomdp().likelihood(life, step, *node.technique, outcome)
                                       : std::span<const double>(ones);
    for (std::size_t state = 0; state < values.size(); ++state) {
      values[state] += chance[state] * (repair ? renewed[tables.classes[state]] : later[state]);
    }
  }
  return values;
}

void Plans::improve(std::size_t step, std::size_t life, std::span<const double> masses,
                    bool may_replace) {
  std::vector<Plan>& plans = levels_[level(step, life)];
  if (step + 1 == pomdp().steps() || (plans.size() == most_ && !may_replace)) {
    return;
  }
  const OutlookStage& stage = pomdp().stage(life, step);
  const Choice choice = choose(step + 1, life, pushed(stage, masses));
  const double cost = choice.cost + (failure_cost(step) * inner_product(masses, stage.risk));
  if (cost < value(step, life, masses).cost * (1 - same_cost)) {
    Masses values = pulled(stage, values_of(step + 1, life, choice.node), failure_cost(step));
    store_entry(plans, Plan{.values = std::move(values), .used = ++clock_}, most_);
  }
}

Floor::Floor(const Outlook& pomdp, const InspectionCosts& costs, Worker& worker)
    : Valuation(pomdp, costs),
      levels_(pomdp.lives() * pomdp.steps()),
      most_(std::max<std::size_t>(200, 200'000 / pomdp.states())),
      worst_(std::ranges::max(costs.discounts) *
             (costs.failure + (static_cast<double>(pomdp.steps()) *
                               (costs.campaign + costs.repair + mass_of(costs.inspections))))) {
  for (std::size_t step = pomdp.steps(); step-- > 0;) {
    for (std::size_t life = 0; life < pomdp.lives(); ++life) {
      if (!has_begun(step, life)) {
        continue;
      }
      std::vector<Masses> later{Masses(pomdp.states())};
      if (step + 1 < pomdp.steps()) {
        later = levels_[level(step + 1, life)].relaxed;
        const Masses visit = on_visit(step + 1, life);
        // Later lives are many. They may know the state before they visit, which takes one vector.
        if (life > 0) {
          lower_to(later.back(), visit);
        } else {
          later.push_back(visit);
        }
      }
      for (Masses& values : later) {
        values = pulled(pomdp.stage(life, step), values, failure_cost(step));
        worker.advance(4 * values.size());
      }
      levels_[level(step, life)].relaxed = std::move(later);
    }
  }
}

Masses Floor::on_visit(std::size_t step, std::size_t life) const {
  const OutlookTables& tables = pomdp().tables();
  Masses known(pomdp().states(), std::numeric_limits<double>::infinity());
  for (const Masses& values : levels_[level(step, life)].relaxed) {
    lower_to(known, values);
  }
  Masses renewed(pomdp().fresh_risk().size(), std::numeric_limits<double>::infinity());
  for (const Masses& values : levels_[level(step, tables.life_after[step])].relaxed) {
    lower_to(renewed, after_repair(step, values));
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

Valued Floor::value(std::size_t step, std::size_t life, std::span<const double> masses) {
  Level& stored = levels_[level(step, life)];
  const Masses relaxed = costs_under(stored.relaxed, masses);
  spent += static_cast<double>(relaxed.size() * masses.size());
  const double least = std::ranges::min(relaxed);
  const double mass = mass_of(masses);
  Valued best{.cost = least, .plan = stored.points.size()};
  // The newest points are the highest, and let the others be given up soonest.
  for (std::size_t index = stored.points.size(); index-- > 0;) {
    const Point& point = stored.points[index];
    const double share =
        share_held(masses, point.masses, mass, (best.cost - least) / point.gain, spent);
    double rest = std::numeric_limits<double>::infinity();
    for (std::size_t at = 0; at < relaxed.size() && share > 0; ++at) {
      rest = std::min(rest, relaxed[at] - (share * point.relaxed[at]));
    }
    if (share > 0 && (share * point.cost) + rest > best.cost) {
      best = {.cost = (share * point.cost) + rest, .plan = index};
    }
  }
  if (best.plan < stored.points.size()) {
    stored.points[best.plan].used = ++clock_;
  }
  return best;
}

void Floor::raise(std::size_t step, std::size_t life, std::span<const double> masses) {
  if (step + 1 == pomdp().steps()) {
    return;
  }
  const OutlookStage& stage = pomdp().stage(life, step);
  const double cost = choose(step + 1, life, pushed(stage, masses)).cost +
                      (failure_cost(step) * inner_product(masses, stage.risk));
  const Valued before = value(step, life, masses);
  if (!(cost > before.cost * (1 + same_cost))) {
    return;
  }
  // A trace of mass would keep other beliefs from holding the point. It goes, with its worst cost.
  const double mass = mass_of(masses);
  const double trace = 1e-5 * cost / (worst_ * static_cast<double>(masses.size()));
  Point point{
      .masses = Masses(masses.size()), .cost = cost / mass, .relaxed = {}, .used = ++clock_};
  for (std::size_t state = 0; state < masses.size(); ++state) {
    const bool kept = masses[state] > trace;
    point.masses[state] = kept ? masses[state] / mass : 0;
    point.cost -= kept ? 0 : worst_ * masses[state] / mass;
  }
  Level& stored = levels_[level(step, life)];
  point.relaxed = costs_under(stored.relaxed, point.masses);
  point.gain = point.cost - std::ranges::min(point.relaxed);
  if (point.gain <= 0) {
    return;
  }
  if (before.plan < stored.points.size() &&
      share_held(stored.points[before.plan].masses, point.masses, 1, 1 - 1e-9, spent) > 0) {
    stored.points.erase(stored.points.begin() + static_cast<std::ptrdiff_t>(before.plan));
  }
  store_entry(stored.points, std::move(point), most_);
}

}  // namespace wearline::detail
