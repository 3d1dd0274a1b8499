#include "moment_block.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace panelinfer {
namespace {

// The square of the relative rounding error allowed for in a residual.
constexpr double kSquaredRounding = 4e-15 * 4e-15;
// Tables of gaps pay only while they stay in cache.
constexpr double kMaxGapCells = 1e5;

EIGEN_ALWAYS_INLINE MomentBlock::Lanes lane_products(const MomentBlock::Lanes* first,
                                                     const MomentBlock::Lanes* second, Index size) {
  MomentBlock::Lanes sum = MomentBlock::Lanes::Zero();
  for (Index t = 0; t < size; ++t) sum += first[t] * second[t];
  return sum;
}

EIGEN_ALWAYS_INLINE MomentBlock::Lanes lane_squares(const MomentBlock::Lanes* series, Index size) {
  return lane_products(series, series, size);
}

/// sums[k] = the sum over t of weights(t, k) · series[t], or of its square, for each k from
/// `first`. Up to three sums share a pass, which is as many as the vector registers hold.
template <bool kSquared, int kWidth = 3>
void weighted_lane_sums(const MomentBlock::Lanes* series, const MatrixView& weights,
                        MomentBlock::Lanes* sums, Index first = 0) {
  constexpr int kPacket = MomentBlock::kLanes / 4;
  using Packet = Eigen::Array<double, kPacket, 1>;
  const Index n_periods = weights.rows(), step = weights.outerStride();
  for (; first + kWidth <= weights.cols(); first += kWidth) {
    Packet totals[kWidth][4];
    for (auto& row : totals) {
      for (Packet& total : row) total.setZero();
    }
    const double* weight = weights.col(first).data();
    for (Index t = 0; t < n_periods; ++t) {
      for (int part = 0; part < 4; ++part) {
        Packet value = series[t].template segment<kPacket>(part * kPacket);
        if (kSquared) value *= value;
        for (int k = 0; k < kWidth; ++k) totals[k][part] += weight[k * step + t] * value;
      }
    }
    for (int k = 0; k < kWidth; ++k) {
      for (int part = 0; part < 4; ++part) {
        sums[first + k].template segment<kPacket>(part * kPacket) = totals[k][part];
      }
    }
  }
  if constexpr (kWidth > 1) weighted_lane_sums<kSquared, kWidth - 1>(series, weights, sums, first);
}

}  // namespace

MomentBlock::MomentBlock(const GroupModel& model)
    : model_(model),
      n_periods_(model.outcome.rows()),
      n_groups_(model.time_effects.cols()),
      n_rivals_(n_groups_ - 1),
      outcome_(n_periods_),
      energies_(n_groups_),
      shares_(n_groups_, Lanes::Ones()),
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
  const auto n_covariates = static_cast<Index>(model.covariates.size());
  for (Index k = 0; k < n_covariates; ++k) {
    bool is_common = true;
    for (Index row = k; row < model.slopes.rows(); row += n_covariates) {
      is_common = is_common && (model.slopes.row(row).array() == model.slopes(row, 0)).all();
    }
    (is_common ? common_covariates_ : grouped_covariates_).push_back(k);
  }
  const double gap_cells = std::pow(n_groups_, 3) * static_cast<double>(n_periods_);
  const bool differ_by_unit = !grouped_covariates_.empty() || model.autocorrelations.size() > 0 ||
                              model.averaged_in.size() > 0;
  if (differ_by_unit || model.jackknife || gap_cells > kMaxGapCells) return;
  gap_products_.resize(n_groups_);
  gaps_.resize(2 * n_periods_, n_groups_ * n_rivals_);
  for (group_ = 0; group_ < n_groups_; ++group_) {
    for (Index j = 0; j < n_rivals_; ++j) {
      auto column = gaps_.col(group_ * n_rivals_ + j).array();
      auto gap = column.head(n_periods_);
      gap = model.time_effects.col(rival(j)) - model.time_effects.col(group_);
      if (model.unit_effects) gap -= gap.mean();
      column.tail(n_periods_) = gap.square();
    }
  }
}

