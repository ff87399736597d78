#include "ensemble/line_errors.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "probability/lattice.hpp"

namespace wearline::detail {

void LineIntegrals::reset(std::size_t lines, std::size_t stops) {
  log_scales.assign(lines, 0.0);
  totals.assign(lines, 0.0);
  failing.assign(lines * stops, 0.0);
}

bool LineIntegrals::rescale() {
  constexpr double none = -1e299;
  const std::size_t lines = totals.size();
  double most = none;
  for (std::size_t line = 0; line < lines; ++line) {
    most = totals[line] > 0 ? std::max(most, log_scales[line] + std::log(totals[line])) : most;
  }
  for (std::size_t line = 0; line < lines; ++line) {
    const double scale = totals[line] > 0 ? std::exp(log_scales[line] - most) : 0;
    totals[line] *= scale;
    for (std::size_t place = line; place < failing.size(); place += lines) {
      failing[place] *= scale;
    }
  }
  return most > none;
}

std::vector<double> LineIntegrals::probabilities() const {
  const auto sum = [this](const double* values) {
    return std::accumulate(values, values + totals.size(), 0.0);
  };
  const double total = std::max(sum(totals.data()), 1e-300);
  std::vector<double> pf;
  for (std::size_t first = 0; first < failing.size(); first += totals.size()) {
    pf.push_back(std::min(sum(&failing[first]) / total, 1.0));
  }
  return pf;
}

std::vector<double> LineIntegrals::errors(const std::vector<double>& pf) const {
  const double total = std::accumulate(totals.begin(), totals.end(), 0.0);
  std::vector<double> found;
  for (std::size_t stop = 0; stop < pf.size(); ++stop) {
    std::array<double, lattice_parts> excess{};
    for (std::size_t line = 0; line < totals.size(); ++line) {
      excess.at(lattice_part(line)) +=
          failing[(stop * totals.size()) + line] - (pf[stop] * totals[line]);
    }
    const double squares = std::inner_product(excess.begin(), excess.end(), excess.begin(), 0.0);
    found.push_back(
        index_change(pf[stop], std::sqrt(squares * lattice_parts / (lattice_parts - 1)) / total));
  }
  return found;
}

double index_change(double pf, double change) {
  const double tail = std::max(std::min(pf, 1 - pf), 1e-10);
  // The normal density at the index, to a few per cent, without finding the index.
  const double density =
      tail *
      std::sqrt((-2 * std::log(2 * tail) * (1 - (0.9 / (2 - (0.4 * std::log(tail)))))) + 0.637);
  return std::min(change / density, 1.0) / (1 + (3 * std::max(std::log(2e-7 / tail), 0.0)));
}

}  // namespace wearline::detail
