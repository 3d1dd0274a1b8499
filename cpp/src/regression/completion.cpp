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
constexpr double kLeastNuclearPenalty = 1e-10;

/// out = columns·weights, four columns at a time so that out is read and written less.
void mix_columns(const Matrix& columns, const Vector& weights, Vector& out) {
  const auto term = [&](Index k) { return weights[k] * columns.col(k); };
  out.setZero(columns.rows());
  Index k = 0;
  for (; k + 4 <= weights.size(); k += 4)
    out += (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
  for (; k < weights.size(); ++k) out += term(k);
}

/// The panel's axes by rising singular value after a column of zeros, and the squares of those
/// values after a 0. That first place is for a series' part outside the axes.
struct PanelSpectrum {
  Matrix axes;
  Vector poles;
};

/// The series as filled in, its part outside the axes, and the spectrum of the panel with it.
struct Filling {
  Vector series, outside;
  detail::RankOneUpdate spectrum;
};

/// For K = X·Xᵀ + c·cᵀ, minimises F(c) = Σ h(√μ) over K's eigenvalues μ, where h is Huber's loss
/// with its corner at λ. The gradient is the residual g(K)·c, with g(μ) = min(1, λ/√μ). The series
/// c is free to move in each unseen row, and along the fixed columns in the others.
class Completer {
 public:
  Completer(const PanelSpectrum& panel, const Vector& y, const MatrixView& fixed,
            const IndexVector& periods)
      : axes_(panel.axes),
        y_(y),
        fixed_(fixed),
        periods_(periods),
        unseen_(y.size() - periods.size()),
        basis_(y(periods)),
        now_{Vector::Zero(y.size()), {}, detail::RankOneUpdate(panel.poles)},
        trial_(now_) {
    for (Index row = 0, n_seen = 0; row < y.size(); ++row) {
      if (n_seen < periods.size() && periods[n_seen] == row) {
        ++n_seen;
      } else {
        unseen_[row - n_seen] = row;
      }
    }
    for (Index k = 0; k < fixed.cols(); ++k) {
      const Vector column = fixed.col(k)(periods);
      if (basis_.append(column, 1e-10 * column.norm())) used_.push_back(k);
    }
    free_.resize(unseen_.size() + basis_.size(), axes_.cols());
    for (Index k = 0; k < axes_.cols(); ++k) free_part(axes_.col(k).data(), free_.col(k));
    Vector known = basis_.target();
    for (int round = 0; round < 2; ++round) basis_.orthogonalise(known);
    now_.series(periods) = known;
    // The other terms are for a series that the fixed columns explain in full.
    length_ = known.norm() + 1e-4 * basis_.target().norm() + 1e-20;
    place(now_);
  }

  /// The series at this penalty. The next call starts from here.
  const Vector& solve(double penalty, double tolerance) {
    penalty_ = std::max(penalty, kLeastNuclearPenalty);
    double last_size = 1;
    for (int step = 0; step < 1000; ++step) {
      check_interrupt();
      differentiate();
      if (gradient_.norm() <= 1e-14 * residual_.norm()) return now_.series;
      const double before = objective(now_);
      // Without any of the curvature that comes from g's change, a step minimises a quadratic
      // bound on F, and so always descends.
      for (const double damping : {0.0, 1.0 / 4096, 1.0 / 256, 1.0 / 16, 0.25, 1.0}) {
        if (!find_step(1 - damping, 0.1 * tolerance)) continue;
        trial_.series = now_.series;
        for (Index i = 0; i < unseen_.size(); ++i) trial_.series[unseen_[i]] -= step_[i];
        seen_.setZero(periods_.size());
        basis_.subtract(step_.tail(basis_.size()), seen_);
        for (Index i = 0; i < periods_.size(); ++i) trial_.series[periods_[i]] += seen_[i];
        if (damping == 0) {
          // At a tiny penalty, rounding can keep the steps from shrinking that far.
          const double size = step_.norm() / length_;
          if (size <= tolerance || (size <= 1e-7 && size >= last_size)) return trial_.series;
          last_size = size;
        }
        trial_.spectrum.start_from(now_.spectrum);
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

  /// The solution less its residual, and the rank at the penalty as it was given.
  CompletedSeries finish(double penalty) {
    now_.series = solve(penalty, kFinalStep);
    place(now_);
    differentiate();
    mix_columns(axes_, residual_, spanned_);
    const double least = std::max(penalty, 1e-12 * singular_.maxCoeff());
    return {now_.series - outside_share_ * now_.outside - spanned_, (singular_ > least).count(), 0};
  }

 private:
  /// A series' coordinates in the free directions, which are orthonormal.
  void free_part(const double* series, Eigen::Ref<Vector> out) {
    for (Index i = 0; i < unseen_.size(); ++i) out[i] = series[unseen_[i]];
    seen_.resize(periods_.size());
    for (Index i = 0; i < periods_.size(); ++i) seen_[i] = series[periods_[i]];
    basis_.coordinates(seen_, out.tail(basis_.size()));
  }

  void place(Filling& filling) {
    filling.outside = filling.series;
    coordinates_.setZero(axes_.cols());
    turned_.resize(axes_.cols());
    for (int round = 0; round < 2; ++round) {
      detail::vector_products(axes_, filling.outside.data(), turned_.data());
      mix_columns(axes_, turned_, spanned_);
      filling.outside -= spanned_;
      coordinates_ += turned_;
    }
    coordinates_[0] = filling.outside.norm();
    filling.spectrum.solve(coordinates_);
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
    const Index size = spectrum.poles.size();
    values_ = spectrum.poles + spectrum.rises;
    singular_ = values_.sqrt();
    shares_ = penalty_ / singular_.max(penalty_);
    turned_ = shares_ * spectrum.along;
    mix_columns(spectrum.vectors, turned_, residual_);
    outside_share_ = residual_[0] / spectrum.exact[0];
    free_part(now_.outside.data(), free_.col(0));
    if (const double distance = now_.outside.norm(); distance > 0) free_.col(0) /= distance;
    mix_columns(free_, residual_, gradient_);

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
    turned_ = spectrum.along.square();
    own_bends_.resize(size);
    detail::vector_products(bends_, turned_.data(), own_bends_.data());
  }

  /// image_ = Hessian·direction_, with this share of g's curvature.
  void apply_hessian(double share) {
    const detail::RankOneUpdate& spectrum = now_.spectrum;
    // Outside the coordinates it is a multiple of the identity.
    const double beyond = share * outside_share_ + 1 - share;
    detail::vector_products(free_, direction_.data(), coordinates_.data());
    detail::vector_products(spectrum.vectors, coordinates_.data(), turned_.data());
    coordinates_ = spectrum.along * turned_.array();
    bent_.resize(turned_.size());
    detail::vector_products(bends_, coordinates_.data(), bent_.data());
    turned_ =
        (shares_ + share * own_bends_ - beyond) * turned_.array() + share * spectrum.along * bent_;
    mix_columns(spectrum.vectors, turned_, coordinates_);
    mix_columns(free_, coordinates_, image_);
    image_ += beyond * direction_;
  }

  /// Solves for the step by conjugate gradients. False if the curvature leaves no minimum.
  bool find_step(double share, double tolerance) {
    step_.setZero(gradient_.size());
    direction_ = left_ = gradient_;
    double squares = left_.squaredNorm();
    const double enough = tolerance * tolerance * squares;
    for (Index k = 20 + 4 * std::min(free_.rows(), free_.cols()); k > 0 && squares > enough; --k) {
      apply_hessian(share);
      const double curvature = direction_.dot(image_), before = squares;
      if (!(curvature > 1e-16 * direction_.squaredNorm() * shares_.minCoeff())) return false;
      step_ += squares / curvature * direction_;
      left_ -= squares / curvature * image_;
      squares = left_.squaredNorm();
      direction_ = left_ + squares / before * direction_;
    }
    return true;
  }

  const Matrix& axes_;
  const Vector& y_;
  const MatrixView& fixed_;
  const IndexVector periods_;
  IndexVector unseen_;
  detail::UpdatedQr basis_;  // Of the fixed columns `used_`, in the rows seen.
  std::vector<Index> used_;
  Matrix free_;  // The free part of each axis; and first, of the direction of `now_.outside`.
  Filling now_, trial_;
  double length_ = 0, penalty_ = 0, outside_share_ = 1;
  // By eigenvalue.
  Eigen::ArrayXd values_, singular_, shares_, own_bends_, bent_;
  Matrix bends_;
  Vector turned_, coordinates_, residual_;             // By eigenvalue, and by axis.
  Vector gradient_, step_, direction_, image_, left_;  // By free direction.
  Vector seen_, spanned_;                              // By row.
};

Index validate_penalties(const PanelSpectrum& panel, const Vector& y, const MatrixView& fixed,
                         const IndexView& periods, const Vector& penalties) {
  const Index n = periods.size(), n_folds = std::min<Index>(5, n);
  const auto first_of = [&](Index k) { return k * (n / n_folds) + std::min(k, n % n_folds); };
  std::vector<Completer> folds;
  folds.reserve(static_cast<std::size_t>(n_folds));
  for (Index k = 0; k < n_folds; ++k) {
    IndexVector training(n - first_of(k + 1) + first_of(k));
    training.head(first_of(k)) = periods.head(first_of(k));
    training.tail(n - first_of(k + 1)) = periods.tail(n - first_of(k + 1));
    folds.emplace_back(panel, y, fixed, training);
  }
  Index best = 0;
  double least = std::numeric_limits<double>::infinity();
  Vector errors(n_folds);
  const double cost = 100 * std::pow(static_cast<double>(panel.poles.size()), 2);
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
  // Above every singular value a penalty leaves nothing, however large it is.
  const Vector scaled = (penalties / unit).cwiseMin(1e30);
  PanelSpectrum panel{Matrix::Zero(y.size(), rank + 1), Vector::Zero(rank + 1)};
  for (Index k = 0; k < rank; ++k) {
    panel.axes.col(rank - k) = axes.col(k);
    panel.poles[rank - k] = std::pow(singular[k] / unit, 2);
  }

  const Index chosen =
      penalties.size() > 1 ? validate_penalties(panel, series, fixed, periods, scaled) : 0;
  Completer completer(panel, series, fixed, periods);
  // Far below the singular values F has sharp bends, which are best approached by degrees.
  for (double above = 0.01; above > 3 * std::max(scaled[chosen], kLeastNuclearPenalty);
       above /= 10) {
    completer.solve(above, 0.01);
  }
  CompletedSeries result = completer.finish(scaled[chosen]);
  result.low_rank *= unit;
  result.chosen = chosen;
  return result;
}

}  // namespace panelinfer