void MomentBlock::read(const StridedView& x, Lanes* series) const {
  const Index unit_step = x.colStride(), period_step = x.rowStride(), n_periods = n_periods_;
  const double* start = x.data() + first_ * unit_step;
  // The next block is fetched while this one is worked on.
  const Index ahead = first_ + 2 * kLanes <= x.cols() ? kLanes * unit_step : 0;
  if (unit_step == 1 && count_ == kLanes) {
    for (Index t = 0; t < n_periods; ++t, start += period_step) {
      series[t] = Eigen::Map<const Lanes>(start);
      for (Index lane = 7; lane < kLanes; lane += 8)
        Eigen::internal::prefetch(start + ahead + lane);
    }
    return;
  }
  for (Index lane = 0; lane < kLanes; lane += 2) {  // spare lanes repeat the last unit
    const double* even = start + std::min(lane, count_ - 1) * unit_step;
    const double* odd = start + std::min(lane + 1, count_ - 1) * unit_step;
    for (Index t = 0; t < n_periods; t += 8) {
      Eigen::internal::prefetch(even + ahead + t * period_step);
      Eigen::internal::prefetch(odd + ahead + t * period_step);
    }
    for (Index t = 0; t < n_periods; ++t) {
      series[t].segment<2>(lane) = Eigen::Array2d(even[t * period_step], odd[t * period_step]);
    }
  }
}

void MomentBlock::load(Index first, Index count) {
  first_ = first;
  count_ = count;
  find_residuals();
  Lanes total = magnitude_;
  for (const Lanes& energy : energies_) total += energy;
  const bool is_in_range = total.sum() < 1e100 && total.minCoeff() > 1e-100;
  has_shared_gaps_ = is_in_range && gaps_.size() > 0;
  scale_ = is_in_range ? Lanes::Ones().eval() : rescale();
  if (model_.averaged_in.size() > 0) leave_out();
  if (model_.autocorrelations.size() > 0) quasi_difference();
  if (model_.unit_effects) remove_means();
}

void MomentBlock::find_residuals() {
  const Index n_periods = n_periods_, n_covariates = model_.slopes.rows() / n_periods;
  Lanes *outcome = outcome_.data(), *regressor = moments_.data();
  read(model_.outcome, outcome);
  magnitude_ = lane_squares(outcome, n_periods);
  const auto subtract = [&](Index k, Index group, Lanes* series) {
    const double* slopes = model_.slopes.col(group).data() + k;
    for (Index t = 0; t < n_periods; ++t) series[t] -= slopes[t * n_covariates] * regressor[t];
  };
  for (const Index k : common_covariates_) {
    read(model_.covariates[k], regressor);
    subtract(k, 0, outcome);
  }
  for (Index g = 0; g < n_groups_; ++g) {
    const double* effects = model_.time_effects.col(g).data();
    Lanes* series = residuals(g);
    Lanes energy = Lanes::Zero();
    for (Index t = 0; t < n_periods; ++t) {
      const Lanes residual = outcome[t] - effects[t];
      series[t] = residual;
      energy += residual.square();
    }
    energies_[g] = energy;
  }
  for (const Index k : grouped_covariates_) {
    read(model_.covariates[k], regressor);
    for (Index g = 0; g < n_groups_; ++g) subtract(k, g, residuals(g));
  }
  if (!grouped_covariates_.empty()) find_energies();
}

void MomentBlock::find_energies() {
  for (Index g = 0; g < n_groups_; ++g) energies_[g] = lane_squares(residuals(g), n_periods_);
}

// D does not depend on the scale, but the fourth powers behind it could overflow or vanish.
MomentBlock::Lanes MomentBlock::rescale() {
  read(model_.outcome, outcome_.data());
  Lanes scale = Lanes::Constant(1e-300);
  for (const Lanes& outcome : outcome_) scale = scale.max(outcome.abs());
  for (Index i = 0; i < n_groups_ * n_periods_; ++i) {
    require(residuals_[i].allFinite(), "the residuals must be finite");
    scale = scale.max(residuals_[i].abs());
  }
  for (double& entry : scale) entry = std::ldexp(1.0, -std::ilogb(entry));
  for (Lanes& outcome : outcome_) outcome *= scale;
  for (Index i = 0; i < n_groups_ * n_periods_; ++i) residuals_[i] *= scale;
  magnitude_ = lane_squares(outcome_.data(), n_periods_);
  find_energies();
  return scale;
}

