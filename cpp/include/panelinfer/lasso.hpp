/// The weighted lasso and elastic net along a path of penalties.
#pragma once

#include <limits>
#include <memory>

#include "panelinfer/design.hpp"

namespace panelinfer {

enum class LassoMethod { fastest, coordinate_descent };

struct LassoSettings {
  /// Decreasing values of λ. With `relative`, multiples of the least λ that keeps every penalised
  /// coefficient at zero.
  Vector penalties;
  bool relative = false;
  /// One for each column; empty means all 1. Zero leaves a column free, and infinity leaves it out.
  Vector weights;
  double l1_ratio = 1;
  /// The path ends before the first solution with more non-zero coefficients than this.
  Index max_df = std::numeric_limits<Index>::max();
  LassoMethod method = LassoMethod::fastest;
};

struct LassoPath {
  Vector penalties;
  Vector rss;
  IndexVector support;  ///< The columns that are non-zero somewhere on the path, in order.
  Matrix coef;          ///< support × penalties
};

/// Minimises RSS/n + λ·Σ w_j·(ρ·|b_j| + (1 − ρ)·b_j²/2), where ρ is l1_ratio, for each λ.
///
/// Each penalty starts from the solution before, on a working set of columns, and one pass over x
/// checks the optimality conditions of many solutions at once. The elastic net is solved by cyclic
/// coordinate descent, finished by an exact solve on the active set, and so is the lasso if
/// `method` asks for it or a column is free. Otherwise the lasso pivots an updated QR
/// factorisation, which is faster. Both are exact however collinear the columns are. A tall x whose
/// columns are well apart gives way to its Cholesky factor.
LassoPath lasso_path(const Design& x, const VectorView& y, const LassoSettings& settings);

/// lasso_path as a solver that can share its passes. The design and settings must outlive it.
class LassoSolver : public ProbingSolver {
 public:
  virtual LassoPath result() const = 0;
};
std::unique_ptr<LassoSolver> lasso_solver(const Design& x, const VectorView& y,
                                          const LassoSettings& settings);

}  // namespace panelinfer
