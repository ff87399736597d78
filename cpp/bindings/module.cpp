// The extension module, its exceptions and what it tells about the machine.
#include "convert.hpp"
#include "wearline/particles.hpp"
#include "wearline/simd.hpp"

namespace {

namespace py = pybind11;

void raise(const char* name, const std::exception& error) {
  py::set_error(py::module_::import("wearline.errors").attr(name), error.what());
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
void translate(std::exception_ptr thrown) {
  try {
    if (thrown) {
      std::rethrow_exception(thrown);
    }
  } catch (const wearline::SamplingError& error) {
    const py::object type = py::module_::import("wearline.errors").attr("SamplingError");
    py::set_error(type,
                  type(error.what(), static_cast<int>(error.cause), error.slice, error.finding));
  } catch (const wearline::InputError& error) {
    raise("InputError", error);
  } catch (const wearline::TooLargeError& error) {
    raise("TooLargeError", error);
  }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  using namespace wearline;
  module.doc() = "Wearline's C++ core. Private: its interface may change.";
  py::register_local_exception_translator(translate);
  module.def("simd_level", simd_level);
  module.def("simd_levels", simd_levels);
  module.def("usable_cores", usable_cores);
  module.def(
      "require_memory", [](double size, const char* job) { require_memory(size, job, {}); },
      py::arg("size"), py::arg("job"));
  bindings::bind_transition(module);
  bindings::bind_chain(module);
  bindings::bind_factor(module);
  bindings::bind_network(module);
  bindings::bind_decisions(module);
  bindings::bind_inspection(module);
  bindings::bind_particles(module);
  bindings::bind_summary(module);
  bindings::bind_system(module);
  bindings::bind_gamma_process(module);
  bindings::bind_hierarchy(module);
  bindings::bind_linked_chains(module);
  bindings::bind_reweighting(module);
  bindings::bind_conditional_sampling(module);
  bindings::bind_expression(module);
  bindings::bind_assessment(module);
  bindings::bind_hull_girder(module);
  bindings::bind_transport(module);
}
