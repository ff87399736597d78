// Binds transition tables and their integration.
#include "wearline/transition.hpp"

#include "convert.hpp"
#include "wearline/cell_integration.hpp"

namespace wearline::bindings {

void bind_transition(py::module_& module) {
  using py::arg;
  py::class_<Transition>(module, "Transition")
      .def_static(
          "sparse",
          [](std::size_t states, const Array<std::int64_t>& starts,
             const Array<std::int64_t>& columns, const Array<double>& values) {
            const SparseRows rows{
                .starts = copy(starts), .columns = copy(columns), .values = copy(values)};
            return without_gil([&] { return Transition::sparse(states, rows, interruptible(1)); });
          },
          arg("states"), arg("starts"), arg("columns"), arg("values"))
      .def_static(
          "dense",
          [](std::size_t states, const Array<double>& values) {
            return without_gil(
                [&] { return Transition::dense(states, view(values), interruptible(1)); });
          },
          arg("states"), arg("values"))
      .def_static(
          "concatenate",
          [](const std::vector<Transition>& parts) { return Transition::concatenate(parts); },
          arg("parts"))
      .def("only", &Transition::only)
      .def_property_readonly("states", &Transition::states)
      .def_property_readonly("blocks", &Transition::blocks)
      .def_property_readonly("bytes", &Transition::bytes)
      .def("to_rows", [](const Transition& transition) {
        SparseRows rows = transition.to_rows();
        return py::make_tuple(adopt(std::move(rows.starts)), adopt(std::move(rows.columns)),
                              adopt(std::move(rows.values)));
      });

  module.def(
      "integrate_cells",
      [](const Array<double>& edges, std::size_t parts, const Array<std::size_t>& layers,
         const Array<double>& weights, const Array<double>& limits, const Array<double>& images,
         std::size_t threads) {
        require_dimensions(images, 4, "images must have the shape [blocks, pieces, ends, points]");
        const SampledGrowth growth{.edges = view(edges),
                                   .parts = parts,
                                   .layers = view(layers),
                                   .weights = view(weights),
                                   .ends = extent(images, 2),
                                   .limits = view(limits),
                                   .images = view(images)};
        const IntegratedGrowth result =
            without_gil([&] { return integrate_cells(growth, interruptible(threads)); });
        return py::make_tuple(result.transition, result.below, result.above);
      },
      arg("edges"), arg("parts"), arg("layers"), arg("weights"), arg("limits"), arg("images"),
      arg("threads") = 0);
}

}  // namespace wearline::bindings
