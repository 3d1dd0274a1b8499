#include "panelinfer/repeated.hpp"

#include <cstring>

#include "averaging.hpp"
#include "lasso_choice.hpp"

namespace panelinfer::bindings {
namespace {

constexpr const char* kProductsName = "panelinfer.products";

/// (support, weights, residuals), or None.
template <typename Solve>
py::object repeat(const py::capsule& products, const Solve& solve) {
  require(products.name() && std::strcmp(products.name(), kProductsName) == 0,
          "the products must come from design_products");
  const auto& fits = *products.get_pointer<RepeatedFits>();
  RepeatedFit found = without_gil([&] { return solve(fits); });
  if (!found.fit.solved) return py::none();
  return py::make_tuple(std::move(found.fit.support), std::move(found.fit.weights),
                        std::move(found.residuals));
}

const Topic repeated([](py::module_& m) {
  m.def(
      "design_products",
      [](DesignTuple design) {
        const Design x = to_design(design);
        return py::capsule(without_gil([&] { return new RepeatedFits(x); }), kProductsName,
                           [](void* fits) { delete static_cast<RepeatedFits*>(fits); });
      },
      "design"_a);

  m.def(
      "repeat_forward",
      [](const py::capsule& products, const VectorView& y, const VectorView& hurdles) {
        return repeat(products, [&](const RepeatedFits& fits) { return fits.forward(y, hurdles); });
      },
      "products"_a, "y"_a, "hurdles"_a);

  m.def(
      "repeat_lasso",
      [](const py::capsule& products, const VectorView& y, const LassoChoiceTuple& tuple) {
        const LassoChoice choice = to_lasso_choice(tuple);
        require(choice.floors.size() == 1, "the choice needs one floor");
        return repeat(products, [&](const RepeatedFits& fits) {
          return fits.lasso(y, choice.settings, choice.charges, choice.floors[0]);
        });
      },
      "products"_a, "y"_a, "choice"_a);

  m.def(
      "repeat_average",
      [](const py::capsule& products, const VectorView& y, const AveragingTuple& tuple) {
        const AveragingSettings settings = to_averaging_settings(tuple);
        return repeat(products,
                      [&](const RepeatedFits& fits) { return fits.average(y, settings); });
      },
      "products"_a, "y"_a, "settings"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
