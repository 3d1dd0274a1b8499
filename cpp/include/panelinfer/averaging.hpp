/// Averaging over nested least-squares models.
#pragma once

#include "panelinfer/design.hpp"

namespace panelinfer {

/// The order in which columns join the models.
enum class ColumnOrder {
  given,        ///< As they stand.
  correlation,  ///< By falling absolute correlation with y; of tied columns the first.
  forward,      ///< As forward selection takes them.
};

/// What the weights on the models minimise.
enum class AveragingCriterion {
  mallows,      ///< RSS + 2σ²·(average size), with σ² from the largest model.
  leave_h_out,  ///< Squared errors at each row, fitted without the rows less than h from it.
  equal,        ///< Nothing: all weights are the same.
};

struct AveragingSettings {
  ColumnOrder order;
  AveragingCriterion criterion;
  Index max_columns;
  Index horizon;  ///< h. At 1 this is the jackknife.
};

struct NestedAverage {
  IndexVector order;  ///< The columns of the largest model.
  Vector weights;     ///< Entry m is for the model of the first m columns; entry 0 has none.
  Vector rss;         ///< Of each model.
  Vector coef;        ///< The averaged coefficients of the columns in `order`.
};

/// Averages the least-squares fits on the first 0, 1, 2, … columns, with weights on the simplex.
///
/// A column that earlier ones span is passed over, and the largest model leaves a residual degree
/// of freedom. `times` holds the rows' increasing positions in time. One QR factorisation gives
/// every model. Mallows weights follow from an isotonic regression, and left-out residuals from a
/// rank-one update a model; a model that is not identified without some row gets no weight.
NestedAverage nested_average(const Design& x, const VectorView& y, const IndexView& times,
                             const AveragingSettings& settings);

}  // namespace panelinfer
