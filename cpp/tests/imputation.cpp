// Least squares on some cells of a panel, against its normal equations.

#include "panelinfer/imputation.hpp"

#include <utility>

#include "driver.hpp"

namespace panelinfer::tests {
namespace {

using CellMask = Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic>;

CellMask most_cells(Index rows, Index cols) { return uniform(rows, cols, 3).array() < 0.85; }
MaskView mask_of(const CellMask& x) { return {x.data(), x.rows(), x.cols(), {x.rows(), 1}}; }

const Test overlap_test("mask overlap", [] {
  for (const auto& shape : {std::pair<Index, Index>{1, 1}, {7, 3}, {20, 1500}}) {
    const CellMask used = most_cells(shape.first, shape.second);
    const Vector weights = uniform(shape.second, 1);
    const Matrix found = mask_overlap(mask_of(used), weights), ones = used.cast<double>();
    for (Index t = 0; t < used.rows(); ++t) {
      for (Index s = 0; s < used.rows(); ++s) {
        CHECK(std::abs(found(t, s) - ones.row(t).cwiseProduct(ones.row(s)).dot(weights)) < 1e-9);
      }
    }
  }
});

const Test column_regression_test("column regressions", [] {
  for_each_input(9, 6, [](const StridedView& data, bool is_valid) {
    const CellMask used = most_cells(9, 6);
    // The last basis vector repeats the first.
    Matrix basis = uniform(9, 3);
    basis.col(2) = basis.col(0);
    const auto found = regress_columns({data}, mask_of(used), Vector::Ones(6), basis);
    for (Index j = 0; is_valid && j < 6; ++j) {
      Vector residual = data.col(j);
      for (Index a = 0; a < 3; ++a) residual -= found.coefficients(a, j) * basis.col(a);
      residual.array() *= used.col(j).cast<double>().array();
      for (Index a = 0; a < 3; ++a) {
        CHECK(std::abs(residual.dot(basis.col(a))) <= 1e-9 * data.col(j).cwiseAbs().sum());
      }
    }
    try {
      alternate_factors({data}, mask_of(used), Vector::Ones(6), basis, 1e-9, 3);
    } catch (const ConvergenceError&) {
      // Three sweeps are seldom enough. They are here for the sanitizers.
    }
  });
});

const Test alternation_test("alternating factors", [] {
  const Index rows = 12, cols = 2000;
  const CellMask used = most_cells(rows, cols);
  const Matrix z = uniform(rows, cols, 5), periods = uniform(rows, 2, 6), own = uniform(cols, 1, 7);
  Matrix y = 3 * z;
  for (Index j = 0; j < cols; ++j) y.col(j) += periods.col(0) + own(j) * periods.col(1);
  const auto fit = [&](Index max_sweeps) {
    const Matrix start = periods + 0.1 * uniform(rows, 2, 8);
    return alternate_factors({strided(y), strided(z)}, mask_of(used), Vector::Ones(cols), start,
                             1e-6, max_sweeps);
  };
  CHECK(std::abs(fit(100).slopes[0] - 3) < 1e-5);
  CHECK(same_on_any_threads([&] { return fit(100).periods; }));
  CHECK(throws<ConvergenceError>([&] { fit(1); }));
  CHECK(throws<std::invalid_argument>(
      [&] { regress_columns({strided(periods)}, mask_of(used), Vector::Ones(cols), periods); }));
});

}  // namespace
}  // namespace panelinfer::tests
