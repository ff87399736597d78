// The inner loops of forward-backward, as a table of functions for each instruction set.
//
// The kernels run eight lanes side by side: eight blocks of one asset, or one block of eight
// assets. A row holds one slice as [states, lanes]. A slab holds a span of slices as
// [states, steps, lanes].
//
// Deterioration does not go backwards, so its matrices are triangular. A state then depends on no
// later one, and can be taken through a whole span in registers, with one load of each weight.
// Any other matrix takes spans of one step.
//
// Only plain data crosses this interface. An inline function shared with the rest of the core
// could be linked in its AVX-512 form and then run on a processor that lacks it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "ensemble/line_table.hpp"
#include "grid/drift/step.hpp"
#include "modeling/arithmetic.hpp"
#include "models/girder_rows.hpp"
#include "models/transport_step.hpp"
#include "networks/elimination/tile.hpp"

namespace wearline::detail {

/// The number of states is padded to a multiple of this too.
constexpr std::size_t lanes = 8;
constexpr std::size_t longest_span = 10;

/// For each output, its diagonal weight, its neighbour's and its other inputs.
struct Matrix {
  std::size_t states;           ///< padded
  bool by_lane;                 ///< whether each weight is `lanes` values, or one for all
  const std::size_t* starts;    ///< [states + 1]
  const std::uint32_t* inputs;  ///< [entries]
  const double* weights;        ///< [entries]
  const double* diagonal;       ///< [states]
  /// [states]: by input, the weight of its neighbour, which is the next state going forward and the
  /// one before going back.
  const double* onward;
  /// If so, the above are by `lanes` outputs at a time: `starts` is [states / lanes + 1], and each
  /// entry has a weight for each of them, the diagonal and the neighbours too. Only for spans of
  /// one step, and not `by_lane`.
  bool tiled;
};

// NOLINTBEGIN(*-avoid-c-arrays): std::array would bring inline functions with it.

/// The marginals that a span adds to, each a plain array of states.
struct Sums {
  static constexpr std::size_t skip = ~std::size_t{0};

  bool by_lane;         ///< whether each lane has its own marginals, or all add to the first
  double* rows[lanes];  ///< null for an idle lane
  double scales[lanes];
  std::size_t offsets[longest_span];  ///< of each step's marginal within `rows`, or `skip`
  /// If there are `count` functions, [states, count], their products with the slices are added to
  /// `expectations`, [steps, count, lanes], instead; the caller takes those to the rows.
  std::size_t count;
  const double* functions;
  double* expectations;
};

/// A lane's likelihood is values[lane][state] * factors[lane].
struct Likelihoods {
  bool by_lane;  ///< if not, values[0] serves all
  const double* values[lanes];
  double factors[lanes];
};

/// exp(shift - ((point - centre) * scale)^2 / 2) at some points, which must be below 1e300.
struct Bell {
  const double* points;
  double centre;
  double scale;
  double shift;
  double spacing;       ///< 0 unless the points are evenly spaced and ascend
  std::size_t nearest;  ///< to the centre, if they are
};

struct Extent {
  double least;
  double most;
  double total;  ///< NaN if any value is; the other two then mean nothing
};

/// Sums of the first to the fourth power.
struct PowerSums {
  double first;
  double second;
  double third;
  double fourth;
};

/// A function at `intervals` + 1 evenly spaced scores from -`reach` to `reach`. Between them it is
/// a cubic with these slopes, or straight if they are null. With one interval it goes on beyond.
struct Curve {
  const double* values;
  const double* slopes;
  std::size_t intervals;
  double reach;
};

/// A value's bin is the bits of value + `offset`, less `least`, and shifted right by `shift`.
struct Histogram {
  double offset;
  std::uint64_t least;
  unsigned shift;
  double* masses;
};

/// out [rows, columns] = left [rows, inner] times right [inner, columns], all stored by rows.
struct MatrixProduct {
  const double* left;
  const double* right;
  double* out;
  std::size_t rows;
  std::size_t inner;
  std::size_t columns;
};

/// A sparse matrix by pieces of its diagonals. Each piece adds `lanes` neighbouring inputs, times
/// their weights, to a group of as many neighbouring outputs.
struct Diagonals {
  std::size_t groups;
  const std::uint32_t* ends;    ///< [groups]: of each group's pieces
  const std::uint32_t* inputs;  ///< [pieces]: the first of each
  const double* weights;        ///< [pieces, lanes]
};

/// out [rows, columns] = the dot product of each array in `left` with each in `right`.
struct Dots {
  const double* const* left;
  const double* const* right;
  double* out;
  std::size_t rows;
  std::size_t columns;
  std::size_t size;
};

struct Kernels {
  std::size_t width;  ///< the doubles in a vector
  /// Takes `row` some steps on, and leaves the slices that it passed, but not the last, in `slab`.
  /// Adds those, times their scales, to `sums` unless that is null.
  void (*forward)(const Matrix&, std::size_t steps, double* row, double* slab, const Sums*);
  /// Takes the message `row` some steps back, and adds its products with `slab` to `sums`. Each
  /// slice of the slab gives way to the message of the slice after it, and `spare` is used up. The
  /// message becomes 0 in states that the slab rules out: they add nothing, and could grow without
  /// bound.
  void (*backward)(const Matrix&, std::size_t steps, double* row, double* slab, double* spare,
                   const Sums&);
  /// Adds one row, times the scales, to `sums`.
  void (*add_row)(const double* row, std::size_t states, const Sums&);
  /// Multiplies a row by the likelihoods, and writes each lane's new sum to `totals`.
  void (*weigh)(double* row, std::size_t states, const Likelihoods&, double* totals);
  /// Multiplies each lane by its factor.
  void (*scale_lanes)(double* row, std::size_t states, const double* factors);

