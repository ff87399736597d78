// Grows the tree of beliefs, and keeps their products up to date.
#include "decision/inspection/beliefs.hpp"

#include <algorithm>
#include <array>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"

namespace wearline::detail {

std::span<double> StateShelf::take() {
  if (free_.empty()) {
    const std::size_t stride = divide_up(states_, lanes) * lanes;
    const std::size_t count = std::min(made_ + 256, divide_up(2'000'000, stride));
    double* values = buffers_.emplace_back(count * stride).data();
    for (std::size_t index = count; index-- > 0;) {
      free_.emplace_back(values + (index * stride), states_);
    }
    made_ += count;
  }
  const std::span<double> values = free_.back();
  free_.pop_back();
  return values;
}

Beliefs::Beliefs(const Outlook& pomdp)
    : pomdp_(&pomdp), shelf_(pomdp.states()), stepper_(pomdp), ones_(shelf_.take()) {
  std::ranges::fill(ones_, 1);
  for (const std::size_t outcomes : pomdp.tables().outcomes) {
    first_rows_.push_back(rows_);
    rows_ += outcomes;
  }
  for (const std::vector<double>& view : pomdp.tables().views) {
    views_.push_back(rows_ > 1 ? continued_rows(view, view.size() / (rows_ - 1), pomdp.states())
                               : Masses());
  }
  while (scratch_.size() < rows_) {
    scratch_.push_back(shelf_.take());
  }
  const std::span<double> masses = shelf_.take();
  std::ranges::copy(pomdp.tables().belief, masses.begin());
  add(0, 0, masses);
}

Belief& Beliefs::add(std::size_t step, std::size_t life, std::span<double> masses) {
  Belief& belief = beliefs_.emplace_back();
  belief.step = step;
  belief.life = life;
  belief.masses = masses;
  belief.row_masses = inner_products(all_chances(belief),
                                     std::array<const double*, 1>{masses.data()}, masses.size());
  belief.classes.resize(rows_);
  belief.bounds.resize(2 * rows_);
  belief.next.resize(2 * rows_);
  return belief;
}

Belief& Beliefs::after(const Sequel& sequel) {
  Belief*& next = sequel.belief->next[sequel.index()];
  if (next == nullptr) {
    const std::span<double> masses = shelf_.take();
    write_masses(sequel, masses);
    const double failed = stepper_.push_all(life(sequel), sequel.belief->step, masses);
    next = &add(sequel.belief->step + 1, life(sequel), masses);
    next->failed = failed;
  }
  return *next;
}

void Beliefs::prune(std::size_t most) {
  if (beliefs_.size() > most) {
    for (; beliefs_.size() > 1; beliefs_.pop_back()) {
      shelf_.give_back(beliefs_.back().masses);
    }
    std::ranges::fill(root().next, nullptr);
  }
}

std::span<const double> Beliefs::chances(const Belief& belief, std::size_t row) const {
  const std::size_t view = pomdp_->tables().view_of[(belief.life * pomdp_->steps()) + belief.step];
  return row == 0 ? ones_ : std::span(views_[view]).subspan((row - 1) * ones_.size(), ones_.size());
}

std::vector<const double*> Beliefs::all_chances(const Belief& belief) const {
  std::vector<const double*> found(rows_);
  for (std::size_t row = 0; row < rows_; ++row) {
    found[row] = chances(belief, row).data();
  }
  return found;
}

std::span<const double> Beliefs::classes(Belief& belief, std::size_t row) const {
  Masses& found = belief.classes[row];
  if (found.empty()) {
    found.resize(pomdp_->fresh_risk().size());
    add_by_class(pomdp_->tiling().whole(), belief.masses, found, chances(belief, row));
  }
  return found;
}

void Beliefs::add_masses(const Sequel& sequel, std::span<double> sum) const {
  if (sequel.repair) {
    add_from_class(pomdp_->tiling().whole(), classes(*sequel.belief, sequel.row),
                   pomdp_->tables().fresh, sum);
  } else {
    add_weighted(sum, sequel.belief->masses, chances(*sequel.belief, sequel.row));
  }
}

void Beliefs::write_masses(const Sequel& sequel, std::span<double> masses) const {
  if (sequel.repair) {
    std::ranges::fill(masses, 0);
    add_masses(sequel, masses);
  } else {
    set_weighted(masses, sequel.belief->masses, chances(*sequel.belief, sequel.row));
  }
}

CostVector Beliefs::cost_vector(std::span<double> values) {
  CostVector vector{
      .values = values, .renewed = Masses(pomdp_->fresh_risk().size()), .serial = ++serial_};
  add_by_class(pomdp_->tiling().whole(), values, vector.renewed, pomdp_->tables().fresh);
  return vector;
}

void Beliefs::update(const Belief& belief, std::span<const CostVector> vectors,
                     RowProducts& known) {
  known.serials.resize(vectors.size());
  known.values.resize(vectors.size() * rows_);
  std::vector<std::size_t> places;
  std::vector<const double*> left;
  for (std::size_t place = 0; place < vectors.size(); ++place) {
    if (known.serials[place] != vectors[place].serial) {
      known.serials[place] = vectors[place].serial;
      places.push_back(place);
      left.push_back(vectors[place].values.data());
    }
  }
  if (places.empty()) {
    return;
  }
  std::vector<const double*> right = all_chances(belief);
  // Each term has three factors. The masses go with the side that has fewer arrays.
  std::vector<const double*>& fewer = left.size() < right.size() ? left : right;
  for (std::size_t at = 0; at < fewer.size(); ++at) {
    set_weighted(scratch_[at], belief.masses, {fewer[at], pomdp_->states()});
    fewer[at] = scratch_[at].data();
  }
  const Masses found = inner_products(left, right, pomdp_->states());
  for (std::size_t at = 0; at < places.size(); ++at) {
    std::copy_n(&found[at * rows_], rows_, &known.values[places[at] * rows_]);
  }
}

void Beliefs::costs(const Sequel& sequel, std::span<const CostVector> vectors,
                    RowProducts Belief::* known, Masses& found) {
  Belief& belief = *sequel.belief;
  found.resize(vectors.size());
  if (sequel.repair) {
    const std::span<const double> repaired = classes(belief, sequel.row);
    for (std::size_t place = 0; place < vectors.size(); ++place) {
      found[place] = inner_product(repaired, vectors[place].renewed);
    }
    return;
  }
  update(belief, vectors, belief.*known);
  for (std::size_t place = 0; place < vectors.size(); ++place) {
    found[place] = (belief.*known).values[(place * rows_) + sequel.row];
  }
}

}  // namespace wearline::detail
