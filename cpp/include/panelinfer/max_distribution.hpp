/// The largest entry of a multivariate normal or t vector.
///
/// Errors are relative to the tail, however small it is: below 1e-8 up to dimension 3, by
/// quadrature, and below 1e-3 above, by a fixed lattice rule. `corr` is a correlation matrix, which
/// may be singular.
#pragma once

#include "panelinfer/tails.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer {

constexpr Index kMaxLatticeDimension = 24;

/// P(max X > x).
double max_tail(const MatrixView& corr, double x, const Student& law);

/// Whether max_tail(corr, x, law) < tail. Stops as soon as that is clear.
bool max_tail_below(const MatrixView& corr, double x, const Student& law, double tail);

/// The x with P(max X > x) = tail.
double max_quantile(const MatrixView& corr, double tail, const Student& law);

}  // namespace panelinfer
