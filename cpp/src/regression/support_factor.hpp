/// The exact step that finishes coordinate descent, on factorisations that follow the support.
#pragma once

#include "penalised.hpp"

namespace panelinfer::detail {

/// With A some columns of a working set and W their weights, solves (AᵀA + l2·W)·b = Aᵀy − tilt.
/// For tilt = l1·W·signs, that is the optimum over those columns with their signs held.
class SupportFactor {
 public:
  virtual ~SupportFactor() = default;

  /// Prepares for this l2 and for `n_more` columns. After false, the factor is of no more use.
  virtual bool retune(double l2, Index n_more) = 0;
  /// Appends column k of the set, unless it is too near the span of the others for this factor.
  virtual bool append(Index k) = 0;
  /// Removes the m-th column held.
  virtual void remove(Index m) = 0;
  /// The combination of the columns held that equals column k, which `append` has just refused.
  /// Returns false if this factor is too coarse to tell.
  virtual bool express(Index k, Vector& combination) = 0;

  virtual void solve(const Vector& tilt, Vector& coef) = 0;
  /// Finds the residual of the solution just given, which it may refine without changing a sign.
  virtual void settle(const Vector& tilt, Vector& coef, Vector& residual) = 0;
};

/// QR of the columns stacked over √(l2·W), with room for `n_columns` appends if l2 > 0. It takes
/// any collinearity, but serves one l2 only.
std::unique_ptr<SupportFactor> qr_factor(const PenalisedProblem& problem, double l2,
                                         Index n_columns);
/// Cholesky of inner products that it keeps, so a new l2 is cheap. It squares the condition number,
/// so it gives up on columns that the ridge does not hold well apart.
std::unique_ptr<SupportFactor> cholesky_factor(const PenalisedProblem& problem, double l2);

}  // namespace panelinfer::detail
