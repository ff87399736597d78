// Binds the bending of a hull girder.
#include "wearline/hull_girder.hpp"

#include "convert.hpp"

namespace wearline::bindings {
namespace {

/// With `curvatures` it gives the moments, and otherwise the peaks.
py::array bend(const std::array<Array<double>, 8>& arrays, const Array<std::uint8_t>& corner,
               const std::optional<Array<double>>& curvatures, bool fast, std::size_t threads) {
  const GirderElements elements{.level = view(arrays[0]),
                                .spacing = view(arrays[1]),
                                .span = view(arrays[2]),
                                .web_height = view(arrays[3]),
                                .flange_width = view(arrays[4]),
                                .corner = view(corner)};
  const GirderSamples samples{
      .thickness = view(arrays[5]), .yield_stress = view(arrays[6]), .modulus = view(arrays[7])};
  const PeakSearch search = fast ? PeakSearch::fast : PeakSearch::incremental;
  return adopt(without_gil([&] {
    return curvatures
               ? bending_moments(elements, samples, view(*curvatures), interruptible(threads))
               : bending_capacity(elements, samples, search, interruptible(threads));
  }));
}

}  // namespace

void bind_hull_girder(py::module_& module) { module.def("bend", bend); }

}  // namespace wearline::bindings
