#include "driver.hpp"
#include "panelinfer/matching.hpp"
#include "panelinfer/prediction.hpp"

namespace panelinfer::tests {
namespace {

bool is_on_simplex(const Vector& weights) {
  return weights.minCoeff() >= 0 && std::abs(weights.sum() - 1) < 1e-12;
}

const Test predictor_matching("predictor_matching", [] {
  for (const double shift : {0.1, 0.5}) {
    const Matrix predictors = uniform(3, 12, 1).array() - shift;
    for_each_input(6, 12, [&](const StridedView& outcomes, bool is_valid) {
      const NestedMatch match = nested_matching(predictors, outcomes, 10000);
      const Matrix others = matched_weights(predictors, outcomes, uniform(3, 4, 2));
      if (!is_valid) return;
      const double size = outcomes.cwiseAbs().maxCoeff();
      const auto gap = [&](const Vector& w) { return size ? (outcomes / size * w).norm() : 0; };
      CHECK(match.is_optimal && is_on_simplex(match.weights));
      const Vector again = matched_weights(predictors, outcomes, match.importances);
      CHECK(std::abs(gap(again) - gap(match.weights)) < 1e-6);
      for (Index k = 0; k < others.cols(); ++k) {
        CHECK(is_on_simplex(others.col(k)) && gap(match.weights) <= gap(others.col(k)) + 1e-9);
      }
    });
  }
  const Matrix predictors = uniform(5, 30, 3).array() - 0.2, outcomes = factor_matrix(8, 30);
  const NestedMatch stopped = nested_matching(predictors, outcomes, 1);
  CHECK(!stopped.is_optimal && (stopped.weights.size() == 0 || is_on_simplex(stopped.weights)));
  CHECK(stopped.lower_bound <= nested_matching(predictors, outcomes, 10000).lower_bound);
  CHECK(same_on_any_threads(
      [&] { return matched_weights(predictors, outcomes, uniform(5, 300, 4)); }));
  CHECK(throws<std::invalid_argument>(
      [&] { matched_weights(predictors, outcomes, Matrix::Zero(5, 1)); }));
  CHECK(throws<std::invalid_argument>([&] { nested_matching(predictors, uniform(8, 2), 9); }));
});

const Test prediction_bounds("prediction_bounds", [] {
  // On a line, the ball is the interval [0.25, 0.75], and the costs are ±x.
  const Matrix ends{{0.0, 1.0}}, slopes{{0.0, 0.0}, {1.0, -1.0}};
  const Matrix on_line = least_costs(ends, slopes, Matrix{{0.5}}, Vector::Constant(1, 0.0625), 0);
  CHECK(std::abs(on_line(0, 0) - 0.25) < 1e-9 && std::abs(on_line(1, 0) + 0.75) < 1e-9);

  for_each_input(7, 9, [](const StridedView& data, bool is_valid) {
    const Matrix scaled = data / (data.cwiseAbs().maxCoeff() + 1e-300);
    const Matrix atoms = scaled.topRows(5), costs = scaled.bottomRows(2).transpose();
    const Matrix centres = uniform(5, 3);
    // Each ball just holds the mean of the atoms.
    const Vector squares = (centres.colwise() - atoms.rowwise().mean()).colwise().squaredNorm();
    const Matrix least = least_costs(atoms, costs, centres, squares, 0);
    for (Index c = 0; is_valid && c < 2; ++c) {
      CHECK(least.row(c).minCoeff() >= costs.col(c).minCoeff() - 1e-9);
      CHECK(least.row(c).maxCoeff() <= costs.col(c).mean() + 1e-6);
    }
  });
  const Matrix atoms = factor_matrix(10, 20), centres = uniform(10, 40);
  const Vector squares = (centres.colwise() - atoms.col(0)).colwise().squaredNorm();
  CHECK(same_on_any_threads(
      [&] { return least_costs(atoms, uniform(20, 8), centres, squares, 0.1); }));
  CHECK(throws<std::invalid_argument>([&] { least_costs(atoms, atoms, centres, squares, 0); }));
});

}  // namespace
}  // namespace panelinfer::tests
