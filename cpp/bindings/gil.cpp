#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

unsigned long main_thread = 0;  // Read and written under the GIL.

}  // namespace

ReleasedGil::ReleasedGil() {
  // Signals reach the main thread alone. Another must not ask for the GIL in the middle of a
  // kernel, where its workers would outlive it.
  if (PyThread_get_thread_ident() == main_thread) {
    interrupts_.emplace([] {
      const py::gil_scoped_acquire gil;
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    });
  }
  state_ = PyEval_SaveThread();
}

ReleasedGil::~ReleasedGil() { retake_gil(state_); }

void ReleasedGil::follow_main_thread() {
  main_thread =
      py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  const auto os = py::module_::import("os");
  if (py::hasattr(os, "register_at_fork")) {
    const py::cpp_function take_over([] { main_thread = PyThread_get_thread_ident(); });
    os.attr("register_at_fork")("after_in_child"_a = take_over);
  }
}

}  // namespace panelinfer::bindings
