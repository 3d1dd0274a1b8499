// Coordinate descent, against the optimality conditions.

#include <numeric>
#include <utility>

#include "driver.hpp"
#include "panelinfer/lasso.hpp"

namespace panelinfer::tests {
namespace {

/// Whether every solution on the path is optimal, to within a share of the data's size.
bool descends_to_optimum(const Design& x, const Vector& y, const LassoSettings& settings) {
  const LassoPath path = lasso_path(x, y, settings);
  std::vector<Index> all(x.cols());
  std::iota(all.begin(), all.end(), 0);
  Matrix columns(x.rows(), x.cols());
  x.gather(all.data(), x.cols(), columns);
  bool holds = path.rss.size() == settings.penalties.size();
  for (Index k = 0; k < path.rss.size(); ++k) {
    Vector coef = Vector::Zero(x.cols()), residual = x.projected(y);
    for (Index m = 0; m < path.support.size(); ++m) {
      coef[path.support[m]] = path.coef(m, k);
      residual -= path.coef(m, k) * columns.col(path.support[m]);
    }
    for (Index j = 0; j < x.cols(); ++j) {
      const double weight = settings.weights[j], ratio = settings.l1_ratio;
      const double scale = 0.5 * static_cast<double>(x.rows()) * path.penalties[k] * weight;
      const double slope = columns.col(j).dot(residual) - scale * (1 - ratio) * coef[j];
      const double breach = coef[j] == 0 ? std::abs(slope) - scale * ratio
                                         : std::abs(slope - std::copysign(scale * ratio, coef[j]));
      holds &= weight == kInf ? coef[j] == 0 : breach <= 1e-9 * columns.col(j).norm() * y.norm();
    }
  }
  return holds;
}

LassoSettings descent_settings(Index n_columns, double l1_ratio) {
  LassoSettings settings;
  settings.method = LassoMethod::coordinate_descent;
  settings.penalties = Vector{{1, 0.3, 0.02, 1e-4, 0}};
  settings.relative = true;
  settings.l1_ratio = l1_ratio;
  settings.weights = uniform(n_columns, 1).array() + 0.1;
  settings.weights[n_columns / 2] = kInf;
  settings.weights[0] = 0;
  return settings;
}

const Test descent_test("descent", [] {
  for (const auto& shape : {std::pair<Index, Index>{2, 2}, {9, 6}, {7, 20}}) {
    for_each_input(shape.first, shape.second, [](const StridedView& data, bool is_valid) {
      const Design x(columns_of(data, 1, data.cols() - 1), true);
      // A ridge this slight cannot hold copies apart, so the Cholesky factor gives way to QR.
      for (const double l1_ratio : {1.0, 1 - 1e-9, 0.3}) {
        CHECK(descends_to_optimum(x, data.col(0), descent_settings(x.cols(), l1_ratio)) ||
              !is_valid);
      }
    });
  }
  // Enough columns for a working set, and enough active ones for the factor to grow.
  const Matrix data = factor_matrix(20, 301);
  const Design x(columns_of(strided(data), 1, 300), true);
  for (const double l1_ratio : {1.0, 0.01}) {
    CHECK(descends_to_optimum(x, data.col(0), descent_settings(300, l1_ratio)));
  }
});

}  // namespace
}  // namespace panelinfer::tests
