/// The tail of the maximum in four or more dimensions.
///
/// Write X_j = a_j·Z, with unit axes a_j and Z spherical. The largest entry is |Z| cos θ, where θ
/// is the angle from Z to its nearest axis. The law of |Z| is known, and that of θ depends on
/// neither the threshold nor the degrees of freedom, so one sample of it serves a whole search for
/// a quantile, and no event in the sample is rare.
///
/// To sample it, leave each axis in many directions and note the angle at which another axis
/// becomes the nearest. The directions are shifted copies of a lattice rule, and the spread between
/// the copies measures the error.
#pragma once

#include <vector>

#include "panelinfer/tails.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer {

class NearestAxis {
 public:
  /// No two entries may be perfectly correlated.
  NearestAxis(const MatrixView& corr, const Student& law);

  /// Sets the x in P(max X > x).
  void set_threshold(double x);

  /// Doubles the number of directions.
  void refine();

  double tail() const;
  double standard_error() const;

 private:
  using Copies = Eigen::Array<double, 8, 1>;

  void sample(Index copy, Index begin, Index end);
  Copies tail_by_copy() const;

  const Student& law_;
  Index dim_;
  Index n_points_ = 0;
  /// For each axis a triangular matrix, packed by rows. Its product with a direction gives the
  /// cotangent of the angle at which each other axis draws level.
  std::vector<float> walls_;
  /// How many directions leave their axis's cell near each angle of a grid: angles × copies.
  Matrix exits_;
  /// What a direction that leaves at each of those angles adds to the tail.
  Vector gain_;
};

}  // namespace panelinfer
