// The least-squares kernels. In each input the first column is y and the rest are x.

#include <utility>

#include "driver.hpp"
#include "panelinfer/best_subset.hpp"
#include "panelinfer/many.hpp"
#include "panelinfer/permutation.hpp"
#include "panelinfer/subsampling.hpp"

namespace panelinfer::tests {
namespace {

constexpr Constraint kConstraints[] = {Constraint::simplex, Constraint::nonnegative,
                                       Constraint::l1_ball};

IndexVector counting(Index size) { return IndexVector::LinSpaced(size, 0, size - 1); }

using RegressionBody = std::function<void(const Design& x, const Vector& y, bool is_valid)>;

/// Tiny, tall and wide problems, the last wide enough for a working set.
void for_each_regression(const RegressionBody& body, Index widest = 300) {
  for (const auto& shape : {std::pair<Index, Index>{1, 1}, {2, 5}, {23, 7}, {13, widest}}) {
    for_each_input(shape.first, shape.second + 1, [&](const StridedView& data, bool is_valid) {
      body(Design(columns_of(data, 1, data.cols() - 1), true), data.col(0), is_valid);
    });
  }
}

Vector residuals_of(const Design& x, const Vector& y, const IndexVector& support,
                    const Vector& weights) {
  return x.projected(y) - combine(x, {SparseFit{support, weights, 0, true}});
}

bool is_near(const Vector& a, const Vector& b, const Vector& y) {
  return (a - b).norm() <= 1e-8 * y.norm();
}

LassoSettings short_path(double l1_ratio) {
  LassoSettings settings;
  settings.penalties = Vector::LinSpaced(8, 1, 0.02);
  settings.relative = true;
  settings.l1_ratio = l1_ratio;
  return settings;
}

const Test constrained_test("constrained", [] {
  for_each_regression([](const Design& x, const Vector& y, bool is_valid) {
    for (const Constraint constraint : kConstraints) {
      const ConstrainedFit fit = constrained_fit(x, y, constraint, 0.7);
      const ResidualPath path =
          constrained_path(x, y, Vector::Unit(x.rows(), x.rows() - 1), constraint, 0.7);
      const RankSet set = rank_set(path.knots, path.residuals, path.slopes, 1, 0);
      if (!is_valid) continue;
      CHECK(is_near(fit.residuals, residuals_of(x, y, counting(x.cols()), fit.weights), y));
      CHECK(set.pieces.rows() == 1 && set.pieces(0, 1) == kInf);
      CHECK(rank_set(path.knots, path.residuals, path.slopes, 3, 0).rank_at_zero >= 1);
      for (const double q : {0.0, 1.0, 2.0, 2.5, kInf}) {
        CHECK(block_pvalue(fit.residuals, (x.rows() + 2) / 3, q) > 0);
      }
    }
  });
});

const Test forward_test("forward", [] {
  for_each_regression([](const Design& x, const Vector& y, bool is_valid) {
    const ForwardPath path = forward_select(x, y, Vector::Zero(x.rows()));
    CHECK(!is_valid || is_near(path.residuals, residuals_of(x, y, path.order, path.coef), y));
  });
});

const Test lasso_test("lasso", [] {
  for_each_regression([](const Design& x, const Vector& y, bool is_valid) {
    LassoSettings weighted = short_path(1);
    weighted.weights = uniform(x.cols(), 1);
    weighted.weights[0] = 0;
    weighted.weights[x.cols() / 2] = kInf;
    weighted.max_df = 5;
    for (const LassoSettings& settings : {short_path(1), short_path(0.5), weighted}) {
      const LassoPath path = lasso_path(x, y, settings);
      const Index last = path.rss.size() - 1;
      const double rss = residuals_of(x, y, path.support, path.coef.col(last)).squaredNorm();
      CHECK(!is_valid || std::abs(rss - path.rss[last]) <= 1e-8 * y.squaredNorm());
    }
  });
});

const Test best_subset_test("best_subset", [] {
  for_each_regression(
      [](const Design& x, const Vector& y, bool is_valid) {
        const Vector charges = Vector::LinSpaced(std::min<Index>(x.cols(), 4) + 1, 0, 0.5);
        for (const bool each_size : {false, true}) {
          const bool finished = best_subsets(x, y, charges, each_size, 1'000'000).finished;
          CHECK(finished || !is_valid);
          best_subsets(x, y, charges, each_size, 3);
        }
      },
      14);
});

const Test averaging_test("averaging", [] {
  for_each_regression(
      [](const Design& x, const Vector& y, bool is_valid) {
        for (const AveragingSettings& settings :
             {AveragingSettings{ColumnOrder::given, AveragingCriterion::equal, 99, 1},
              {ColumnOrder::correlation, AveragingCriterion::mallows, 6, 1},
              {ColumnOrder::forward, AveragingCriterion::leave_h_out, 6, 1},
              {ColumnOrder::correlation, AveragingCriterion::leave_h_out, 99, 3}}) {
          const Vector weights = nested_average(x, y, counting(x.rows()), settings).weights;
          CHECK(!is_valid || std::abs(weights.sum() - 1) < 1e-9);
        }
      },
      40);
});

SubsampledProblem subsampled(const StridedView& data) {
  const Index n = data.rows();
  return {columns_of(data, 1, data.cols() - 1),
          counting(n),
          counting(data.cols() - 1),
          data.col(0),
          Matrix::Ones(n, 1),
          n - 3};
}

/// Runs of `size` periods out of n_pre, which wrap around and so are not always sorted.
IndexMatrix subsamples(Index n_draws, Index size, Index n_pre) {
  IndexMatrix periods(n_draws, size);
  for (Index k = 0; k < periods.size(); ++k) periods.data()[k] = k % n_pre;
  return periods;
}

const Test subsampling_test("subsampling", [] {
  const AveragingSettings settings{ColumnOrder::correlation, AveragingCriterion::mallows, 8, 1};
  for_each_input(20, 9, [&](const StridedView& data, bool is_valid) {
    const IndexMatrix periods = subsamples(4, 12, 17);
    const Matrix averages = subsample_averages(subsampled(data), periods, settings);
    const Matrix simplex = subsample_constrained(subsampled(data), periods, Constraint::simplex, 1);
    CHECK(!is_valid || (averages.allFinite() && simplex.allFinite()));
  });
  const Matrix data = factor_matrix(44, 25);
  const SubsampledProblem problem = subsampled(strided(data));
  const IndexMatrix periods = subsamples(150, 33, 41);
  CHECK(same_on_any_threads([&] { return subsample_averages(problem, periods, settings); }));
  CHECK(same_on_any_threads(
      [&] { return subsample_constrained(problem, periods, Constraint::l1_ball, 1); }));
});

/// The three bulk kernels' fitted values, side by side.
Matrix fit_in_bulk(const Design& x, const Matrix& targets) {
  std::vector<SparseFit> fits = constrained_many(x, targets, Constraint::simplex);
  for (const auto& more : {forward_many(x, targets, Vector::Zero(4)),
                           lasso_many(x, targets, short_path(1), Vector::Zero(x.cols() + 1),
                                      Vector::Constant(targets.cols(), 1e-300))}) {
    fits.insert(fits.end(), more.begin(), more.end());
  }
  return combine(x, fits);
}

const Test many_test("many", [] {
  constexpr Index n_targets = 9;
  for_each_input(13, n_targets + 270, [](const StridedView& data, bool is_valid) {
    const Design x(columns_of(data, n_targets, 270), true);
    const Matrix fitted = fit_in_bulk(x, data.leftCols(n_targets));
    if (!is_valid) return;
    const Vector y = data.col(n_targets - 1), target = x.projected(y);
    const auto residuals = [&](Index kernel) -> Vector {
      return target - fitted.col((kernel + 1) * n_targets - 1);
    };
    const LassoPath path = lasso_path(x, y, short_path(1));
    CHECK(is_near(residuals(0), constrained_fit(x, y, Constraint::simplex).residuals, y));
    CHECK(is_near(residuals(1), forward_select(x, y, Vector::Zero(4)).residuals, y));
    CHECK(is_near(residuals(2), residuals_of(x, y, path.support, path.coef.col(7)), y));
  });

  const Matrix data = factor_matrix(30, 440);
  const Design x(columns_of(strided(data), 40, 400), true);
  Matrix targets = data.leftCols(40);
  targets(0, 5) = kInf;
  CHECK(same_on_any_threads([&] { return fit_in_bulk(x, targets); }));
  CHECK(fit_in_bulk(x, targets.leftCols(8)).array().isNaN().count() == 3 * x.rows());
  CHECK(constrained_many(x, targets.leftCols(0), Constraint::simplex).empty());
});

// Large enough that each pass is split among threads, and that forward selection guesses ahead.
const Test threaded_passes_test("threaded_passes", [] {
  const Matrix data = factor_matrix(12'000, 80);
  const StridedView x(data.data() + 1, 80, data.rows() - 1, {1, data.rows()});
  const Vector y = data.row(0);
  CHECK(same_on_any_threads([&] { return simplex_weights(x, y); }));
  CHECK(same_on_any_threads([&] { return forward_select(x, y, 8).coef; }));

  // Every other row, and columns with small gaps and then with large ones.
  IndexVector columns = 2 * counting(3000);
  columns.tail(500) = 5000 + 10 * counting(500).array();
  const Design chosen(x, 2 * counting(40), columns, Matrix());
  CHECK(same_on_any_threads([&] { return lasso_path(chosen, y.head(40), short_path(1)).coef; }));
});

const Test mismatch_test("mismatched_shapes", [] {
  const Matrix data = factor_matrix(6, 4);
  const Design x(strided(data), true);
  const Vector y = data.col(0), shorter = y.head(5);
  const auto refused = throws<std::invalid_argument>;
  CHECK(refused([&] { Design(strided(data), counting(7), {}, Matrix()); }));
  CHECK(refused([&] { constrained_fit(x, shorter, Constraint::simplex); }));
  CHECK(refused([&] { forward_select(x, shorter, Vector::Zero(2)); }));
  CHECK(refused([&] { lasso_path(x, y, LassoSettings{}); }));
  CHECK(refused([&] { best_subsets(x, shorter, Vector::Zero(3), false, 10); }));
  CHECK(refused([&] { forward_many(x, data.topRows(5), Vector::Zero(2)); }));
  CHECK(refused([&] { lasso_many(x, data, short_path(1), Vector::Zero(2), Vector::Zero(4)); }));
  CHECK(refused([&] { residuals_of(x, y, counting(5), Vector::Ones(5)); }));
  CHECK(refused([&] { block_pvalue(y, 7); }));
});

}  // namespace
}  // namespace panelinfer::tests
