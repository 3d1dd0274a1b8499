#include "panelinfer/completion.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "linalg/products.hpp"
#include "linalg/secular.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// A Newton step this small, relative to the series, is the last. It leaves about its square.
constexpr double kValidationStep = 1e-3, kFinalStep = 1e-10;
// Relative to the panel. A smaller penalty moves the solution by less than this.
constexpr double kLeastNuclearPenalty = 1e-12;

/// The series as filled in, c = start + free·z, in coordinates where the panel is diagonal: first
/// along c's part outside the panel's axes, and then along those by rising singular value.
struct Filling {
  Vector z, outside, coordinates;
  detail::RankOneUpdate spectrum;
};

/// For K = X·Xᵀ + c·cᵀ, minimises F(c) = Σ h(√μ) over K's eigenvalues μ, where h is Huber's loss
/// with its corner at λ. The gradient is the residual g(K)·c, with g(μ) = min(1, λ/√μ).
class Completer {
 public:
  /// `axes` and `poles` are by rising singular value, and the poles start with a 0.
  Completer(const Matrix& axes, const Vector& poles, const Vector& y, const MatrixView& fixed,
            const IndexVector& periods)
      : y_(y),
        fixed_(fixed),
        periods_(periods),
        basis_(y(periods)),
        now_{{}, {}, Vector(poles.size()), detail::RankOneUpdate(poles)},
        trial_(now_) {
    for (Index k = 0; k < fixed.cols(); ++k) {
      const Vector column = fixed.col(k)(periods);
      if (basis_.append(column, 1e-10 * column.norm())) used_.push_back(k);
    }
    Vector known = basis_.target();
    for (int round = 0; round < 2; ++round) basis_.orthogonalise(known);
    find_free_directions(axes);
    const Index n_free = columns_.cols() - 1;
    columns_.col(n_free)(periods) = known;
    length_ = known.norm();

    inside_.setZero(poles.size(), n_free + 1);
    outside_ = columns_;
    Matrix parts(axes.cols(), n_free + 1);
    const Matrix by_row = axes.transpose();
    Matrix spanned(axes.rows(), n_free + 1);
    for (int round = 0; round < 2; ++round) {
      detail::column_products(axes, outside_, parts);
      detail::column_products(by_row, parts, spanned);
      inside_.bottomRows(axes.cols()) += parts;
      outside_ -= spanned;
    }
    now_.z = Vector::Unit(n_free + 1, n_free);
    place(now_);
  }

  /// The series at this penalty. The next call starts from here.
  Vector solve(double penalty, double tolerance) {
    penalty_ = std::max(penalty, kLeastNuclearPenalty);
    for (int step = 0; step < 1000; ++step) {
      check_interrupt();
      differentiate();
      if (gradient_.norm() <= 1e-14 * residual_.norm()) return series(now_.z);
      const double before = objective(now_);
      // Without any of the curvature that comes from g's change, a step minimises a quadratic
      // bound on F, and so always descends.
      for (const double damping : {0.0, 1.0 / 4096, 1.0 / 256, 1.0 / 16, 0.25, 1.0}) {
        if (!find_step(1 - damping)) continue;
        trial_.z = now_.z;
        trial_.z.head(step_.size()) -= step_;
        if (damping == 0 && step_.norm() <= tolerance * length_) return series(trial_.z);
        trial_.spectrum = now_.spectrum;
        place(trial_);
        if (objective(trial_) <= before * (1 + 1e-14) - 0.1 * gradient_.dot(step_) ||
            damping == 1) {
          std::swap(now_, trial_);
          break;
        }
      }
    }
    throw ConvergenceError("matrix completion did not settle; give a larger penalty");
  }

  /// The sum of squared errors of a completed series in some rows that it did not see.
  double error(const Vector& series, const IndexView& rows) const {
    const Vector gaps = y_ - series, trained = gaps(periods_);
    Vector coef(basis_.size()), errors = gaps(rows);
    basis_.coordinates(trained, coef);
    basis_.solve(coef);
    for (Index k = 0; k < coef.size(); ++k) errors -= coef[k] * fixed_.col(used_[k])(rows);
    return errors.squaredNorm();
  }

  /// After `solve`: the series less its residual, and the rank at the penalty as it was given.
  CompletedSeries result(const Matrix& axes, const Vector& filled, double penalty) {
    const Index n_free = now_.z.size() - 1;
    detail::vector_products(columns_.leftCols(n_free), filled.data(), now_.z.data());
    place(now_);
    differentiate();
    Vector low_rank = filled - outside_share_ * now_.outside;
    for (Index k = 0; k < axes.cols(); ++k) low_rank -= residual_[k + 1] * axes.col(k);
    const double least = std::max(penalty, 1e-12 * singular_.maxCoeff());
    return {low_rank, (singular_ > least).count(), 0};
  }

