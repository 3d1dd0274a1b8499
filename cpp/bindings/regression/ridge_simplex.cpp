#include "panelinfer/ridge_simplex.hpp"

#include "design.hpp"

namespace panelinfer::bindings {
namespace {

const Topic ridge_simplex_topic([](py::module_& m) {
  m.def(
      "ridge_simplex",
      [](DesignTuple design, Matrix targets, Vector ridges, IndexMatrix without_rows,
         IndexMatrix without_columns, Matrix starts) {
        const Design x = to_design(design);
        const SimplexJobs jobs{std::move(targets), std::move(ridges), std::move(without_rows),
                               std::move(without_columns), std::move(starts)};
        return without_gil([&] { return ridge_simplex(x, jobs); });
      },
      "design"_a, "targets"_a, "ridges"_a, "without_rows"_a, "without_columns"_a, "starts"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
