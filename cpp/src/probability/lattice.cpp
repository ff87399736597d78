#include "probability/lattice.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <mutex>
#include <vector>

#include "probability/normal.hpp"

namespace wearline::detail {
namespace {

/// From scripts/lattice_vector.py.
constexpr std::array<std::size_t, most_lattice_dimensions> generating_vector{1, 150901, 14915, 95119, 109645, 184099, 112113, 130407, 202583, 236745, 51319, 19483, 220257, 141853, 211253, 235025, 176363, 240961, 221973, 2901, 240747, 153327, 159137, 179177, 148583, 38887, 214551, 242393, 227627, 29079, 108907, 129575, 126443, 216923, 186401, 128351, 65993, 192831, 112237, 250427, 208137, 234445, 44163, 3493, 148861, 95737, 68849, 184917, 35901, 81001, 115867, 3947, 73445, 149417, 132889, 204045, 250405, 34183, 180265, 261605, 51451, 53215, 54021, 38029};

/// The scores of the middles of so many equally likely slices.
const std::vector<double>& slice_scores(std::size_t count) {
  constexpr std::size_t sizes = std::bit_width(most_lattice_points);
  static std::array<std::vector<double>, sizes> tables;
  static std::array<std::once_flag, sizes> flags;
  const auto power = static_cast<std::size_t>(std::countr_zero(count));
  std::vector<double>& table = tables.at(power);
  std::call_once(flags.at(power), [&] {
    table.resize(count);
    for (std::size_t slice = 0; slice < count / 2; ++slice) {
      table[slice] = normal_score((static_cast<double>(slice) + 0.5) / static_cast<double>(count));
      table[count - 1 - slice] = -table[slice];
    }
  });
  return table;
}

/// Writes what `value` makes of the number of each point's slice.
template <typename Value>
void write_slices(std::size_t dimension, std::span<double> values, const Value& value) {
  const std::size_t stride = generating_vector.at(dimension);
  // Point i is at (i + 1/2) stride / count, in some dimensions moved on by a half.
  std::size_t slice = (stride / 2) + (std::popcount(dimension) % 2 == 1 ? values.size() / 2 : 0);
  for (double& target : values) {
    target = value(slice & (values.size() - 1));
    slice += stride;
  }
}

}  // namespace

void lattice_scores(std::size_t dimension, std::span<double> scores) {
  write_slices(dimension, scores, [&table = slice_scores(scores.size())](std::size_t slice) { return table[slice]; });
}

void lattice_places(std::size_t dimension, double reach, std::span<double> places) {
  const double spacing = 2 * reach / static_cast<double>(places.size());
  write_slices(dimension, places, [=](std::size_t slice) { return ((static_cast<int>(slice) + 0.5) * spacing) - reach; });
}

double lattice_widening(std::size_t dimensions) {
  // Widening by s keeps the share sqrt(2 s^2 - 1) / s^2 of the effective points in each dimension.
  const double kept = std::pow(0.55, 2.0 / static_cast<double>(std::max<std::size_t>(dimensions, 1)));
  return std::min(std::sqrt((1 + std::sqrt(1 - kept)) / kept), 2.0);
}

}  // namespace wearline::detail
