// The bending capacity of a section of stiffened plates, by Smith's method. Units are N and mm.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "wearline/buffer.hpp"
#include "wearline/execution.hpp"

namespace wearline {

/// Each list has a value for each element. The compressed side is that of the greater level.
struct GirderElements {
  std::span<const double> level;
  std::span<const double> spacing;
  std::span<const double> span;
  std::span<const double> web_height;
  std::span<const double> flange_width;  ///< 0 for a flat bar
  std::span<const std::uint8_t> corner;  ///< whether it cannot buckle
};

struct GirderSamples {
  /// [samples, 3, elements]: of plate, web and flange. Under 0.01 mm counts as that.
  std::span<const double> thickness;
  std::span<const double> yield_stress;  ///< [samples]
  std::span<const double> modulus;
};

enum class PeakSearch : std::uint8_t {
  incremental,  ///< in small steps of curvature
  fast,         ///< brackets the first peak, and narrows in on it
};

/// Each sample's largest moment, up to 50 times the curvature of first yield.
Buffer bending_capacity(const GirderElements& elements, const GirderSamples& samples,
                        PeakSearch search = PeakSearch::fast, const Execution& execution = {});

/// [samples, curvatures]: the moment at each, with the neutral axis where the axial force is 0.
Buffer bending_moments(const GirderElements& elements, const GirderSamples& samples,
                       std::span<const double> curvatures, const Execution& execution = {});

}  // namespace wearline
