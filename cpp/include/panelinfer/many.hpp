/// One design and many targets: the solvers of simplex.hpp, forward.hpp and lasso.hpp in bulk.
///
/// Each thread advances a few dozen solvers in step, so that one matrix product serves as a pass
/// over x for all of them. The answers are those of the single solvers, up to rounding.
#pragma once

#include <vector>

#include "panelinfer/forward.hpp"
#include "panelinfer/lasso.hpp"
#include "panelinfer/simplex.hpp"

namespace panelinfer {

struct SparseFit {
  IndexVector support;  ///< The columns that have weight,
  Vector weights;       ///< and their weights.
  double rss = 0;
  /// False if this target's solver failed. Solving it on its own throws the reason.
  bool solved = false;
};

/// constrained_fit for each column of `targets`.
std::vector<SparseFit> constrained_many(const Design& x, const MatrixView& targets,
                                        Constraint constraint, double radius = 1);

/// forward_select for each column of `targets`. A support is in the order chosen.
std::vector<SparseFit> forward_many(const Design& x, const MatrixView& targets,
                                    const VectorView& hurdles);

/// For each column of `targets`, the first solution on its lasso_path with the least
/// n·log(max(RSS, floor)) + charges[size], where `floors` has a value for each target and `charges`
/// one for each size that the path can reach.
std::vector<SparseFit> lasso_many(const Design& x, const MatrixView& targets,
                                  const LassoSettings& settings, const VectorView& charges,
                                  const VectorView& floors);

/// A column x·weights for each fit; NaN if it failed. x has the columns that were fitted, in any
/// rows, such as the later periods too.
Matrix combine(const Design& x, const std::vector<SparseFit>& fits);

}  // namespace panelinfer
