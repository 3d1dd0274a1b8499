/// Nested averaging as the refit engine needs it.
#pragma once

#include "panelinfer/averaging.hpp"
#include "shared_products.hpp"

namespace panelinfer::detail {

/// nested_average for each column of `targets`, without the columns in its row of `without`.
std::vector<SparseFit> average_many(const Design& x, const MatrixView& targets,
                                    const IndexMatrix& without, const IndexView& times,
                                    const AveragingSettings& settings);

/// Whether inner products settle the order and the weights. Left-out errors need the rows.
inline bool averages_on_products(const AveragingSettings& settings) {
  return settings.order != ColumnOrder::forward &&
         settings.criterion != AveragingCriterion::leave_h_out;
}

/// `spare` is the number of training periods less the basis, and `level` is y's length as given.
/// Leaves the fit unsolved if rounding could have changed its answer.
SparseFit average_on_products(SharedTarget& target, Index spare, double level,
                              const AveragingSettings& settings);

}  // namespace panelinfer::detail
