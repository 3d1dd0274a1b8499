#include "panelinfer/many.hpp"

#include "design.hpp"

namespace panelinfer::bindings {
namespace {

/// Runs solve(x), and returns each fit's combination of the columns of `whole`, size and RSS.
template <typename Solve>
py::tuple solve_and_combine(DesignTuple& design, DesignTuple& whole, const Solve& solve) {
  const Design x = to_design(design), all_rows = to_design(whole);
  std::vector<SparseFit> fits;
  Matrix combined = without_gil([&] { return combine(all_rows, fits = solve(x)); });
  IndexVector sizes(combined.cols());
  Vector rss(combined.cols());
  for (Index k = 0; k < combined.cols(); ++k) {
    sizes[k] = fits[k].support.size();
    rss[k] = fits[k].rss;
  }
  return py::make_tuple(std::move(combined), std::move(sizes), std::move(rss));
}

const Topic many([](py::module_& m) {
  m.def(
      "constrained_many",
      [](DesignTuple design, DesignTuple whole, const MatrixView& targets,
         const std::string& constraint, double radius) {
        return solve_and_combine(design, whole, [&](const Design& x) {
          return constrained_many(x, targets, to_constraint(constraint), radius);
        });
      },
      "design"_a, "whole"_a, "targets"_a, "constraint"_a, "radius"_a);

  m.def(
      "forward_many",
      [](DesignTuple design, DesignTuple whole, const MatrixView& targets,
         const VectorView& hurdles) {
        return solve_and_combine(
            design, whole, [&](const Design& x) { return forward_many(x, targets, hurdles); });
      },
      "design"_a, "whole"_a, "targets"_a, "hurdles"_a);

  m.def(
      "lasso_many",
      [](DesignTuple design, DesignTuple whole, const MatrixView& targets, Vector penalties,
         bool relative, std::optional<Vector> weights, double l1_ratio, const VectorView& charges,
         const VectorView& floors) {
        const LassoSettings settings{std::move(penalties), relative,
                                     weights ? std::move(*weights) : Vector(), l1_ratio,
                                     charges.size() - 1};
        return solve_and_combine(design, whole, [&](const Design& x) {
          return lasso_many(x, targets, settings, charges, floors);
        });
      },
      "design"_a, "whole"_a, "targets"_a, "penalties"_a, "relative"_a, "weights"_a, "l1_ratio"_a,
      "charges"_a, "floors"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
