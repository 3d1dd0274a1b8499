/// Permutation p-values, and the effects that a permutation test accepts.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

/// Statistics within this relative distance are tied, and ties count against rejection.
constexpr double kTieTolerance = 1e-10;

/// The share of the cyclic shifts of `residuals`, the identity included, whose last n_post values
/// have a q-norm at least that of the observed ones. q may be infinite; q = 0 stands for the
/// absolute mean. Linear in the number of residuals.
double block_pvalue(const VectorView& residuals, Index n_post, double q = 1);

struct RankSet {
  Matrix pieces;  ///< The lower and upper end of each closed interval, a row each, in order.
  Index rank_at_zero;
};

/// The θ at which at least `min_rank` residuals, the last included, are as large in absolute value
/// as the last one, give or take `tolerance`. The residuals are piecewise linear in θ: they have a
/// column for each increasing knot, one of them 0, and the two columns of `slopes` apply beyond the
/// knots.
RankSet rank_set(const VectorView& knots, const MatrixView& residuals, const MatrixView& slopes,
                 Index min_rank, double tolerance);

}  // namespace panelinfer
