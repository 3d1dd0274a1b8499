/// Least squares on the simplex with a ridge penalty, for many variants of one problem.
///
/// Synthetic difference in differences takes its unit weights from this, and its time weights from
/// the transposed panel. The augmented synthetic control takes its first stage and its folds.
#pragma once

#include "panelinfer/design.hpp"

namespace panelinfer {

struct SimplexJobs {
  Matrix targets;               ///< A column a job, or one column for all.
  Vector ridges;                ///< By job, and not negative.
  IndexMatrix without_rows;     ///< A row a job. The design's basis is refitted without these.
  IndexMatrix without_columns;  ///< A row a job. These get no weight.
  Matrix starts;                ///< No columns, or weights for each job. They only save time.
};

/// Columns × jobs: the w ≥ 0 with Σw = 1 that minimises ‖target − x·w‖² + ridge·‖w‖².
///
/// A ridge of 0 stands for its limit: of the weights that fit best, those of least norm. So every
/// answer is unique. An active-set method on shared inner products does most jobs, and is refined
/// and checked on the data. Dense weights on many columns come from Newton's method on the dual,
/// and what rounding leaves in doubt goes to the solver of simplex.hpp. A design of more than
/// `most_copied` cells is read in place, unless a job has ties, or is dense and leaves some out.
/// Results do not depend on the number of threads.
Matrix ridge_simplex(const Design& x, const SimplexJobs& jobs, Index most_copied = 1 << 22);

}  // namespace panelinfer
