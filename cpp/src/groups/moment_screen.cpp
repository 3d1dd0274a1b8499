#include "moment_screen.hpp"

#include <limits>

namespace panelinfer::membership {
namespace {

// Tables pay only while they stay in cache, and the bounds on rounding grow with the periods.
constexpr double kMostScreenCells = 2e5;
constexpr Index kMostScreenPeriods = 4096;
constexpr double kFloatRounding = std::numeric_limits<float>::epsilon();

double longest_gap(const Matrix& effects) {
  double longest = 0;
  for (Index g = 1; g < effects.cols(); ++g) {
    longest = std::max(longest, (effects.col(g) - effects.col(0)).norm());
  }
  return longest;
}

}  // namespace

bool MomentScreen::suits(const GroupModel& model) {
  for (Index k = 0; k < static_cast<Index>(model.covariates.size()); ++k) {
    if (!has_common_slopes(model, k)) return false;
  }
  const Matrix& effects = model.time_effects;
  const double gap = longest_gap(effects);
  return !model.unit_effects && model.autocorrelations.size() == 0 &&
         model.averaged_in.size() == 0 && effects.rows() <= kMostScreenPeriods &&
         static_cast<double>(effects.size() * effects.cols()) <= kMostScreenCells && gap > 1e-40 &&
         gap < 1e40;
}

MomentScreen::MomentScreen(const GroupModel& model, const Thresholds& thresholds)
    : model_(model),
      n_periods_(model.outcome.rows()),
      n_groups_(model.time_effects.cols()),
      n_rivals_(n_groups_ - 1),
      n_products_(n_rivals_ + (thresholds.qlr > 0 ? pair(n_rivals_, 0) : 0)),
      qlr_limit_(static_cast<float>(std::min(0.99 * thresholds.qlr, 1e30))),
      scale_(std::ldexp(0.5, -std::ilogb(longest_gap(model.time_effects)))),
      level_(scale_ * model.time_effects.col(0).norm()),
      origin_(scale_ * model.time_effects.col(0)),
      curves_(n_groups_ * n_periods_),
      gap_products_(n_groups_ * n_products_ * n_periods_),
      offsets_(n_groups_ * n_rivals_),
      outcome_(n_periods_),
      regressor_(n_periods_),
      series_(n_periods_),
      projections_(n_groups_, Floats::Zero()),
      sums_(n_rivals_),
      products_(n_products_),
      noises_(n_rivals_) {
  const double slack = static_cast<double>(n_periods_ + 12) * kFloatRounding;
  const double low = threshold_slope(thresholds.low, n_periods_);
  const double floor = 1e-11 * static_cast<double>(n_periods_);
  low_slope_ = static_cast<float>(low - slack * std::abs(low) - floor);
  high_slope_ =
      static_cast<float>(threshold_slope(thresholds.high, n_periods_) * (1 + slack) + floor);

  const Matrix& effects = model.time_effects;
  for (Index g = 0; g < n_groups_; ++g) {
    const auto gap = [&](Index t, Index j) {
      return scale_ * (effects(t, j + (j >= g)) - effects(t, g));
    };
    for (Index i = 0; i < n_rivals_; ++i) {
      double offset = 0;
      for (Index t = 0; t < n_periods_; ++t) {
        const double curve = scale_ * (effects(t, g) - effects(t, 0));
        curves_[g * n_periods_ + t] = static_cast<float>(curve);
        offset += curve * gap(t, i);
        for (Index j = n_products_ > n_rivals_ ? 0 : i; j <= i; ++j) {
          gap_products_[(g * n_products_ + packed(n_rivals_, i, j)) * n_periods_ + t] =
              static_cast<float>(gap(t, i) * gap(t, j));
        }
      }
      offsets_[g * n_rivals_ + i] = static_cast<float>(offset);
    }
  }
}

void MomentScreen::load(const Batch& batch) {
  const Index n_periods = n_periods_;
  const double scale = scale_, *origin = origin_.data();
  Lanes* outcome = outcome_.data();
  Floats* series = series_.data();
  first_ = batch.units[0];
  const StridedView& y = model_.outcome;
  const bool in_place = model_.covariates.empty() && y.colStride() == 1 && batch.is_full_run();
  if (!in_place) read_lanes(y, batch, outcome);
  Lanes level = Lanes::Constant(level_);
  if (!model_.covariates.empty()) level += scale * lane_squares(outcome, n_periods).sqrt();
  for (Index k = 0; k < static_cast<Index>(model_.covariates.size()); ++k) {
    read_lanes(model_.covariates[k], batch, regressor_.data());
    subtract_covariate(model_, k, 0, regressor_.data(), outcome);
  }
  const double* cells = in_place ? y.data() + first_ : outcome->data();
  const Index step = in_place ? y.rowStride() : kLanes;
  Floats squares = Floats::Zero();
  for (Index t = 0; t < n_periods; ++t) {
    const Lanes centred = Lanes::Map(cells + t * step) * scale - origin[t];
    for (Index lane = 0; lane < kLanes; ++lane) series[t][lane] = static_cast<float>(centred[lane]);
    squares += series[t].square();
  }
  weighted_lane_sums(
      series, n_periods, [](auto&, Index) {}, curves_.data() + n_periods, n_periods, n_rivals_,
      projections_.data() + 1);

  // No residual is longer than `reach`, nor any gap than 2. The second term covers what the exact
  // moments themselves put down to rounding.
  const auto n = static_cast<double>(n_periods);
  const Floats reach = squares.sqrt() + 1;
  const auto own_error = static_cast<float>((n + 8 + 3 * std::sqrt(n)) * kFloatRounding);
  const auto data_error = static_cast<float>(10 * std::sqrt(n * kSquaredRounding));
  doubt_ = reach * (own_error + data_error * (reach + level.cast<float>()));
  in_range_ = negative_lanes<float>(doubt_ - 1);
}

Verdicts MomentScreen::decide(Index group, unsigned kept) {
  const Index n_periods = n_periods_, n_rivals = n_rivals_;
  const float* curve = &curves_[group * n_periods];
  const auto squared_residual = [curve](auto& value, Index t) {
    value -= curve[t];
    value *= value;
  };
  prefetch_lanes(model_.outcome, first_ + 2 * kLanes, static_cast<int>(group),
                 static_cast<int>(n_groups_));
  weighted_lane_sums(series_.data(), n_periods, squared_residual,
                     &gap_products_[group * n_products_ * n_periods], n_periods, n_products_,
                     products_.data());

  const Floats doubt = doubt_, own = projections_[group];
  const float low_slope = low_slope_, high_slope = high_slope_;
  Floats over_low = Floats::Constant(-1), over_high = over_low;
  for (Index j = 0; j < n_rivals; ++j) {
    const Floats sum = projections_[j + (j >= group)] - own - offsets_[group * n_rivals + j];
    const Floats most = sum + doubt, least = sum - doubt;
    over_low = over_low.max(most * most.abs() - low_slope * products_[j]);
    over_high = over_high.max(least * least.abs() - high_slope * products_[j]);
    sums_[j] = sum;
  }
  kept |= in_range_ & negative_lanes(over_low);
  unsigned open = kAllLanes & ~(kept | (in_range_ & negative_lanes<float>(-over_high)));
  if (open && n_products_ > n_rivals) kept |= open & in_range_ & qlr_passes();
  return {kept, open & ~kept};
}

// The statistic rises with the sums and falls with the covariance. An error E in that has
// |E_ij| <= √(e_i e_j), so taking n_rivals · e off the diagonal errs on the safe side.
unsigned MomentScreen::qlr_passes() {
  const Index n_rivals = n_rivals_;
  const float share = 1 / static_cast<float>(n_periods_), size = static_cast<float>(n_rivals);
  const auto relative = static_cast<float>(1e-4 + 2 * kFloatRounding * (n_periods_ + 12.0));
  const Floats doubt = doubt_, absolute = 8e4F * share * doubt.square();
  Floats *sums = sums_.data(), *covariances = products_.data();
  for (Index i = n_rivals; i--;) {
    const Floats mean = share * sums[i];
    for (Index j = 0; j < i; ++j) covariances[n_rivals + pair(i, j)] -= mean * sums[j];
    noises_[i] = absolute;
    covariances[i] -= mean * sums[i] + size * (relative * covariances[i] + absolute);
    sums[i] += doubt;
  }
  return qlr_bound_.below(qlr_limit_, n_rivals, sums, covariances, noises_.data(), Floats::Zero());
}

}  // namespace panelinfer::membership
