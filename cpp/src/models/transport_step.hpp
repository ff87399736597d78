// What the transport kernel is given: eight samples, as many at a time as a vector holds.
#pragma once

#include <cstddef>

// NOLINTBEGIN(*-avoid-c-arrays): the kernels use no library templates
namespace wearline::detail {

struct Direction {
  std::size_t count;
  std::size_t stride;  ///< in cells
  const double* widths;
  const double* closeness;  ///< one over the distance to the centre before, or to the face
};

struct TransportStep {
  static constexpr std::size_t samples = 8;

  /// Each holds a vector for each cell. The first four last from step to step.
  enum Field : unsigned char {
    humidity_field,
    free_field,
    total_field,
    temperature_field,
    capacity_field,
    diffusion_field,
    convection_field,
    upper_field,
    fields,
  };
  /// After the fields come four rows, each as long as the longer direction.
  static constexpr std::size_t rows = 4;

  /// The fields and rows of one vector's samples lie together, in so many vectors.
  std::size_t length;
  Direction across;
  Direction up;
  bool plane;
  bool conducts;
  double duration;

  double heat_diffusivity;
  double inverse_reference_temperature;
  double moisture_activation;
  double chloride_activation;
  double layers;  ///< N and V of the isotherm, the second as a volume
  double volume;
  double least_share;
  double moisture_scale;  ///< one over the dryness at which the diffusivity falls
  double humidity_exponent;
  double chloride_scale;
  double binding;
  double saturation;

  double humidity;
  double temperature[samples];
  double chloride[samples];
  /// All factors of the diffusivities but those of temperature and humidity.
  double moisture_diffusivity[samples];
  double chloride_diffusivity[samples];
};

}  // namespace wearline::detail
// NOLINTEND(*-avoid-c-arrays)
