#include "panelinfer/prediction.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

const Topic prediction_intervals([](py::module_& m) {
  m.def(
      "least_costs",
      [](const MatrixView& atoms, const MatrixView& costs, const MatrixView& centres,
         const VectorView& squared_radii, double freedom) {
        return without_gil(
            [&] { return least_costs(atoms, costs, centres, squared_radii, freedom); });
      },
      "atoms"_a, "costs"_a, "centres"_a, "squared_radii"_a, "freedom"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
