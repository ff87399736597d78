// Binds the summaries of distributions over cells.
#include "wearline/summary.hpp"

#include "convert.hpp"

namespace wearline::bindings {

void bind_summary(py::module_& module) {
  using py::arg;
  module.def(
      "summarise",
      [](const Array<double>& probabilities, const Array<double>& lower, const Array<double>& upper,
         const Array<double>& levels, std::size_t threads) {
        require_dimensions(probabilities, 2, "probabilities must have the shape [rows, cells]");
        Buffer result = without_gil([&] {
          return summarise(view(probabilities), extent(probabilities, 1),
                           {.lower = view(lower), .upper = view(upper)}, view(levels),
                           interruptible(threads));
        });
        return adopt(std::move(result), {extent(probabilities, 0), 2 + view(levels).size()});
      },
      arg("probabilities"), arg("lower"), arg("upper"), arg("levels"), arg("threads") = 0);
}

}  // namespace wearline::bindings
