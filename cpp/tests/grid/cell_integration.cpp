// Tables from sampled growth, and summaries over cells, against figures worked out on paper.
#include "wearline/cell_integration.hpp"

#include <array>
#include <limits>
#include <vector>

#include "check.hpp"
#include "wearline/errors.hpp"
#include "wearline/summary.hpp"

namespace wearline::cell_integration_tests {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();

IntegratedGrowth integrate(const std::vector<double>& images, double limit) {
  return integrate_cells({.edges = std::array{0.0, 1.0, 2.0},
                          .layers = std::array<std::size_t, 1>{0},
                          .weights = std::array{1.0},
                          .ends = images.size() / 3,
                          .limits = std::array{limit},
                          .images = images});
}

void check_table(const IntegratedGrowth& found, const std::array<double, 6>& expected) {
  const SparseRows rows = found.transition.to_rows();
  std::array<double, 9> table{};
  for (std::size_t row = 0; row < 3; ++row) {
    for (std::int64_t entry = rows.starts[row]; entry < rows.starts[row + 1]; ++entry) {
      table.at((row * 3) + rows.columns[entry]) = rows.values[entry];
    }
  }
  for (std::size_t entry = 0; entry < expected.size(); ++entry) {
    check::near(table.at(entry), expected.at(entry));
  }
  check::near(table[8], 1);
}

void uniform_noise_makes_a_triangle() {
  check_table(integrate({0, 1, 2, 1, 2, 3}, 2), {0.5, 0.5, 0, 0, 0.5, 0.5});
  check_table(integrate({0.5, 1.5, 2.5, 1.5, 2.5, 3.5}, 2), {0.125, 0.75, 0.125, 0, 0.125, 0.875});
}

void points_keep_their_mean_and_infinity_fails() {
  check_table(integrate({0.75, 0.75, infinity}, 2), {0.75, 0.25, 0, 0, 0, 1});
}

void what_leaves_the_grid_is_kept_and_counted() {
  const IntegratedGrowth found = integrate({-1, 1, 5}, infinity);
  check_table(found, {1, 0, 0, 0, 1, 0});
  check::near(found.below, 0.5);
  check::near(found.above, 0.75);
  check::throws<InputError>([] { integrate({0, std::nan(""), 1}, 2); });
}

void summaries_of_a_point_and_an_interval() {
  const Buffer found = summarise(std::array{0.5, 0.5}, 2,
                                 {.lower = std::array{0.0, 0.0}, .upper = std::array{0.0, 6.0}},
                                 std::array{0.25, 0.75});
  check::near(found[0], 1.5);
  check::near(found[1], std::sqrt(3.75));
  check::near(found[2], 0);
  check::near(found[3], 3);
}

const check::Topic topic("grid/cell_integration",
                         {uniform_noise_makes_a_triangle, points_keep_their_mean_and_infinity_fails,
                          what_leaves_the_grid_is_kept_and_counted,
                          summaries_of_a_point_and_an_interval});

}  // namespace
}  // namespace wearline::cell_integration_tests
