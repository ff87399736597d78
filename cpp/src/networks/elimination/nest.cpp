// Shares a product's axes among a vector run, a tile and the loops around it.
#include "networks/elimination/nest.hpp"

#include <algorithm>
#include <utility>

namespace wearline::detail {
namespace {

/// Starting threads takes about as long as this many terms.
constexpr double worth_threads = 1U << 19U;

/// Appends the places of every combination of `axes`, the first one fastest.
void list_places(std::span<const Axis> axes, std::vector<Offsets>& places) {
  const std::size_t start = places.size();
  places.push_back({});
  for (const Axis& axis : axes) {
    const std::size_t end = places.size();
    for (std::size_t index = 1; index < axis.size; ++index) {
      for (std::size_t earlier = start; earlier < end; ++earlier) {
        places.push_back(moved(places[earlier], axis.strides, index));
      }
    }
  }
}

}  // namespace

Nest::Nest(const Pairing& pairing, const Offsets& sizes, Role written)
    : roles_{&Offsets::out, &Offsets::left, &Offsets::right},
      joins_(pairing.joins),
      outer_(pairing.axes),
      terms_(joins_ ? static_cast<double>(joins_->size()) : 1) {
  std::swap(roles_[0], *std::ranges::find(roles_, written));
  take_run();
  const auto is_constant = [&](Role role) {
    return run_.strides.*role == 0 &&
           std::ranges::all_of(outer_, [&](const Axis& axis) { return axis.strides.*role == 0; });
  };
  if (run_.strides.*roles_[1] < run_.strides.*roles_[2] ||
      (is_constant(roles_[1]) &&
       (!is_constant(roles_[2]) || sizes.*roles_[1] < sizes.*roles_[2]))) {
    std::swap(roles_[1], roles_[2]);
  }
  right_is_constant_ = is_constant(roles_[2]);

  run_.strides = seen(run_.strides, roles_);
  terms_ *= static_cast<double>(run_.size);
  for (Axis& axis : outer_) {
    axis.strides = seen(axis.strides, roles_);
    terms_ *= static_cast<double>(axis.size);
  }
  take_tile(seen(sizes, roles_));
  split();
}

double Nest::bytes() const {
  return static_cast<double>(sizeof(Nest) + (offsets_.size() * sizeof(Offsets)) +
                             (outer_.capacity() * sizeof(Axis)));
}

/// The run is the longest chain of axes that lie side by side at the end of each table that they
/// are in.
void Nest::take_run() {
  const auto continues = [](const Axis& run) {
    return [next = moved({}, run.strides, run.size)](const Axis& axis) {
      return axis.strides.out == next.out && axis.strides.left == next.left &&
             axis.strides.right == next.right;
    };
  };
  for (const Axis& first : outer_) {
    if (std::max({first.strides.out, first.strides.left, first.strides.right}) == 1) {
      Axis run = first;
      for (auto next = outer_.end();
           (next = std::ranges::find_if(outer_, continues(run))) != outer_.end();) {
        run.size *= next->size;
      }
      run_ = run.size > run_.size ? run : run_;
    }
  }
  for (Axis taken{.size = 1, .strides = run_.strides}; taken.size < run_.size;) {
    const auto next = std::ranges::find_if(outer_, continues(taken));
    taken.size *= next->size;
    outer_.erase(next);
  }
}

/// A tile takes the axes that are innermost in the largest table.
void Nest::take_tile(const Offsets& sizes) {
  const Role largest = std::ranges::max({&Offsets::left, &Offsets::right, &Offsets::out}, {},
                                        [&](Role role) { return sizes.*role; });
  // An axis that the table lacks reads it again, so it goes where that is still in the cache.
  const std::size_t reused = 64 * run_.size;
  std::ranges::sort(outer_, {}, [&](const Axis& axis) {
    const Offsets& strides = axis.strides;
    return std::tuple(strides.*largest > 0 ? strides.*largest : reused, strides.out, strides.left,
                      strides.right);
  });

  const auto take = [&](auto from, bool summed, const auto& enough) {
    std::size_t count = 1;
    auto end = from;
    for (auto axis = from; axis != outer_.end() && !enough(count); ++axis) {
      if ((axis->strides.out == 0) == summed && (count == 1 || count * axis->size <= 1024)) {
        count *= axis->size;
        std::rotate(end++, axis, axis + 1);
      }
    }
    return std::pair(end, count);
  };
  const auto [terms_end, terms] =
      take(outer_.begin(), true, [](std::size_t count) { return count >= 32; });
  const auto [rows_end, rows] = take(terms_end, false, [&, strides = terms](std::size_t count) {
    return count >= 64 ||
           (count >= 4 && count * run_.size >= 32 && count * run_.size * strides >= 512);
  });
  rows_ = rows;
  offsets_.reserve(rows + terms);
  list_places({terms_end, rows_end}, offsets_);
  list_places({outer_.begin(), terms_end}, offsets_);
  outer_.erase(outer_.begin(), rows_end);
  std::ranges::reverse(outer_);
}

void Nest::split() {
  for (auto axis = outer_.begin(); terms_ >= worth_threads && parts_ < 16 && axis != outer_.end();
       ++axis) {
    // Threads that wrote to one cache line would slow each other.
    if (axis->strides.out >= 16) {
      parts_ *= axis->size;
      std::rotate(outer_.begin() + static_cast<std::ptrdiff_t>(split_axes_++), axis, axis + 1);
    }
  }
}

}  // namespace wearline::detail
