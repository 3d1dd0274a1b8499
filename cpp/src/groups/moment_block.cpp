#include "moment_block.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace panelinfer::membership {
namespace {

// Tables of gaps pay only while they stay in cache.
constexpr double kMaxGapCells = 1e5;

/// The sums over time of `series`, or of its square, against each column of `weights`.
template <bool kSquared>
void gap_sums(const Lanes* series, const MatrixView& weights, Lanes* sums) {
  const auto change = []([[maybe_unused]] auto& value, Index) {
    if constexpr (kSquared) value *= value;
  };
  weighted_lane_sums(series, weights.rows(), change, weights.data(), weights.outerStride(),
                     weights.cols(), sums);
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
      work_(n_groups_),
      scratch_(n_periods_) {
  if (model.jackknife) {
    version_weights_ = n_periods_ % 2 ? std::vector{2.0, -0.5, -0.5} : std::vector{2.0, -1.0};
  }
  residuals_.resize(version_weights_.size() * n_groups_ * n_periods_);
  const auto n_covariates = static_cast<Index>(model.covariates.size());
  for (Index k = 0; k < n_covariates; ++k) {
    (has_common_slopes(model, k) ? common_covariates_ : grouped_covariates_).push_back(k);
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

void MomentBlock::load(const Batch& batch) {
  batch_ = batch;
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
  const Index n_periods = n_periods_;
  Lanes *outcome = outcome_.data(), *regressor = moments_.data();
  read_lanes(model_.outcome, batch_, outcome);
  magnitude_ = lane_squares(outcome, n_periods);
  for (const Index k : common_covariates_) {
    read_lanes(model_.covariates[k], batch_, regressor);
    subtract_covariate(model_, k, 0, regressor, outcome);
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
    read_lanes(model_.covariates[k], batch_, regressor);
    for (Index g = 0; g < n_groups_; ++g) subtract_covariate(model_, k, g, regressor, residuals(g));
  }
  if (!grouped_covariates_.empty()) find_energies();
}

void MomentBlock::find_energies() {
  for (Index g = 0; g < n_groups_; ++g) energies_[g] = lane_squares(residuals(g), n_periods_);
}

// D does not depend on the scale, but the fourth powers behind it could overflow or vanish.
Lanes MomentBlock::rescale() {
  read_lanes(model_.outcome, batch_, outcome_.data());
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
    own[lane] = static_cast<double>(model_.averaged_in[batch_.unit(lane)]);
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
    rho[lane] = model_.autocorrelations[batch_.unit(lane)];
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

EIGEN_ALWAYS_INLINE Lanes MomentBlock::noise(Index group, Index other) const {
  const Lanes energy = energies_[group] + energies_[other];
  return kSquaredRounding * (magnitude_ + energy) * energy + 1e-290;
}

void MomentBlock::set_group(Index group) {
  group_ = group;
  if (batch_.is_full_run()) {
    const int part = static_cast<int>(group), n_parts = static_cast<int>(n_groups_);
    prefetch_lanes(model_.outcome, batch_.units[0] + kLanes, part, n_parts);
    for (const StridedView& x : model_.covariates) {
      prefetch_lanes(x, batch_.units[0] + kLanes, part, n_parts);
    }
  }
  for (Index j = 0; j < n_rivals_; ++j) noises_[j] = noise(group, rival(j));
  if (!has_shared_gaps_) return form_series();

  // The gap m_h - m_g is the same for every unit, so each sum is one product a period.
  gap_sums<false>(residuals(group), shared_gaps(), sums_.data());
  const auto squared_gaps = gaps_.block(n_periods_, group * n_rivals_, n_periods_, n_rivals_);
  gap_sums<true>(residuals(group), squared_gaps, squares_.data());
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

void MomentBlock::compare(double low, double high, Lanes& over_low, Lanes& over_high) const {
  const auto n = static_cast<double>(n_periods_);
  const double low_slope = threshold_slope(low, n_periods_) - 1e-12 * n;
  const double high_slope = threshold_slope(high, n_periods_) + 1e-12 * n;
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
    for (Index i = 0; i < n_rivals_; ++i) {
      Lanes* series = moment(i);
      for (Index t = 0; has_shared_gaps_ && t < n_periods; ++t) {
        series[t] = residuals(group_)[t] * gaps_(t, group_ * n_rivals_ + i);
      }
      for (Index t = 0; t < n_periods; ++t) series[t] -= share * sums_[i];
      covariance(i, i) = lane_squares(series, n_periods);
    }
  }
  const bool uses_gaps = has_shared_gaps_ && !centres;
  if (uses_gaps && n_paired > 1) {
    Matrix& products = gap_products_[group_];
    if (products.size() == 0) find_gap_products(products);
    gap_sums<true>(residuals(group_), products, &covariances_[n_rivals_]);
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

double MomentBlock::studentised(double sum, double centred_squares, double noise) const {
  if (centred_squares > noise) return sum / std::sqrt(centred_squares);
  if (sum * sum <= static_cast<double>(n_periods_) * noise) return 0;
  return std::copysign(std::numeric_limits<double>::infinity(), sum);
}

void MomentBlock::studentise(std::vector<Lanes>& packed) const {
  packed.resize(covariances_.size());
  // The scales stand where each D will, until the pairs have had them.
  for (Index i = 0; i < n_rivals_; ++i) {
    packed[i] = covariances_[i].max(noises_[i]).rsqrt();
    if ((covariances_[i] - noises_[i]).minCoeff() <= 0) {
      packed[i] = (covariances_[i] > noises_[i]).select(packed[i], 0.0);
    }
    for (Index j = 0; j<i&& static_cast<Index>(packed.size())> n_rivals_; ++j) {
      const Index at = n_rivals_ + pair(i, j);
      packed[at] = (covariances_[at] * packed[i] * packed[j]).max(-1.0).min(1.0);
    }
  }
  for (Index i = 0; i < n_rivals_; ++i) {
    const bool all_vary = packed[i].minCoeff() > 0;
    packed[i] *= sums_[i];
    for (Index lane = 0; !all_vary && lane < kLanes; ++lane) {
      if (covariances_[i][lane] > noises_[i][lane]) continue;
      packed[i][lane] = studentised(sums_[i][lane], 0, noises_[i][lane]);
    }
  }
}

double MomentBlock::margin(Index lane, Index own) {
  auto series = scratch_.array();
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
  for (Index lane = 0; lane < batch_.count; ++lane) {
    const double energy = energies_[own[lane]][lane];
    const bool varies = energy > kSquaredRounding * magnitude_[lane];
    answers(lane, 0) = varies ? work_[own[lane]][lane] / energy : 0;
    answers(lane, 1) = varies ? std::sqrt(energy) / scale_[lane] : 0;
  }
}

}  // namespace panelinfer::membership
