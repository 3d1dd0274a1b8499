/// The test of one unit for one group: its statistic, p-value and verdict, by SNS, MAX or QLR.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <vector>

#include "moment_block.hpp"
#include "pair_bounds.hpp"
#include "panelinfer/max_distribution.hpp"
#include "panelinfer/membership.hpp"
#include "panelinfer/qlr.hpp"

namespace panelinfer::membership {

/// The determinants of correlation matrices of `size` rows, whose `work` is packed and overwritten.
inline Lanes correlation_determinants(Index size, Lanes* work) {
  std::fill_n(work, size, Lanes::Ones());
  Lanes determinant = Lanes::Ones();
  for (Index k = 0; k + 1 < size; ++k) {
    // One over the pivot, in a form that is zero from the step after a matrix proves singular.
    const Lanes next = (determinant * work[k]).max(0.0), inverse = determinant / next.max(1e-15);
    determinant = next;
    for (Index j = k + 1; j < size; ++j) {
      const Lanes slope = work[size + pair(j, k)] * inverse;
      for (Index i = j; i < size; ++i) work[packed(size, i, j)] -= slope * work[size + pair(i, k)];
    }
  }
  return (determinant * work[size - 1]).max(0.0);
}

/// One unit's entries of what `MomentBlock::studentise` packs. `corr` may be empty.
inline void unpack_lane(const std::vector<Lanes>& packed, Index lane, Vector& statistics,
                        Matrix& corr) {
  const Lanes* entry = packed.data();
  for (double& statistic : statistics) statistic = (*entry++)[lane];
  for (Index i = 0; i < corr.rows(); ++i) {
    for (Index j = 0; j < i; ++j) corr(i, j) = corr(j, i) = (*entry++)[lane];
    corr(i, i) = 1;
  }
}

/// The QLR statistics of two or three packed moments, without a branch.
///
/// Each is the maximum of 2 μ'x - μ'Ωμ over μ >= 0. Every set of entries that could bind gives a μ,
/// which is feasible once its negative entries are made zero, and the right set gives the best.
inline Lanes small_qlr_statistics(Index size, const Lanes* packed) {
  using Packet = Eigen::Array4d;
  Lanes statistics;
  for (Index lane = 0; lane < kLanes; lane += 4) {
    const auto at = [&](Index k) -> Packet { return packed[k].segment<4>(lane); };
    const Packet zero = Packet::Zero();
    // r[i] is the correlation of the two entries other than i.
    const Packet x[] = {at(0), at(1), size == 3 ? at(2) : zero};
    const Packet r[] = {size == 3 ? at(5) : zero, size == 3 ? at(4) : zero, at(size)};
    Packet best = x[0].max(x[1]).max(x[2]).max(0.0).square(), all[3];
    const Packet determinant =
        1 + 2 * r[0] * r[1] * r[2] - r[0].square() - r[1].square() - r[2].square();
    for (int i = 0; i < 3; ++i) {
      const int j = (i + 1) % 3, k = (i + 2) % 3;
      const Packet cofactor = 1 - r[i].square(), inverse = cofactor.inverse();
      const Packet a = ((x[j] - r[i] * x[k]) * inverse).max(0.0);
      const Packet b = ((x[k] - r[i] * x[j]) * inverse).max(0.0);
      best = best.max(a * (2 * x[j] - a - 2 * r[i] * b) + b * (2 * x[k] - b));
      all[i] = ((cofactor * x[i] + (r[i] * r[j] - r[k]) * x[j] + (r[i] * r[k] - r[j]) * x[k]) /
                determinant)
                   .max(0.0);
    }
    Packet value = zero;
    for (int i = 0; i < 3; ++i) {
      value += all[i] * (2 * x[i] - all[i] - 2 * r[(i + 2) % 3] * all[(i + 1) % 3]);
    }
    statistics.segment<4>(lane) = best.max(value);
  }
  return statistics;
}

constexpr Index kRadialCells = 256;

/// Critical values that hold whatever Ω is, for a statistic on the scale of its reference law.
struct CriticalBounds {
  double tail, low, high;
  /// Tighter ones for MAX, where there are tests enough to repay their tables.
  std::shared_ptr<const PairBounds> pairs = nullptr;
  /// For QLR likewise: the tail for each number of degrees of freedom, from `low` to `high`.
  std::shared_ptr<const Matrix> radial_tails = nullptr;
};

/// One test of one unit at a time.
class UnitTest {
 public:
  UnitTest(const MembershipTest& test, Index n_rivals)
      : test_(test), law_(test.df), moments_(n_rivals) {
    if (needs_corr()) corr_.resize(n_rivals, n_rivals);
    require(test.factor > 0 && std::isfinite(test.factor), "factor must be positive");
    require(test.regularization > 0 && test.regularization <= 1,
            "regularization must be above 0 and at most 1");
    require(test.method != MembershipMethod::kMax || n_rivals <= kMaxLatticeDimension,
            "there are too many groups for MAX");
    require(!is_qlr() || n_rivals <= kMaxChibarDimension, "there are too many groups for QLR");
  }

