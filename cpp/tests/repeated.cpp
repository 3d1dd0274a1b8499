// Fits repeated on one design, and on subsamples. The first column is y and the rest are x.

#include "panelinfer/repeated.hpp"

#include "driver.hpp"
#include "panelinfer/subsampling.hpp"

namespace panelinfer::tests {
namespace {

LassoChoice lasso_by_size(Index n_floors) {
  LassoSettings settings;
  settings.penalties = Vector::LinSpaced(8, 0.9, 0.05);
  settings.relative = true;
  settings.max_df = 6;
  return {settings, Vector::LinSpaced(7, 0, 18), Vector::Constant(n_floors, 1e-300)};
}

const Test repeated_test("repeated", [] {
  Index n_solved = 0;
  for_each_input(20, 8, [&](const StridedView& data, bool is_valid) {
    const Design x(columns_of(data, 1, 7), true);
    const Vector y = data.col(0), hurdles = Vector::Constant(5, 0.1);
    const RepeatedFits fits(x);
    const auto compare = [&](const RepeatedFit& found, double rss) {
      if (!is_valid || !found.fit.solved) return;
      ++n_solved;
      CHECK(std::abs(found.residuals.squaredNorm() - rss) <= 1e-9 * y.squaredNorm());
    };
    compare(fits.forward(y, hurdles), forward_select(x, y, hurdles).residuals.squaredNorm());
    const auto [settings, charges, floors] = lasso_by_size(1);
    compare(fits.lasso(y, settings, charges, floors[0]),
            lasso_many(x, y, settings, charges, floors)[0].rss);
    const AveragingSettings none{ColumnOrder::correlation, AveragingCriterion::mallows, 0, 1};
    compare(fits.average(y, none), x.projected(y).squaredNorm());
  });
  CHECK(n_solved >= 9);
});

const Test subsampled_selection_test("subsampled_selection", [] {
  const Matrix data = factor_matrix(24, 8);
  const SubsampledProblem problem{strided(data),
                                  IndexVector::LinSpaced(24, 0, 23),
                                  IndexVector::LinSpaced(7, 1, 7),
                                  data.col(0),
                                  Matrix::Ones(24, 1),
                                  20};
  IndexMatrix subsamples(100, 12);
  for (Index k = 0; k < subsamples.size(); ++k) subsamples(k / 12, k % 12) = k * 7 % 20;
  const auto lasso = [&] { return subsample_lasso(problem, subsamples, lasso_by_size(100), true); };
  CHECK(lasso().allFinite() && same_on_any_threads(lasso));
  const auto found = subsample_forward(problem, subsamples, Vector::Zero(3));
  CHECK(found.predictions.allFinite() && (found.sizes.array() == 3).all());
});

}  // namespace
}  // namespace panelinfer::tests
