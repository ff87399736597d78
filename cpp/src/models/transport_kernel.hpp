// One step of transport. Only kernels.cpp includes this, once per instruction set.
//
// Finite volumes, implicit in one direction and then in the other, with the coefficients of the
// step before. Every system is an M-matrix, so any step conserves chloride and keeps it positive.
#pragma once

#include "models/transport_step.hpp"
#include "probability/sample_kernels.hpp"

// NOLINTBEGIN(*-anonymous-namespace-in-header, cert-dcl59-cpp)
namespace wearline::detail {
namespace {

/// What depends on the temperature alone.
struct Thermal {
  Thermal(const TransportStep& step, Vector temperature) {
    const Vector coldness = inverse(temperature);
    const Vector gap = step.inverse_reference_temperature - coldness;
    moisture = exponential(step.moisture_activation * gap);
    chloride = exponential(step.chloride_activation * gap);
    energy = exponential(855 * coldness) - 1;
    rest = (((1 - (1 / step.layers)) * (energy + 1)) - 1) * inverse(energy);
    scale = step.volume * (energy + 1) * rest;
  }

  Vector moisture;
  Vector chloride;
  Vector energy;  ///< C - 1 and k of the isotherm
  Vector rest;
  Vector scale;
};

/// The state of a face, for the equation that is being solved.
struct Face {
  Vector value;
  Vector diffusion;
  Vector convection;
};

/// Some of the samples, as many as a vector holds.
template <bool Conducts>
class Transport {
 public:
  Transport(const TransportStep& step, double* workspace, std::size_t lane)
      : air_(step, load(&step.temperature[lane])),
        moisture_(load(&step.moisture_diffusivity[lane])),
        step_(step),
        cells_(step.across.count * step.up.count),
        values_(workspace + (lane * step.length)),
        lane_(lane),
        whole_exponent_(static_cast<unsigned>(step.humidity_exponent)) {}

  /// Returns the chloride that came in.
  [[nodiscard]] Vector run() const {
    if constexpr (Conducts) {
      const Vector diffusivity = broadcast(step_.heat_diffusivity);
      for (std::size_t cell = 0; cell < cells_; ++cell) {
        set(Step::capacity_field, cell, broadcast(1));
        set(Step::diffusion_field, cell, diffusivity);
      }
      solve<false>(Step::temperature_field,
                   {load(&step_.temperature[lane_]), diffusivity, Vector{}});
    }
    move_moisture();
    return move_chloride();
  }

 private:
  using Step = TransportStep;

  [[nodiscard]] WEARLINE_INLINE double* at(std::size_t field, std::size_t cell) const {
    return values_ + (((field * cells_) + cell) * width);
  }
  [[nodiscard]] WEARLINE_INLINE Vector get(std::size_t field, std::size_t cell) const {
    return load(at(field, cell));
  }
  WEARLINE_INLINE void set(std::size_t field, std::size_t cell, Vector value) const {
    store(at(field, cell), value);
  }

  [[nodiscard]] WEARLINE_INLINE Thermal thermal(std::size_t cell) const {
    return Conducts ? Thermal(step_, get(Step::temperature_field, cell)) : air_;
  }

  [[nodiscard]] WEARLINE_INLINE Vector permeability(const Thermal& isotherm,
                                                    Vector humidity) const {
    Vector base = larger((1 - humidity) * step_.moisture_scale, broadcast(1e-9));
    Vector power = broadcast(1);
    if (whole_exponent_ == step_.humidity_exponent) {
      WEARLINE_UNROLL
      for (unsigned bit = 1; bit <= 32; bit *= 2, base *= base) {
        if ((whole_exponent_ & bit) != 0) {
          power *= base;
        }
        if (whole_exponent_ < 2 * bit) {
          break;
        }
      }
    } else {
      power = exponential(step_.humidity_exponent * logarithm(base));
    }
    return moisture_ * isotherm.moisture *
           (step_.least_share + ((1 - step_.least_share) * inverse(1 + power)));
  }

