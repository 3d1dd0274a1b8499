#include "panelinfer/permutation.hpp"

#include "design.hpp"
#include "panelinfer/period_sets.hpp"

namespace panelinfer::bindings {
namespace {

const Topic permutation([](py::module_& m) {
  m.def(
      "block_pvalue",
      [](const VectorView& residuals, Index n_post, double q) {
        return without_gil([&] { return block_pvalue(residuals, n_post, q); });
      },
      "residuals"_a, "n_post"_a, "q"_a);

  m.def(
      "rank_set",
      [](const VectorView& knots, const MatrixView& residuals, const MatrixView& slopes,
         Index min_rank, double tolerance) {
        auto set =
            without_gil([&] { return rank_set(knots, residuals, slopes, min_rank, tolerance); });
        return py::make_tuple(std::move(set.pieces), set.rank_at_zero);
      },
      "knots"_a, "residuals"_a, "slopes"_a, "min_rank"_a, "tolerance"_a);

  m.def(
      "period_sets",
      [](DesignTuple donors, const VectorView& y, const Matrix& fixed, Index n_pre,
         const std::string& constraint, double radius, Index min_rank,
         const VectorView& tolerances) {
        const Design x = to_design(donors);
        py::list results;
        for (RankSet& set : without_gil([&] {
               return period_sets(x, y, fixed, n_pre, to_constraint(constraint), radius, min_rank,
                                  tolerances);
             })) {
          results.append(py::make_tuple(std::move(set.pieces), set.rank_at_zero));
        }
        return results;
      },
      "donors"_a, "y"_a, "fixed"_a, "n_pre"_a, "constraint"_a, "radius"_a, "min_rank"_a,
      "tolerances"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
