// Binds the evidence of findings on a gamma process.
#include "wearline/gamma_process.hpp"

#include "convert.hpp"

namespace wearline::bindings {

void bind_gamma_process(py::module_& module) {
  module.def(
      "gamma_process_evidence", [](const Array<std::size_t>& counts, const Array<double>& shapes,
                                   const Array<double>& positions, const Array<double>& log_weights,
                                   const Array<double>& rates, std::size_t threads) {
        require_dimensions(positions, 2, "positions needs the shape (stops, nodes)");
        require_shape(log_weights, {extent(positions, 0), extent(positions, 1)},
                      "log_weights needs the shape of positions");
        require_dimensions(rates, 2, "rates needs the shape (units, points)");
        const GammaStops stops{.counts = view(counts),
                               .shapes = view(shapes),
                               .nodes = extent(positions, 1),
                               .positions = view(positions),
                               .log_weights = view(log_weights),
                               .points = extent(rates, 1),
                               .rates = view(rates)};
        return adopt(
            without_gil([&] { return gamma_process_evidence(stops, interruptible(threads)); }),
            {stops.shapes.size(), stops.points});
      });
}

}  // namespace wearline::bindings