// Takes each unit out of its group's mean, unless it is alone there.
void MomentBlock::leave_out() {
  Lanes own;
  for (Index lane = 0; lane < kLanes; ++lane) {
    own[lane] = static_cast<double>(model_.averaged_in[first_ + std::min(lane, count_ - 1)]);
  }
  for (Index g = 0; g < n_groups_; ++g) {
    const double size = model_.group_sizes[g], share = size > 1 ? 1 - 1 / size : 1;
    const Lanes is_member = 1 - (own - static_cast<double>(g)).abs().min(1.0);
    shares_[g] = is_member * share + (1 - is_member) * (size / (size + 1));
    const Lanes stretch = 1 + is_member * (1 / share - 1);
    for (Index t = 0; t < n_periods_; ++t) residuals(g)[t] *= stretch;
    energies_[g] *= stretch.square();
  }
}

void MomentBlock::quasi_difference() {
  Lanes rho;
  for (Index lane = 0; lane < kLanes; ++lane) {
    rho[lane] = model_.autocorrelations[first_ + std::min(lane, count_ - 1)];
  }
  const Lanes first_scale = (1 - rho.square()).sqrt();
  if (model_.unit_effects) first_loading_ = first_scale / (1 - rho);
  for (Index g = 0; g < n_groups_; ++g) {
    magnitude_ += energies_[g];  // differences keep the rounding errors of their terms
    Lanes* series = residuals(g);
    for (Index t = n_periods_ - 1; t > 0; --t) series[t] -= rho * series[t - 1];
    series[0] *= first_scale;
  }
  find_energies();
}

void MomentBlock::remove_means() {
  const auto demean = [](const Lanes* from, Index size, const Lanes& first_loading, Lanes* to) {
    Lanes mean = first_loading * from[0];
    for (Index t = 1; t < size; ++t) mean += from[t];
    mean /= first_loading.square() + static_cast<double>(size - 1);
    to[0] = from[0] - first_loading * mean;
    for (Index t = 1; t < size; ++t) to[t] = from[t] - mean;
  };
  for (Index g = 0; g < n_groups_; ++g) {
    magnitude_ += energies_[g];  // the levels go, but the digits they took stay lost
    demean(residuals(g), n_periods_, first_loading_, residuals(g));
    for (Index version = 1; version < static_cast<Index>(version_weights_.size()); ++version) {
      const Index half = n_periods_ / 2 + version - 1;
      demean(residuals(g), half, first_loading_, residuals(g, version));
      demean(residuals(g) + half, n_periods_ - half, Lanes::Ones(), residuals(g, version) + half);
    }
  }
  find_energies();
}

EIGEN_ALWAYS_INLINE MomentBlock::Lanes MomentBlock::noise(Index group, Index other) const {
  const Lanes energy = energies_[group] + energies_[other];
  return kSquaredRounding * (magnitude_ + energy) * energy + 1e-290;
}

void MomentBlock::set_group(Index group) {
  group_ = group;
  for (Index j = 0; j < n_rivals_; ++j) noises_[j] = noise(group, rival(j));
  if (!has_shared_gaps_) return form_series();

  // The gap m_h - m_g is the same for every unit, so each sum is one product a period.
  weighted_lane_sums<false>(residuals(group), shared_gaps(), sums_.data());
  const auto squared_gaps = gaps_.block(n_periods_, group * n_rivals_, n_periods_, n_rivals_);
  weighted_lane_sums<true>(residuals(group), squared_gaps, squares_.data());
}

