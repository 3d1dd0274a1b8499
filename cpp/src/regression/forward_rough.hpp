/// Forward selection whose passes, the first one too, may be those of a RoundedDesign.
#pragma once

#include "panelinfer/forward.hpp"

namespace panelinfer::detail {

/// By column of a design: a lower bound on its projected sum of squares, and the most by which a
/// pass is off for a probe of length 1.
struct ColumnBounds {
  Vector squares, errors;
  bool is_rough = false;
};

/// The bounds for exact passes over a design with n rows.
ColumnBounds exact_bounds(ColumnNorms norms, Index n);

/// With more rows than this, rounding would leave too many columns in doubt.
constexpr Index kMostRoughRows = 1024;

std::unique_ptr<ForwardSolver> bounded_forward_solver(const Design& x, const VectorView& y,
                                                      const VectorView& hurdles,
                                                      ColumnBounds bounds);

}  // namespace panelinfer::detail