  /// What the isotherm divides by.
  WEARLINE_INLINE static Vector divisor(const Thermal& isotherm, Vector humidity) {
    return (1 - (isotherm.rest * humidity)) * (1 + (isotherm.energy * isotherm.rest * humidity));
  }

  /// What the diffusivity of chloride is divided by.
  [[nodiscard]] WEARLINE_INLINE Vector hindrance(Vector humidity) const {
    const Vector dryness = (1 - humidity) * step_.chloride_scale;
    return 1 + ((dryness * dryness) * (dryness * dryness));
  }

  void move_moisture() const {
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      const Thermal isotherm = thermal(cell);
      const Vector humidity = get(Step::humidity_field, cell);
      const Vector share = inverse(divisor(isotherm, humidity));
      const Vector filled = isotherm.rest * humidity;
      set(Step::capacity_field, cell,
          isotherm.scale * (1 + (isotherm.energy * filled * filled)) * share * share);
      set(Step::diffusion_field, cell, permeability(isotherm, humidity));
    }
    const Vector outside = broadcast(step_.humidity);
    solve<false>(Step::humidity_field, {outside, permeability(air_, outside), Vector{}});
  }

  [[nodiscard]] Vector move_chloride() const {
    const Vector diffusivity = load(&step_.chloride_diffusivity[lane_]);
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      const Thermal isotherm = thermal(cell);
      const Vector humidity = get(Step::humidity_field, cell);
      // The four quotients share two divisions, neither of which waits for the other.
      const Vector below = divisor(isotherm, humidity);
      const Vector held = 1 + (step_.saturation * get(Step::free_field, cell));
      const Vector hindered = hindrance(humidity);
      const Vector wet = isotherm.scale * humidity * held;
      const Vector stored = wet + (step_.binding * below);
      const Vector first = inverse(below * held);
      const Vector second = inverse(stored * hindered);
      const Vector water = wet * first;
      set(Step::capacity_field, cell, stored * first);
      set(Step::free_field, cell,
          get(Step::total_field, cell) * (below * held) * hindered * second);
      set(Step::convection_field, cell, water * get(Step::diffusion_field, cell));
      set(Step::diffusion_field, cell, water * (diffusivity * isotherm.chloride * stored * second));
    }
    const Vector outside = broadcast(step_.humidity);
    const Vector water = air_.scale * outside / divisor(air_, outside);
    const Vector mobility = diffusivity * air_.chloride / hindrance(outside);
    // The free chloride that goes with the total at the surface is the root of a quadratic.
    const Vector total = load(&step_.chloride[lane_]);
    const Vector middle = water + step_.binding - (step_.saturation * total);
    const Vector root = square_root((middle * middle) + (4 * step_.saturation * water * total));
    const Vector uptake = solve<true>(
        Step::free_field,
        {2 * total / (middle + root), water * mobility, water * permeability(air_, outside)});
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      set(Step::total_field, cell, get(Step::capacity_field, cell) * get(Step::free_field, cell));
    }
    return uptake;
  }

  template <bool Convects>
  Vector solve(Step::Field field, const Face& face) const {  // NOLINT(modernize-use-nodiscard)
    const Vector uptake = sweep<Convects>(field, face, step_.across, step_.up);
    return step_.plane ? uptake + sweep<Convects>(field, face, step_.up, step_.across) : uptake;
  }

  /// The flow through a face is `forth` times the value before it, less `back` times that after.
  struct Flow {
    Vector forth;
    Vector back;
  };

  /// Central differences, with just enough diffusion added where they would give a negative weight.
  template <bool Convects>
  [[nodiscard]] WEARLINE_INLINE Flow between(std::size_t cell, std::size_t next,
                                             double half) const {
    const Vector diffusion =
        (get(Step::diffusion_field, cell) + get(Step::diffusion_field, next)) * half;
    if constexpr (!Convects) {
      return {diffusion, diffusion};
    }
    const Vector drift = (get(Step::convection_field, cell) + get(Step::convection_field, next)) *
                         (get(Step::humidity_field, cell) - get(Step::humidity_field, next)) *
                         (0.5 * half);
    const Vector spread = larger(diffusion, larger(drift, -drift));
    return {spread + drift, spread - drift};
  }

  template <bool Convects>
  [[nodiscard]] WEARLINE_INLINE Flow entering(const Face& face, std::size_t cell,
                                              double half) const {
    const Vector diffusion = (face.diffusion + get(Step::diffusion_field, cell)) * half;
    if constexpr (!Convects) {
      return {diffusion, diffusion};
    }
    const Vector drift = (face.convection + get(Step::convection_field, cell)) *
                         (step_.humidity - get(Step::humidity_field, cell)) * half;
    const Vector spread = larger(diffusion, -drift);
    return {spread + drift, spread};
  }

  /// Thomas' algorithm on all lines at once, whose divisions then overlap. Row 0 of the workspace
  /// holds what a cell passes on to the next one's diagonal, and row 1 to its right-hand side.
  template <bool Convects>
  [[nodiscard]] Vector sweep(Step::Field field, const Face& face, const Direction along,
                             const Direction beside) const {
    const Transport local = *this;
    const std::size_t lines = beside.count;
    for (std::size_t line = 0; line < lines; ++line) {
      const Flow flow = entering<Convects>(face, line * beside.stride, 0.5 * along.closeness[0]);
      for (std::size_t row = 0; row < Step::rows; row += 2) {
        set(Step::fields, (row * lines) + line, flow.back);
        set(Step::fields, ((row + 1) * lines) + line, flow.forth * face.value);
      }
    }
    for (std::size_t index = 0; index < along.count; ++index) {
      const bool last = index + 1 == along.count;
      const double half = last ? 0 : 0.5 * along.closeness[index + 1];
      const double volume = along.widths[index] / step_.duration;
      const std::size_t ahead = last ? 0 : along.stride;
      for (std::size_t line = 0, cell = index * along.stride; line < lines;
           ++line, cell += beside.stride) {
        const Flow flow = local.between<Convects>(cell, cell + ahead, half);
        const Vector stored = volume * local.get(Step::capacity_field, cell);
        const Vector kept = stored + local.get(Step::fields, line);
        const Vector pivot = inverse(kept + flow.forth);
        const Vector value =
            ((stored * local.get(field, cell)) + local.get(Step::fields, lines + line)) * pivot;
        const Vector upper = flow.back * pivot;
        local.set(field, cell, value);
        local.set(Step::upper_field, cell, upper);
        local.set(Step::fields, line, upper * kept);
        local.set(Step::fields, lines + line, flow.forth * value);
      }
    }
    for (std::size_t index = along.count - 1; index-- > 0;) {
      for (std::size_t line = 0, cell = index * along.stride; line < lines;
           ++line, cell += beside.stride) {
        local.set(field, cell,
                  local.get(field, cell) +
                      (local.get(Step::upper_field, cell) * local.get(field, cell + along.stride)));
      }
    }
    Vector uptake = {};
    for (std::size_t line = 0; line < lines && Convects; ++line) {
      const Vector leaving =
          get(Step::fields, (2 * lines) + line) * get(field, line * beside.stride);
      uptake += (get(Step::fields, (3 * lines) + line) - leaving) * beside.widths[line];
    }
    return uptake * step_.duration;
  }

  Thermal air_;
  Vector moisture_;
  const Step& step_;  // NOLINT(*-ref-data-members)
  std::size_t cells_;
  double* values_;
  std::size_t lane_;
  unsigned whole_exponent_;
};

inline void transport(const TransportStep& step, double* workspace, double* uptake) {
  for (std::size_t lane = 0; lane < TransportStep::samples; lane += width) {
    const Vector taken = step.conducts ? Transport<true>(step, workspace, lane).run()
                                       : Transport<false>(step, workspace, lane).run();
    store(uptake + lane, load(uptake + lane) + taken);
  }
}

}  // namespace
}  // namespace wearline::detail
// NOLINTEND(*-anonymous-namespace-in-header, cert-dcl59-cpp)
