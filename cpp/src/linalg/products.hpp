/// Inner products of many columns with a few vectors: the loop that most solvers spend their time
/// in.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// out = xᵀ·vectors, for x with contiguous columns. `squares`, if given, receives each column's sum
/// of squares.
void column_products(const MatrixView& x, const MatrixView& vectors, Eigen::Ref<Matrix> out,
                     double* squares = nullptr);

/// The same for one vector, with less to set up: a solver's many small products use it.
void vector_products(const MatrixView& x, const double* vector, double* out);

/// `column_products` for contiguous rows: row i of x is the out.rows() values at x + offsets[i].
void row_products(const double* x, const IndexVector& offsets, const MatrixView& vectors,
                  Eigen::Ref<Matrix> out, double* squares = nullptr);

}  // namespace panelinfer::detail
