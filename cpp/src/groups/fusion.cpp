#include "panelinfer/fusion.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

constexpr Index kFusionUnitsPerTask = 2048;

/// Solves one unit after another along its own axes, and sums their shares of the profile.
class FusionSums {
 public:
  explicit FusionSums(Index size)
      : gradient(Vector::Zero(size)),
        hessian(Matrix::Zero(size, size)),
        gap_(size),
        force_(size),
        direction_(size),
        rate_(size),
        turn_(size) {}

  /// Adds a unit whose own slopes lie `offset` from the centre. Returns its shrunken distance.
  double add(const Vector& offset, const double* curvature, const double* axis_cells, double pull) {
    const Index size = offset.size();
    const auto axes = Matrix::Map(axis_cells, size, size);
    const auto curvatures = Vector::Map(curvature, size);
    gap_ = axes.transpose().lazyProduct(offset);
    force_ = curvatures.cwiseProduct(gap_);
    double distance = 0;
    if (const double excess = force_.norm() - pull; excess > 0) {
      distance = solve_distance(curvature, pull, excess / curvatures.maxCoeff());
      gap_ -= distance * direction_;
      force_ = pull * direction_;
      value += pull * distance;
      turn_ = axes.lazyProduct(rate_.cwiseProduct(direction_));
      add_outer(turn_.data(), -pull / bend_);
      rate_ *= pull;
    } else {
      rate_ = curvatures;
    }
    value += curvatures.dot(gap_.cwiseAbs2()) / 2;
    gradient -= axes.lazyProduct(force_);
    for (Index j = 0; j < size; ++j) add_outer(axes.col(j).data(), rate_(j));
    return distance;
  }

  double value = 0;
  Vector gradient;
  Matrix hessian;  // the lower triangle

 private:
  /// The s that makes force/(curvature·s + pull) a unit vector. The reciprocal of its length is
  /// concave in s, so Newton's method rises to the root from the lower bound `distance`.
  double solve_distance(const double* curvature, double pull, double distance) {
    for (int step = 0; step < 100; ++step) {
      double square = 0;
      bend_ = 0;
      for (Index j = 0; j < force_.size(); ++j) {
        const double inverse = 1 / std::max(curvature[j] * distance + pull, 1e-300);
        direction_(j) = force_(j) * inverse;
        rate_(j) = curvature[j] * inverse;
        square += direction_(j) * direction_(j);
        bend_ += rate_(j) * direction_(j) * direction_(j);
      }
      const double length = std::sqrt(square);
      if (length <= 1 + 1e-14) break;
      distance += (length - 1) * square / bend_;
    }
    return distance;
  }

  void add_outer(const double* x, double weight) {
    for (Index q = 0; q < hessian.cols(); ++q) {
      for (Index p = q; p < hessian.rows(); ++p) hessian(p, q) += weight * x[q] * x[p];
    }
  }

  Vector gap_, force_, direction_, rate_, turn_;
  double bend_ = 0;
};

}  // namespace

FusionProfile fusion_profile(const MatrixView& slopes, const MatrixView& curvatures,
                             const MatrixView& axes, const VectorView& pulls,
                             const VectorView& centre) {
  const Index size = centre.size(), n_units = pulls.size();
  require(size > 0 && n_units > 0, "centre and pulls must not be empty");
  require(slopes.rows() == size && curvatures.rows() == size && axes.rows() == size * size &&
              slopes.cols() == n_units && curvatures.cols() == n_units && axes.cols() == n_units,
          "slopes, curvatures and axes must match centre and pulls");

  FusionProfile profile{Vector(n_units), 0, Vector::Zero(size), Matrix::Zero(size, size)};
  const Index n_tasks = (n_units + kFusionUnitsPerTask - 1) / kFusionUnitsPerTask;
  std::vector<FusionSums> sums(static_cast<std::size_t>(n_tasks), FusionSums(size));
  const auto cost = static_cast<double>(kFusionUnitsPerTask * size * (100 + size * size));
  parallel_for(n_tasks, cost, [&](Index task) {
    FusionSums part(size);
    Vector offset(size);
    const Index end = std::min(n_units, (task + 1) * kFusionUnitsPerTask);
    for (Index i = task * kFusionUnitsPerTask; i < end; ++i) {
      offset = slopes.col(i) - centre;
      profile.distances(i) =
          part.add(offset, curvatures.col(i).data(), axes.col(i).data(), pulls(i));
    }
    sums[static_cast<std::size_t>(task)] = std::move(part);
  });

  const double share = 1 / static_cast<double>(n_units);
  for (const FusionSums& part : sums) {
    profile.value += share * part.value;
    profile.gradient += share * part.gradient;
    profile.hessian += share * Matrix(part.hessian.selfadjointView<Eigen::Lower>());
  }
  return profile;
}

}  // namespace panelinfer
