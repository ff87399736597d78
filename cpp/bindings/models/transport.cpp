// Binds transport in concrete.
#include "wearline/transport.hpp"

#include "convert.hpp"

namespace wearline::bindings {
namespace {

py::list durability(const py::dict& numbers, const py::dict& lists, std::size_t stride,
                    const Array<std::size_t>& pictures, std::size_t threads) {
  const auto number = [&](const char* name) { return numbers[name].cast<double>(); };
  std::vector<Array<double>> kept;
  const auto list = [&](const char* name) {
    return view(kept.emplace_back(lists[name].cast<Array<double>>()));
  };
  const Section section{.across = list("across"), .up = list("up")};
  const Concrete concrete{.paste = number("paste"),
                          .water_ratio = number("water_ratio"),
                          .layers_factor = number("layers_factor"),
                          .volume_factor = number("volume_factor"),
                          .heat_diffusivity = number("heat_diffusivity"),
                          .reference_temperature = number("reference_temperature"),
                          .drying = number("drying"),
                          .wetting = number("wetting"),
                          .moisture_activation = number("moisture_activation"),
                          .least_moisture_share = number("least_moisture_share"),
                          .critical_humidity = number("critical_humidity"),
                          .humidity_exponent = number("humidity_exponent"),
                          .chloride_activation = number("chloride_activation"),
                          .reference_age = number("reference_age"),
                          .ageing_exponent = number("ageing_exponent"),
                          .reference_humidity = number("reference_humidity"),
                          .binding = number("binding"),
                          .binding_saturation = number("binding_saturation"),
                          .first_age = number("first_age"),
                          .initial_humidity = number("initial_humidity"),
                          .initial_chloride = number("initial_chloride"),
                          .bar_diameter = number("bar_diameter"),
                          .crack_spacing = number("crack_spacing"),
                          .least_propagation = number("least_propagation")};
  const Exposure exposure{.step = number("step"),
                          .temperature = list("temperature"),
                          .humidity = list("humidity"),
                          .wetting = list("wetting"),
                          .chloride = list("chloride"),
                          .clock = list("clock"),
                          .origin = number("origin"),
                          .conducts = number("conducts") != 0};
  const ConcreteSamples samples{.surface_chloride = list("surface_chloride"),
                                .diffusivity = list("diffusivity"),
                                .cover = list("cover"),
                                .critical_chloride = list("critical_chloride"),
                                .resistance = list("resistance"),
                                .warming_scale = list("warming_scale"),
                                .warming_exponent = list("warming_exponent"),
                                .errors = list("errors"),
                                .period = numbers["period"].cast<std::size_t>()};
  Durability found = without_gil([&] {
    return simulate_durability(section, concrete, exposure, samples, stride, view(pictures),
                               interruptible(threads));
  });
  py::list parts;
  for (Buffer* part : {&found.bar_chloride, &found.radius_loss, &found.crack_width, &found.uptake,
                       &found.fields}) {
    parts.append(adopt(std::move(*part)));
  }
  return parts;
}

}  // namespace

void bind_transport(py::module_& module) { module.def("simulate_durability", durability); }

}  // namespace wearline::bindings
