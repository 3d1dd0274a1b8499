/// The solvers of many.hpp, where each target leaves out the columns in its row of `without`.
#pragma once

#include "panelinfer/many.hpp"

namespace panelinfer::detail {

std::vector<SparseFit> constrained_many(const Design& x, const MatrixView& targets,
                                        const IndexMatrix& without, Constraint constraint,
                                        double radius);
std::vector<SparseFit> forward_many(const Design& x, const MatrixView& targets,
                                    const IndexMatrix& without, const VectorView& hurdles);
std::vector<SparseFit> lasso_many(const Design& x, const MatrixView& targets,
                                  const IndexMatrix& without, const LassoSettings& settings,
                                  const VectorView& charges, const VectorView& floors);

}  // namespace panelinfer::detail
