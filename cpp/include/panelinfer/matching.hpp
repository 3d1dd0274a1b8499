/// Synthetic control weights that match predictors (Abadie, Diamond and Hainmueller 2010).
///
/// `predictors` (D) and `outcomes` (Z) have a column a donor: its values less the treated unit's.
/// With r = Dw, the weights w for importances v minimise Σ v_k·r_k² on the simplex. Among those
/// that do, they minimise the loss ‖Zw‖². The rows of D should be standardised.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

/// A column of weights for each column of `importances`, which are non-negative and not all zero.
Matrix matched_weights(const MatrixView& predictors, const MatrixView& outcomes,
                       const MatrixView& importances);

struct NestedMatch {
  Vector weights;      ///< The best found, which may be none (empty) if not `is_optimal`.
  Vector importances;  ///< Some that give those weights, summing to 1.
  double lower_bound;  ///< No importances give a lower loss.
  bool is_optimal;
};

/// The infimum of the loss over positive importances, by branch and bound on `max_nodes` at most.
///
/// Put u ∝ v∘r. Positive v come as near as one likes to w just when some u has D_jᵀu ≥ 1 for every
/// donor, with equality where w_j > 0, and u_k·r_k > 0 wherever r_k is not 0. The search therefore
/// branches on which donors are tight and on the signs of r, and never on v. If the budget runs
/// out, half as many nodes again go to looking for good weights, with no proof.
NestedMatch nested_matching(const MatrixView& predictors, const MatrixView& outcomes,
                            Index max_nodes);

}  // namespace panelinfer
