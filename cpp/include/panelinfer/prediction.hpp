/// The error in a synthetic control's weights, for the prediction intervals of Cattaneo, Feng and
/// Titiunik (2021).
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

/// Costs × balls: the least cᵀx + η over x on the simplex with ‖A·x − g‖² + η²/freedom ≤ s.
///
/// A is `atoms`. Each column of `costs` is a c; each column of `centres` is a g, and its s is in
/// `squared_radii`. η is 0 if `freedom` is. Every ball must reach the hull of the atoms.
///
/// The solution minimises ½‖A·x − g‖² + τ·cᵀx for some τ, with η = −τ·freedom. That minimiser is
/// piecewise linear in τ, and is followed from the cheapest vertex until it enters the ball.
Matrix least_costs(const MatrixView& atoms, const MatrixView& costs, const MatrixView& centres,
                   const VectorView& squared_radii, double freedom);

}  // namespace panelinfer