 private:
  /// Orthonormal columns for the unseen rows and the fixed columns, and one more of zeros. The
  /// solution moves only where those overlap the axes, so there need be no more than of them.
  void find_free_directions(const Matrix& axes) {
    std::vector<Index> unseen;
    for (Index row = 0, next = 0; row < axes.rows(); ++row) {
      if (next < periods_.size() && periods_[next] == row) {
        ++next;
      } else {
        unseen.push_back(row);
      }
    }
    const auto n_unseen = static_cast<Index>(unseen.size());
    const Index n_free = n_unseen + basis_.size();
    Matrix directions;
    if (n_free <= axes.cols()) {
      directions.setIdentity(n_free, n_free);
    } else {
      detail::UpdatedQr overlap(Vector::Zero(n_free));
      Vector part(n_free), seen;
      for (const auto axis : axes.colwise()) {
        for (Index i = 0; i < n_unseen; ++i) part[i] = axis[unseen[i]];
        seen = axis(periods_);
        basis_.coordinates(seen, part.tail(basis_.size()));
        overlap.append(part, 1e-14);
      }
      directions = overlap.q();
    }
    columns_.setZero(axes.rows(), directions.cols() + 1);
    for (Index k = 0; k < directions.cols(); ++k) {
      for (Index i = 0; i < n_unseen; ++i) columns_(unseen[i], k) = directions(i, k);
      for (Index c = 0; c < basis_.size(); ++c) {
        if (const double share = directions(n_unseen + c, k); share != 0) {
          columns_.col(k)(periods_) += share * basis_.q().col(c);
        }
      }
    }
  }

  static void combine_columns(const Matrix& columns, const Vector& z, Vector& out) {
    out.setZero(columns.rows());
    for (Index k = 0; k < z.size(); ++k) out += z[k] * columns.col(k);
  }

  Vector series(const Vector& z) const {
    Vector filled;
    combine_columns(columns_, z, filled);
    return filled;
  }

  void place(Filling& filling) const {
    combine_columns(outside_, filling.z, filling.outside);
    combine_columns(inside_, filling.z, filling.coordinates);
    filling.coordinates[0] = filling.outside.norm();
    filling.spectrum.solve(filling.coordinates);
  }

  /// F(c) − F(0), from the rise of each eigenvalue, so that a small c keeps its digits.
  double objective(const Filling& filling) const {
    const auto &poles = filling.spectrum.poles, &rises = filling.spectrum.rises;
    const double corner = penalty_ * penalty_;
    const auto quadratic = (corner - poles).max(0.0).min(rises);
    const auto roots = (poles + rises).max(corner).sqrt() + poles.max(corner).sqrt();
    return (0.5 * quadratic + penalty_ * (rises - quadratic) / roots).sum();
  }

  /// Finds the gradient, and the parts of the Hessian by the formula of Daleckii and Krein.
  void differentiate() {
    const detail::RankOneUpdate& spectrum = now_.spectrum;
    const Index size = spectrum.poles.size(), n_free = now_.z.size() - 1;
    values_ = spectrum.poles + spectrum.rises;
    singular_ = values_.sqrt();
    shares_ = penalty_ / singular_.max(penalty_);
    step_ = shares_ * spectrum.along;
    combine_columns(spectrum.vectors, step_, residual_);
    outside_share_ = residual_[0] / spectrum.exact[0];

    // Only the first coordinate's direction changes from step to step.
    const double distance = now_.coordinates[0];
    gradient_.resize(n_free);
    detail::vector_products(outside_.leftCols(n_free), now_.outside.data(), gradient_.data());
    turned_ = inside_.leftCols(n_free);
    if (distance > 0) turned_.row(0) = gradient_ / distance;
    detail::vector_products(turned_, residual_.data(), gradient_.data());
    rotated_.resize(size, n_free);
    detail::column_products(spectrum.vectors, turned_, rotated_);

    // g's divided differences, which vanish between two eigenvalues below the corner.
    const Index n_low = (singular_ <= penalty_).count(), n_high = size - n_low;
    bends_.setZero(size, size);
    for (Index j = n_low; j < size; ++j) {
      auto column = bends_.col(j).array();
      column.tail(n_high) =
          (-shares_[j] / penalty_) * shares_.tail(n_high) / (singular_.tail(n_high) + singular_[j]);
      column.head(n_low) =
          (shares_[j] - 1) / (values_[j] - values_.head(n_low)).max(1e-16 * values_[j]);
      bends_.row(j).head(n_low) = column.head(n_low);
    }
    step_ = spectrum.along.square();
    own_bends_.resize(size);
    detail::vector_products(bends_, step_.data(), own_bends_.data());
    for (Index j = 0; j < size; ++j) bends_.col(j).array() *= spectrum.along[j] * spectrum.along;
    bent_.resize(size, n_free);
    detail::column_products(bends_, rotated_, bent_);
  }

