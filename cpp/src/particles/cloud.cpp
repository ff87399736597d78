// Loops run over particles innermost, so that they are vectorised.
#include "particles/cloud.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "runtime/kernels.hpp"

namespace wearline::detail {

Cloud::Cloud(std::span<const double* const> columns, const double* weights, std::size_t first,
             std::size_t end)
    : full_(is_full(columns.size(), end - first)),
      mean_(columns.size()),
      root_(columns.size() * (full_ ? columns.size() : 1)) {
  const Kernels& kernels = active_kernels();
  const std::size_t count = end - first;
  const double total = std::reduce(weights + first, weights + end);
  std::vector<double> terms(count);
  for (std::size_t row = 0; row < columns.size(); ++row) {
    if (total == 0) {
      root_[at(row, row)] = 1;
      continue;
    }
    const double* coordinates = columns[row] + first;
    mean_[row] = kernels.moments(coordinates, weights + first, 0, count).first / total;
    for (std::size_t index = 0; index < count; ++index) {
      terms[index] = weights[first + index] * (coordinates[index] - mean_[row]) / total;
    }
    for (std::size_t column = start(row); column <= row; ++column) {
      const double covariance =
          kernels.moments(columns[column] + first, terms.data(), mean_[column], count).first;
      double rest = covariance;
      for (std::size_t other = start(row); other < column; ++other) {
        // NOLINTNEXTLINE(readability-suspicious-call-argument): the root times its transpose
        rest -= root_[at(row, other)] * root_[at(column, other)];
      }
      root_[at(row, column)] = column < row
                                   ? rest / root_[at(column, column)]
                                   : std::sqrt(std::max({rest, 1e-12 * covariance, 1e-20}));
    }
  }
}

void Cloud::turn(std::span<const double* const> columns, std::span<double* const> fresh,
                 double step, std::size_t first, std::span<double> log_ratios) const {
  constexpr std::size_t part = 64;
  const Kernels& kernels = active_kernels();
  const double kept = std::sqrt(1 - (step * step));
  // The scores of each draw, before and after; and a sum over the draws before it, likewise.
  std::vector<double> scores(2 * part * columns.size());
  std::vector<double> sums(2 * part);
  std::ranges::fill(log_ratios, 0.0);
  for (std::size_t done = 0; done < log_ratios.size(); done += part) {
    for (std::size_t row = 0; row < columns.size(); ++row) {
      std::ranges::fill(sums, mean_[row]);
      for (std::size_t column = start(row); column < row; ++column) {
        kernels.add(sums.data(), &scores[2 * part * column], root_[at(row, column)], 2 * part);
      }
      const double scale = root_[at(row, row)];
      for (std::size_t index = 0; index < std::min(part, log_ratios.size() - done); ++index) {
        const double draw = columns[row][first + done + index];
        double& proposed = fresh[row][first + done + index];
        const double before = scores[(2 * part * row) + index] = (draw - sums[index]) / scale;
        const double after = scores[(2 * part * row) + part + index] =
            (kept * before) + (step * proposed);
        proposed = sums[part + index] + (scale * after);
        log_ratios[done + index] +=
            0.5 * ((draw * draw) - (proposed * proposed) + (after * after) - (before * before));
      }
    }
  }
}

}  // namespace wearline::detail
