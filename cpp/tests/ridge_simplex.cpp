// Ridge least squares on the simplex. In each input the first column is y and the rest are x.

#include "panelinfer/ridge_simplex.hpp"

#include "driver.hpp"

namespace panelinfer::tests {
namespace {

/// Job k leaves out row k and column k, cyclically, if that leaves any.
SimplexJobs cyclic_jobs(const Design& x, const Vector& y, double ridge, Index count) {
  const auto left_out = [&](Index size) {
    IndexMatrix without(count, size > 2 ? 1 : 0);
    for (Index k = 0; k < count; ++k) without.row(k).setConstant(k % size);
    return without;
  };
  return {y, Vector::Constant(count, ridge), left_out(x.rows()), left_out(x.cols()), {}};
}

const Test ridge_simplex_test("ridge_simplex", [] {
  for (const auto& shape : {std::pair<Index, Index>{1, 1}, {2, 5}, {23, 7}, {6, 90}}) {
    for_each_input(shape.first, shape.second + 1, [](const StridedView& data, bool is_valid) {
      const StridedView cells = columns_of(data, 1, data.cols() - 1);
      const Design x(cells, true);
      const double scale = is_valid ? cells.squaredNorm() / static_cast<double>(x.cols()) : 1;
      for (const double ridge : {0.0, 0.1 * scale}) {
        const SimplexJobs jobs = cyclic_jobs(x, data.col(0), ridge, 3);
        const Matrix weights = ridge_simplex(x, jobs);
        for (Index k = 0; is_valid && k < 3; ++k) {
          const Vector w = weights.col(k);
          CHECK(w.minCoeff() >= 0 && std::abs(w.sum() - 1) < 1e-9);
          // No column gains more than those that have weight.
          Vector residual = data.col(0) - cells * w, kept = Vector::Ones(x.rows());
          for (const Index i : jobs.without_rows.row(k)) kept[i] = 0;
          residual = kept.array() * (residual.array() - kept.dot(residual) / kept.sum());
          Vector gains = cells.transpose() * residual - ridge * w;
          const double level = w.dot(gains);
          for (const Index j : jobs.without_columns.row(k)) {
            CHECK(w[j] == 0);
            gains[j] = level;
          }
          CHECK(gains.maxCoeff() - level <= 1e-9 * data.squaredNorm());
        }
      }
    });
  }
});

const Test ridge_simplex_in_place_test("ridge_simplex_in_place", [] {
  for (const Index n_rows : {8, 60}) {
    const Matrix data = factor_matrix(n_rows, 71).array() + 1000;
    const Design x(columns_of(strided(data), 1, 70), true);
    for (const double ridge : {0.0, 3.0}) {
      const SimplexJobs whole{
          data.col(0), Vector::Constant(1, ridge), IndexMatrix(1, 0), IndexMatrix(1, 0), {}};
      for (const SimplexJobs& jobs : {whole, cyclic_jobs(x, data.col(0), ridge, 2)}) {
        CHECK((ridge_simplex(x, jobs, 0) - ridge_simplex(x, jobs)).norm() < 1e-9);
      }
    }
  }
});

const Test ridge_simplex_threads_test("ridge_simplex_threads", [] {
  const Matrix data = factor_matrix(40, 61);
  const Design x(columns_of(strided(data), 1, 60), true);
  SimplexJobs jobs = cyclic_jobs(x, data.col(0), 30, 130);
  CHECK(same_on_any_threads([&] { return ridge_simplex(x, jobs); }));
  jobs.without_columns(5, 0) = 60;
  CHECK(throws<std::invalid_argument>([&] { ridge_simplex(x, jobs); }));
});

}  // namespace
}  // namespace panelinfer::tests
