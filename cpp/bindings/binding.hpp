/// What every binding file needs: array conversion, the GIL, and a place in the module.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstdint>
#include <optional>
#include <vector>

#include "panelinfer/parallel.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

/// A float64 array in any layout.
using Array = py::array_t<double, py::array::forcecast>;

/// Views a 2-D array in place. The array must outlive the view.
inline StridedView view(const Array& x) {
  constexpr auto size = static_cast<py::ssize_t>(sizeof(double));
  require(x.ndim() == 2, "expected a 2-D array");
  const auto step = [&](int axis) { return x.shape(axis) > 1 ? x.strides(axis) : size; };
  require(reinterpret_cast<std::uintptr_t>(x.data()) % alignof(double) == 0 && step(0) >= 0 &&
              step(1) >= 0 && step(0) % size == 0 && step(1) % size == 0,
          "expected an aligned array without negative strides");
  return {x.data(), x.shape(0), x.shape(1), {step(1) / size, step(0) / size}};
}

/// PyEval_RestoreThread, but safe in a daemon thread while Python exits.
void retake_gil(PyThreadState* state);

/// While it lives, this thread has given up the GIL, and kernels are open to Ctrl-C.
class ReleasedGil {
 public:
  ReleasedGil();
  ~ReleasedGil();

  /// Call it on import, so that the thread which handles signals is known, after a fork too.
  static void follow_main_thread();

 private:
  std::optional<InterruptScope> interrupts_;
  PyThreadState* state_;
};

template <typename Kernel>
auto without_gil(Kernel&& kernel) {
  const ReleasedGil released;
  return kernel();
}

/// A binding file adds its functions to the module by defining one Topic.
struct Topic {
  using Bind = void (*)(py::module_&);
  explicit Topic(Bind bind) { all().push_back(bind); }
  static std::vector<Bind>& all() {
    static std::vector<Bind> topics;
    return topics;
  }
};

}  // namespace panelinfer::bindings
