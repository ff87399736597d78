// Moments and quantiles, one row at a time.
#include "wearline/summary.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "probability/point_summary.hpp"
#include "runtime/checks.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

void summarise_row(std::span<const double> row, const Cells& cells, std::span<const double> levels,
                   double* result) {
  const double total = detail::require_distribution(row, "a row of probabilities");
  double mean = 0;
  for (std::size_t cell = 0; cell < row.size(); ++cell) {
    mean += row[cell] * 0.5 * (cells.lower[cell] + cells.upper[cell]);
  }
  mean /= total;

  double variance = 0;
  double before = 0;
  std::size_t level = 0;
  for (std::size_t cell = 0; cell < row.size(); ++cell) {
    const double width = cells.upper[cell] - cells.lower[cell];
    const double distance = cells.lower[cell] + (0.5 * width) - mean;
    variance += row[cell] * ((distance * distance) + (width * width * (1.0 / 12)));
    for (; level < levels.size() && before + row[cell] >= levels[level] * total; ++level) {
      result[2 + level] =
          cells.lower[cell] + (width * ((levels[level] * total) - before) / row[cell]);
    }
    before += row[cell];
  }
  result[0] = mean;
  result[1] = std::sqrt(variance / total);
}

}  // namespace

Buffer summarise(std::span<const double> probabilities, std::size_t stride, const Cells& cells,
                 std::span<const double> levels, const Execution& execution) {
  using detail::require;
  const std::size_t count = cells.lower.size();
  require(count > 0 && count == cells.upper.size() && stride >= count,
          "each cell needs a lower and an upper end, and a place in each row");
  for (std::size_t cell = 0; cell < count; ++cell) {
    require(cells.lower[cell] <= cells.upper[cell] &&
                std::isfinite(cells.upper[cell] - cells.lower[cell]),
            "cell ", cell, " must have finite ends, the lower one first");
  }
  detail::require_levels(levels);
  const std::size_t rows = detail::divide_up(probabilities.size(), stride);
  require(rows == 0 || probabilities.size() >= ((rows - 1) * stride) + count,
          "the last row of probabilities is cut short");

  const std::size_t columns = 2 + levels.size();
  Buffer result(rows * columns);
  detail::parallel_rows(rows, count, execution, [&](std::size_t row) {
    summarise_row(probabilities.subspan(row * stride, count), cells, levels,
                  &result[row * columns]);
  });
  return result;
}

}  // namespace wearline
