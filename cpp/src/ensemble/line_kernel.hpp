// The integrals of line_profile.hpp, for as many lines at once as a vector holds. Only kernels.cpp
// includes this, once per instruction set.
//
// A place along a line is an interval's number plus the share of it.
#pragma once

#include "ensemble/line_table.hpp"
#include "modeling/arithmetic_kernel.hpp"

// NOLINTBEGIN(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

/// A density that is so far below the line's highest, in its log, counts as 0.
constexpr double log_depth = 100;

WEARLINE_INLINE Vector clamped(Vector x, Vector low, Vector high) {
  return smaller(larger(x, low), high);
}

/// To 3e-7, in half the time, for arguments whose results are normal numbers.
WEARLINE_INLINE Vector rough_exponential(Vector x) {
  constexpr double rounder = 0x1.8p52;
  const Vector rounded = (x * 0x1.71547652b82fep0) + rounder;
  constexpr double series[] = {1.0 / 720, 1.0 / 120, 1.0 / 24, 1.0 / 6, 1.0 / 2, 1.0, 1.0};
  const Vector sum = polynomial(x - ((rounded - rounder) * 0x1.62e42fefa39efp-1), series);
  return reinterpret_cast<Vector>(reinterpret_cast<Bits>(sum) +
                                  (reinterpret_cast<Bits>(rounded) << 52U));
}

/// Over one interval, in its share s: start + s (rise + (s - 1) (bend + s twist)).
struct Cubic {
  [[nodiscard]] WEARLINE_INLINE Vector at(Vector share) const {
    return start + (share * (rise + ((share - 1) * (bend + (share * twist)))));
  }

  /// The share at which it is 0, given that its ends differ in sign.
  [[nodiscard]] WEARLINE_INLINE Vector root() const {
    const Vector straight = -start / rise;
    const Vector per_slope =
        1 / (rise + (((2 * straight) - 1) * bend) + (straight * ((3 * straight) - 2) * twist));
    Vector share = straight - (at(straight) * per_slope);
    share -= at(share) * per_slope;
    share = magnitude(bend) + magnitude(twist) < 0.9 * magnitude(rise) ? share : straight;
    // An end that is out of any range says nothing of where the root is.
    return clamped(magnitude(rise) > 1e90 ? broadcast(0.5) : share, Vector{}, broadcast(1));
  }

  Vector start;
  Vector rise;
  Vector bend;
  Vector twist;
};

/// A curvature may be up to three times its neighbour's. If they differ in sign, their sizes count.
WEARLINE_INLINE Vector limited(Vector curvature, Vector neighbour) {
  return clamped(curvature, -3 * magnitude(neighbour), 3 * magnitude(neighbour));
}

WEARLINE_INLINE Cubic cubic_of(const LineTable& table, const double* values, std::size_t stride,
                               std::size_t interval) {
  const LineInterval* intervals = table.intervals;
  const auto at = [&](std::size_t node) { return load(values + (node * stride)); };
  // A second divided difference, over an interval and the next.
  const auto curvature = [&](std::size_t first) {
    return (((at(first + 2) - at(first + 1)) * intervals[first + 1].per_width) -
            ((at(first + 1) - at(first)) * intervals[first].per_width)) *
           intervals[first].per_pair;
  };
  const std::size_t earlier = interval > 0 ? interval - 1 : 0;
  const Vector before = curvature(earlier);
  const Vector after = curvature(interval + 1 < table.interval_count ? interval : interval - 1);
  const Vector left = limited(before, after);
  const Vector third = (limited(after, before) - left) * intervals[interval].per_three;
  const double span = intervals[interval].width;
  return {.start = at(interval),
          .rise = at(interval + 1) - at(interval),
          .bend = (left + (third * intervals[earlier].width)) * (span * span),
          .twist = third * (span * span * span)};
}

/// One vector of lines, and their part of the workspace.
class LineGroup {
 public:
  /// The workspace holds these for each node. A tail is the integral from that node on.
  enum Number : std::uint8_t { log, bend, twist, tail };
  static constexpr std::size_t node_stride = LineTable::node_numbers * width;

  LineGroup(const LineTable& table, std::size_t first_line)
      : numbers_(table.workspace +
                 (first_line * LineTable::node_numbers * (table.interval_count + 2))) {}

  [[nodiscard]] double* at(std::size_t node, Number number) const {
    return numbers_ + ((node + 1) * node_stride) + (number * width);
  }
  /// The places between which the density is not ruled out.
  [[nodiscard]] double* lowest() const { return numbers_; }
  [[nodiscard]] double* highest() const { return numbers_ + width; }

  [[nodiscard]] WEARLINE_INLINE Cubic log_cubic(std::size_t interval) const {
    const Vector start = load(at(interval, log));
    return {.start = start,
            .rise = load(at(interval + 1, log)) - start,
            .bend = load(at(interval, bend)),
            .twist = load(at(interval, twist))};
  }

  /// From a share of an interval to its end, as a part of its width, by Gauss's rule of 4 points.
  [[nodiscard]] WEARLINE_INLINE Vector within(const Cubic& logs, Vector number, Vector from) const {
    const Vector low = larger(from, load(lowest()) - number);
    const Vector length = larger(smaller(load(highest()) - number, broadcast(1)) - low, Vector{});
    const auto density = [&](double share) {
      // No curve is let rise far above the highest node.
      return rough_exponential(
          clamped(logs.at(low + (share * length)), broadcast(-2 * log_depth), broadcast(3)));
    };
    const Vector mean =
        (0.17392742256872693 * (density(0.06943184420297371) + density(0.9305681557970263))) +
        (0.32607257743127305 * (density(0.33000947820757187) + density(0.6699905217924281)));
    return larger(logs.start, logs.start + logs.rise) > -log_depth ? length * mean : Vector{};
  }

