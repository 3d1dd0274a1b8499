#include "moment_block.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace panelinfer {
namespace {

// The square of the relative rounding error allowed for in a residual.
constexpr double kSquaredRounding = 4e-15 * 4e-15;

}  // namespace

MomentBlock::MomentBlock(const GroupModel& model)
    : model_(model),
      n_periods_(model.outcome.rows()),
      n_groups_(model.time_effects.cols()),
      n_rivals_(n_groups_ - 1),
      regressors_(model.covariates.size()),
      energies_(n_groups_),
      moments_(n_rivals_ * n_periods_),
      sums_(n_rivals_),
      squares_(n_rivals_),
      noises_(n_rivals_),
      work_(3 * n_rivals_),
      scratch_(std::max(n_rivals_, n_periods_)) {
  if (model.jackknife) {
    version_weights_ = n_periods_ % 2 ? std::vector{2.0, -0.5, -0.5} : std::vector{2.0, -1.0};
  }
  residuals_.resize(version_weights_.size() * n_groups_ * n_periods_);
}

EIGEN_ALWAYS_INLINE MomentBlock::Lanes MomentBlock::read(const StridedView& x, Index period) const {
  const Index step = x.colStride();
  const double* start = x.data() + period * x.rowStride() + first_ * step;
  if (step == 1 && count_ == kLanes) {
    // There are more rows than a processor will follow unprompted.
    if (first_ + 3 * kLanes <= x.cols()) {
      for (Index i = 0; i < kLanes; i += 8) Eigen::internal::prefetch(start + 2 * kLanes + i);
    }
    return Eigen::Map<const Lanes>(start);
  }
  Lanes values;  // spare lanes repeat the last unit
  for (Index lane = 0; lane < kLanes; ++lane)
    values[lane] = start[std::min(lane, count_ - 1) * step];
  return values;
}

void MomentBlock::load(Index first, Index count) {
  first_ = first;
  count_ = count;
  find_residuals();
  find_energies();
  Lanes total = magnitude_;
  for (const Lanes& energy : energies_) total += energy;
  if (!(total.sum() < 1e100 && total.minCoeff() > 1e-100)) rescale();
  if (model_.unit_effects) remove_means();
}

void MomentBlock::find_residuals() {
  const auto n_covariates = static_cast<Index>(regressors_.size());
  Lanes magnitude = Lanes::Zero();
  for (Index t = 0; t < n_periods_; ++t) {
    const Lanes outcome = read(model_.outcome, t);
    magnitude += outcome.square();
    for (Index k = 0; k < n_covariates; ++k) regressors_[k] = read(model_.covariates[k], t);
    for (Index g = 0; g < n_groups_; ++g) {
      Lanes residual = outcome - model_.time_effects(t, g);
      for (Index k = 0; k < n_covariates; ++k) {
        residual -= model_.slopes(t * n_covariates + k, g) * regressors_[k];
      }
      residuals(g)[t] = residual;
    }
  }
  magnitude_ = magnitude;
}

void MomentBlock::find_energies() {
  for (Index g = 0; g < n_groups_; ++g) {
    const Lanes* residual = residuals(g);
    Lanes energy = Lanes::Zero();
    for (Index t = 0; t < n_periods_; ++t) energy += residual[t].square();
    energies_[g] = energy;
  }
}

// D does not depend on the scale, but the fourth powers behind it could overflow or vanish.
void MomentBlock::rescale() {
  Lanes scale = Lanes::Constant(1e-300);
  for (Index t = 0; t < n_periods_; ++t) scale = scale.max(read(model_.outcome, t).abs());
  for (Index i = 0; i < n_groups_ * n_periods_; ++i) {
    require(residuals_[i].allFinite(), "the residuals must be finite");
    scale = scale.max(residuals_[i].abs());
  }
  for (double& entry : scale) entry = std::ldexp(1.0, -std::ilogb(entry));
  for (Index i = 0; i < n_groups_ * n_periods_; ++i) residuals_[i] *= scale;
  magnitude_.setZero();
  for (Index t = 0; t < n_periods_; ++t) magnitude_ += (read(model_.outcome, t) * scale).square();
  find_energies();
}

