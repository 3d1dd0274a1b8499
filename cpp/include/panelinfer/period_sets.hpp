/// Conformal sets for the effect in each later period, for constrained least squares.
#pragma once

#include <vector>

#include "panelinfer/permutation.hpp"
#include "panelinfer/simplex.hpp"

namespace panelinfer {

/// For each row t from n_pre on: rank_set of the constrained_path that is fitted to the first n_pre
/// rows and row t, where the effect moves y[t] alone. There is one of `tolerances` for each.
///
/// `donors` has no basis. The columns of `fixed` are fitted freely, and are orthonormal in their
/// first n_pre rows. On the simplex, every path starts from the one fit to those rows, runs on
/// shared inner products, and stops where a bound shows that all further effects are rejected.
std::vector<RankSet> period_sets(const Design& donors, const VectorView& y, const MatrixView& fixed,
                                 Index n_pre, Constraint constraint, double radius, Index min_rank,
                                 const VectorView& tolerances);

}  // namespace panelinfer
