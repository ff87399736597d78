// The loops that run one product of two tables, in an order that suits the cache.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "networks/elimination/layout.hpp"
#include "networks/elimination/tile.hpp"

namespace wearline::detail {

/// Which of a pairing's tables is written. Writing an operand gives its adjoint, from the adjoint
/// of the result and the other operand.
using Role = std::size_t Offsets::*;

inline Offsets moved(const Offsets& place, const Offsets& strides, std::size_t count = 1) {
  return {.out = place.out + (strides.out * count),
          .left = place.left + (strides.left * count),
          .right = place.right + (strides.right * count)};
}

/// Calls visit(place) for each combination of `axes`, the last one fastest.
template <typename Visit>
void for_each_place(std::span<const Axis> axes, const Offsets& start, const Visit& visit) {
  if (axes.empty()) {
    visit(start);
    return;
  }
  for (std::size_t index = 0; index < axes.front().size; ++index) {
    for_each_place(axes.subspan(1), moved(start, axes.front().strides, index), visit);
  }
}

class Nest {
 public:
  /// `sizes` are those of the pairing's three tables.
  Nest(const Pairing& pairing, const Offsets& sizes, Role written);

  /// The pairing's tables that are here the result and the left and right operands.
  [[nodiscard]] const std::array<Role, 3>& roles() const { return roles_; }
  [[nodiscard]] double terms() const { return terms_; }
  [[nodiscard]] double bytes() const;
  /// Parts write different entries, so they can run side by side.
  [[nodiscard]] std::size_t parts() const { return parts_; }
  /// Whether a tile reads just one entry of the right operand.
  [[nodiscard]] bool right_is_constant() const { return right_is_constant_; }

  [[nodiscard]] bool tile_is_single() const { return offsets_.size() == 2 && run_.size == 1; }

  [[nodiscard]] Tile tile() const {
    return {.rows = offsets_.data(),
            .row_count = rows_,
            .terms = offsets_.data() + rows_,
            .term_count = offsets_.size() - rows_,
            .run = run_.size,
            .run_strides = run_.strides};
  }

  /// Calls visit(place) with the start of each tile of a part.
  template <typename Visit>
  void for_each_tile(std::size_t part, const Visit& visit) const {
    Offsets start{};
    for (const Axis& axis : std::span(outer_).first(split_axes_)) {
      start = moved(start, axis.strides, part % axis.size);
      part /= axis.size;
    }
    for_each_place(std::span(outer_).subspan(split_axes_), start, [&](const Offsets& place) {
      if (!joins_) {
        visit(place);
        return;
      }
      // Copies, which the compiler knows that the loop's stores cannot change.
      const std::array<Role, 3> roles = roles_;
      const Offsets base = place;
      const Visit local_visit = visit;
      for (const Offsets& join : *joins_) {
        local_visit(moved(base, seen(join, roles)));
      }
    });
  }

 private:
  static Offsets seen(const Offsets& offsets, const std::array<Role, 3>& roles) {
    return {.out = offsets.*roles[0], .left = offsets.*roles[1], .right = offsets.*roles[2]};
  }

  void take_run();
  void take_tile(const Offsets& sizes);
  void split();

  std::array<Role, 3> roles_;
  std::shared_ptr<const std::vector<Offsets>> joins_;
  /// The axes that tell the parts apart, and then the other loops around a tile.
  std::vector<Axis> outer_;
  std::size_t split_axes_ = 0;
  std::size_t parts_ = 1;
  /// A tile's rows, and then its terms.
  std::vector<Offsets> offsets_;
  std::size_t rows_ = 1;
  Axis run_{.size = 1, .strides = {}};
  double terms_ = 1;
  bool right_is_constant_ = false;
};

}  // namespace wearline::detail
