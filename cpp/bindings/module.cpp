#include "binding.hpp"
#include "linalg/cpus.hpp"

namespace panelinfer::bindings {
namespace {

void raise(const char* name, const std::exception& error) {
  py::set_error(py::module_::import("panelinfer._errors").attr(name), error.what());
}

void translate(std::exception_ptr pending) {
  try {
    if (pending) std::rethrow_exception(pending);
  } catch (const std::invalid_argument& error) {
    raise("InputError", error);
  } catch (const ConvergenceError& error) {
    raise("ConvergenceError", error);
  }
}

}  // namespace

void define_module(py::module_& m) {
  py::register_local_exception_translator(translate);
  ReleasedGil::follow_main_thread();
  m.def("cpu_has_avx2", detail::cpu_runs_avx2_module);
  m.def("usable_cpus", detail::usable_cpus);
  m.def("set_threads", set_threads, "threads"_a);
  for (const auto bind : Topic::all()) bind(m);
}

}  // namespace panelinfer::bindings
