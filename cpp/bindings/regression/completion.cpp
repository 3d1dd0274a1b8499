#include "panelinfer/completion.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

const Topic completion([](py::module_& m) {
  m.def(
      "complete_series",
      [](const MatrixView& axes, const VectorView& singular, const VectorView& y,
         const MatrixView& fixed, const IndexVector& periods, const VectorView& penalties) {
        auto found = without_gil(
            [&] { return complete_series(axes, singular, y, fixed, periods, penalties); });
        return py::make_tuple(std::move(found.low_rank), found.rank, found.chosen);
      },
      "axes"_a, "singular"_a, "y"_a, "fixed"_a, "periods"_a, "penalties"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