void MomentBlock::remove_means() {
  const auto demean = [](const Lanes* from, Index size, Lanes* to) {
    Lanes mean = Lanes::Zero();
    for (Index t = 0; t < size; ++t) mean += from[t];
    mean /= static_cast<double>(size);
    for (Index t = 0; t < size; ++t) to[t] = from[t] - mean;
  };
  for (Index g = 0; g < n_groups_; ++g) {
    magnitude_ += energies_[g];  // the levels go, but the digits they took stay lost
    demean(residuals(g), n_periods_, residuals(g));
    for (Index version = 1; version < static_cast<Index>(version_weights_.size()); ++version) {
      const Index half = n_periods_ / 2 + version - 1;
      demean(residuals(g), half, residuals(g, version));
      demean(residuals(g) + half, n_periods_ - half, residuals(g, version) + half);
    }
  }
  find_energies();
}

EIGEN_ALWAYS_INLINE MomentBlock::Lanes MomentBlock::noise(Index group, Index rival) const {
  const Lanes energy = energies_[group] + energies_[rival];
  return kSquaredRounding * (magnitude_ + energy) * energy + 1e-290;
}

void MomentBlock::set_group(Index group) {
  for (Index j = 0; j < n_rivals_; ++j) {
    const Index rival = j + (j >= group), n_periods = n_periods_;
    const Lanes *own = residuals(group), *other = residuals(rival);
    Lanes* series = moment(j);
    Lanes sum = Lanes::Zero(), squares = Lanes::Zero();
    const auto record = [&](Index t, const Lanes& value) {
      series[t] = value;
      sum += value;
      squares += value.square();
    };
    if (version_weights_.size() == 1) {
      for (Index t = 0; t < n_periods; ++t) record(t, own[t] * (own[t] - other[t]));
    } else {
      for (Index t = 0; t < n_periods; ++t) {
        Lanes value = Lanes::Zero();
        Index at = t;
        for (const double weight : version_weights_) {
          value += weight * own[at] * (own[at] - other[at]);
          at += n_groups_ * n_periods;
        }
        record(t, value);
      }
    }
    sums_[j] = sum;
    squares_[j] = squares;
    noises_[j] = noise(group, rival);
  }
}

// With s the sum and q the sum of squares, D > c just when s|s| > q c|c| / (1 + c² / T).
void MomentBlock::compare(double low, double high, Lanes& over_low, Lanes& over_high) const {
  const auto n = static_cast<double>(n_periods_);
  const auto slope = [&](double c) { return c * std::abs(c) / (1 + c * c / n); };
  const double low_slope = slope(low) - 1e-12 * n, high_slope = slope(high) + 1e-12 * n;
  over_low = over_high = Lanes::Constant(-std::numeric_limits<double>::infinity());
  for (Index j = 0; j < n_rivals_; ++j) {
    const Lanes signed_square = sums_[j] * sums_[j].abs(), doubt = 2 * n * noises_[j];
    over_low = over_low.max(signed_square - low_slope * squares_[j] + doubt);
    over_high = over_high.max(signed_square - high_slope * squares_[j] - doubt);
  }
}

void MomentBlock::find_covariances() {
  covariances_.resize(n_rivals_ * n_groups_ / 2);
  const double share = 1 / static_cast<double>(n_periods_);
  Lanes* totals = work_.data();
  for (Index i = 0; i < n_rivals_; ++i) {
    Lanes* series = moment(i);
    Lanes squares = squares_[i];
    totals[i] = sums_[i];
    // Where the mean dwarfs the spread, subtract it first rather than lose the digits.
    const Lanes spare = 0.9999 * squares - share * totals[i].square();
    if (spare.minCoeff() < 0) {
      const Lanes shift = (spare < 0).select(share * totals[i], 0);
      squares = totals[i] = Lanes::Zero();
      for (Index t = 0; t < n_periods_; ++t) {
        series[t] -= shift;
        totals[i] += series[t];
        squares += series[t].square();
      }
    }
    covariance(i, i) = squares - share * totals[i].square();
    for (Index j = 0; j < i; ++j) {
      const Lanes* other = moment(j);
      Lanes products = Lanes::Zero();
      for (Index t = 0; t < n_periods_; ++t) products += series[t] * other[t];
      covariance(i, j) = products - share * totals[i] * totals[j];
    }
  }
}

