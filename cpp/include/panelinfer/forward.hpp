/// Forward selection.
#pragma once

#include <memory>

#include "panelinfer/design.hpp"

namespace panelinfer {

struct ForwardPath {
  IndexVector order;  ///< The columns, as chosen.
  Vector rss;         ///< The residual sum of squares after each step.
  Vector coef;        ///< Least-squares coefficients of the chosen columns, in that order.
  Vector residuals;
};

/// Greedy least squares: each step adds the column that lowers the residual sum of squares most.
///
/// There are at most hurdles.size() steps, and step k is taken only if it lowers log RSS by more
/// than hurdles[k]; an information criterion is a choice of hurdles. Selection also ends at a
/// perfect fit, and never takes a column that the chosen ones span. Of tied columns the first wins.
///
/// A QR factorisation grows by one column a step. One pass over x, or over a rounded copy, updates
/// a bound on what each column could gain, and the few that the bounds leave in doubt are tried
/// exactly. On a large x, several steps are guessed from a shortlist, and one pass confirms them
/// all or finds the first that is wrong.
ForwardPath forward_select(const Design& x, const VectorView& y, const VectorView& hurdles);

/// Up to max_steps steps with an intercept and no stopping rule.
ForwardPath forward_select(const StridedView& x, const VectorView& y, Index max_steps);

/// What forward selection needs to know of a design before its first step.
struct ColumnNorms {
  Vector raw;        ///< Each column's sum of squares,
  Vector projected;  ///< and that less its part in the basis.
};
/// The norms, and products = xᵀ·targets for projected targets, from one pass.
ColumnNorms column_norms(const Design& x, const MatrixView& targets, Eigen::Ref<Matrix> products);

/// forward_select as a solver that can share its passes. The design must outlive it.
class ForwardSolver : public ProbingSolver {
 public:
  virtual ForwardPath result() const = 0;
};
/// `norms` and `products` come from column_norms with x.projected(y) among the targets.
std::unique_ptr<ForwardSolver> forward_solver(const Design& x, const VectorView& y,
                                              const VectorView& hurdles, ColumnNorms norms,
                                              Vector products);

}  // namespace panelinfer
