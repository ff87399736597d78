// Binds formulas.
#include "wearline/expression.hpp"

#include <algorithm>

#include "convert.hpp"

namespace wearline::bindings {
namespace {

template <typename Job>
py::array computed(const std::vector<Array<double>>& given, std::size_t count, const Job& job) {
  std::vector<std::span<const double>> arguments(given.size());
  std::ranges::transform(given, arguments.begin(), view<double>);
  Buffer results(count);
  without_gil([&] { job(arguments, std::span(results.data(), count), interruptible(1)); });
  return adopt(std::move(results));
}

}  // namespace

void bind_expression(py::module_& module) {
  using Given = std::vector<Array<double>>;
  module.def("expression_functions", expression_functions);
  py::class_<Expression>(module, "Expression")
      .def(py::init<double>())
      .def(py::init<std::string_view>())
      .def_property_readonly("arguments", &Expression::arguments)
      .def("with_definitions", &Expression::with)
      .def("__eq__", &Expression::operator==, py::is_operator())
      .def("evaluate",
           [](const Expression& self, const Given& given, std::size_t count) {
             return computed(given, count, [&](const auto&... rest) { self.evaluate(rest...); });
           })
      .def("integrate", [](const Expression& self, const std::string& state,
                           const std::vector<std::string>& clocks, double most, const Given& given,
                           std::size_t count) {
        return computed(given, count,
                        [&](const auto&... rest) { self.integrate(state, clocks, most, rest...); });
      });
}

}  // namespace wearline::bindings