// With the covariance factored as L P L', the statistic is the least sum of e² / P over all e with
// L e >= the sums. Forward substitution gives one such e, and another if it takes no negative step.
MomentBlock::Lanes MomentBlock::qlr_bound(const Lanes& ridge, Lanes& determinant) {
  factors_.resize(covariances_.size());
  Lanes *free_steps = work_.data(), *positive_steps = free_steps + n_rivals_;
  Lanes* row = positive_steps + n_rivals_;
  Lanes free_total = Lanes::Zero(), positive_total = Lanes::Zero(), safety = Lanes::Ones();
  Lanes inverse_determinant = Lanes::Ones();
  for (Index i = 0; i < n_rivals_; ++i) {
    Lanes pivot = covariance(i, i) * (1 + ridge), free = sums_[i], positive = sums_[i];
    for (Index j = 0; j < i; ++j) {
      row[j] = covariance(i, j);
      for (Index k = 0; k < j; ++k) row[j] -= row[k] * factor(j, k);
      factor(i, j) = row[j] * factor(j, j);
      pivot -= row[j] * factor(i, j);
      free -= factor(i, j) * free_steps[j];
      positive -= factor(i, j) * positive_steps[j];
    }
    const Lanes least = 1e-6 * covariance(i, i).abs() + noises_[i];
    safety = safety.min(pivot - least).min(covariance(i, i) - noises_[i]);
    factor(i, i) = pivot.max(least).inverse();
    inverse_determinant *= covariance(i, i) * factor(i, i);
    free_steps[i] = free;
    positive_steps[i] = positive.max(0.0);
    free_total += free.square() * factor(i, i);
    positive_total += positive_steps[i].square() * factor(i, i);
  }
  determinant = inverse_determinant.inverse();
  Lanes bound = free_total.min(positive_total);
  if (!(safety.minCoeff() > 0)) bound = (safety > 0).select(bound, std::nan(""));
  return bound;
}

double MomentBlock::studentised(double sum, double centred_squares, double noise) const {
  if (centred_squares > noise) return sum / std::sqrt(centred_squares);
  if (sum * sum <= static_cast<double>(n_periods_) * noise) return 0;
  return std::copysign(std::numeric_limits<double>::infinity(), sum);
}

void MomentBlock::studentise(Index lane, Vector& statistics, Matrix& corr) {
  for (Index i = 0; i < n_rivals_; ++i) {
    const double squares = covariance(i, i)[lane], noise = noises_[i][lane], sum = sums_[i][lane];
    scratch_[i] = squares > noise ? 1 / std::sqrt(squares) : 0;
    statistics[i] = squares > noise ? sum * scratch_[i] : studentised(sum, squares, noise);
    for (Index j = 0; j < i; ++j) {
      corr(i, j) = corr(j, i) =
          std::clamp(covariance(i, j)[lane] * scratch_[i] * scratch_[j], -1.0, 1.0);
    }
    corr(i, i) = 1;
  }
}

double MomentBlock::margin(Index lane, Index own) {
  auto series = scratch_.head(n_periods_).array();
  double largest = -std::numeric_limits<double>::infinity();
  for (Index rival = 0; rival < n_groups_; ++rival) {
    if (rival == own) continue;
    series.setZero();
    for (Index version = 0; version < static_cast<Index>(version_weights_.size()); ++version) {
      const Lanes *near = residuals(own, version), *far = residuals(rival, version);
      for (Index t = 0; t < n_periods_; ++t) {
        const double a = near[t][lane], b = far[t][lane];
        series[t] += version_weights_[version] * (a - b) * (a + b);
      }
    }
    const double sum = series.sum(), mean = sum / static_cast<double>(n_periods_);
    const double squares = (series - mean).square().sum();
    largest = std::max(largest, studentised(sum, squares, noise(own, rival)[lane]));
  }
  return largest;
}

}  // namespace panelinfer
