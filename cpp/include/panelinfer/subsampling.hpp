/// Refitting a linear model on many subsamples of its periods.
#pragma once

#include "panelinfer/refit.hpp"

namespace panelinfer {

/// A series y to predict from chosen rows and columns of x, which is read in place.
struct SubsampledProblem {
  StridedView x;
  IndexVector rows;     ///< Increasing; one for each value of y.
  IndexVector columns;  ///< The donors.
  Vector y;
  Matrix fixed;  ///< Independent columns fitted by free least squares, such as an intercept.
  Index n_pre;   ///< The periods from here on are predicted.
};

/// Predicted periods × draws. Each row of `subsamples` lists the periods, in any order, that one
/// draw trains on. A draw on which the fixed columns are dependent gives NaN. Draws run in
/// parallel.
Matrix subsample_averages(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                          const AveragingSettings& settings);
Matrix subsample_constrained(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                             Constraint constraint, double radius);
/// The choice has a floor for each draw. A draw on which no solution can be chosen gives NaN. If
/// `adaptive`, the weights are one over the absolute coefficients of a first, plain lasso.
Matrix subsample_lasso(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                       const LassoChoice& choice, bool adaptive);

struct SubsampledSelections {
  Matrix predictions;
  IndexVector sizes;  ///< By draw, the number of donors selected,
  Vector rss;         ///< and what they leave.
};
SubsampledSelections subsample_forward(const SubsampledProblem& problem,
                                       const IndexMatrix& subsamples, const VectorView& hurdles);

}  // namespace panelinfer
