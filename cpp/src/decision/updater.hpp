// Finds the best policy for one decision while the others stay as they are.
//
// Every policy slips to each other action once in 2^100, and every chance table to what it rules
// out once in 2^200. That is far below rounding where a state can occur, and gives the others a
// meaning, so that a policy is sound even where the strategy never leads.
#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <vector>

#include "decision/ledger.hpp"
#include "decision/relevance.hpp"

namespace wearline::detail {

class Updater {
 public:
  /// Throws TooLargeError if the diagram is too densely linked, or needs over `most_terms`
  /// multiplications for one pass. The policies start by taking all actions alike.
  Updater(const InfluenceDiagram& diagram, const Observations& observations,
          const Relevance& relevance, const Means& means, const Execution& execution,
          double most_terms = 1e300);

  /// In the order of Relevance::decisions().
  [[nodiscard]] const std::vector<Policy>& policies() const { return policies_; }
  [[nodiscard]] double terms() const { return program_->terms; }
  /// The most that the utilities could sum to.
  [[nodiscard]] double ceiling() const { return ceiling_; }

  void adopt(std::size_t index, const Scope& actions);
  /// Returns whether the policy changed.
  bool update(std::size_t index);
  /// Updates each in turn, and returns whether any changed.
  bool sweep();
  /// How far the expected utility is below the ceiling. NaN if the observations cannot occur.
  double loss();
  /// Ends all slips, unless their share of the loss is far below its rounding.
  void steady();

 private:
  struct Leaf {
    std::vector<double> weights;
    /// Over the last variable, or over all if it is a utility; and those times the weights.
    std::vector<double> unweighted_losses;
    std::vector<double> losses;
    const Factor* table = nullptr;
  };

  void add_chance(const Factor& table, bool may_slip, std::vector<Layout>& layouts);
  void add_utilities(const InfluenceDiagram& diagram, std::vector<Layout>& layouts,
                     const Execution& execution);
  void add_dense(Scope scope, std::vector<Layout>& layouts, const Execution& execution);
  void publish(std::size_t leaf);

  std::vector<std::size_t> states_;
  std::vector<Leaf> leaves_;  ///< the policies come first
  std::vector<Policy> policies_;
  double ceiling_ = 0;
  double range_ = 0;
  double slip_ = 0x1p-100;
  std::unique_ptr<const Program> program_;
  std::unique_ptr<Ledger> ledger_;
};

}  // namespace wearline::detail
