/// The inner products of some columns with each other.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// Completes the top left corner of `gram` to xᵀx, given that for the first `known` columns.
void extend_gram(const MatrixView& x, Index known, Matrix& gram);

/// A square matrix whose columns have the inner products of x's: the Cholesky factor. It is empty
/// if a column is so near the span of those before it that a fit on the factor would lose digits.
Matrix square_equivalent(const MatrixView& x);

}  // namespace panelinfer::detail
