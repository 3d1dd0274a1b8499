/// A few units of a panel side by side, one to a vector lane, and the sums that tests need of them.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <vector>

#include "linalg/simd.hpp"
#include "panelinfer/membership.hpp"

namespace panelinfer::membership {

#ifdef EIGEN_VECTORIZE_AVX
constexpr Index kLanes = 16;
#else
constexpr Index kLanes = 8;
#endif
constexpr unsigned kAllLanes = (1U << kLanes) - 1;
template <typename Scalar>
using LanesOf = Eigen::Array<Scalar, kLanes, 1>;
using Lanes = LanesOf<double>;

/// The square of the relative rounding error allowed for in a residual.
constexpr double kSquaredRounding = 4e-15 * 4e-15;

/// Up to kLanes units, in increasing order.
struct Batch {
  Index count = 0;
  std::array<Index, kLanes> units{};

  static Batch run(Index first, Index count) {
    Batch batch{count};
    for (Index lane = 0; lane < kLanes; ++lane) batch.units[lane] = first + lane;
    return batch;
  }

  /// Spare lanes repeat the last unit.
  Index unit(Index lane) const { return units[std::min(lane, count - 1)]; }
  bool is_full_run() const { return count == kLanes && units.back() - units[0] == kLanes - 1; }
  unsigned lanes() const { return kAllLanes >> (kLanes - count); }
};

inline void read_lanes(const StridedView& x, const Batch& batch, Lanes* series) {
  const Index n_periods = x.rows(), unit_step = x.colStride(), period_step = x.rowStride();
  if (unit_step == 1 && batch.is_full_run()) {
    const double* start = x.data() + batch.units[0];
    for (Index t = 0; t < n_periods; ++t) series[t] = Lanes::Map(start + t * period_step);
    return;
  }
  for (Index lane = 0; lane < kLanes; lane += 2) {
    const double* even = x.data() + batch.unit(lane) * unit_step;
    const double* odd = x.data() + batch.unit(lane + 1) * unit_step;
    for (Index t = 0; t < n_periods; ++t) {
      series[t].segment<2>(lane) = Eigen::Array2d(even[t * period_step], odd[t * period_step]);
    }
  }
}

/// Starts to fetch one of `n_parts` of the kLanes units from `first` on. Asked for all at once, the
/// memory would stall the arithmetic that it is meant to overlap.
EIGEN_ALWAYS_INLINE void prefetch_lanes(const StridedView& x, Index first, int part, int n_parts) {
  if (first + kLanes > x.cols()) return;
  const Index unit_step = x.colStride(), period_step = x.rowStride();
  const double* start = x.data() + first * unit_step;
  const auto prefetch = [](const double* at) {
    Eigen::internal::prefetch(at);
    std::atomic_signal_fence(std::memory_order_acquire);  // or GCC drops the loop as idle
  };
  if (unit_step == 1) {
    for (Index t = part; t < x.rows(); t += n_parts) {
      for (Index lane = 7; lane < kLanes; lane += 8) {
        prefetch(start + t * period_step + lane);
      }
    }
    return;
  }
  for (Index lane = part; lane < kLanes; lane += n_parts) {
    for (Index t = 0; t < x.rows(); t += 8) {
      prefetch(start + lane * unit_step + t * period_step);
    }
  }
}

/// A bit for each lane that is below zero.
template <typename Scalar>
EIGEN_ALWAYS_INLINE unsigned negative_lanes(const LanesOf<Scalar>& values) {
  Lanes wide;
  for (Index lane = 0; lane < kLanes; ++lane) wide[lane] = values[lane];
  unsigned mask = 0;
  for (Index lane = 0; lane < kLanes; lane += 4) {
    mask |= simd::greater_bits(simd::repeat_four(0), simd::load_four(&wide[lane])) << lane;
  }
  return mask;
}

template <typename Values>
EIGEN_ALWAYS_INLINE Values lane_products(const Values* first, const Values* second, Index size) {
  Values sum = Values::Zero();
  for (Index t = 0; t < size; ++t) sum += first[t] * second[t];
  return sum;
}

template <typename Values>
EIGEN_ALWAYS_INLINE Values lane_squares(const Values* series, Index size) {
  return lane_products(series, series, size);
}

/// sums[k] = the sum over t of weights[k · step + t] · change(series[t], t), for each k below
/// `count`. Up to three sums share a pass, which is as many as the vector registers hold.
template <int kWidth = 3, typename Scalar, typename Change>
EIGEN_ALWAYS_INLINE void weighted_lane_sums(const LanesOf<Scalar>* series, Index n_periods,
                                            const Change& change, const Scalar* weights, Index step,
                                            Index count, LanesOf<Scalar>* sums) {
  constexpr int kParts = sizeof(Scalar) / 2, kPacket = kLanes / kParts;
  using Packet = Eigen::Array<Scalar, kPacket, 1>;
  for (; count >= kWidth; count -= kWidth, sums += kWidth, weights += kWidth * step) {
    Packet totals[kWidth][kParts];
    for (auto& row : totals) {
      for (Packet& total : row) total.setZero();
    }
    for (Index t = 0; t < n_periods; ++t) {
      for (int part = 0; part < kParts; ++part) {
        Packet value = series[t].template segment<kPacket>(part * kPacket);
        change(value, t);
        for (int k = 0; k < kWidth; ++k) totals[k][part] += weights[k * step + t] * value;
      }
    }
    for (int k = 0; k < kWidth; ++k) {
      for (int part = 0; part < kParts; ++part) {
        sums[k].template segment<kPacket>(part * kPacket) = totals[k][part];
      }
    }
  }
  if constexpr (kWidth > 1) {
    weighted_lane_sums<kWidth - 1>(series, n_periods, change, weights, step, count, sums);
  }
}

/// A symmetric matrix of `size` rows is stored as its diagonal, and then its entries with j < i.
inline Index pair(Index i, Index j) { return i * (i - 1) / 2 + j; }
inline Index packed(Index size, Index i, Index j) { return i == j ? i : size + pair(i, j); }

/// With s the sum of T moments and q their sum of squares, D > c just when s|s| > q times this.
inline double threshold_slope(double c, Index n_periods) {
  return c * std::abs(c) / (1 + c * c / static_cast<double>(n_periods));
}

/// Whether every group has the same slopes on covariate k.
inline bool has_common_slopes(const GroupModel& model, Index k) {
  const auto n_covariates = static_cast<Index>(model.covariates.size());
  for (Index row = k; row < model.slopes.rows(); row += n_covariates) {
    if (!(model.slopes.row(row).array() == model.slopes(row, 0)).all()) return false;
  }
  return true;
}

/// Takes covariate k, whose values are `regressor`, out of `series` at the slopes of `group`.
inline void subtract_covariate(const GroupModel& model, Index k, Index group,
                               const Lanes* regressor, Lanes* series) {
  const Index n_periods = model.outcome.rows(), step = model.slopes.rows() / n_periods;
  const double* slopes = model.slopes.col(group).data() + k;
  for (Index t = 0; t < n_periods; ++t) series[t] -= slopes[t * step] * regressor[t];
}

/// An upper bound on the QLR statistic of `size` sums with packed `covariances`, whose diagonal is
/// stretched by 1 + `ridge`.
///
/// With the covariance factored as L P L', the statistic is the least sum of e² / P over all e with
/// L e >= the sums. Forward substitution gives one such e, and another if it takes no negative
/// step.
template <typename Scalar>
class QlrBound {
 public:
  using Values = LanesOf<Scalar>;