void MomentBlock::form_series() {
  const Index n_periods = n_periods_, version_step = n_groups_ * n_periods;
  const Lanes share = shares_[group_];
  for (Index j = 0; j < n_rivals_; ++j) {
    const Lanes *own = residuals(group_), *other = residuals(rival(j));
    Lanes* series = moment(j);
    Lanes sum = Lanes::Zero(), squares = Lanes::Zero();
    const auto record = [&](Index t, const Lanes& value) {
      series[t] = value;
      sum += value;
      squares += value.square();
    };
    if (version_weights_.size() == 1) {
      for (Index t = 0; t < n_periods; ++t) record(t, own[t] * (share * own[t] - other[t]));
    } else {
      for (Index t = 0; t < n_periods; ++t) {
        Lanes value = Lanes::Zero();
        Index at = t;
        for (const double weight : version_weights_) {
          value += weight * own[at] * (share * own[at] - other[at]);
          at += version_step;
        }
        record(t, value);
      }
    }
    sums_[j] = sum;
    squares_[j] = squares;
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

void MomentBlock::find_covariances(bool with_pairs) {
  const Index n_paired = with_pairs ? n_rivals_ : 0;
  covariances_.resize(n_rivals_ + pair(n_paired, 0));
  const Index n_periods = n_periods_;
  const double share = 1 / static_cast<double>(n_periods);
  Lanes spare = Lanes::Ones();
  for (Index i = 0; i < n_rivals_; ++i) {
    covariance(i, i) = squares_[i] - share * sums_[i].square();
    spare = spare.min(covariance(i, i) - 1e-4 * squares_[i]);
  }
  // Where a mean dwarfs its spread, subtract it first rather than lose the digits.
  const bool centres = spare.minCoeff() < 0;
  if (centres) {
    if (has_shared_gaps_) form_series();
    for (Index i = 0; i < n_rivals_; ++i) {
      Lanes* series = moment(i);
      for (Index t = 0; t < n_periods; ++t) series[t] -= share * sums_[i];
      covariance(i, i) = lane_squares(series, n_periods);
    }
  }
  const bool uses_gaps = has_shared_gaps_ && !centres;
  if (uses_gaps && n_paired > 1) {
    Matrix& products = gap_products_[group_];
    if (products.size() == 0) find_gap_products(products);
    weighted_lane_sums<true>(residuals(group_), products, &covariances_[n_rivals_]);
  }
  for (Index i = 0; i < n_paired; ++i) {
    for (Index j = 0; j < i; ++j) {
      if (!uses_gaps) covariance(i, j) = lane_products(moment(i), moment(j), n_periods);
      if (!centres) covariance(i, j) -= share * sums_[i] * sums_[j];
    }
  }
}

void MomentBlock::find_gap_products(Matrix& products) const {
  const MatrixView gaps = shared_gaps();
  products.resize(n_periods_, n_rivals_ * (n_rivals_ - 1) / 2);
  for (Index i = 0; i < n_rivals_; ++i) {
    for (Index j = 0; j < i; ++j) products.col(pair(i, j)) = gaps.col(i).cwiseProduct(gaps.col(j));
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
    if (corr.size() == 0) continue;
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
  for (Index other = 0; other < n_groups_; ++other) {
    if (other == own) continue;
    series.setZero();
    for (Index version = 0; version < static_cast<Index>(version_weights_.size()); ++version) {
      const Lanes *near = residuals(own, version), *far = residuals(other, version);
      for (Index t = 0; t < n_periods_; ++t) {
        const double a = near[t][lane], b = far[t][lane];
        series[t] += version_weights_[version] * (a - b) * (a + b);
      }
    }
    const double sum = series.sum(), mean = sum / static_cast<double>(n_periods_);
    const double squares = (series - mean).square().sum();
    largest = std::max(largest, studentised(sum, squares, noise(own, other)[lane]));
  }
  return largest;
}

void MomentBlock::find_autocorrelations(const IndexView& own, Eigen::Ref<Matrix> answers) {
  for (Index g = 0; g < n_groups_; ++g) {
    work_[g] = lane_products(residuals(g), residuals(g) + 1, n_periods_ - 1);
  }
  for (Index lane = 0; lane < count_; ++lane) {
    const double energy = energies_[own[lane]][lane];
    const bool varies = energy > kSquaredRounding * magnitude_[lane];
    answers(lane, 0) = varies ? work_[own[lane]][lane] / energy : 0;
    answers(lane, 1) = varies ? std::sqrt(energy) / scale_[lane] : 0;
  }
}

}  // namespace panelinfer