  /// Solves for the step with this share of g's curvature. False if that leaves no minimum.
  bool find_step(double share) {
    // Outside the coordinates the Hessian is a multiple of the identity.
    const double beyond = share * outside_share_ + 1 - share;
    const Index n_free = gradient_.size();
    turned_ = share * bent_;
    turned_.array() += rotated_.array().colwise() * (shares_ + share * own_bends_ - beyond);
    hessian_.resize(n_free, n_free);
    detail::column_products(rotated_, turned_, hessian_);
    factor_.truncate(0);
    for (Index k = 0; k < n_free; ++k) {
      factor_.next() = hessian_.col(k).head(k);
      if (!factor_.push_products(hessian_(k, k) + beyond, 1e-15 * beyond)) return false;
    }
    step_ = gradient_;
    factor_.solve_transposed(step_.data());
    factor_.solve(step_.data());
    return true;
  }

  const Vector& y_;
  const MatrixView& fixed_;
  const IndexVector periods_;
  detail::UpdatedQr basis_;  // Of the fixed columns `used_`, in the rows seen.
  std::vector<Index> used_;
  // The free directions and then the start, so z ends in a 1; and their parts in and off the axes.
  Matrix columns_, inside_, outside_;
  Filling now_, trial_;
  double length_ = 0, penalty_ = 0, outside_share_ = 1;
  Eigen::ArrayXd values_, singular_, shares_, own_bends_;
  Vector residual_, gradient_, step_;
  Matrix turned_, rotated_, bends_, bent_, hessian_;
  detail::Triangle factor_;
};

Index validate_penalties(const Matrix& axes, const Vector& poles, const Vector& y,
                         const MatrixView& fixed, const IndexView& periods,
                         const Vector& penalties) {
  const Index n = periods.size(), n_folds = std::min<Index>(5, n);
  const auto first_of = [&](Index k) { return k * (n / n_folds) + std::min(k, n % n_folds); };
  std::vector<Completer> folds;
  folds.reserve(static_cast<std::size_t>(n_folds));
  for (Index k = 0; k < n_folds; ++k) {
    IndexVector training(n - first_of(k + 1) + first_of(k));
    training.head(first_of(k)) = periods.head(first_of(k));
    training.tail(n - first_of(k + 1)) = periods.tail(n - first_of(k + 1));
    folds.emplace_back(axes, poles, y, fixed, training);
  }
  Index best = 0;
  double least = std::numeric_limits<double>::infinity();
  Vector errors(n_folds);
  const double cost = 8 * std::pow(static_cast<double>(poles.size()), 3);
  for (Index position = 0; position < penalties.size() && position <= best + 3; ++position) {
    parallel_for(n_folds, cost, [&](Index k) {
      const IndexVector held_out = periods.segment(first_of(k), first_of(k + 1) - first_of(k));
      errors[k] = folds[k].error(folds[k].solve(penalties[position], kValidationStep), held_out);
    });
    // Below every singular value the predictions barely change, and the larger λ is kept.
    if (errors.sum() < (1 - 1e-3) * least) best = position, least = errors.sum();
  }
  return best;
}

}  // namespace

CompletedSeries complete_series(const MatrixView& axes, const VectorView& singular,
                                const VectorView& y, const MatrixView& fixed,
                                const IndexView& periods, const VectorView& penalties) {
  const Index n = periods.size(), rank = singular.size();
  require(axes.rows() == y.size() && axes.cols() == rank && fixed.rows() == y.size(),
          "the axes, singular values, y and the fixed columns must match");
  require(n > 0 && periods[0] >= 0 && periods[n - 1] < y.size() &&
              (periods.head(n - 1).array() < periods.tail(n - 1).array()).all(),
          "the periods must increase, within the rows of y");
  require(penalties.size() > 0 && (penalties.array() > 0).all() && (penalties.size() == 1 || n > 1),
          "the penalties must be positive, and choosing one needs two periods");
  Vector series = Vector::Zero(y.size());
  series(periods) = y(periods);
  require(series.allFinite() && axes.allFinite() && singular.allFinite() && fixed.allFinite(),
          "the panel, y and the fixed columns must be finite");

  double unit = std::max(series.cwiseAbs().maxCoeff(), rank > 0 ? singular[0] : 0);
  if (unit == 0) unit = 1;
  series /= unit;
  const Matrix rising = axes.rowwise().reverse();
  // Above every singular value a penalty leaves nothing, however large it is.
  const Vector scaled = (penalties / unit).cwiseMin(1e30);
  Vector poles = Vector::Zero(rank + 1);
  poles.tail(rank) = (singular.reverse() / unit).cwiseAbs2();

  const Index chosen =
      penalties.size() > 1 ? validate_penalties(rising, poles, series, fixed, periods, scaled) : 0;
  Completer completer(rising, poles, series, fixed, periods);
  // Far below the singular values F has sharp bends, which are best approached by degrees.
  for (double above = 0.01; above > 3 * std::max(scaled[chosen], kLeastNuclearPenalty);
       above /= 10) {
    completer.solve(above, 0.01);
  }
  CompletedSeries result =
      completer.result(rising, completer.solve(scaled[chosen], kFinalStep), scaled[chosen]);
  result.low_rank *= unit;
  result.chosen = chosen;
  return result;
}

}  // namespace panelinfer
