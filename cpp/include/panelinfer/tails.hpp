/// Upper tails of Student's t and of the length of a spherical t vector, accurate relative to the
/// tail. With infinite degrees of freedom they are the normal and chi-squared tails.
#pragma once

#include <functional>
#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer {

/// The smallest tail whose quantile may be asked for. Squares of its quantiles stay finite.
constexpr double kMinTail = 1e-100;

class Student {
 public:
  /// `df` is at least 1, and may be infinite.
  explicit Student(double df);

  /// P(X > x).
  double tail(double x) const;

  /// The x with P(X > x) = `probability`.
  double quantile(double probability) const;

  /// P(X <= x), accurate only in absolute terms, and several times faster for small whole `df`.
  double cdf(double x) const;

  /// P(|X|² > s) for a spherical vector X: that is P(F(dim, df) > s / dim).
  double radial_tail(Index dim, double s) const;

  /// The sum over dim of weights[dim] · radial_tail(dim, s), for the price of one term.
  double radial_mixture_tail(const VectorView& weights, double s) const;

  /// radial_tail(2, s) in closed form: (1 + s / df)^(-df / 2).
  double planar_tail(double s) const;

  /// 1 + s / df: how much the variance of the other entries grows once some are known to have
  /// squared Mahalanobis length s.
  double inflation(double s) const { return 1 + s * inverse_df_; }

 private:
  double two_sided_tail(double s) const;
  double first_step(double s) const;
  double step_ratio(double dim, double s) const;

  double df_;
  double inverse_df_;
  double density_at_zero_;
  /// Coefficients of the finite series for the distribution function, if `df` is small and whole.
  std::vector<double> series_;
};

/// The x in [low, high] at which the decreasing function `tail` equals `target`, to a relative
/// `tolerance` in the tail; the nearer end if there is none.
double invert_tail(const std::function<double(double)>& tail, double target, double low,
                   double high, double tolerance);

}  // namespace panelinfer
