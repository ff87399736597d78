// Where the entries of a table lie, and which entries meet in a product of two tables.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "networks/elimination/ordering.hpp"
#include "networks/elimination/tile.hpp"
#include "wearline/execution.hpp"
#include "wearline/factor.hpp"

namespace wearline::detail {

/// For each joint state of `listed` that is in `pattern`, a full table over `dense`.
struct Layout {
  Scope listed;
  /// Ascending row-major indices over `listed`. Unused if nothing is listed.
  std::vector<std::size_t> pattern;
  Scope dense;
  std::size_t size = 1;

  [[nodiscard]] std::size_t entries() const { return listed.empty() ? 1 : pattern.size(); }
  [[nodiscard]] Scope variables() const;
  [[nodiscard]] bool has(std::size_t variable) const;
};

/// The layout of the values of `factor`, whose variables are here called `variables`.
Layout layout_of(const Factor& factor, Scope variables);

/// A likelihood. Its states are listed, so that a product can skip those that it rules out.
Layout likelihood_layout(std::size_t variable, std::size_t states);

struct Axis {
  std::size_t size;
  Offsets strides;
};

/// The terms of a product: each of the `joins`, moved along every combination of the `axes`.
struct Pairing {
  /// Ascending in the result. Null if both tables are dense: there is then one, at 0.
  std::shared_ptr<const std::vector<Offsets>> joins;
  std::vector<Axis> axes;
};

/// Works out products of tables over variables with the given numbers of states.
class Pairer {
 public:
  Pairer(std::span<const std::size_t> states, const Execution& execution)
      : states_(states), execution_(&execution) {}

  /// Sets `out` to a layout over `kept`, whose dense variables keep that order. It lists variables
  /// only if `may_list` and most of their states cannot occur.
  Pairing pair(const Layout& left, const Layout& right, const Scope& kept, bool may_list,
               Layout& out);

  /// About the number of terms in the product.
  [[nodiscard]] double terms(const Layout& left, const Layout& right) const;

  /// For each entry of the pattern, the sum of its states times the strides of `over`.
  [[nodiscard]] std::vector<std::size_t> project(const Layout& layout, const Scope& over,
                                                 const Scope& skipped = {}) const;

  /// How far one state of `variable` moves a row-major index over `scope`; 0 if it is absent.
  [[nodiscard]] std::size_t stride(const Scope& scope, std::size_t variable) const;
  [[nodiscard]] double space(const Scope& scope) const;
  [[nodiscard]] double bytes() const { return joins_ * sizeof(Offsets); }

 private:
  std::vector<Offsets> match(const Layout& left, const Layout& right);
  void index_over(std::vector<Offsets>& joins, const Layout& left, const Layout& right,
                  const Scope& over) const;
  bool try_listing(std::vector<Offsets>& joins, const Layout& left, const Layout& right,
                   Layout& out) const;
  void set_size(Layout& out) const;

  std::span<const std::size_t> states_;
  const Execution* execution_;
  double joins_ = 0;
};

}  // namespace wearline::detail