  // On plain arrays, whose size is a multiple of `lanes`.
  void (*scale)(double* values, double factor, std::size_t size);
  void (*add)(double* sum, const double* values, double factor, std::size_t size);
  double (*total)(const double* values, std::size_t size);
  void (*bell)(const Bell&, double* values, std::size_t size);
  /// Turns pairs of random words into pairs of standard normal draws.
  void (*normals)(const std::uint64_t* bits, double* values, std::size_t size);
  /// One operation of a formula, on three operands of which it may use fewer.
  void (*arithmetic)(Arithmetic, const Operand*, double* results, std::size_t size);

  // On arrays of any size.
  double (*dot)(const double* one, const double* other, std::size_t size);
  Extent (*extent)(const double* values, std::size_t size);
  /// Writes exp(log - shift), where no log is above `shift`. Sums the first two powers of those.
  PowerSums (*exponentials)(const double* logs, double shift, double* values, std::size_t size);
  /// Sums the powers of value - centre, times the weights.
  PowerSums (*moments)(const double* values, const double* weights, double centre,
                       std::size_t size);
  /// `values` may be the scores.
  void (*interpolate)(const Curve&, const double* scores, double* values, std::size_t size);
  void (*subtract_half_squares)(double* logs, const double* values, std::size_t size);
  /// Adds each weight to its value's bin; see `Histogram`.
  void (*add_to_bins)(const Histogram&, const double* values, const double* weights,
                      std::size_t size);
  /// For matrices that fit in the cache.
  void (*matrix_product)(const MatrixProduct&);
  /// Returns the sum of the outputs.
  double (*diagonal_product)(const Diagonals&, const double* input, double* output);
  void (*dots)(const Dots&);
  /// `out` may be one of the factors.
  void (*multiply)(double* out, const double* one, const double* other, std::size_t size);
  void (*add_products)(double* sum, const double* one, const double* other, std::size_t size);
  void (*add_multiple)(double* sum, const double* values, double factor, std::size_t size);
  /// One more than the last index at which a value is below `factor` times its bound; or 0.
  std::size_t (*last_below)(const double* values, const double* bounds, double factor,
                            std::size_t size);

  /// Each writes a number for each line; see line_profile.hpp.
  void (*weigh_lines)(const LineTable&, const LineDensity&, double* log_scales, double* totals);
  void (*sum_below_zero)(const LineTable&, const double* values, double* sums);
  void (*drift_step)(const DriftStep&);
  /// The inner loops of variable elimination.
  TileKernel* tile;
  /// Takes the fields in `workspace` a step on, and adds the chloride that came in to `uptake`.
  void (*transport)(const TransportStep&, double* workspace, double* uptake);
  /// The axial force in a girder, and its moment about the axis.
  Resultants (*resultants)(const GirderRows&, double slope, double axis);
};

// NOLINTEND(*-avoid-c-arrays)

extern const Kernels baseline_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

/// The kernels of simd_level().
const Kernels& active_kernels();

}  // namespace wearline::detail
