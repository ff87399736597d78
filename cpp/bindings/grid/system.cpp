// Binds the probability of a system's collapse.
#include "wearline/system.hpp"

#include "convert.hpp"

namespace wearline::bindings {

void bind_system(py::module_& module) {
  py::class_<FailureCount>(module, "FailureCount")
      .def(py::init([](const Array<double>& collapse, const Array<double>& weights) {
        return FailureCount(copy(collapse), copy(weights));
      }))
      .def("add",
           [](FailureCount& self, const Array<double>& failure, const Array<std::size_t>& sizes,
              std::size_t threads) {
             without_gil([&] { self.add(view(failure), view(sizes), interruptible(threads)); });
           })
      .def("collapse", [](const FailureCount& self) {
        return adopt(std::vector(self.collapse().begin(), self.collapse().end()));
      });
  module.def("collapse_by_set",
             [](const Array<double>& collapse, const Array<double>& failure, std::size_t threads) {
               return adopt(without_gil([&] {
                 return collapse_by_set(view(collapse), view(failure), interruptible(threads));
               }));
             });
}

}  // namespace wearline::bindings
