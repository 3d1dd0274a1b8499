/// Many fits on one set of donors: for other targets, without some donors, on other periods.
///
/// Where it pays, the jobs share one matrix of the donors' inner products, which grows with the
/// training periods from round to round, and a constrained fit starts from the same job of an
/// earlier round. Inner products square the condition number. So each solution is refined on the
/// data, and a job whose answer rounding could have changed goes to the solver of simplex.hpp,
/// forward.hpp, lasso.hpp or averaging.hpp. With too many donors for that matrix, the jobs of the
/// first three share their passes over the donors instead, as in many.hpp. Results do not depend on
/// the number of threads.
#pragma once

#include <vector>

#include "panelinfer/averaging.hpp"
#include "panelinfer/many.hpp"

namespace panelinfer {

/// Jobs that train on the same periods.
struct Round {
  IndexVector periods;         ///< Increasing rows of the donors, within those of `targets`.
  Matrix basis;                ///< Orthonormal, a row for each of those. It is projected out.
  StridedView targets;         ///< A column a job, and a row for each of the donors' first rows.
  IndexMatrix without;         ///< A row a job: the donors that it leaves out.
  bool adds_mean_gap = false;  ///< Whether `combined` includes the intercept of a constant basis.
};

struct RoundFits {
  /// By job. The support is in the donors' numbering. A job that failed is not `solved`.
  std::vector<SparseFit> fits;
  /// In the shape of the targets: the donors times each job's weights, or NaN.
  Matrix combined;
};

/// constrained_fit for each job. `donors` has every row that a round predicts, and no basis.
std::vector<RoundFits> refit_constrained(const Design& donors, const std::vector<Round>& rounds,
                                         Constraint constraint, double radius = 1);

/// For each round, in the shape of its targets: the mean of two predictions, or NaN. One is the fit
/// on the simplex. The other is a ridge regression with a free intercept, in which the weights of
/// the training periods sum to one and rise by the factor exp(decay) over them, and a donor's
/// squared coefficient costs `penalty` times the mean square of its changes. The rounds must have
/// no basis. Time and memory grow with the square of the number of donors.
std::vector<Matrix> refit_blend(const Design& donors, const std::vector<Round>& rounds,
                                double decay, double penalty);

/// forward_select for each job, with its round's hurdles.
std::vector<RoundFits> refit_forward(const Design& donors, const std::vector<Round>& rounds,
                                     const std::vector<Vector>& hurdles);

/// The arguments of lasso_many for one round. Any weights are for all the donors.
struct LassoChoice {
  LassoSettings settings;
  Vector charges, floors;
};

/// lasso_many for each job.
std::vector<RoundFits> refit_lasso(const Design& donors, const std::vector<Round>& rounds,
                                   const std::vector<LassoChoice>& choices);

/// nested_average for each job, with its round's settings. `times` dates every row of the donors.
std::vector<RoundFits> refit_averages(const Design& donors, const std::vector<Round>& rounds,
                                      const IndexView& times,
                                      const std::vector<AveragingSettings>& settings);

}  // namespace panelinfer
