// Finds the neutral axis at each curvature, and the peak of the moment.
#include "wearline/hull_girder.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

using detail::GirderRows;

/// In units of the curvature of first yield.
constexpr double most_curvature = 50;

class Girder {
 public:
  explicit Girder(const GirderElements& elements)
      : elements_(&elements),
        count_(detail::lanes * detail::divide_up(elements.level.size(), detail::lanes)),
        values_(GirderRows::rows * count_, 0.0),
        kernels_(&detail::active_kernels()),
        lowest_(std::ranges::min(elements.level)),
        highest_(std::ranges::max(elements.level)) {}

  void take(const GirderSamples& samples, std::size_t sample) {
    const std::size_t count = elements_->level.size();
    const auto thickness = samples.thickness.subspan(3 * count * sample, 3 * count);
    stress_ = samples.yield_stress[sample];
    stiffness_ = samples.modulus[sample] / stress_;
    area_ = axis_ = 0;
    for (std::size_t index = 0; index < count; ++index) {
      const auto part = [&](std::size_t plate) {
        return std::max(thickness[(plate * count) + index], 0.01);
      };
      const double area =
          describe(index, part(0), part(1), elements_->flange_width[index] > 0 ? part(2) : 0);
      area_ += area;
      axis_ += area * elements_->level[index];
    }
    axis_ /= area_;
    first_yield_ = 1 / std::max(highest_ - axis_, axis_ - lowest_);
    give_ = 0;
  }

  [[nodiscard]] double in_units_of_yield(double curvature) const {
    return curvature * stiffness_ / first_yield_;
  }

  /// By the secant method within a bracket, from the last axis and the last slope.
  double moment(double curvature, double tolerance) {
    const GirderRows rows{.values = values_.data(), .count = count_};
    const double slope = curvature * first_yield_;
    double low = lowest_;
    double high = highest_;
    detail::Resultants now = kernels_->resultants(rows, slope, axis_);
    const double enough = tolerance * area_ * std::min(curvature, 1.0);
    for (int round = 0; round < 100 && std::abs(now.force) > enough; ++round) {
      (now.force > 0 ? low : high) = axis_;
      double next = axis_ + (now.force * (give_ > 0 ? give_ : 1 / (slope * area_)));
      next = next > low && next < high && round % 4 != 3 ? next : 0.5 * (low + high);
      const detail::Resultants after = kernels_->resultants(rows, slope, next);
      give_ = (next - axis_) / (now.force - after.force);
      axis_ = next;
      now = after;
    }
    return stress_ * now.moment;
  }

  double peak_by_increments() {
    double peak = 0;
    double curvature = 0;
    double last = 0;
    while (curvature < most_curvature && last >= 0.8 * peak) {
      curvature = std::min(curvature + (0.01 * std::max(curvature, 1.0)), most_curvature);
      last = moment(curvature, 1e-7);
      peak = std::max(peak, last);
    }
    return peak;
  }

  double peak_by_search() {
    struct Point {
      double at;
      double value;
    };
    const auto point = [&](double at) {
      return Point{.at = at, .value = moment(std::exp(at), 3e-4)};
    };
    constexpr double step = 0.2;
    const double last = std::log(most_curvature);
    std::array<Point, 3> points{point(0), point(step), {}};
    const double way = points[1].value > points[0].value ? step : -step;
    if (way < 0) {
      std::swap(points[0], points[1]);
    }
    points[2] = point(points[1].at + way);
    while (points[2].value > points[1].value) {
      if (points[2].at >= last || points[2].at < -20) {
        return points[2].value;
      }
      points = {points[1], points[2], point(std::min(points[2].at + way, last))};
    }
    // Golden sections, since the peak is often a corner.
    for (int round = 0; round < 6; ++round) {
      if (std::abs(points[0].at - points[1].at) > std::abs(points[2].at - points[1].at)) {
        std::swap(points[0], points[2]);
      }
      const Point inner = point(std::lerp(points[1].at, points[2].at, 2 - std::numbers::phi));
      points = inner.value > points[1].value ? std::array{points[1], inner, points[2]}
                                             : std::array{points[0], points[1], inner};
    }
    return points[1].value;
  }

