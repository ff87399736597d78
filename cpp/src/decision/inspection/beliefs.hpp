// The beliefs that the search for an adaptive policy visits.
//
// A trial meets each belief on its way down and again on its way back, and later trials meet many
// of them again. Little is added to the cost to go in between, so a belief remembers its products
// with the vectors of costs that it has been compared with.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <vector>

#include "decision/inspection/masses.hpp"

namespace wearline::detail {

/// Hands out arrays over the states from large buffers, which the system maps far faster.
class StateShelf {
 public:
  explicit StateShelf(std::size_t states) : states_(states) {}

  /// Its values are unset.
  std::span<double> take();
  void give_back(std::span<double> values) { free_.push_back(values); }

 private:
  std::size_t states_;
  std::size_t made_ = 0;
  std::vector<Buffer> buffers_;
  std::vector<std::span<double>> free_;
};

/// A cost to go in each state, after the decision of some step.
struct CostVector {
  std::span<double> values;
  /// By class: its expectation over what survives a repair.
  Masses renewed;
  /// Tells it from all that have had its place; not 0.
  std::uint64_t serial = 0;
  std::uint64_t used = 0;
};

/// Of a belief's rows with a list of vectors.
struct RowProducts {
  std::vector<std::uint64_t> serials;
  Masses values;  ///< [vectors, rows]
};

/// The highest lower bound so far, the point that gave it, and the newest point that was tried.
struct KnownBound {
  double cost = 0;
  std::uint64_t point = 0;
  std::uint64_t newest = 0;
};

/// Masses before the decision of a step. Their rows are the whole, and then the part that has each
/// outcome of each technique.
struct Belief {
  std::size_t step = 0;
  std::size_t life = 0;
  std::span<double> masses;
  /// What failed in the step before, on the way here.
  double failed = 0;
  Masses row_masses;
  /// By row, when needed.
  std::vector<Masses> classes;
  RowProducts plans;
  RowProducts relaxed;
  /// By `Sequel::index`.
  std::vector<KnownBound> bounds;
  std::vector<Belief*> next;
};

/// Masses after a decision: one row of a belief, repaired or not.
struct Sequel {
  Belief* belief = nullptr;
  std::size_t row = 0;
  bool repair = false;

  [[nodiscard]] std::size_t index() const { return (2 * row) + (repair ? 1 : 0); }
};

/// A tree of beliefs, from that at the start.
class Beliefs {
 public:
  explicit Beliefs(const Outlook& pomdp);

  [[nodiscard]] const Outlook& pomdp() const { return *pomdp_; }
  StateShelf& shelf() { return shelf_; }
  TileStepper& stepper() { return stepper_; }

  Belief& root() { return beliefs_.front(); }
  /// At the next step.
  Belief& after(const Sequel& sequel);
  /// Outside the tree. It takes over `masses`, which must be from the shelf.
  Belief& add(std::size_t step, std::size_t life, std::span<double> masses);
  /// Forgets all but the root, if there are more than `most`.
  void prune(std::size_t most);

  [[nodiscard]] std::size_t row(std::optional<std::size_t> technique, std::size_t outcome) const {
    return technique ? first_rows_[*technique] + outcome : 0;
  }
  [[nodiscard]] std::size_t life(const Sequel& sequel) const {
    return sequel.repair ? pomdp_->tables().life_after[sequel.belief->step] : sequel.belief->life;
  }
  /// The probability of a row in each state.
  [[nodiscard]] std::span<const double> chances(const Belief& belief, std::size_t row) const;
  /// The mass of a row by class.
  std::span<const double> classes(Belief& belief, std::size_t row) const;
  void add_masses(const Sequel& sequel, std::span<double> sum) const;
  void write_masses(const Sequel& sequel, std::span<double> masses) const;
  [[nodiscard]] CostVector cost_vector(std::span<double> values);
  /// Writes the cost of a sequel under each of the `vectors`, which `known` is kept for.
  void costs(const Sequel& sequel, std::span<const CostVector> vectors, RowProducts Belief::* known,
             Masses& found);

 private:
  [[nodiscard]] std::vector<const double*> all_chances(const Belief& belief) const;
  void update(const Belief& belief, std::span<const CostVector> vectors, RowProducts& known);

  const Outlook* pomdp_;
  StateShelf shelf_;
  TileStepper stepper_;
  std::vector<std::size_t> first_rows_;
  std::size_t rows_ = 1;
  std::span<double> ones_;
  /// With a column for every state.
  std::vector<Masses> views_;
  std::vector<std::span<double>> scratch_;
  std::deque<Belief> beliefs_;
  std::uint64_t serial_ = 0;
};

}  // namespace wearline::detail