 private:
  double* numbers_;
};

/// Visits each interval in which some line's values change their sign. Those lines are told by 1
/// where they fall to 0 or under, and by -1 where they rise; the others by 0.
template <typename Visit>
WEARLINE_INLINE void visit_crossings(const LineTable& table, const double* values,
                                     const Visit& visit) {
  const auto is_above = [&](std::size_t node) {
    return load(values + (node * table.stride)) > 0.0 ? broadcast(1) : Vector{};
  };
  Vector before = is_above(0);
  for (std::size_t interval = 0; interval < table.interval_count; ++interval) {
    const Vector after = is_above(interval + 1);
    if (any_lane(before != after)) {
      visit(interval, before - after);
    }
    before = after;
  }
}

inline void constrain_lines(const LineTable& table, const LineGroup& group, const double* values) {
  const auto end = broadcast(static_cast<double>(table.interval_count));
  Vector first = load(values) > 0.0 ? Vector{} : end;
  Vector last = load(values + (table.interval_count * table.stride)) > 0.0 ? end : Vector{};
  visit_crossings(table, values, [&](std::size_t interval, Vector signs) {
    const Vector place =
        cubic_of(table, values, table.stride, interval).root() + static_cast<double>(interval);
    first = signs < 0.0 ? smaller(first, place) : first;
    last = signs > 0.0 ? larger(last, place) : last;
  });
  store(group.lowest(), larger(load(group.lowest()), first));
  store(group.highest(), smaller(load(group.highest()), last));
  // A gap is rare, and is left to finer nodes.
  for (std::size_t node = 1; node < table.interval_count; ++node) {
    const auto place = static_cast<double>(node);
    const Vector logs = load(group.at(node, LineGroup::log));
    const Vector inside = smaller(place - first, last - place) > 0.0 ? broadcast(-log_depth) : logs;
    store(group.at(node, LineGroup::log),
          load(values + (node * table.stride)) > 0.0 ? logs : inside);
  }
}

inline void weigh_lines(const LineTable& table, const LineDensity& density, double* log_scales,
                        double* totals) {
  const std::size_t count = table.interval_count;
  for (std::size_t line = 0; line < table.lines; line += width) {
    const LineGroup group(table, line);
    const auto log_at = [&](std::size_t node) {
      return load(density.logs + line + (node * table.stride));
    };
    Vector most = broadcast(-1e300);
    for (std::size_t node = 0; node <= count; ++node) {
      most = larger(most, log_at(node));
    }
    store(log_scales + line, most);
    for (std::size_t node = 0; node <= count; ++node) {
      store(group.at(node, LineGroup::log), larger(log_at(node) - most, broadcast(-log_depth)));
    }
    store(group.lowest(), Vector{});
    store(group.highest(), broadcast(static_cast<double>(count)));
    for (std::size_t index = 0; index < density.constraint_count; ++index) {
      constrain_lines(table, group,
                      density.constraints + line + (index * density.constraint_stride));
    }
    Vector tail = {};
    store(group.at(count, LineGroup::tail), tail);
    for (std::size_t interval = count; interval-- > 0;) {
      const Cubic logs =
          cubic_of(table, group.at(0, LineGroup::log), LineGroup::node_stride, interval);
      tail += table.intervals[interval].width *
              group.within(logs, broadcast(static_cast<double>(interval)), Vector{});
      store(group.at(interval, LineGroup::bend), logs.bend);
      store(group.at(interval, LineGroup::twist), logs.twist);
      store(group.at(interval, LineGroup::tail), tail);
    }
    store(totals + line, tail);
  }
}

/// Lines change their sign in different intervals. What each needs of its own is gathered, so that
/// the costly part is done once for all.
struct Crossings {
  [[nodiscard]] WEARLINE_INLINE Vector signed_tails(const LineGroup& group) const {
    return signs * (tail + (span * group.within(logs, number, values.root())));
  }

  Cubic values{.start = {}, .rise = broadcast(1), .bend = {}, .twist = {}};
  Cubic logs{};
  Vector number = {};
  Vector span = {};
  Vector tail = {};
  Vector signs = {};
};

inline void sum_below_zero(const LineTable& table, const double* all_values, double* sums) {
  for (std::size_t line = 0; line < table.lines; line += width) {
    const LineGroup group(table, line);
    const double* values = all_values + line;
    Vector sum = load(values) > 0.0 ? Vector{} : load(group.at(0, LineGroup::tail));
    Crossings held;
    visit_crossings(table, values, [&](std::size_t interval, Vector signs) {
      if (any_lane(signs * held.signs != 0.0)) {
        sum += held.signed_tails(group);
        held.signs = Vector{};
      }
      const auto take = [&](Vector& target, Vector value) {
        target = signs != 0.0 ? value : target;
      };
      const auto take_cubic = [&](Cubic& target, const Cubic& curve) {
        take(target.start, curve.start);
        take(target.rise, curve.rise);
        take(target.bend, curve.bend);
        take(target.twist, curve.twist);
      };
      take_cubic(held.values, cubic_of(table, values, table.stride, interval));
      take_cubic(held.logs, group.log_cubic(interval));
      take(held.number, broadcast(static_cast<double>(interval)));
      take(held.span, broadcast(table.intervals[interval].width));
      take(held.tail, load(group.at(interval + 1, LineGroup::tail)));
      take(held.signs, signs);
    });
    store(sums + line, larger(sum + held.signed_tails(group), Vector{}));
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays, *-anonymous-namespace-in-header, cert-dcl59-cpp)