  bool needs_corr() const { return test_.method != MembershipMethod::kSns; }
  bool is_qlr() const { return test_.method == MembershipMethod::kQlr; }
  /// Whether the statistic has a closed form, and a ridge large enough for it to keep its digits.
  bool is_small_qlr() const {
    return is_qlr() && (moments_.size() == 2 || moments_.size() == 3) &&
           test_.regularization >= 1e-3;
  }

  CriticalBounds bounds(double tail, Index n_units) const {
    const Index dim = moments_.size();
    if (is_qlr()) {  // the even weights sum to one half, and so do the odd
      Vector most = Vector::Zero(dim + 1);
      most.tail(2).setConstant(0.5);
      CriticalBounds bounds{tail, chibar_quantile(Vector::Constant(2, 0.5), tail, law_),
                            chibar_quantile(most, tail, law_)};
      if (dim <= 3 && n_units > 1000) bounds.radial_tails = radial_tails(bounds.low, bounds.high);
      return bounds;
    }
    const double union_bound = law_.quantile(tail / static_cast<double>(dim));
    if (test_.method == MembershipMethod::kSns) return {tail, union_bound, union_bound};
    CriticalBounds bounds{tail, law_.quantile(tail), union_bound};
    if (dim > 3 || (dim > 1 && n_units > 1000)) {
      bounds.pairs = std::make_shared<PairBounds>(law_, tail, bounds.low, bounds.high);
    }
    return bounds;
  }

  /// Takes up a block whose covariances have been found, and gives each Ω its ridge.
  void prepare(const MomentBlock& block) {
    block.studentise(packed_);
    if (needs_corr()) {
      work_ = packed_;
      const Lanes determinant = correlation_determinants(moments_.size(), work_.data());
      shrinkage_ = (1 + (test_.regularization - determinant).max(0.0)).inverse();
      for (auto at = packed_.begin() + moments_.size(); at != packed_.end(); ++at)
        *at *= shrinkage_;
    }
    to_law_ = Lanes::Constant(1 / (is_qlr() ? test_.factor * test_.factor : test_.factor));
    if (!is_qlr()) to_law_ *= shrinkage_.sqrt();
    const bool is_finite = lane_squares(packed_.data(), moments_.size()).sum() < 1e100;
    has_statistics_ = !is_qlr() || (is_small_qlr() && is_finite);
    if (is_qlr()) {
      if (has_statistics_) statistics_ = small_qlr_statistics(moments_.size(), packed_.data());
      return;
    }
    statistics_ = packed_[0];
    for (Index j = 1; j < moments_.size(); ++j) statistics_ = statistics_.max(packed_[j]);
  }

  /// Takes up one unit of that block, and returns its statistic.
  double take(Index lane) {
    unpack_lane(packed_, lane, moments_, corr_);
    double statistic = has_statistics_ ? statistics_[lane] : qlr_statistic(moments_, corr_);
    if (is_qlr()) statistic *= shrinkage_[lane];
    scaled_ = statistic * to_law_[lane];
    return statistic;
  }

  double pvalue() const {
    if (is_qlr()) return scaled_ > 0 ? chibar_tail(chibar_weights(corr_), scaled_, law_) : 1;
    if (test_.method == MembershipMethod::kMax) return max_tail(corr_, scaled_, law_);
    return std::min(static_cast<double>(moments_.size()) * law_.tail(scaled_), 1.0);
  }

  bool rejects(const CriticalBounds& bounds) const {
    if (scaled_ <= bounds.low || scaled_ > bounds.high) return scaled_ > bounds.high;
    if (bounds.radial_tails) {
      const double place = kRadialCells * (scaled_ - bounds.low) / (bounds.high - bounds.low);
      const Index cell = std::min(static_cast<Index>(place), kRadialCells - 1);
      const Vector weights = chibar_weights(corr_);
      if (weights.dot(bounds.radial_tails->col(cell)) < bounds.tail) return true;
      if (weights.dot(bounds.radial_tails->col(cell + 1)) > bounds.tail) return false;
    }
    if (is_qlr()) return chibar_tail_below(corr_, scaled_, law_, bounds.tail);
    if (bounds.pairs) {
      if (const auto verdict = bounds.pairs->is_below(corr_, scaled_)) return *verdict;
    }
    return max_tail_below(corr_, scaled_, law_, bounds.tail);
  }

 private:
  std::shared_ptr<const Matrix> radial_tails(double low, double high) const {
    Matrix tails(moments_.size() + 1, kRadialCells + 1);
    for (Index cell = 0; cell <= kRadialCells; ++cell) {
      const double s = low + (high - low) * static_cast<double>(cell) / kRadialCells;
      for (Index dim = 0; dim < tails.rows(); ++dim) tails(dim, cell) = law_.radial_tail(dim, s);
    }
    return std::make_shared<Matrix>(std::move(tails));
  }

  const MembershipTest& test_;
  Student law_;
  /// For the block: its D and Ω, and what a statistic is multiplied by for the ridge and the law.
  std::vector<Lanes> packed_, work_;
  bool has_statistics_ = false;
  Lanes statistics_ = Lanes::Zero(), shrinkage_ = Lanes::Ones(), to_law_ = Lanes::Ones();
  /// For the unit.
  Vector moments_;
  Matrix corr_;
  double scaled_ = 0;
};

}  // namespace panelinfer::membership
