// Binds factors and their contraction.
#include "wearline/factor.hpp"

#include "convert.hpp"
#include "wearline/contraction.hpp"

namespace wearline::bindings {
namespace {

using Pairs = std::vector<std::pair<std::int64_t, std::size_t>>;

std::vector<Variable> to_variables(const Pairs& pairs) {
  std::vector<Variable> variables;
  for (const auto& [id, states] : pairs) {
    variables.push_back({.id = id, .states = states});
  }
  return variables;
}

}  // namespace

void bind_factor(py::module_& module) {
  using py::arg;
  py::class_<Factor>(module, "Factor")
      .def(py::init([](const Pairs& variables, const Array<double>& values) {
             return Factor(to_variables(variables), copy(values));
           }),
           arg("variables"), arg("values"))
      .def_static(
          "sparse",
          [](const Pairs& variables, const Array<std::size_t>& indices,
             const Array<double>& values) {
            return Factor(to_variables(variables), view(indices), view(values));
          },
          arg("variables"), arg("indices"), arg("values"))
      .def_property_readonly("is_sparse", &Factor::is_sparse)
      .def_property_readonly("exponent", &Factor::exponent)
      .def_property_readonly(
          "indices",
          [](const Factor& factor) {
            return adopt(std::vector(factor.indices().begin(), factor.indices().end()));
          })
      .def("log_sum", &Factor::log_sum)
      .def("to_dense", [](const Factor& factor) {
        std::vector<std::size_t> shape;
        for (const Variable& variable : factor.variables()) {
          shape.push_back(variable.states);
        }
        return adopt(factor.to_dense(), shape);
      });

  module.def(
      "contract",
      [](const std::vector<const Factor*>& factors, const std::vector<std::int64_t>& keep) {
        return without_gil([&] { return contract(factors, keep, interruptible(1)); });
      },
      arg("factors"), arg("keep"));
}

}  // namespace wearline::bindings
