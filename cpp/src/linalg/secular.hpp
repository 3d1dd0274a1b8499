/// The eigenvalues and eigenvectors of a diagonal matrix plus one of rank one.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// The spectrum of D + z·zᵀ, for entries of at most about 1. Each eigenvalue is found as an offset
/// from the nearer entry of D, and the vectors are exact for a z recomputed from those, so they
/// stay orthogonal however close the eigenvalues are.
class RankOneUpdate {
 public:
  /// `diagonal` increases from 0 or above. Entries that tie are parted by a rounding error.
  explicit RankOneUpdate(const VectorView& diagonal);

  /// Each call starts from the eigenvalues of the last, or of another update to the same diagonal.
  void solve(const VectorView& z);
  void start_from(const RankOneUpdate& other) { offsets_ = other.offsets_; }

  Eigen::ArrayXd poles;  ///< D.
  Eigen::ArrayXd rises;  ///< By how much each eigenvalue exceeds its entry of D.
  Matrix vectors;        ///< A column each.
  Eigen::ArrayXd along;  ///< Their products with z.
  Eigen::ArrayXd exact;  ///< The z, off by rounding and never zero, whose spectrum this is.

 private:
  void find_root(Index j, double total);

  Matrix inverse_gaps_;
  Eigen::ArrayXd weights_, offsets_, inverses_;  // An offset is negative from the pole above.
};

}  // namespace panelinfer::detail
