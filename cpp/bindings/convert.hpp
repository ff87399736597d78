// Conversions between NumPy arrays and the core's types.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <span>
#include <utility>
#include <vector>

#include "wearline/errors.hpp"
#include "wearline/execution.hpp"

namespace wearline::bindings {

namespace py = pybind11;

template <typename Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;

template <typename Value>
std::span<const Value> view(const Array<Value>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <typename Value>
std::vector<Value> copy(const Array<Value>& array) {
  return {array.data(), array.data() + array.size()};
}

inline std::size_t extent(const py::array& array, py::ssize_t axis) {
  return static_cast<std::size_t>(array.shape(axis));
}

inline void require_dimensions(const py::array& array, py::ssize_t count, const char* message) {
  if (array.ndim() != count) {
    throw InputError(message);
  }
}

constexpr std::size_t any_extent = ~std::size_t{0};

/// The core sees only an array's size, so it could not tell if the axes were in the wrong order.
inline void require_shape(const py::array& array, const std::vector<std::size_t>& shape,
                          const char* message) {
  require_dimensions(array, std::ssize(shape), message);
  for (std::size_t axis = 0; axis < shape.size(); ++axis) {
    if (shape[axis] != any_extent && shape[axis] != extent(array, static_cast<py::ssize_t>(axis))) {
      throw InputError(message);
    }
  }
}

/// Hands a container's memory to NumPy without copying it.
template <typename Container>
py::array adopt(Container container, const std::vector<std::size_t>& shape) {
  auto owned = std::make_unique<Container>(std::move(container));
  const auto* data = owned->data();
  const py::capsule owner(owned.get(), [](void* pointer) {
    const std::unique_ptr<Container> released(static_cast<Container*>(pointer));
  });
  static_cast<void>(owned.release());  // NOLINT(bugprone-unused-return-value): the capsule owns it
  return py::array(shape, data, owner);
}

template <typename Container>
py::array adopt(Container container) {
  const std::size_t size = container.size();
  return adopt(std::move(container), {size});
}

/// Lets Ctrl-C end a job that runs without the GIL.
inline Execution interruptible(std::size_t threads, std::size_t memory_limit = 0) {
  return {.threads = threads, .memory_limit = memory_limit, .poll = [] {
            const py::gil_scoped_acquire acquire;
            if (PyErr_CheckSignals() != 0) {
              throw py::error_already_set();
            }
          }};
}

template <typename Job>
auto without_gil(const Job& job) {
  const py::gil_scoped_release release;
  return job();
}

void bind_assessment(py::module_& module);
void bind_chain(py::module_& module);
void bind_conditional_sampling(py::module_& module);
void bind_decisions(py::module_& module);
void bind_expression(py::module_& module);
void bind_factor(py::module_& module);
void bind_gamma_process(py::module_& module);
void bind_hierarchy(py::module_& module);
void bind_hull_girder(py::module_& module);
void bind_inspection(py::module_& module);
void bind_linked_chains(py::module_& module);
void bind_network(py::module_& module);
void bind_particles(py::module_& module);
void bind_reweighting(py::module_& module);
void bind_summary(py::module_& module);
void bind_system(py::module_& module);
void bind_transition(py::module_& module);
void bind_transport(py::module_& module);

}  // namespace wearline::bindings
