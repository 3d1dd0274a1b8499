#include "panelinfer/permutation.hpp"

#include "binding.hpp"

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
});

}  // namespace
}  // namespace panelinfer::bindings
