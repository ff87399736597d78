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

/// From scripts/lattice_vector.py: for 32 points, 64 and so on; and the later components of all.
constexpr std::size_t own_dimensions = 12;
constexpr std::array<std::array<std::size_t, own_dimensions>, 14> generating_vectors{
    {{1, 5, 7, 11, 3, 13, 15, 9, 11, 3, 15, 13},
     {1, 27, 23, 29, 19, 3, 11, 7, 13, 31, 15, 5},
     {1, 39, 27, 17, 19, 41, 35, 21, 15, 29, 45, 53},
     {1, 39, 47, 99, 83, 27, 53, 69, 119, 57, 107, 87},
     {1, 217, 175, 71, 241, 203, 197, 165, 159, 51, 221, 107},
     {1, 303, 165, 401, 53, 447, 379, 473, 185, 339, 313, 203},
     {1, 367, 867, 693, 981, 417, 891, 595, 671, 933, 203, 537},
     {1, 1217, 739, 1715, 843, 689, 1969, 1173, 1995, 417, 135, 1369},
     {1, 3439, 1553, 2481, 3639, 1403, 891, 3821, 3573, 3311, 3043, 1807},
     {1, 4957, 3741, 1047, 4693, 2163, 4139, 5267, 6595, 8081, 3287, 2941},
     {1, 7111, 5377, 13989, 8483, 12413, 6665, 3041, 1545, 10607, 12067, 13463},
     {1, 29327, 17493, 25323, 20403, 11937, 17055, 24661, 10023, 989, 14069, 24445},
     {1, 59121, 55353, 48411, 4805, 17529, 4301, 51499, 47975, 7167, 63891, 62697},
     {1, 41141, 67289, 115585, 14525, 47743, 94743, 126771, 92077, 115739, 66111, 41659}}};
constexpr std::array<std::size_t, most_lattice_dimensions - own_dimensions> later_components{
    125817, 24087, 12857,  89467,  23075,  65633,  60917,  103827, 122293, 64033,  54979,
    96527,  56693, 112383, 118153, 87471,  113909, 36767,  106499, 22699,  125611, 133,
    8879,   12213, 70033,  14411,  71319,  126569, 29799,  23897,  74641,  125283, 59665,
    106639, 96923, 52629,  17449,  113141, 82855,  129563, 50795,  105619, 11561,  117627,
    19985,  77425, 94339,  113409, 121715, 101709, 28133,  47057};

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
  const auto row = static_cast<std::size_t>(std::max(std::countr_zero(values.size()) - 5, 0));
  const std::size_t stride = dimension < own_dimensions
                                 ? generating_vectors.at(row).at(dimension)
                                 : later_components.at(dimension - own_dimensions);
  // Point i is at (i + 1/2) stride / count, in some dimensions moved on by a half.
  std::size_t slice = (stride / 2) + (std::popcount(dimension) % 2 == 1 ? values.size() / 2 : 0);
  for (double& target : values) {
    target = value(slice & (values.size() - 1));
    slice += stride;
  }
}

}  // namespace

void lattice_scores(std::size_t dimension, std::span<double> scores) {
  write_slices(dimension, scores,
               [&table = slice_scores(scores.size())](std::size_t slice) { return table[slice]; });
}

void lattice_places(std::size_t dimension, double reach, std::span<double> places) {
  const double spacing = 2 * reach / static_cast<double>(places.size());
  write_slices(dimension, places, [=](std::size_t slice) {
    return ((static_cast<int>(slice) + 0.5) * spacing) - reach;
  });
}

double lattice_widening(std::size_t dimensions) {
  // Widening by s keeps the share sqrt(2 s^2 - 1) / s^2 of the effective points in each dimension.
  const double kept =
      std::pow(0.55, 2.0 / static_cast<double>(std::max<std::size_t>(dimensions, 1)));
  return std::min(std::sqrt((1 + std::sqrt(1 - kept)) / kept), 2.0);
}

}  // namespace wearline::detail
