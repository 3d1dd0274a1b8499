// Matrix completion.

#include "panelinfer/completion.hpp"

#include "driver.hpp"

namespace panelinfer::tests {
namespace {

const Test completion_test("completion", [] {
  // The axes are the first rows' own directions, turned by a reflection.
  const Index n = 9;
  const Vector normal = uniform(n, 1).col(0).normalized();
  Matrix turned = Matrix::Identity(n, n);
  for (Index k = 0; k < n; ++k) turned.col(k) -= 2 * normal[k] * normal;
  const IndexVector periods = IndexVector::LinSpaced(7, 0, 6);
  const Vector y = uniform(n, 1, 1).col(0);
  for (const Index rank : {0, 1, 5, 9}) {
    for (const double fall : {1.0, 0.5, 1e-3}) {
      Vector singular(rank), penalties(3);
      for (Index k = 0; k < rank; ++k) singular[k] = 4 * std::pow(fall, k);
      penalties << 3, 0.3, 1e-4;
      for (const Index n_fixed : {0, 2}) {
        const Matrix fixed = Matrix::Ones(n, n_fixed);
        const auto found =
            complete_series(turned.leftCols(rank), singular, y, fixed, periods, penalties);
        // No column of the residual is longer than the penalty.
        Vector residual = (y - found.low_rank).head(7);
        if (n_fixed > 0) residual.array() -= residual.mean();
        CHECK(residual.norm() <= penalties[found.chosen] * (1 + 1e-8));
        CHECK(found.rank <= rank + 1);
      }
    }
  }
  // A series on its own is shortened by the penalty.
  const Vector penalty = Vector::Constant(1, 0.25), seen = y.head(7);
  const auto alone = complete_series(Matrix(n, 0), Vector(), y, Matrix(n, 0), periods, penalty);
  CHECK((alone.low_rank.head(7) - (seen - 0.25 * seen.normalized())).norm() < 1e-12);
  CHECK(alone.low_rank.tail(2).norm() < 1e-12);
  CHECK(throws<std::invalid_argument>([&] {
    complete_series(Matrix(n, 0), Vector(), y, Matrix(n, 0), IndexVector::Constant(2, 1), penalty);
  }));
});

}  // namespace
}  // namespace panelinfer::tests
