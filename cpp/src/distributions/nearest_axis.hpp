/// The tail of the maximum in four or more dimensions.
///
/// Write X_j = a_j·Z, with unit axes a_j and Z spherical. The largest entry is |Z| cos θ, where θ
/// is the angle from Z to its nearest axis. The law of |Z| is known, and that of θ depends on
/// neither the threshold nor the degrees of freedom, so one sample of it serves a whole search for
/// a quantile.
///
/// The sample is drawn around each axis in turn, with a density q(angle from that axis), and a
/// point counts for q(θ) / Σ_j q(θ_j). That share is continuous and lies between 1 / dim and 1, so
/// its variance is small whatever the correlations are. With q the chance that a point at that
/// angle exceeds the threshold, no event in the sample is rare. The points are shifted copies of a
/// lattice rule, and the spread between the copies measures the error.
///
/// In few dimensions whole rays are tried first: each leaves an axis, and counts until another axis
/// becomes the nearest. That is quicker while it works, but is nearly a step if axes are close.
#pragma once

#include <vector>

#include "panelinfer/tails.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer {

class NearestAxis {
 public:
  /// A sample suited to thresholds near `focus` or above it. That is also the first threshold.
  NearestAxis(const MatrixView& corr, const Student& law, double focus);

  /// Sets the x in P(max X > x).
  void set_threshold(double x);

  /// The tail by the sample as it stands.
  double tail() const;

  /// The same, once it is accurate or clearly on one side of `level`, if that is not NaN.
  double refined_tail(double level);

 private:
  using Copies = Eigen::Array<double, 16, 1>;

  double exceedance(double x, double cosine) const;
  Vector exceedances(double x) const;
  void set_gains();
  void refine();
  void sample(Index copy, Index begin, Index end);
  Copies tail_by_copy() const;
  double relative_error() const;

  const Student& law_;
  Index dim_;
  bool is_flat_, uses_rays_;
  double threshold_;
  Index n_points_ = 0;
  /// Angles fall in bins of this width in 1 - cos θ. Beyond the last, q is negligible.
  double width_;
  /// By bin: its share of the sphere up to a factor, q, the chance of exceeding the threshold, and
  /// what a point there, or a ray that ends at its upper edge, adds to the tail.
  Vector area_, density_, chances_, gain_;
  /// The chance of drawing an angle below each bin's lower edge, and q on a finer grid.
  std::vector<float> drawn_below_, fine_density_;
  /// For each axis, and each other in turn: one minus their correlation, and then a row of the
  /// triangular factor of the others' covariance given the first.
  std::vector<float> frames_;
  /// The sum of the shares of the points whose θ is in each bin, or of the rays: bins × copies.
  Matrix shares_;
};

}  // namespace panelinfer
