// The count of failures against a sum over every set of failures.
#include "wearline/system.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <random>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"

namespace wearline::system_tests {
namespace {

constexpr std::array<std::size_t, 4> sizes{1, 4, 1, 3};
constexpr std::size_t components = 9;

void check_system(unsigned seed) {
  std::mt19937 random(seed);
  constexpr std::array levels{0.0, 1e-30, 1e-4, 0.3, 0.9, 1.0};
  std::vector<double> by_count(components + 1);
  for (double& value : by_count) {
    value = levels.at(random() % levels.size());
  }
  if (seed % 2 == 0) {
    std::ranges::sort(by_count);
  }
  std::array<double, sizes.size()> groups{};
  std::vector<double> by_component;
  for (std::size_t group = 0; group < sizes.size(); ++group) {
    groups.at(group) = levels.at(random() % levels.size());
    by_component.insert(by_component.end(), sizes.at(group), groups.at(group));
  }
  std::vector<double> by_set;
  double expected = 0;
  for (std::size_t set = 0; set < 1U << components; ++set) {
    double term = by_set.emplace_back(by_count[std::popcount(set)]);
    for (std::size_t component = 0; component < components; ++component) {
      term *=
          ((set >> component) & 1U) == 0 ? 1 - by_component[component] : by_component[component];
    }
    expected += term;
  }
  check::near(collapse_by_set(by_set, by_component)[0], expected);

  FailureCount count(by_count, {1.0});
  const std::size_t split = seed % (sizes.size() + 1);
  count.add(std::span(groups).first(split), std::span(sizes).first(split));
  count.add(std::span(groups).subspan(split), std::span(sizes).subspan(split));
  check::near(count.collapse()[0], expected);
}

void counts_equal_the_full_sum() {
  for (unsigned seed = 0; seed < 300; ++seed) {
    check_system(seed);
  }
}

void bad_input_is_refused() {
  check::throws<InputError>([] { FailureCount({0.0, 1.5}, {1.0}); });
  FailureCount count({0.0, 1.0}, {1.0});
  check::throws<InputError>([&] { return count.collapse(); });
  check::throws<InputError>([&] { count.add(std::array{0.5}, std::array<std::size_t, 1>{2}); });
  check::throws<InputError>([] { collapse_by_set(std::array{0.0, 0.5, 1.0}, std::array{0.5}); });
}

const check::Topic topic("grid/system", {counts_equal_the_full_sum, bad_input_is_refused});

}  // namespace
}  // namespace wearline::system_tests
