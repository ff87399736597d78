// Heat, moisture and chloride in a concrete section, and the corrosion of a bar in it.
// The equations are those of Guo and Dong. Units are metres, seconds, kelvin and kg/m^3.
#pragma once

#include <cstddef>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// Each list of edges starts at 0, the exposed face, and ends where nothing flows.
struct Section {
  std::span<const double> across;
  std::span<const double> up;  ///< empty for one dimension
};

struct Concrete {
  double paste = 600;  ///< cement and water, in a cubic metre
  double water_ratio = 0.5;
  double layers_factor = 1.1;  ///< of the cement's type, in the sorption isotherm
  double volume_factor = 0.9;
  double heat_diffusivity = 1.6 / (2240 * 900);
  double reference_temperature = 293.15;

  double drying = 3e-10;  ///< the diffusivity of moisture
  double wetting = 15e-10;
  double moisture_activation = 2700;  ///< an energy over the gas constant
  double least_moisture_share = 0.05;
  double critical_humidity = 0.75;
  double humidity_exponent = 11;

  double chloride_activation = 4800;
  double reference_age = 28 * 86400;
  double ageing_exponent = 0.2;
  double reference_humidity = 0.75;
  double binding = 0.1185;  ///< Langmuir's two constants
  double binding_saturation = 0.09;

  double first_age = 28 * 86400;  ///< when it is first exposed
  double initial_humidity = 0.76;
  double initial_chloride = 0;
  double bar_diameter = 0.012;
  double crack_spacing = 0.15;  ///< infinite if cracks do not speed transport
  /// The corrosion current diverges at its start, so it is held at its value at this time.
  double least_propagation = 365.25 * 86400 / 12;
};

/// Each list has a value for each step.
struct Exposure {
  double step = 0;
  std::span<const double> temperature;
  std::span<const double> humidity;
  std::span<const double> wetting;   ///< the share of the time in which humidity rises
  std::span<const double> chloride;  ///< added to each sample's own at the surface
  /// A sample is warmer by scale * (clock^exponent - origin^exponent).
  std::span<const double> clock;
  double origin = 0;
  /// If not, the section has the air's temperature, as it does over steps of a day or more.
  bool conducts = true;
};

/// Each list has a value for each sample.
struct ConcreteSamples {
  std::span<const double> surface_chloride;  ///< total
  std::span<const double> diffusivity;
  std::span<const double> cover;
  std::span<const double> critical_chloride;
  std::span<const double> resistance;  ///< in ohms
  std::span<const double> warming_scale;
  std::span<const double> warming_exponent;
  /// [samples, periods]: added to the log of the current. Each period has `period` steps.
  std::span<const double> errors;
  std::size_t period = 1;
};

/// Slices are `stride` steps apart, from time 0.
struct Durability {
  Buffer bar_chloride;  ///< [samples, slices]: total, where the bar is nearest to the corner
  Buffer radius_loss;
  Buffer crack_width;
  Buffer uptake;  ///< what has come through the faces, for a metre of length, or a square metre
  Buffer fields;  ///< [samples, pictures, up, across]: total chloride
};

/// `pictures` lists the ascending slices whose whole field is wanted.
Durability simulate_durability(const Section& section, const Concrete& concrete,
                               const Exposure& exposure, const ConcreteSamples& samples,
                               std::size_t stride, std::span<const std::size_t> pictures = {},
                               const Execution& execution = {});

}  // namespace wearline
