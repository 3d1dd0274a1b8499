/// Least squares over partitions of the units of a panel into G groups:
///
///   time effects:  min Σ_i Σ_t (y_it − x_it'θ − α_{g(i),t})²     over g(·), θ and α
///   slopes:        min Σ_i Σ_t (y_it − x_it'β_{g(i)})²           over g(·) and β
///
/// A partition is settled when moving any one unit, with every coefficient estimated afresh, would
/// not lower the objective. That is stricter than a fixed point of Lloyd's iteration.
#pragma once

#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer {

struct GroupingProblem {
  /// The covariates and then the outcome, each periods × units. They are read in place.
  std::vector<StridedView> series;
  /// Upper triangular. The kernels work on the variables `series`·`basis`, which changes no
  /// partition's rank; covariates should come out uncorrelated, with a mean square near 1.
  Matrix basis;
  /// Group time effects and common slopes if true; group slopes if false.
  bool time_effects = true;
  /// Whether each unit's series are first centred over time.
  bool unit_effects = false;
};

/// All that least squares needs to know of a partition.
struct GroupMoments {
  /// The units in each group.
  Vector counts;
  /// Each group's mean, (variables·periods) × groups, with periods adjacent. Zero for slopes.
  Matrix means;
  /// Cross-products of the variables about those means, variables × variables: their sum over the
  /// groups for time effects, and one matrix a group, side by side, for slopes.
  Matrix scatter;
  /// The last variable's squares about those means, periods × groups. Zero for slopes.
  Matrix squares = Matrix();
};

struct Partition {
  IndexVector assignment;
  double objective = 0;
};

GroupMoments group_moments(const GroupingProblem& problem, const IndexView& assignment,
                           Index n_groups);

/// Iterated local search: the best settled partition that each start reaches.
///
/// A start seeds its groups as k-means++ does and settles them. It then replaces a random group by
/// the curve of a random unit (every other time shaking the common slopes too), settles again and
/// keeps the better, until `patience` tries in a row have failed or its draws run out. `draws`
/// holds uniform numbers, variables + 1 rows by one column a step (a seed or a try), with each
/// start's columns together.
std::vector<Partition> search_groups(const GroupingProblem& problem, Index n_groups,
                                     const MatrixView& draws, Index n_starts, Index patience);

/// Gives each unit to the group g that minimises ‖variables·weights_g − effects_g‖, and settles.
///
/// Then, for as long as it pays, merges the two closest groups and founds one on the worst-fitted
/// unit, since curves found on a sample may have missed a rare, distant group. A merger that costs
/// more than so rare a group could gain is not tried. `effects` is
/// periods × groups, and `weights` variables × groups: the negated slopes and then 1.
Partition refine_groups(const GroupingProblem& problem, const MatrixView& effects,
                        const MatrixView& weights);

}  // namespace panelinfer
