#include "panelinfer/refit.hpp"

#include "driver.hpp"
#include "panelinfer/period_sets.hpp"

namespace panelinfer::tests {
namespace {

Matrix constant_basis(Index rows, Index n_pre) {
  return Matrix::Constant(rows, 1, 1 / std::sqrt(static_cast<double>(n_pre)));
}

/// The first columns, each from all the others: on two growing runs of rows, and on every other
/// row.
std::vector<Round> placebo_rounds(const StridedView& data, Index n_jobs) {
  const Index n = data.rows();
  std::vector<Round> rounds;
  for (const IndexVector& periods :
       {IndexVector(IndexVector::LinSpaced(n - 4, 0, n - 5)),
        IndexVector(IndexVector::LinSpaced(n - 2, 0, n - 3)),
        IndexVector(2 * IndexVector::LinSpaced(n / 2, 0, n / 2 - 1))}) {
    rounds.push_back({periods, constant_basis(periods.size(), periods.size()),
                      columns_of(data, 0, n_jobs), IndexVector::LinSpaced(n_jobs, 0, n_jobs - 1)});
  }
  return rounds;
}

LassoSettings refit_path() {
  LassoSettings settings;
  settings.penalties = (-0.5 * Vector::LinSpaced(12, 0, 11).array()).exp();
  settings.relative = true;
  settings.max_df = 5;
  return settings;
}

/// By method: the simplex, the cone, the ball, forward selection and the lasso.
std::vector<std::vector<RoundFits>> refit_all(const Design& donors,
                                              const std::vector<Round>& rounds) {
  std::vector<std::vector<RoundFits>> found;
  for (const auto each : {Constraint::simplex, Constraint::nonnegative, Constraint::l1_ball}) {
    found.push_back(refit_constrained(donors, rounds, each));
  }
  found.push_back(refit_forward(donors, rounds, {3, Vector::Zero(3)}));
  const Vector floors = Vector::Constant(rounds[0].targets.cols(), 1e-300);
  found.push_back(refit_lasso(donors, rounds, {3, {refit_path(), Vector::Zero(6), floors}}));
  return found;
}

const Test refit_test("refit", [] {
  for (const Index n_donors : {7, 40, 290}) {
    for_each_input(20, n_donors, [&](const StridedView& data, bool is_valid) {
      const Design donors(data, false);
      const std::vector<Round> rounds = placebo_rounds(data, 4);
      const auto found = refit_all(donors, rounds);
      for (std::size_t r = 0; is_valid && r < rounds.size(); ++r) {
        const Design x = donors.on_rows(rounds[r].periods, rounds[r].basis)
                             .on_columns(IndexVector::LinSpaced(n_donors - 1, 1, n_donors - 1));
        const Vector y = data.col(0)(rounds[r].periods);
        const Vector lasso_rss = lasso_path(x, y, refit_path()).rss;
        const double alone[] = {constrained_fit(x, y, Constraint::simplex).residuals.norm(),
                                constrained_fit(x, y, Constraint::nonnegative).residuals.norm(),
                                constrained_fit(x, y, Constraint::l1_ball).residuals.norm(),
                                forward_select(x, y, Vector::Zero(3)).residuals.norm(),
                                std::sqrt(lasso_rss.minCoeff())};
        for (std::size_t method = 0; method < found.size(); ++method) {
          const Vector gaps = y - found[method][r].combined.col(0)(rounds[r].periods);
          CHECK(std::abs(x.projected(gaps).norm() - alone[method]) <= 1e-8 * y.norm());
        }
      }
    });
  }
});

const Test refit_threads_test("refit_threads", [] {
  const Matrix data = factor_matrix(60, 130);
  const Design donors(strided(data), false);
  std::vector<Round> rounds = placebo_rounds(strided(data), 24);
  CHECK(same_on_any_threads([&] {
    Matrix all(60, 0);
    for (const auto& method : refit_all(donors, rounds)) {
      all.conservativeResize(Eigen::NoChange, all.cols() + 24);
      all.rightCols(24) = method[1].combined;
    }
    return all;
  }));
  CHECK(refit_constrained(donors, {}, Constraint::simplex).empty());
  rounds[0].without(0, 0) = 130;
  CHECK(throws<std::invalid_argument>(
      [&] { refit_constrained(donors, rounds, Constraint::simplex); }));
});

const Test period_sets_test("period_sets", [] {
  constexpr Index n_pre = 20;
  const auto check_sets = [&](const StridedView& data, bool is_valid) {
    const Design donors(columns_of(data, 1, data.cols() - 1), false);
    const Vector y = data.col(0),
                 tolerances = Vector::Constant(data.rows() - n_pre, 1e-12 * y.norm());
    const auto sets = period_sets(donors, y, constant_basis(y.size(), n_pre), n_pre,
                                  Constraint::simplex, 1, 3, tolerances);
    if (!is_valid) return;
    const IndexVector first = IndexVector::LinSpaced(n_pre + 1, 0, n_pre);
    const ResidualPath path =
        constrained_path(donors.on_rows(first, constant_basis(n_pre + 1, n_pre + 1)),
                         y.head(n_pre + 1), Vector::Unit(n_pre + 1, n_pre), Constraint::simplex);
    const RankSet alone = rank_set(path.knots, path.residuals, path.slopes, 3, tolerances[0]);
    CHECK(sets[0].rank_at_zero == alone.rank_at_zero &&
          sets[0].pieces.rows() == alone.pieces.rows());
    const auto ours = sets[0].pieces.array(), theirs = alone.pieces.array();
    CHECK((ours == theirs || (ours - theirs).abs() <= 1e-8 * y.norm()).all());
  };
  for_each_input(n_pre + 3, 9, check_sets);
  check_sets(strided(factor_matrix(n_pre + 30, 150)), true);
});

}  // namespace
}  // namespace panelinfer::tests
