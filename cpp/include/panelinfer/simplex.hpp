/// Least squares with weights on the simplex, the non-negative orthant or an l1 ball.
#pragma once

#include <memory>

#include "panelinfer/design.hpp"

namespace panelinfer {

enum class Constraint {
  simplex,      ///< w ≥ 0 and Σw = 1
  nonnegative,  ///< w ≥ 0
  l1_ball,      ///< Σ|w| ≤ radius
};

struct ConstrainedFit {
  Vector weights;
  Vector residuals;
};

/// Minimises ‖y − x·w‖² under the constraint, exactly.
///
/// Wolfe's (1976) active-set method with an updated QR factorisation runs on a working set of
/// columns; a pass over x then either proves the solution optimal or extends the set. On the
/// simplex it runs on the set's inner products instead, for as long as those keep enough digits.
ConstrainedFit constrained_fit(const Design& x, const VectorView& y, Constraint constraint,
                               double radius = 1);

/// The synthetic control weights: constrained_fit on the simplex, with no intercept.
Vector simplex_weights(const StridedView& x, const VectorView& y);

/// Residuals that are piecewise linear in a scalar θ.
struct ResidualPath {
  Vector knots;      ///< Increasing, and including 0.
  Matrix residuals;  ///< A column for each knot.
  Matrix slopes;     ///< Two columns: d/dθ below the first knot and above the last.
};

/// The residuals of constrained_fit for y − θ·direction, for every real θ.
ResidualPath constrained_path(const Design& x, const VectorView& y, const VectorView& direction,
                              Constraint constraint, double radius = 1);

/// constrained_fit as a solver that can share its passes. The design must outlive it.
class ConstrainedSolver : public ProbingSolver {
 public:
  virtual ConstrainedFit result() const = 0;
};
std::unique_ptr<ConstrainedSolver> constrained_solver(const Design& x, const VectorView& y,
                                                      Constraint constraint, double radius = 1);

}  // namespace panelinfer
