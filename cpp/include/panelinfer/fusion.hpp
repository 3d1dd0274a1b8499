/// The convex step of the classifier-Lasso (Su, Shi and Phillips, 2016), as a function of the
/// group's centre α alone:
///
///   f(α) = mean over units i of  min_β ½·(β − b_i)'A_i(β − b_i) + pull_i·‖β − α‖.
///
/// A unit is fused, β = α, when ‖A_i(b_i − α)‖ ≤ pull_i. Otherwise ‖β − α‖ is the root of one
/// secular equation. f is convex, with a continuous gradient.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

struct FusionProfile {
  /// ‖β_i − α‖ for each unit.
  Vector distances;
  double value = 0;
  Vector gradient;
  Matrix hessian;
};

/// Each matrix has a column a unit: `slopes` holds b_i, `curvatures` the eigenvalues of A_i, and
/// `axes` its eigenvectors one after another.
FusionProfile fusion_profile(const MatrixView& slopes, const MatrixView& curvatures,
                             const MatrixView& axes, const VectorView& pulls,
                             const VectorView& centre);

}  // namespace panelinfer
