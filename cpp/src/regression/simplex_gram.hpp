/// The quick way to the point of a convex hull that is nearest the origin.
#pragma once

#include <vector>

#include "linalg/triangle.hpp"

namespace panelinfer::detail {

/// Wolfe's method on the atoms' inner products, where no step costs more for having more rows.
///
/// With A the atoms, the weights are those of the v ≥ 0 that minimises ‖A·v‖² + lift·(1 − Σv)²,
/// scaled to sum to one. Inner products square the condition number, so it gives up on atoms that
/// are nearly dependent and on a fit that is nearly perfect. Projection takes those.
class GramHull {
 public:
  /// Goes on from the last solution: `atoms` begins with the same columns. False means it gave up.
  bool solve(const MatrixView& atoms);

  std::vector<Index> face;
  Vector weights;   ///< By atom of the face.
  Vector residual;  ///< From the nearest point to the origin.

 private:
  Eigen::Map<Vector> values() { return {values_.data(), factor_.size()}; }
  void extend(const MatrixView& atoms);
  bool enter(Index atom);
  void descend();
  bool settle(const MatrixView& atoms);

  double lift_ = 0, least_pivot_ = 1;
  Matrix gram_;           // AᵀA + lift,
  Vector norms_, gains_;  // and the roots of its diagonal.
  Triangle factor_;
  // v, and R⁻ᵀ and (RᵀR)⁻¹ times the lift. Aligned, since Eigen's rounding depends on that.
  std::vector<double, Eigen::aligned_allocator<double>> values_, z_, optimum_;
};

}  // namespace panelinfer::detail
