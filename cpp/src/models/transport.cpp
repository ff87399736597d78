// Takes groups of samples through the steps, and corrodes each one's bar.
#include "wearline/transport.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <numbers>
#include <utility>
#include <vector>

#include "runtime/checks.hpp"
#include "runtime/kernels.hpp"
#include "runtime/parallel.hpp"

namespace wearline {
namespace {

using detail::require;
using detail::TransportStep;

constexpr double day = 86400;
constexpr double year = 365.25 * day;
constexpr std::size_t together = TransportStep::samples;

/// The cells along one side.
struct Side {
  explicit Side(std::span<const double> edges) {
    for (std::size_t index = 1; index < edges.size(); ++index) {
      const double centre = 0.5 * (edges[index - 1] + edges[index]);
      closeness.push_back(1 / (centre - (centres.empty() ? 0 : centres.back())));
      centres.push_back(centre);
      widths.push_back(edges[index] - edges[index - 1]);
    }
    if (edges.empty()) {
      centres = widths = closeness = {1};
    }
  }

  [[nodiscard]] detail::Direction direction(std::size_t stride) const {
    return {.count = widths.size(),
            .stride = stride,
            .widths = widths.data(),
            .closeness = closeness.data()};
  }

  /// The two cells to interpolate between, and the second one's share.
  struct Place {
    std::size_t first;
    std::size_t second;
    double share;
  };
  [[nodiscard]] Place place(double depth) const {
    const auto after =
        static_cast<std::size_t>(std::ranges::upper_bound(centres, depth) - centres.begin());
    if (after == 0 || after == centres.size()) {
      const std::size_t end = after == 0 ? 0 : after - 1;
      return {.first = end, .second = end, .share = 0};
    }
    return {.first = after - 1,
            .second = after,
            .share = (depth - centres[after - 1]) * closeness[after]};
  }

  std::vector<double> centres;
  std::vector<double> widths;
  std::vector<double> closeness;
};

struct Bar {
  std::size_t sample = 0;
  Side::Place across{};
  Side::Place up{};
  double chloride = 0;
  double propagation = -1;  ///< the time since corrosion started
  double loss = 0;
  double crack = 0;
};

struct TransportJob {
  Side across;
  Side up;
  bool plane;
  const Concrete* concrete;
  const Exposure* exposure;
  const ConcreteSamples* samples;
  const detail::Kernels* kernels;
};

class Specimens {
 public:
  Specimens(const TransportJob& job, std::size_t first)
      : job_(&job),
        cells_(job.across.widths.size() * job.up.widths.size()),
        values_(together * ((TransportStep::fields * cells_) + (TransportStep::rows * cells_)),
                0.0) {
    const Concrete& concrete = *job.concrete;
    step_.across = job.across.direction(1);
    step_.up = job.up.direction(job.across.widths.size());
    step_.plane = job.plane;
    step_.conducts = job.exposure->conducts;
    step_.duration = job.exposure->step;
    step_.heat_diffusivity = concrete.heat_diffusivity;
    step_.inverse_reference_temperature = 1 / concrete.reference_temperature;
    step_.moisture_activation = concrete.moisture_activation;
    step_.chloride_activation = concrete.chloride_activation;
    step_.least_share = concrete.least_moisture_share;
    step_.moisture_scale = 1 / (1 - concrete.critical_humidity);
    step_.humidity_exponent = concrete.humidity_exponent;
    step_.chloride_scale = 1 / (1 - concrete.reference_humidity);
    step_.binding = concrete.binding;
    step_.saturation = concrete.binding_saturation;
    step_.length = values_.size() / together;
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      for (std::size_t lane = 0; lane < together; ++lane) {
        at(TransportStep::humidity_field, cell, lane) = concrete.initial_humidity;
        at(TransportStep::total_field, cell, lane) = concrete.initial_chloride;
        at(TransportStep::temperature_field, cell, lane) = job.exposure->temperature[0];
      }
    }
    // In a corner, the point of the bar that faces it lies deeper than the cover.
    const double deeper =
        job.plane ? 0.5 * concrete.bar_diameter * (1 - (0.5 * std::numbers::sqrt2)) : 0;
    for (std::size_t lane = 0; lane < together; ++lane) {
      const std::size_t sample = std::min(first + lane, job.samples->cover.size() - 1);
      const double depth = job.samples->cover[sample] + deeper;
      bars.at(lane) = {.sample = sample,
                       .across = job.across.place(depth),
                       .up = job.up.place(depth),
                       .chloride = concrete.initial_chloride};
    }
  }

