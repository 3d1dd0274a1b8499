/// The best point of the lasso's path, on shared inner products.
#pragma once

#include "linalg/positive_inverse.hpp"
#include "shared_products.hpp"

namespace panelinfer::detail {

/// What least squares on all the donors says about the end of any target's path.
///
/// The path's solution b at a lower penalty than b₀'s has a larger norm, so its residual has no
/// negative product with x·(b − b₀). That puts x·b in the ball whose diameter runs from x·b₀ to the
/// least-squares fit. If no sparse b lies in the ball, the rest of the path has only large models.
class PathEnds {
 public:
  /// Whether so many jobs on so many periods can gain from it.
  static bool pays(Index n_donors, Index n_periods, Index n_jobs);

  explicit PathEnds(const SharedProducts& shared);
  /// False if the donors are too nearly collinear for the bound to be trusted.
  bool is_usable() const { return scales_.size() > 0; }

  Vector least_squares(const SharedTarget& target) const;
  /// A lower bound on ‖x·(b − centre)‖², for any b with at most `size` entries that are not zero.
  double least_distance(Vector centre, Index size) const;

 private:
  PositiveInverse inverse_;
  Vector scales_;  // ‖x·v‖² is at least Σ scales_j·v_j².
};

/// lasso_on_products for one job after another, with a floor each. `ends` may be null.
JobSolver lasso_solver(SharedTarget& target, Index n, const LassoSettings& settings,
                       const Vector& charges, const Vector& floors, const PathEnds* ends);

}  // namespace panelinfer::detail
