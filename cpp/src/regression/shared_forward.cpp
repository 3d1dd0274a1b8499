#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"
#include "shared_products.hpp"

namespace panelinfer::detail {

/// A Cholesky factorisation that pivots on the best gain. Each gain is known to within a range, and
/// a step is taken only if the ranges leave no doubt about it.
SparseFit forward_on_products(SharedTarget& target, const VectorView& hurdles) {
  const Matrix& gram = target.shared.gram();
  const auto lengths = target.shared.lengths().array();
  const double length = std::sqrt(target.squares);
  // By column: its product with the residual, and its squared distance from the span.
  Eigen::ArrayXd products = target.products, norms = gram.diagonal(), most;
  for (const Index j : target.barred) norms[j] = kInfinity;
  Matrix along(gram.rows(), std::min<Index>(hurdles.size(), 16));  // xᵀq for each direction q.
  std::vector<Index> order;
  double rss = target.squares, error = 1e-14;
  for (Index step = 0; step < hurdles.size(); ++step) {
    check_interrupt();
    most = (products.abs() + error * length * lengths).square() /
           (norms - error * lengths.square()).max(std::numeric_limits<double>::min());
    const double highest = most.maxCoeff();
    const double needed = -rss * std::expm1(-hurdles[step]), doubt = error * target.squares;
    if (highest < needed - doubt) break;
    const Index best = std::find(most.begin(), most.end(), highest) - most.begin();
    if (best == most.size()) return {};
    const double raw = lengths[best] * lengths[best];
    const double least = std::pow(std::abs(products[best]) - error * length * lengths[best], 2) /
                         (norms[best] + error * raw);
    most[best] = 0;
    if (!(norms[best] > kLeastPivot * raw && least > needed + doubt &&
          least > (1 + 1e-9) * most.maxCoeff())) {
      return {};
    }

    if (step == along.cols()) along.conservativeResize(Eigen::NoChange, 2 * step);
    const double distance = std::sqrt(norms[best]), fall = products[best] / distance;
    const Vector known = along.row(best).head(step);
    auto fresh = along.col(step);
    fresh = gram.col(best);
    fresh.noalias() -= along.leftCols(step) * known;
    fresh /= distance;
    error = std::max(error, 1e-14 * raw / norms[best]);
    products -= fall * fresh.array();
    norms -= fresh.array().square();
    norms[best] = kInfinity;
    rss -= fall * fall;
    order.push_back(best);
  }
  Vector weights;
  const Vector no_tilt = Vector::Zero(static_cast<Index>(order.size()));
  if (target.solve(order, no_tilt, weights) == kInfinity) return {};
  return target.result(order, weights);
}

}  // namespace panelinfer::detail
