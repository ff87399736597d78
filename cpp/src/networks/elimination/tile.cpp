// Adds a tile of products to a table. Compiled once for each instruction set.
#include "networks/elimination/tile.hpp"

#include "runtime/vectors.hpp"

// NOLINTBEGIN(*-avoid-c-arrays): std::array would bring inline functions with it.
namespace wearline::detail {
namespace {

template <std::size_t Width>
struct Packed {
  // GCC drops the attribute from an alias whose size depends on a template's parameter.
  typedef double Type  // NOLINT(modernize-use-using)
      __attribute__((vector_size(Width * sizeof(double)), aligned(8)));
};

template <>
struct Packed<1> {
  using Type = double;
};

struct Tables {
  double* out;
  const double* left;
  const double* right;
};

/// The flags say which tables move along the run.
template <bool Out, bool Left, bool Right, std::size_t Width>
struct Loops {
  using Pack = Packed<Width>::Type;

  template <bool Moves>
  WEARLINE_INLINE static Pack read(const double* source, std::size_t place) {
    if constexpr (Moves) {
      return *reinterpret_cast<const Pack*>(source + place);
    } else {
      return *source - Pack{};
    }
  }

  WEARLINE_INLINE static double total(Pack pack) {
    if constexpr (Width == 1) {
      return pack;
    } else {
      double sum = pack[0];
      WEARLINE_UNROLL
      for (std::size_t index = 1; index < Width; ++index) {
        sum += pack[index];
      }
      return sum;
    }
  }

  /// Several rows at once, so that their sums do not wait on each other.
  template <std::size_t Rows>
  WEARLINE_INLINE static void rows(const Tile& tile, const Offsets* row_offsets,
                                   const Tables& tables, std::size_t begin, std::size_t end) {
    Pack sums[Rows] = {};
    const auto add = [&](std::size_t term, std::size_t place) {
      const double* left = tables.left + tile.terms[term].left;
      const double* right = tables.right + tile.terms[term].right;
      WEARLINE_UNROLL
      for (std::size_t row = 0; row < Rows; ++row) {
        sums[row] += read<Left>(left + row_offsets[row].left, place) *
                     read<Right>(right + row_offsets[row].right, place);
      }
    };
    if constexpr (Out) {
      for (std::size_t place = begin; place < end; place += Width) {
        for (std::size_t term = 0; term < tile.term_count; ++term) {
          add(term, place);
        }
        WEARLINE_UNROLL
        for (std::size_t row = 0; row < Rows; ++row) {
          *reinterpret_cast<Pack*>(tables.out + row_offsets[row].out + place) += sums[row];
          sums[row] = Pack{};
        }
      }
    } else {
      for (std::size_t term = 0; term < tile.term_count; ++term) {
        for (std::size_t place = begin; place < end; place += Width) {
          add(term, place);
        }
      }
      WEARLINE_UNROLL
      for (std::size_t row = 0; row < Rows; ++row) {
        tables.out[row_offsets[row].out] += total(sums[row]);
      }
    }
  }

  /// As in a matrix product, four rows with the same left table load it once. Returns how far along
  /// the run that took them.
  static std::size_t block(const Tile& tile, const Offsets* row_offsets, const Tables& tables,
                           std::size_t end) {
    constexpr std::size_t packs = 3;
    const std::size_t rights[4] = {row_offsets[0].right, row_offsets[1].right, row_offsets[2].right,
                                   row_offsets[3].right};
    std::size_t place = 0;
    for (; place + (packs * Width) <= end; place += packs * Width) {
      Pack sums[4 * packs] = {};
      for (std::size_t term = 0; term < tile.term_count; ++term) {
        const double* left = tables.left + tile.terms[term].left + row_offsets[0].left + place;
        const double* right = tables.right + tile.terms[term].right;
        WEARLINE_UNROLL
        for (std::size_t index = 0; index < 4 * packs; ++index) {
          sums[index] += read<true>(left, index % packs * Width) * right[rights[index / packs]];
        }
      }
      WEARLINE_UNROLL
      for (std::size_t index = 0; index < 4 * packs; ++index) {
        double* out = tables.out + row_offsets[index / packs].out + place + (index % packs * Width);
        *reinterpret_cast<Pack*>(out) += sums[index];
      }
    }
    return place;
  }

  /// Takes the run from `begin` in whole vectors, and leaves the rest to narrower ones.
  static void run(const Tile& tile, const Tables& tables, std::size_t begin) {
    const std::size_t end = begin + ((tile.run - begin) / Width * Width);
    if (end > begin) {
      std::size_t row = 0;
      for (; row + 4 <= tile.row_count; row += 4) {
        const Offsets* row_offsets = tile.rows + row;
        std::size_t done = begin;
        if constexpr (Out && Left && !Right && Width == width) {
          if (end >= 3 * Width && row_offsets[0].left == row_offsets[1].left &&
              row_offsets[0].left == row_offsets[2].left &&
              row_offsets[0].left == row_offsets[3].left) {
            done = block(tile, row_offsets, tables, end);
          }
        }
        rows<4>(tile, row_offsets, tables, done, end);
      }
      for (; row < tile.row_count; ++row) {
        rows<1>(tile, tile.rows + row, tables, begin, end);
      }
    }
    if constexpr (Width > 1) {
      if (end < tile.run) {
        Loops<Out, Left, Right, Width / 2>::run(tile, tables, end);
      }
    }
  }
};

template <bool Out>
void choose(const Tile& tile, const Tables& tables) {
  if (tile.run_strides.right == 1) {
    Loops<Out, true, true, width>::run(tile, tables, 0);
  } else {
    Loops<Out, true, false, width>::run(tile, tables, 0);
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-non-const-parameter): `out` is written through `tables`
void WEARLINE_TILE(const Tile& tile, double* out, const double* left, const double* right) {
  const Tables tables{.out = out, .left = left, .right = right};
  if (tile.run == 1) {
    Loops<true, false, false, 1>::run(tile, tables, 0);
  } else if (tile.run_strides.left == 0) {
    Loops<true, false, false, width>::run(tile, tables, 0);
  } else if (tile.run_strides.out == 1) {
    choose<true>(tile, tables);
  } else {
    choose<false>(tile, tables);
  }
}

}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays)
