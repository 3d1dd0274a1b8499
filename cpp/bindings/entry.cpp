// The one piece of the bindings that differs between the modules: its name.

#include <pybind11/pybind11.h>

namespace panelinfer::bindings {
void define_module(pybind11::module_& m);
}

PYBIND11_MODULE(PANELINFER_MODULE, m) { panelinfer::bindings::define_module(m); }
