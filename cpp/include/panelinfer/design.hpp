/// The regressors of a least-squares problem, read in place from a larger matrix.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer {

namespace detail {
class RoundedDesign;
}

/// Chosen rows and columns of a matrix, with the span of `basis` projected out of every column.
///
/// The basis holds what is neither penalised nor selected, such as an intercept: by the
/// Frisch-Waugh-Lovell theorem, projecting it out leaves the other coefficients unchanged. The
/// matrix is never copied or changed, and cells outside the choice may hold anything. A chosen cell
/// that is not finite makes the method that reads it throw std::invalid_argument.
class Design {
 public:
  /// All of x, with or without an intercept.
  Design(const StridedView& x, bool intercept);
  /// Empty `rows` or `columns` choose all. `basis` is orthonormal, with a row for each chosen row.
  Design(const StridedView& x, IndexVector rows, IndexVector columns, Matrix basis);

  Index rows() const { return row_offsets_.size(); }
  Index cols() const { return columns_.size() > 0 ? columns_.size() : x_.cols(); }
  const Matrix& basis() const { return basis_; }

  /// Some of the rows, with another basis; and some of the columns.
  Design on_rows(const IndexVector& rows, Matrix basis) const;
  Design on_columns(const IndexVector& columns) const;

  /// Removes the basis from v. If only rounding error is left, v becomes exactly zero.
  void project(Eigen::Ref<Vector> v) const;
  /// y with the basis removed, after checking its length and that it is finite.
  Vector projected(const VectorView& y) const;

  /// Copies `count` columns, projected, into `out`.
  void gather(const Index* indices, Index count, Eigen::Ref<Matrix> out) const;

  /// out = xᵀ·vectors in one pass over x, before projection: the same as after it for vectors
  /// orthogonal to the basis. If `squares` is given, it receives each column's sum of squares.
  void products(const MatrixView& vectors, Eigen::Ref<Matrix> out, Vector* squares = nullptr) const;
  /// One entry of `products`.
  double product(Index j, const VectorView& vector) const;

 private:
  friend class detail::RoundedDesign;

  Index column(Index j) const { return columns_.size() > 0 ? columns_[j] : j; }
  void copy(Index j, double* out) const;
  void block_products(Index first, const MatrixView& vectors, Eigen::Ref<Matrix> out,
                      double* squares) const;

  StridedView x_;
  IndexVector row_offsets_;
  IndexVector columns_;
  Matrix basis_;
  bool contiguous_rows_ = true;
};

/// A solver that works on a few columns at a time, and learns about the rest only through their
/// inner products with some probe vectors. Solvers that share a design can so share each pass over
/// it: multiply all their probes at once, and hand each its own columns of the result.
class ProbingSolver {
 public:
  virtual ~ProbingSolver() = default;
  /// Works until it needs a pass, and returns the probes for it; none once it has finished.
  virtual MatrixView probes() = 0;
  /// Takes xᵀ·probes, each entry off by at most `error`.
  virtual void absorb(const MatrixView& products, double error) = 0;

  /// The pending pass may have an error, if it is below this. The solver's answer stays exact.
  virtual double slack() const { return 0; }
  /// Says that passes are shared: a probe then costs the same in any pass, and extra work to save
  /// passes does not pay.
  virtual void expect_shared_passes() {}
};

/// Runs one solver to its end.
void run(const Design& design, ProbingSolver& solver);

}  // namespace panelinfer
