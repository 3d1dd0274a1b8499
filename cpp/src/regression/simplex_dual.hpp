/// Dense weights on the simplex, from a dual problem with one unknown for each row.
#pragma once

#include "atoms.hpp"

namespace panelinfer::detail {

/// Minimises ‖y − x·w‖² + ridge·‖w‖² on the simplex. Returns false if it does not converge.
///
/// The solution is w = Π(xᵀv), where Π projects on the simplex and v solves y − x·w = ridge·v.
/// That equation is piecewise linear, so a full Newton step that keeps the support is exact. With
/// no ridge the result is the exact fit of least norm: there must be one, and x must have
/// orthonormal rows.
bool solve_simplex_dual(const Atoms& x, const VectorView& y, double ridge, Vector& weights);

}  // namespace panelinfer::detail
