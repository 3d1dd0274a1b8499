#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

/// Whether this CPU runs x86-64-v3 code. Python asks the baseline module before it loads another.
bool cpu_has_avx2() {
#if defined(__x86_64__) && defined(__GNUC__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
         __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
#else
  return false;
#endif
}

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
}  // namespace panelinfer::bindings

PYBIND11_MODULE(PANELINFER_MODULE, m) {
  using namespace panelinfer::bindings;
  py::register_local_exception_translator(translate);
  m.def("cpu_has_avx2", cpu_has_avx2);
  m.def("set_threads", panelinfer::set_threads, "threads"_a);
  for (const auto bind : Topic::all()) bind(m);
}