  /// The lanes whose bound is below `limit`, and has no pivot so small that `noises` leave it in
  /// doubt. Their `determinant`, of the correlations, is never understated.
  unsigned below(Scalar limit, Index size, const Values* sums, const Values* covariances,
                 const Values* noises, const Values& ridge, Values* determinant = nullptr) {
    constexpr auto kLeastPivot = static_cast<Scalar>(sizeof(Scalar) == 8 ? 1e-6 : 1e-3);
    work_.resize(static_cast<std::size_t>(4 * size + pair(size, 0)));
    Values *free_steps = work_.data(), *positive_steps = free_steps + size;
    Values *row = positive_steps + size, *factors = row + size;
    Values free_total = Values::Zero(), positive_total = Values::Zero(), safety = Values::Ones();
    Values inverse_determinant = Values::Ones();
    for (Index i = 0; i < size; ++i) {
      Values pivot = covariances[i] * (1 + ridge), free = sums[i], positive = sums[i];
      for (Index j = 0; j < i; ++j) {
        Values entry = covariances[size + pair(i, j)];
        for (Index k = 0; k < j; ++k) entry -= row[k] * factors[size + pair(j, k)];
        const Values factor = entry * factors[j];
        row[j] = entry;
        factors[size + pair(i, j)] = factor;
        pivot -= entry * factor;
        free -= factor * free_steps[j];
        positive -= factor * positive_steps[j];
      }
      const Values least = kLeastPivot * covariances[i].abs() + noises[i];
      const Values inverse = pivot.max(least).inverse();
      safety = safety.min(pivot - least).min(covariances[i] - noises[i]);
      factors[i] = inverse;
      inverse_determinant *= covariances[i] * inverse;
      positive = positive.max(Scalar{0});
      free_steps[i] = free;
      positive_steps[i] = positive;
      free_total += free.square() * inverse;
      positive_total += positive.square() * inverse;
    }
    if (determinant) *determinant = inverse_determinant.inverse();
    return negative_lanes<Scalar>(free_total.min(positive_total) - limit) &
           negative_lanes<Scalar>(-safety);
  }

 private:
  std::vector<Values> work_;
};

}  // namespace panelinfer::membership
