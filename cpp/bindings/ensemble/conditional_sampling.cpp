// Binds the proposal of subset simulation.
#include "wearline/conditional_sampling.hpp"

#include "convert.hpp"

namespace wearline::bindings {

void bind_conditional_sampling(py::module_& module) {
  module.def("propose_conditionally", [](const Array<double>& points, const Array<double>& spreads,
                                         std::uint64_t seed, std::size_t threads) {
    return adopt(without_gil([&] {
      return propose_conditionally(view(points), view(spreads), seed, interruptible(threads));
    }));
  });
}

}  // namespace wearline::bindings
