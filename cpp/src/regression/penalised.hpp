/// Penalised least squares on a working set, at one penalty: two solvers with one interface.
#pragma once

#include <memory>
#include <vector>

#include "linalg/working_set.hpp"

namespace panelinfer::detail {

/// Minimises ½‖y − x·b‖² + Σ w_j·(l1·|b_j| + l2·b_j²/2) over the columns of a working set.
struct PenalisedProblem {
  PenalisedProblem(const Design& design, Vector target) : set(design), y(std::move(target)) {}

  /// By how much column k's inner product with the residual may exceed its threshold.
  double slack(Index k, double threshold) const { return 1e-11 * threshold + noise[k]; }

  WorkingSet set;
  Vector y;
  // By column of the set: its weight, its norm, and the rounding error of its inner products.
  std::vector<double> weights, norms, noise;
};

class PenalisedSolver {
 public:
  virtual ~PenalisedSolver() = default;
  /// Solves from the last solution, which need not be of a nearby penalty or of the same set.
  virtual void solve(double l1, double l2) = 0;

  std::vector<Index> active;  ///< Positions in the working set,
  std::vector<double> coef;   ///< and their coefficients.
  Vector residual;
};

/// An active-set method for l2 = 0.
std::unique_ptr<PenalisedSolver> pivoting_solver(PenalisedProblem& problem);
/// Cyclic coordinate descent, finished exactly, for any l2.
std::unique_ptr<PenalisedSolver> descent_solver(PenalisedProblem& problem);

}  // namespace panelinfer::detail