  void advance(std::size_t index) {
    const Concrete& concrete = *job_->concrete;
    const Exposure& air = *job_->exposure;
    const ConcreteSamples& samples = *job_->samples;
    const double age = concrete.first_age + ((static_cast<double>(index) + 0.5) * air.step);
    const double days = std::max(age / day, 5.0);
    step_.layers =
        (2.5 + (15 / days)) * (0.33 + (2.2 * concrete.water_ratio)) * concrete.layers_factor;
    step_.volume = (0.068 - (0.22 / days)) * (0.85 + (0.45 * concrete.water_ratio)) *
                   concrete.volume_factor * concrete.paste / 1000;
    step_.humidity = air.humidity[index];
    const double moisture = std::lerp(concrete.drying, concrete.wetting, air.wetting[index]) *
                            (0.3 + std::sqrt(13 / days));
    const double ageing = std::pow(concrete.reference_age / age, concrete.ageing_exponent);
    for (std::size_t lane = 0; lane < together; ++lane) {
      const std::size_t sample = bars.at(lane).sample;
      const double power = samples.warming_exponent[sample];
      const double crack = std::isinf(concrete.crack_spacing) ? 0 : 1000 * bars.at(lane).crack;
      step_.temperature[lane] = air.temperature[index] +
                                (samples.warming_scale[sample] *
                                 (std::pow(air.clock[index], power) - std::pow(air.origin, power)));
      step_.chloride[lane] = std::max(0.0, samples.surface_chloride[sample] + air.chloride[index]);
      step_.moisture_diffusivity[lane] =
          moisture * (1 + (100 * crack * crack * crack / concrete.crack_spacing));
      step_.chloride_diffusivity[lane] =
          samples.diffusivity[sample] * ageing *
          (crack < 0.1 ? 1 : (31.61 * crack * crack) + (4.73 * crack) + 1);
    }
    job_->kernels->transport(step_, values_.data(), uptake.data());
    for (std::size_t lane = 0; lane < together; ++lane) {
      corrode(lane, index);
    }
  }

  void copy_field(std::size_t lane, double* out) {
    for (std::size_t cell = 0; cell < cells_; ++cell) {
      out[cell] = at(TransportStep::total_field, cell, lane);
    }
  }

  std::array<Bar, together> bars;
  std::array<double, together> uptake{};

 private:
  double& at(TransportStep::Field field, std::size_t cell, std::size_t lane) {
    const std::size_t width = job_->kernels->width;
    const std::size_t within = lane & (width - 1);
    return values_[((lane - within) * step_.length) + (((field * cells_) + cell) * width) + within];
  }

  double at_bar(TransportStep::Field field, std::size_t lane) {
    const Bar& bar = bars.at(lane);
    const auto along = [&](std::size_t row) {
      const std::size_t first = row * step_.up.stride;
      return std::lerp(at(field, first + bar.across.first, lane),
                       at(field, first + bar.across.second, lane), bar.across.share);
    };
    return std::lerp(along(bar.up.first), along(bar.up.second), bar.up.share);
  }

