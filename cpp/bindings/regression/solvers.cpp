#include "design.hpp"
#include "panelinfer/forward.hpp"
#include "panelinfer/lasso.hpp"

namespace panelinfer::bindings {
namespace {

const Topic regression([](py::module_& m) {
  m.def(
      "constrained_fit",
      [](DesignTuple design, const VectorView& y, const std::string& constraint, double radius) {
        const Design x = to_design(design);
        auto fit =
            without_gil([&] { return constrained_fit(x, y, to_constraint(constraint), radius); });
        return py::make_tuple(std::move(fit.weights), std::move(fit.residuals));
      },
      "design"_a, "y"_a, "constraint"_a, "radius"_a);

  // A small fit would spend a sixth of its time on passing a design and its residuals.
  m.def(
      "simplex_weights",
      [](const Array& x, const VectorView& y) {
        const StridedView cells = view(x);
        const Vector weights = without_gil([&] { return simplex_weights(cells, y); });
        return Array(weights.size(), weights.data());
      },
      "x"_a, "y"_a);

  m.def(
      "constrained_path",
      [](DesignTuple design, const VectorView& y, const VectorView& direction,
         const std::string& constraint, double radius) {
        const Design x = to_design(design);
        auto path = without_gil(
            [&] { return constrained_path(x, y, direction, to_constraint(constraint), radius); });
        return py::make_tuple(std::move(path.knots), std::move(path.residuals),
                              std::move(path.slopes));
      },
      "design"_a, "y"_a, "direction"_a, "constraint"_a, "radius"_a);

  m.def(
      "forward_steps",
      [](DesignTuple design, const VectorView& y, const VectorView& hurdles) {
        const Design x = to_design(design);
        auto path = without_gil([&] { return forward_select(x, y, hurdles); });
        return py::make_tuple(std::move(path.order), std::move(path.rss), std::move(path.coef));
      },
      "design"_a, "y"_a, "hurdles"_a);

  m.def(
      "sparse_lasso_path",
      [](DesignTuple design, const VectorView& y, Vector penalties, bool relative,
         std::optional<Vector> weights, double l1_ratio, Index max_df, const std::string& solver) {
        const Design x = to_design(design);
        const LassoSettings settings{std::move(penalties),
                                     relative,
                                     weights ? std::move(*weights) : Vector(),
                                     l1_ratio,
                                     max_df,
                                     to_lasso_method(solver)};
        auto path = without_gil([&] { return lasso_path(x, y, settings); });
        return py::make_tuple(std::move(path.penalties), std::move(path.rss),
                              std::move(path.support), std::move(path.coef));
      },
      "design"_a, "y"_a, "penalties"_a, "relative"_a, "weights"_a, "l1_ratio"_a, "max_df"_a,
      "solver"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
