/// The membership moments of a few units at once, one unit to a vector lane.
#pragma once

#include <vector>

#include "unit_lanes.hpp"

namespace panelinfer::membership {

class MomentBlock {
 public:
  explicit MomentBlock(const GroupModel& model);

  /// Takes the residuals under every group.
  void load(const Batch& batch);

  /// Forms the moments of `group` against each rival.
  void set_group(Index group);

  /// Positive where the largest D surely exceeds `high` >= 0, and negative where it is surely below
  /// `low`. Neither takes a root or a division.
  void compare(double low, double high, Lanes& over_low, Lanes& over_high) const;

  /// Forms the variances of the moments, and their covariances if `with_pairs`. The next two
  /// functions need them.
  void find_covariances(bool with_pairs = true);

  /// The lanes whose QLR statistic, with this `ridge`, is surely below `limit`.
  unsigned qlr_below(double limit, const Lanes& ridge, Lanes& determinant) {
    return qlr_bound_.below(limit, n_rivals_, sums_.data(), covariances_.data(), noises_.data(),
                            ridge, &determinant);
  }

  /// Each rival's D, followed by the pairs of Ω if there are covariances for them.
  void studentise(std::vector<Lanes>& packed) const;

  /// One unit's margin for unit selection.
  double margin(Index lane, Index own);

  /// The rows of `membership_autocorrelations` for the units loaded.
  void find_autocorrelations(const IndexView& own, Eigen::Ref<Matrix> answers);

 private:
  void find_residuals();
  Lanes rescale();
  void leave_out();
  void quasi_difference();
  void remove_means();
  void find_energies();
  void form_series();
  void find_gap_products(Matrix& products) const;
  Lanes noise(Index group, Index other) const;
  double studentised(double sum, double centred_squares, double noise) const;

  Lanes* residuals(Index group, Index version = 0) {
    return &residuals_[(version * n_groups_ + group) * n_periods_];
  }
  Index rival(Index j) const { return j + (j >= group_); }
  MatrixView shared_gaps() const {
    return gaps_.block(0, group_ * n_rivals_, n_periods_, n_rivals_);
  }
  Lanes* moment(Index j) { return &moments_[j * n_periods_]; }
  Lanes& covariance(Index i, Index j) { return covariances_[packed(n_rivals_, i, j)]; }

  const GroupModel& model_;
  Index n_periods_, n_groups_, n_rivals_;
  Batch batch_;
  Index group_ = 0;
  /// The jackknife has a version of the residuals for each way of halving the panel, besides the
  /// first. A moment is the sum over versions with these weights.
  std::vector<double> version_weights_{1};

  /// A covariate whose slope all groups share is subtracted only once.
  std::vector<Index> common_covariates_, grouped_covariates_;

  /// If all of them are, m_h - m_g by period and then its square: a column for each g and rival.
  Matrix gaps_;
  std::vector<Matrix> gap_products_;
  bool has_shared_gaps_ = false;

  std::vector<Lanes> outcome_, residuals_;
  /// Sums of squares of the data, which set the size of rounding errors, and of the residuals.
  Lanes magnitude_;
  /// What the data were multiplied by, to keep their powers in range.
  Lanes scale_;
  /// A unit's level counts this many times as much in the first period as in the others.
  Lanes first_loading_ = Lanes::Ones();
  std::vector<Lanes> energies_;
  /// By group: the share of a unit's residual that is left once it counts towards the group's mean.
  std::vector<Lanes> shares_;
  /// By rival: the series, its sum and sum of squares, and the most that rounding adds to the last.
  std::vector<Lanes> moments_, sums_, squares_, noises_;
  std::vector<Lanes> covariances_, work_;
  QlrBound<double> qlr_bound_;
  Vector scratch_;
};

}  // namespace panelinfer::membership
