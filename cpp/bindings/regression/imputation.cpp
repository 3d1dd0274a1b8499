#include "panelinfer/imputation.hpp"

#include "binding.hpp"

namespace panelinfer::bindings {
namespace {

using MaskArray = py::array_t<bool, py::array::forcecast>;

MaskView mask_view(const MaskArray& x) {
  require(x.ndim() == 2 && x.strides(0) >= 0 && x.strides(1) >= 0,
          "expected a 2-D mask without negative strides");
  return {x.data(), x.shape(0), x.shape(1), {x.strides(1), x.strides(0)}};
}

std::vector<StridedView> variable_views(const std::vector<Array>& arrays) {
  std::vector<StridedView> views;
  for (const Array& array : arrays) views.push_back(view(array));
  return views;
}

const Topic imputation_topic([](py::module_& m) {
  m.def(
      "mask_overlap",
      [](const MaskArray& used, const VectorView& weights) {
        const MaskView mask = mask_view(used);
        return without_gil([&] { return mask_overlap(mask, weights); });
      },
      "used"_a, "weights"_a);
  m.def(
      "regress_columns",
      [](const std::vector<Array>& variables, const MaskArray& used, const VectorView& weights,
         const MatrixView& basis) {
        const auto views = variable_views(variables);
        const MaskView mask = mask_view(used);
        auto found = without_gil([&] { return regress_columns(views, mask, weights, basis); });
        return py::make_tuple(std::move(found.coefficients), std::move(found.products),
                              std::move(found.row_sums));
      },
      "variables"_a, "used"_a, "weights"_a, "basis"_a);
  m.def(
      "alternate_factors",
      [](const std::vector<Array>& variables, const MaskArray& used, const VectorView& weights,
         const MatrixView& start, double tolerance, Index max_sweeps) {
        const auto views = variable_views(variables);
        const MaskView mask = mask_view(used);
        auto fit = without_gil(
            [&] { return alternate_factors(views, mask, weights, start, tolerance, max_sweeps); });
        return py::make_tuple(std::move(fit.periods), std::move(fit.slopes), fit.sweeps);
      },
      "variables"_a, "used"_a, "weights"_a, "start"_a, "tolerance"_a, "max_sweeps"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
