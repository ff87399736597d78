// Joins the patterns of two tables, and chooses how their product is stored.
#include "networks/elimination/layout.hpp"

#include <algorithm>
#include <iterator>
#include <numeric>
#include <utility>

#include "runtime/checks.hpp"

namespace wearline::detail {
namespace {

bool contains(const Scope& scope, std::size_t variable) {
  return std::ranges::find(scope, variable) != scope.end();
}

}  // namespace

Scope Layout::variables() const {
  Scope all = listed;
  all.insert(all.end(), dense.begin(), dense.end());
  return all;
}

bool Layout::has(std::size_t variable) const {
  return contains(dense, variable) || contains(listed, variable);
}

Layout layout_of(const Factor& factor, Scope variables) {
  Layout layout;
  (factor.is_sparse() ? layout.listed : layout.dense) = std::move(variables);
  layout.pattern.assign(factor.indices().begin(), factor.indices().end());
  layout.size = factor.values().size();
  return layout;
}

Layout likelihood_layout(std::size_t variable, std::size_t states) {
  Layout layout{.listed = {variable}, .pattern = Scope(states), .dense = {}, .size = states};
  std::iota(layout.pattern.begin(), layout.pattern.end(), 0);
  return layout;
}

std::size_t Pairer::stride(const Scope& scope, std::size_t variable) const {
  std::size_t result = 1;
  for (std::size_t axis = scope.size(); axis-- > 0; result *= states_[scope[axis]]) {
    if (scope[axis] == variable) {
      return result;
    }
  }
  return 0;
}

double Pairer::space(const Scope& scope) const {
  double product = 1;
  for (const std::size_t variable : scope) {
    product *= static_cast<double>(states_[variable]);
  }
  return product;
}

double Pairer::terms(const Layout& left, const Layout& right) const {
  double count = static_cast<double>(left.size) * static_cast<double>(right.size);
  for (const Scope* scope : {&left.listed, &left.dense}) {
    for (const std::size_t variable : *scope) {
      count /= right.has(variable) ? static_cast<double>(states_[variable]) : 1;
    }
  }
  return count;
}

std::vector<std::size_t> Pairer::project(const Layout& layout, const Scope& over,
                                         const Scope& skipped) const {
  std::vector<std::size_t> sums(layout.entries());
  for (const std::size_t variable : layout.listed) {
    const std::size_t weight = contains(skipped, variable) ? 0 : stride(over, variable);
    const std::size_t divisor = stride(layout.listed, variable);
    for (std::size_t entry = 0; weight > 0 && entry < sums.size(); ++entry) {
      // NOLINTNEXTLINE(clang-analyzer-core.DivideZero): a listed variable has a stride
      sums[entry] += layout.pattern[entry] / divisor % states_[variable] * weight;
    }
  }
  return sums;
}

/// The pairs of pattern entries that agree on the variables that both list.
std::vector<Offsets> Pairer::match(const Layout& left, const Layout& right) {
  Scope shared;
  std::ranges::copy_if(left.listed, std::back_inserter(shared),
                       [&](std::size_t variable) { return contains(right.listed, variable); });
  const std::vector<std::size_t> left_keys = project(left, shared);
  const std::vector<std::size_t> right_keys = project(right, shared);
  std::vector<std::size_t> order(right_keys.size());
  std::iota(order.begin(), order.end(), 0);
  const auto key_of = [&](std::size_t entry) { return right_keys[entry]; };
  if (!std::ranges::is_sorted(right_keys)) {
    std::ranges::sort(order, {},
                      [&](std::size_t entry) { return std::pair(key_of(entry), entry); });
  }

  std::vector<std::span<const std::size_t>> partners(left_keys.size());
  double count = 0;
  for (std::size_t entry = 0; entry < left_keys.size(); ++entry) {
    partners[entry] = &left == &right
                          ? std::span(order).subspan(entry, 1)
                          : std::ranges::equal_range(order, left_keys[entry], {}, key_of);
    count += static_cast<double>(partners[entry].size());
  }
  joins_ += count;
  require_memory(bytes() + (count * sizeof(Offsets)), "the plan for the sparse tables",
                 *execution_);
  std::vector<Offsets> joins;
  joins.reserve(static_cast<std::size_t>(count));
  for (std::size_t entry = 0; entry < left_keys.size(); ++entry) {
    for (const std::size_t partner : partners[entry]) {
      joins.push_back({.out = 0, .left = entry, .right = partner});
    }
  }
  return joins;
}

/// Sets each join's `out` to its row-major index over `over`, and sorts by that.
void Pairer::index_over(std::vector<Offsets>& joins, const Layout& left, const Layout& right,
                        const Scope& over) const {
  const std::vector<std::size_t> from_left = project(left, over);
  const std::vector<std::size_t> from_right = project(right, over, left.listed);
  for (Offsets& join : joins) {
    join.out = from_left[join.left] + from_right[join.right];
  }
  if (!std::ranges::is_sorted(joins, {}, &Offsets::out)) {
    std::ranges::stable_sort(joins, {}, &Offsets::out);
  }
}

/// On entry `out` is dense.
bool Pairer::try_listing(std::vector<Offsets>& joins, const Layout& left, const Layout& right,
                         Layout& out) const {
  const auto is_full = [&](const Layout& layout) {
    return static_cast<double>(layout.entries()) == space(layout.listed);
  };
  if (space(out.dense) < 4096 || (is_full(left) && is_full(right))) {
    return false;
  }
  Layout sparse;
  for (const std::size_t variable : out.dense) {
    const bool listed = contains(left.listed, variable) || contains(right.listed, variable);
    (listed ? sparse.listed : sparse.dense).push_back(variable);
  }
  if (sparse.listed.empty() || space(sparse.listed) >= 0x1p62) {
    return false;
  }
  index_over(joins, left, right, sparse.listed);
  for (Offsets& join : joins) {
    if (sparse.pattern.empty() || sparse.pattern.back() != join.out) {
      sparse.pattern.push_back(join.out);
    }
    join.out = sparse.pattern.size() - 1;
  }
  // Planning an entry costs about as much as running 32 terms, which a sparser pattern or a dense
  // table behind each entry must repay.
  const auto entries = static_cast<double>(sparse.pattern.size());
  if (entries > space(sparse.listed) / 2 || entries > space(out.dense) / 32) {
    return false;
  }
  out = std::move(sparse);
  set_size(out);
  for (Offsets& join : joins) {
    join.out *= out.size / out.entries();
  }
  return true;
}

void Pairer::set_size(Layout& out) const {
  const double size =
      static_cast<double>(std::max<std::size_t>(out.entries(), 1)) * space(out.dense);
  if (size >= 0x1p53) {
    require_memory(size * sizeof(double), "one table of the query", *execution_);
    throw TooLargeError(text("a table of ", size, " entries is too large to index"));
  }
  out.size = out.entries() * static_cast<std::size_t>(space(out.dense));
}

Pairing Pairer::pair(const Layout& left, const Layout& right, const Scope& kept, bool may_list,
                     Layout& out) {
  Pairing pairing;
  out = {.listed = {}, .pattern = {}, .dense = kept, .size = 1};
  if (left.listed.empty() && right.listed.empty()) {
    set_size(out);
  } else {
    std::vector<Offsets> joins = match(left, right);
    if (!may_list || !try_listing(joins, left, right, out)) {
      set_size(out);
      index_over(joins, left, right, out.dense);
    }
    const std::vector<std::size_t> in_left = project(right, left.dense);
    const std::vector<std::size_t> in_right = project(left, right.dense);
    const auto left_step = static_cast<std::size_t>(space(left.dense));
    const auto right_step = static_cast<std::size_t>(space(right.dense));
    for (Offsets& join : joins) {
      join = {.out = join.out,
              .left = (join.left * left_step) + in_left[join.right],
              .right = (join.right * right_step) + in_right[join.left]};
    }
    pairing.joins = std::make_shared<const std::vector<Offsets>>(std::move(joins));
  }

  pairing.axes.reserve(left.dense.size() + right.dense.size());
  const auto add_axis = [&](std::size_t variable) {
    if (states_[variable] > 1) {
      pairing.axes.push_back({.size = states_[variable],
                              .strides = {.out = stride(out.dense, variable),
                                          .left = stride(left.dense, variable),
                                          .right = stride(right.dense, variable)}});
    }
  };
  for (const std::size_t variable : left.dense) {
    if (!contains(right.listed, variable)) {
      add_axis(variable);
    }
  }
  for (const std::size_t variable : right.dense) {
    if (!left.has(variable)) {
      add_axis(variable);
    }
  }
  return pairing;
}

}  // namespace wearline::detail