  void corrode(std::size_t lane, std::size_t index) {
    const ConcreteSamples& samples = *job_->samples;
    Bar& bar = bars.at(lane);
    const double before = std::exchange(bar.chloride, at_bar(TransportStep::total_field, lane));
    const double critical = samples.critical_chloride[bar.sample];
    double active = step_.duration;
    if (bar.propagation < 0) {
      if (bar.chloride < critical) {
        return;
      }
      active *= before < critical ? (bar.chloride - critical) / (bar.chloride - before) : 1;
      bar.propagation = 0;
    }
    const double since =
        std::max(bar.propagation + (0.5 * active), job_->concrete->least_propagation);
    bar.propagation += active;
    const double temperature =
        step_.conducts ? at_bar(TransportStep::temperature_field, lane) : step_.temperature[lane];
    const std::size_t periods = samples.errors.size() / samples.cover.size();
    const double log = 7.89 + (0.7771 * std::log(1.69 * bar.chloride)) - (3006 / temperature) -
                       (0.000116 * samples.resistance[bar.sample]) +
                       (2.24 * std::pow(since / year, -0.215)) +
                       samples.errors[(bar.sample * periods) + (index / samples.period)];
    // A microampere on each square centimetre takes 0.0116 mm a year.
    const double radius = 0.5 * job_->concrete->bar_diameter;
    bar.loss = std::min(radius, bar.loss + (0.0116e-3 * std::exp(log) / 1.08 * active / year));
    const double cracking =
        std::min(radius, (7.53 + (4.66 * samples.cover[bar.sample] / radius)) * 1e-6);
    const double area =
        std::numbers::pi * (bar.loss - cracking) * ((2 * radius) - bar.loss - cracking);
    bar.crack = std::max(0.0, 57.5 * area);
  }

  const TransportJob* job_;
  std::size_t cells_;
  Buffer values_;
  TransportStep step_{};
};

void require_within(std::span<const double> values, std::size_t count, double least, double most,
                    const char* name) {
  require(values.size() == count, name, " needs ", count, " values, and has ", values.size());
  for (const double value : values) {
    require(value >= least && value <= most, name, " holds ", value, ", but must be from ", least,
            " to ", most);
  }
}

void check_concrete(const Concrete& concrete) {
  const auto within = [](std::initializer_list<double> values, double least, double most,
                         const char* name) {
    require_within({values.begin(), values.size()}, values.size(), least, most, name);
  };
  within({concrete.paste, concrete.heat_diffusivity, concrete.reference_temperature,
          concrete.reference_age, concrete.volume_factor, concrete.bar_diameter,
          concrete.least_propagation},
         1e-30, 1e30, "a positive property of the concrete");
  within({concrete.drying, concrete.wetting, concrete.binding, concrete.binding_saturation,
          concrete.first_age, concrete.initial_chloride},
         0, 1e30, "a property of the concrete");
  within({concrete.moisture_activation, concrete.chloride_activation}, 0, 1e5,
         "an activation temperature");
  within({concrete.least_moisture_share, concrete.ageing_exponent}, 0, 1,
         "the least share of diffusivity, or the ageing exponent");
  within({concrete.critical_humidity, concrete.reference_humidity, concrete.initial_humidity}, 1e-3,
         0.999, "a humidity of the concrete");
  within({concrete.humidity_exponent}, 1, 32, "the humidity exponent");
  within({concrete.water_ratio}, 0.2, 1, "the water-cement ratio");
  within({concrete.layers_factor}, 0.7, 3, "the isotherm's factor on its layers");
  require(concrete.crack_spacing > 0, "the crack spacing must be above 0");
}

void check_transport(const Section& section, const Exposure& air, const ConcreteSamples& samples,
                     std::size_t stride) {
  double depth = 1e30;
  for (const auto edges : {section.across, section.up.empty() ? section.across : section.up}) {
    require(edges.size() >= 2 && edges[0] == 0 && std::isfinite(edges.back()) &&
                std::ranges::adjacent_find(edges, std::not_fn(std::less())) == edges.end(),
            "the edges of the cells must rise from 0");
    depth = std::min(depth, edges.back());
  }
  const std::size_t steps = air.temperature.size();
  require(air.step > 0 && air.step < 1e30 && steps > 0 && stride > 0 && steps % stride == 0,
          "the steps must have a length, and fill a whole number of slices");
  require_within(air.temperature, steps, 200, 400, "the temperature");
  require_within(air.humidity, steps, 1e-3, 1, "the humidity");
  require_within(air.wetting, steps, 0, 1, "the share of wetting");
  require_within(air.chloride, steps, -1e6, 1e6, "the added chloride");
  require_within(air.clock, steps, air.origin, 1e6, "the clock of warming");
  const std::size_t count = samples.cover.size();
  require(count > 0 && samples.period > 0 && air.origin >= 0,
          "there must be a sample, a period and an origin");
  require_within(samples.cover, count, 1e-6, depth, "the cover");
  require_within(samples.surface_chloride, count, 0, 1e6, "the surface chloride");
  require_within(samples.diffusivity, count, 0, 1, "the diffusivity");
  require_within(samples.critical_chloride, count, 1e-30, 1e30, "the critical chloride");
  require_within(samples.resistance, count, 0, 1e30, "the resistance");
  require_within(samples.warming_scale, count, 0, 100, "the scale of warming");
  require_within(samples.warming_exponent, count, 0, 4, "the exponent of warming");
  require_within(samples.errors, count * detail::divide_up(steps, samples.period), -30, 30,
                 "the error of the current");
}

}  // namespace

