// The blend, its anchoring, and lasso paths that stop early.

#include "driver.hpp"
#include "panelinfer/anchor.hpp"
#include "panelinfer/refit.hpp"

namespace panelinfer::tests {
namespace {

/// Each of the first columns from the others, on a run of rows and on every other row.
std::vector<Round> blend_rounds(const StridedView& data, Index n_jobs) {
  const Index n = data.rows() - 3;
  std::vector<Round> rounds;
  for (const IndexVector& periods :
       {IndexVector(IndexVector::LinSpaced(n, 0, n - 1)),
        IndexVector(2 * IndexVector::LinSpaced(n / 2, 0, n / 2 - 1))}) {
    rounds.push_back({periods, Matrix(periods.size(), 0), columns_of(data, 0, n_jobs),
                      IndexVector::LinSpaced(n_jobs, 0, n_jobs - 1)});
  }
  return rounds;
}

const Test blend_test("refit_blend", [] {
  for (const Index n_donors : {5, 27}) {
    for_each_input(21, n_donors, [&](const StridedView& data, bool is_valid) {
      const Design donors(data, false);
      const std::vector<Round> rounds = blend_rounds(data, 4);
      const std::vector<Matrix> blended = refit_blend(donors, rounds, 0, 0.5);
      const auto simplex = refit_constrained(donors, rounds, Constraint::simplex);
      for (std::size_t r = 0; is_valid && r < rounds.size(); ++r) {
        // With no decay the ridge's gaps sum to zero, and are no larger than those of a constant.
        const Vector ridge = 2 * blended[r].col(0) - simplex[r].combined.col(0);
        const Vector y = data.col(0)(rounds[r].periods), gaps = y - ridge(rounds[r].periods);
        CHECK(std::abs(gaps.sum()) <= 1e-9 * y.norm());
        CHECK(gaps.norm() <= (y.array() - y.mean()).matrix().norm() + 1e-9 * y.norm());
      }
    });
  }
  const Matrix data = factor_matrix(130, 100);
  const std::vector<Round> rounds = blend_rounds(strided(data), 30);
  CHECK(same_on_any_threads(
      [&] { return refit_blend(Design(strided(data), false), rounds, 5, 0.5)[0]; }));
});

const Test anchor_test("anchor", [] {
  const Matrix targets = (Matrix(6, 1) << 9, 8, 4, 2, 7, 7).finished();
  Matrix predictions = Matrix::Zero(6, 1);
  std::vector<Predicted> batches{{IndexVector::LinSpaced(3, 1, 3), strided(targets), predictions}};
  const IndexVector times = (IndexVector(6) << 0, 1, 2, 3, 4, 6).finished();
  CHECK(anchor(times, batches)[0][0] == 0.5);
  CHECK(predictions == (Matrix(6, 1) << 8, 8, 4, 2, 1, 0.25).finished());
  CHECK(throws<std::invalid_argument>([&] { anchor(times.head(5), batches); }));
});

const Test lasso_ends_test("refit_lasso_ends", [] {
  // The whole path of the single solver must choose what the shortened one does.
  const Matrix data = factor_matrix(200, 66);
  const IndexVector periods = IndexVector::LinSpaced(200, 0, 199);
  const Round round{periods, Matrix(200, 0), columns_of(strided(data), 0, 16), periods.head(16)};
  LassoSettings settings;
  settings.penalties = (-0.3 * Vector::LinSpaced(40, 0, 39).array()).exp();
  settings.relative = true;
  const Vector charges = Vector::LinSpaced(67, 0, 66 * 8), floors = Vector::Constant(16, 1e-300);
  const Design donors(strided(data), false);
  const SparseFit ours = refit_lasso(donors, {round}, {{settings, charges, floors}})[0].fits[0];
  const SparseFit whole = lasso_many(donors.on_columns(periods.segment(1, 65)), data.leftCols(1),
                                     settings, charges, floors.head(1))[0];
  CHECK(ours.solved && std::abs(ours.rss - whole.rss) <= 1e-9 * whole.rss);
});

}  // namespace
}  // namespace panelinfer::tests
