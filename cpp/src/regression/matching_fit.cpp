#include "matching_fit.hpp"

#include <algorithm>

#include "panelinfer/matching.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail::matching {
namespace {

/// The weight of a constraint's row, against outcomes of at most 1.
constexpr double kHeavy = 1e5;

/// Up to scale, weights on the simplex solve non-negative least squares with a last row of ones.
Vector weights_of(const NonnegativeFit& fit, Index n_donors) {
  Vector weights = Vector::Zero(n_donors);
  Index k = 0;
  for (const Index j : fit.active()) {
    if (j < n_donors) weights[j] = fit.coefficients()[k];
    ++k;
  }
  return weights / weights.sum();
}

Vector weights_for(const MatrixView& d, const MatrixView& z, const VectorView& importances) {
  // Importances span many orders, so this works on √v·D and never on its inner products.
  Vector roots = (importances / importances.maxCoeff()).cwiseSqrt();
  roots = (roots.array() > 1e-12).select(roots, 0);
  Matrix lifted(d.rows() + 1, d.cols());
  lifted.topRows(d.rows()) = roots.asDiagonal() * d;
  lifted.bottomRows(1).setOnes();
  NonnegativeFit fit(lifted.rows());
  fit.solve(lifted, last_axis(lifted.rows()));
  const Vector weights = weights_of(fit, d.cols());

  // Other weights do as well only if more donors lie on the face of the nearest point.
  const double norm = fit.residual().norm();
  Indices face;
  for (Index j = 0; j < d.cols(); ++j) {
    const double gain = lifted.col(j).dot(fit.residual());
    if (weights[j] > 0 || norm <= 1e-12 || gain >= -1e-12 * norm * lifted.col(j).norm()) {
      face.push_back(j);
    }
  }
  if (face.size() == fit.active().size()) return weights;
  const Vector matched = d * weights, counts = roots.cwiseSign();
  const Matrix offsets = counts.asDiagonal() * (columns_at(d, face).colwise() - matched);
  LossFit ties(offsets, columns_at(z, face));
  ties.require_balance();
  ties.relax({}, {});
  if (ties.tighten({}) == kNoFit) {
    throw ConvergenceError("the tie among weights that match equally well could not be broken");
  }
  return spread(ties.weights(), face, d.cols());
}

}  // namespace

bool opposes(const Conditions& conditions, const Condition& other) {
  return std::any_of(conditions.begin(), conditions.end(), [&](const Condition& each) {
    return each.index == other.index && each.sign * other.sign < 0;
  });
}

Vector last_axis(Index size) { return Vector::Unit(size, size - 1); }

double size_of(const MatrixView& x) {
  const double size = x.cwiseAbs().maxCoeff();
  return size > 0 ? size : 1;
}

Matrix columns_at(const MatrixView& x, const Indices& columns) {
  return x(Eigen::indexing::all, columns);
}

Vector spread(const Vector& values, const Indices& positions, Index size) {
  Vector all = Vector::Zero(size);
  all(positions) = values;
  return all;
}

void check_shapes(const MatrixView& d, const MatrixView& z) {
  require(d.size() > 0 && z.size() > 0 && d.cols() == z.cols(),
          "predictors and outcomes must have rows, and a column for each donor");
  require(d.allFinite() && z.allFinite(), "predictors and outcomes must be finite");
  require(size_of(d) <= 1e6, "predictors must be standardised");
}

LossFit::LossFit(const MatrixView& predictors, const MatrixView& outcomes)
    : d_(predictors),
      z_(outcomes),
      lifted_(Matrix::Zero(d_.rows() + z_.rows() + 1, d_.cols() + d_.rows())),
      fit_(lifted_.rows()) {
  lifted_.block(d_.rows(), 0, z_.rows(), z_.cols()) = z_;
  lifted_.bottomLeftCorner(1, z_.cols()).setOnes();
}

void LossFit::require_balance() { lifted_.topLeftCorner(d_.rows(), d_.cols()) = kHeavy * d_; }

void LossFit::require_signs(const Conditions& conditions) {
  lifted_.topRows(d_.rows()).setZero();
  for (const Condition& condition : conditions) {
    const Index k = condition.index;
    if (condition.sign == 0) continue;
    lifted_.row(k).head(d_.cols()) = kHeavy * d_.row(k);
    // Both signs together leave no slack.
    const bool is_opposed = opposes(conditions, condition);
    lifted_(k, d_.cols() + k) = is_opposed ? 0 : -kHeavy * condition.sign;
  }
}

double LossFit::relax(const Indices& start, const Indices& dropped) {
  target_ = last_axis(lifted_.rows());
  fit_.solve(lifted_, target_, start, dropped);
  const double squares = fit_.residual().squaredNorm();
  return squares < 1 ? squares / (1 - squares) : kNoFit;
}

double LossFit::tighten(const Indices& dropped) {
  double violation = kNoFit;
  for (int round = 0; round < 50 && violation > 1e-15; ++round) {
    target_.head(d_.rows()) = fit_.residual().head(d_.rows());
    fit_.solve(lifted_, target_, fit_.active(), dropped);
    violation = (target_ - fit_.residual()).head(d_.rows()).norm() / kHeavy;
  }
  return violation <= kZero ? (z_ * weights()).squaredNorm() : kNoFit;
}

Vector LossFit::weights() const { return weights_of(fit_, d_.cols()); }

}  // namespace panelinfer::detail::matching

namespace panelinfer {

Matrix matched_weights(const MatrixView& predictors, const MatrixView& outcomes,
                       const MatrixView& importances) {
  namespace matching = detail::matching;
  matching::check_shapes(predictors, outcomes);
  require(importances.rows() == predictors.rows() && importances.allFinite() &&
              (importances.array() >= 0).all() && (importances.colwise().sum().array() > 0).all(),
          "importances must be one a predictor, non-negative and not all zero");
  const Matrix z = outcomes / matching::size_of(outcomes);
  Matrix weights(z.cols(), importances.cols());
  const double cost = 50.0 * static_cast<double>(predictors.size());
  parallel_for(importances.cols(), cost, [&](Index k) {
    weights.col(k) = matching::weights_for(predictors, z, importances.col(k));
  });
  return weights;
}

}  // namespace panelinfer
