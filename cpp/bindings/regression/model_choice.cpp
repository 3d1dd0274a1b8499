#include "averaging.hpp"
#include "design.hpp"
#include "lasso_choice.hpp"
#include "panelinfer/best_subset.hpp"
#include "panelinfer/subsampling.hpp"

namespace panelinfer::bindings {
namespace {

/// (matrix, rows, columns, y, fixed, n_pre)
using SubsampledTuple = std::tuple<Array, IndexVector, IndexVector, Vector, Matrix, Index>;

/// Takes over the tuple's vectors. The tuple must outlive the problem.
SubsampledProblem to_subsampled_problem(SubsampledTuple& problem) {
  auto& [matrix, rows, columns, y, fixed, n_pre] = problem;
  return {view(matrix), std::move(rows), std::move(columns), std::move(y), std::move(fixed), n_pre};
}

const Topic model_choice([](py::module_& m) {
  m.def(
      "nested_average",
      [](DesignTuple design, const VectorView& y, const IndexVector& times,
         const AveragingTuple& settings) {
        const Design x = to_design(design);
        auto average = without_gil(
            [&] { return nested_average(x, y, times, to_averaging_settings(settings)); });
        return py::make_tuple(std::move(average.order), std::move(average.weights),
                              std::move(average.rss), std::move(average.coef));
      },
      "design"_a, "y"_a, "times"_a, "settings"_a);

  m.def(
      "subsample_averages",
      [](SubsampledTuple problem, const IndexMatrix& subsamples, const AveragingTuple& settings) {
        const SubsampledProblem data = to_subsampled_problem(problem);
        return without_gil(
            [&] { return subsample_averages(data, subsamples, to_averaging_settings(settings)); });
      },
      "problem"_a, "subsamples"_a, "settings"_a);

  m.def(
      "subsample_forward",
      [](SubsampledTuple problem, const IndexMatrix& subsamples, const VectorView& hurdles) {
        const SubsampledProblem data = to_subsampled_problem(problem);
        auto found = without_gil([&] { return subsample_forward(data, subsamples, hurdles); });
        return py::make_tuple(std::move(found.predictions), std::move(found.sizes),
                              std::move(found.rss));
      },
      "problem"_a, "subsamples"_a, "hurdles"_a);

  m.def(
      "subsample_lasso",
      [](SubsampledTuple problem, const IndexMatrix& subsamples, const LassoChoiceTuple& choice,
         bool adaptive) {
        const SubsampledProblem data = to_subsampled_problem(problem);
        return without_gil(
            [&] { return subsample_lasso(data, subsamples, to_lasso_choice(choice), adaptive); });
      },
      "problem"_a, "subsamples"_a, "choice"_a, "adaptive"_a);

  m.def(
      "subsample_constrained",
      [](SubsampledTuple problem, const IndexMatrix& subsamples, const std::string& constraint,
         double radius) {
        const SubsampledProblem data = to_subsampled_problem(problem);
        return without_gil([&] {
          return subsample_constrained(data, subsamples, to_constraint(constraint), radius);
        });
      },
      "problem"_a, "subsamples"_a, "constraint"_a, "radius"_a);

  m.def(
      "best_subsets",
      [](DesignTuple design, const VectorView& y, const VectorView& charges, bool each_size,
         Index max_nodes) {
        const Design x = to_design(design);
        auto search =
            without_gil([&] { return best_subsets(x, y, charges, each_size, max_nodes); });
        IndexMatrix subsets = IndexMatrix::Constant(charges.size(), charges.size() - 1, -1);
        for (Index size = 0; size < subsets.rows(); ++size) {
          const auto& subset = search.subsets[size];
          std::copy(subset.begin(), subset.end(), subsets.data() + size * subsets.cols());
        }
        return py::make_tuple(std::move(subsets), std::move(search.rss), search.finished);
      },
      "design"_a, "y"_a, "charges"_a, "each_size"_a, "max_nodes"_a);
});

}  // namespace
}  // namespace panelinfer::bindings