 private:
  /// Writes an element's rows, and returns its area.
  double describe(std::size_t index, double plate, double web, double flange) {
    const auto cube = [](double side) { return side * side * side; };
    const double spacing = elements_->spacing[index];
    const double span = elements_->span[index];
    const double height = elements_->web_height[index];
    const double breadth = elements_->flange_width[index];
    const double web_area = height * web;
    const double flange_area = breadth * flange;
    const double area = web_area + flange_area;
    const double reach = height + (0.5 * flange);
    const double centre = ((0.5 * web_area * height) + (flange_area * reach)) / area;
    const double polar = (web_area * height * height / 3) + (flange_area * reach * reach);
    const double twist = ((cube(web) * std::max(height - (0.63 * web), 0.0)) +
                          (cube(flange) * std::max(breadth - (0.63 * flange), 0.0))) /
                         3;
    const double warping =
        breadth > 0 ? cube(breadth) * flange * reach * reach / 12 : cube(web_area) / 36;
    const double wave = std::numbers::pi * std::numbers::pi / (span * span);
    const double fixity =
        1 +
        (1 / (wave * std::sqrt(warping * ((0.75 * spacing / cube(plate)) + (height / cube(web))))));
    const double torsion = stiffness_ / polar * ((fixity * wave * warping) + (0.385 * twist));
    const double flat = 160'000 * web * web / (height * height * stress_);
    const double root = std::sqrt(stiffness_);
    const std::array<double, GirderRows::rows> row{
        elements_->level[index],
        elements_->corner[index] != 0 ? 0.0 : 1.0,
        spacing * plate,
        area,
        breadth > 0 ? web_area : 0,
        root * plate / spacing,
        root * web / height,
        polar + (flange_area * flange * flange / 12) - (area * centre * centre),
        plate * plate / 12,
        (centre + (0.5 * plate)) * (centre + (0.5 * plate)),
        stiffness_ * wave,
        breadth > 0 ? torsion : std::min(torsion, flat)};
    for (std::size_t property = 0; property < row.size(); ++property) {
      values_[(property * count_) + index] = row.at(property);
    }
    return area + (spacing * plate);
  }

  const GirderElements* elements_;
  std::size_t count_;
  Buffer values_;
  const detail::Kernels* kernels_;
  double lowest_;
  double highest_;
  double stress_ = 0;
  double stiffness_ = 0;  ///< the modulus over the yield stress
  double area_ = 0;
  double axis_ = 0;
  double first_yield_ = 0;
  double give_ = 0;  ///< how far the axis last moved for a unit of force
};

void check_girder(const GirderElements& elements, const GirderSamples& samples) {
  using detail::require;
  const std::size_t count = elements.level.size();
  const auto within = [](std::span<const double> values, std::size_t size, double least) {
    return values.size() == size &&
           std::ranges::all_of(values, [=](double value) { return value >= least && value < 1e9; });
  };
  require(count > 1 && within(elements.level, count, -1e9) &&
              std::ranges::min(elements.level) < std::ranges::max(elements.level),
          "a section needs elements at two levels or more");
  require(
      within(elements.spacing, count, 1e-3) && within(elements.span, count, 1e-3) &&
          within(elements.web_height, count, 1e-3) && within(elements.flange_width, count, 0) &&
          elements.corner.size() == count,
      "each element needs a spacing, a span and a web above 0, and a flange that is not negative");
  const std::size_t size = samples.modulus.size();
  require(within(samples.yield_stress, size, 1e-3) && within(samples.modulus, size, 1e-3) &&
              within(samples.thickness, 3 * count * size, -1e9),
          "each sample needs finite thicknesses, and a yield stress and a modulus above 0");
}

template <typename Job>
void for_each_girder(const GirderElements& elements, const GirderSamples& samples,
                     const Execution& execution, const Job& job) {
  check_girder(elements, samples);
  constexpr std::size_t part = 32;
  const std::size_t count = samples.modulus.size();
  detail::parallel_for(detail::divide_up(count, part), execution,
                       [&](std::size_t task, detail::Worker& worker) {
                         Girder girder(elements);
                         for (std::size_t sample = task * part;
                              sample < std::min(count, (task + 1) * part); ++sample) {
                           girder.take(samples, sample);
                           job(girder, sample);
                           worker.advance(2000 * elements.level.size());
                         }
                       });
}

}  // namespace

Buffer bending_capacity(const GirderElements& elements, const GirderSamples& samples,
                        PeakSearch search, const Execution& execution) {
  Buffer peaks(samples.modulus.size());
  for_each_girder(elements, samples, execution, [&](Girder& girder, std::size_t sample) {
    peaks[sample] =
        search == PeakSearch::fast ? girder.peak_by_search() : girder.peak_by_increments();
  });
  return peaks;
}

Buffer bending_moments(const GirderElements& elements, const GirderSamples& samples,
                       std::span<const double> curvatures, const Execution& execution) {
  detail::require_weights(curvatures, "the list of curvatures");
  Buffer moments(samples.modulus.size() * curvatures.size());
  for_each_girder(elements, samples, execution, [&](Girder& girder, std::size_t sample) {
    for (std::size_t index = 0; index < curvatures.size(); ++index) {
      moments[(sample * curvatures.size()) + index] =
          girder.moment(girder.in_units_of_yield(curvatures[index]), 1e-12);
    }
  });
  return moments;
}

}  // namespace wearline