Durability simulate_durability(const Section& section, const Concrete& concrete,
                               const Exposure& exposure, const ConcreteSamples& samples,
                               std::size_t stride, std::span<const std::size_t> pictures,
                               const Execution& execution) {
  check_concrete(concrete);
  check_transport(section, exposure, samples, stride);
  const TransportJob job{.across = Side(section.across),
                         .up = Side(section.up),
                         .plane = !section.up.empty(),
                         .concrete = &concrete,
                         .exposure = &exposure,
                         .samples = &samples,
                         .kernels = &detail::active_kernels()};
  const std::size_t count = samples.cover.size();
  const std::size_t slices = (exposure.temperature.size() / stride) + 1;
  const std::size_t cells = job.across.widths.size() * job.up.widths.size();
  const std::size_t tasks = detail::divide_up(count, together);
  require(std::ranges::adjacent_find(pictures, std::greater_equal()) == pictures.end() &&
              (pictures.empty() || pictures.back() < slices),
          "the pictures must be of ascending slices");
  require_memory((8 * static_cast<double>(count) *
                  static_cast<double>((4 * slices) + (pictures.size() * cells))) +
                     (800 * static_cast<double>(cells * detail::thread_count(tasks, execution))),
                 "the transport", execution);
  Durability found{.bar_chloride = Buffer(count * slices),
                   .radius_loss = Buffer(count * slices),
                   .crack_width = Buffer(count * slices),
                   .uptake = Buffer(count * slices),
                   .fields = Buffer(count * pictures.size() * cells)};
  detail::parallel_for(tasks, execution, [&](std::size_t task, detail::Worker& worker) {
    Specimens specimens(job, task * together);
    for (std::size_t slice = 0, step = 0; slice < slices; ++slice) {
      for (; step < slice * stride; ++step) {
        specimens.advance(step);
        worker.advance(200 * cells);
      }
      const auto picture =
          static_cast<std::size_t>(std::ranges::find(pictures, slice) - pictures.begin());
      for (std::size_t lane = 0; lane < std::min(together, count - (task * together)); ++lane) {
        const Bar& bar = specimens.bars.at(lane);
        require(std::isfinite(bar.chloride + bar.loss), "the transport of sample ", bar.sample,
                " left the range of numbers by slice ", slice);
        const std::size_t place = (bar.sample * slices) + slice;
        found.bar_chloride[place] = bar.chloride;
        found.radius_loss[place] = bar.loss;
        found.crack_width[place] = bar.crack;
        found.uptake[place] = specimens.uptake.at(lane);
        if (picture < pictures.size()) {
          specimens.copy_field(lane,
                               &found.fields[((bar.sample * pictures.size()) + picture) * cells]);
        }
      }
    }
  });
  return found;
}

}  // namespace wearline
