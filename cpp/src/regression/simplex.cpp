#include "panelinfer/simplex.hpp"

#include <cmath>

#include "panelinfer/parallel.hpp"
#include "projection.hpp"
#include "simplex_gram.hpp"

namespace panelinfer {
namespace {

using detail::Projection;
using Admitted = Projection::Admitted;

class WorkingSetSolver final : public ConstrainedSolver {
 public:
  WorkingSetSolver(const Design& x, const VectorView& y, Constraint constraint, double radius)
      : projection_(x, y, constraint, radius),
        n_columns_(x.cols()),
        is_quick_(constraint == Constraint::simplex) {}

  MatrixView probes() override {
    if (admitted_ == Admitted::some) {
      is_quick_ = is_quick_ && hull_.solve(projection_.atoms());
      if (!is_quick_) projection_.solve();
    }
    const bool is_optimal = admitted_ == Admitted::none || projection_.complete();
    return Eigen::Map<const Matrix>(residual().data(), residual().size(), is_optimal ? 0 : 1);
  }

  void absorb(const MatrixView& products, double error) override {
    const Index size = is_quick_ ? hull_.weights.size() : projection_.face_size();
    const Index count = std::max(projection_.batch(), 3 * size / 4);
    admitted_ = projection_.admit(residual(), products.col(0), error, count);
    if (admitted_ == Admitted::in_doubt) slack_ = 0;
  }

  double slack() const override { return slack_; }

  ConstrainedFit result() const override {
    if (!is_quick_) return {projection_.weights(), residual()};
    ConstrainedFit fit{Vector::Zero(n_columns_), residual()};
    for (Index k = 0; k < hull_.weights.size(); ++k) {
      fit.weights[projection_.indices()[hull_.face[k]]] = hull_.weights[k];
    }
    return fit;
  }

 private:
  const Vector& residual() const { return is_quick_ ? hull_.residual : projection_.residual(); }

  Projection projection_;
  detail::GramHull hull_;
  const Index n_columns_;
  bool is_quick_;  // Whether the hull still does the solving, on the projection's working set.
  double slack_ = detail::kInfinity;
  Admitted admitted_ = Admitted::some;  // By the last pass; at first, the starting columns.
};

/// The path from a target onwards, in one direction.
struct Ray {
  std::vector<double> distances;
  std::vector<double> residuals;  // One after another, followed by the final slope.

  Index n_knots() const { return static_cast<Index>(distances.size()); }
  void append(const Vector& v) { residuals.insert(residuals.end(), v.begin(), v.end()); }
  Eigen::Map<const Matrix> columns(Index n) const { return {residuals.data(), n, n_knots() + 1}; }
};

/// Follows the path over the working set. Each face is left by solving afresh, warm, just past its
/// end, which needs no rule for ties. Should the solver see no change there, the step grows.
Ray follow(Projection& projection, const Vector& start, const Vector& direction) {
  projection.retarget(start);
  projection.solve();
  const double length = direction.norm();
  const double scale = std::max(projection.resolution() * 1e13, 1e-3 * start.norm());
  const double shortest = 1e-10 * (scale > 0 ? scale : 1) / length;

  Ray ray;
  ray.distances.push_back(0);
  ray.append(projection.residual());
  Vector slope, point;
  double at = 0, step = shortest;
  for (Index round = 0; round < 1'000'000; ++round) {
    const double reach = projection.reach(direction, slope);
    if (reach == detail::kInfinity) {
      ray.append(slope);
      return ray;
    }
    step = reach > 0 ? std::max(shortest, 1e-12 * (at + reach)) : 4 * step;
    if (at + reach > ray.distances.back()) {
      ray.distances.push_back(at + reach);
      point = projection.residual() + reach * slope;
      ray.append(point);
    }
    at += reach + step;
    point = start + at * direction;
    if (!point.allFinite()) break;
    projection.retarget(point);
    projection.solve();
    if (round % 16 == 15) check_interrupt();
  }
  throw ConvergenceError("the path of the constrained fit could not be followed");
}

/// The optimality conditions are linear between knots, so a ray is right for all of x if no column
/// outside the working set breaks them at a knot or in the final slope.
Ray follow_exactly(const Design& x, Projection& projection, const Vector& start,
                   const Vector& direction) {
  while (true) {
    const Ray ray = follow(projection, start, direction);
    if (projection.complete()) return ray;
    const auto probes = ray.columns(x.rows());
    const Index width = detail::probe_limit(x, 32);
    Matrix products(x.cols(), width);
    bool extended = false;
    for (Index first = 0; first < probes.cols(); first += width) {
      const Index count = std::min(width, probes.cols() - first);
      x.products(probes.middleCols(first, count), products.leftCols(count));
      for (Index k = 0; k < count; ++k) {
        extended |=
            projection.admit(probes.col(first + k), products.col(k), 0, 8) == Admitted::some;
      }
    }
    if (!extended) return ray;
  }
}

}  // namespace

std::unique_ptr<ConstrainedSolver> constrained_solver(const Design& x, const VectorView& y,
                                                      Constraint constraint, double radius) {
  return std::make_unique<WorkingSetSolver>(x, y, constraint, radius);
}

ConstrainedFit constrained_fit(const Design& x, const VectorView& y, Constraint constraint,
                               double radius) {
  WorkingSetSolver solver(x, y, constraint, radius);
  run(x, solver);
  return solver.result();
}

Vector simplex_weights(const StridedView& x, const VectorView& y) {
  return constrained_fit(Design(x, false), y, Constraint::simplex).weights;
}

ResidualPath constrained_path(const Design& x, const VectorView& y, const VectorView& direction,
                              Constraint constraint, double radius) {
  const Index n = x.rows();
  const Vector shift = x.projected(direction);
  if (shift.isZero(0)) {
    return {Vector::Zero(1), constrained_fit(x, y, constraint, radius).residuals,
            Matrix::Zero(n, 2)};
  }
  Projection projection(x, y, constraint, radius);
  const Vector start = projection.target();
  const Ray below = follow_exactly(x, projection, start, shift);
  const Ray above = follow_exactly(x, projection, start, -shift);

  const Index n_below = below.n_knots() - 1, n_above = above.n_knots();
  ResidualPath path{Vector(n_below + n_above), Matrix(n, n_below + n_above), Matrix(n, 2)};
  for (Index k = 0; k < n_below; ++k) {
    path.knots[k] = -below.distances[n_below - k];
    path.residuals.col(k) = below.columns(n).col(n_below - k);
  }
  std::copy(above.distances.begin(), above.distances.end(), path.knots.data() + n_below);
  path.residuals.rightCols(n_above) = above.columns(n).leftCols(n_above);
  path.slopes.col(0) = -below.columns(n).col(n_below + 1);
  path.slopes.col(1) = above.columns(n).col(n_above);
  return path;
}

}  // namespace panelinfer
