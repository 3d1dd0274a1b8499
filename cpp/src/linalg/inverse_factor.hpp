/// A square W with W·Wᵀ = A⁻¹, for a matrix A of inner products whose columns come and go.
#pragma once

#include <initializer_list>

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// Each step of a triangular solve waits for the one before, which is most of its time on a few
/// dozen columns. Here a solve is two products. Its error is somewhat larger, so it suits solvers
/// that refine their answer on the data.
class InverseFactor {
 public:
  Index size() const { return size_; }
  void clear();

  /// Where to put the next column's inner products with the others.
  double* next();
  /// Pushes that column, whose own product is `squares`, and rounding error eps·`magnitude`.
  /// Refuses if a combination with the others cancels to under `least` of its terms' magnitudes.
  bool push(double squares, double magnitude, double least);
  /// W's last column. After a push, `solution` for A gains a multiple of it.
  const double* last() const { return w_.col(size_ - 1).data(); }

  /// Removes column k, and moves the last to its place. Each solution is some A⁻¹b, before and
  /// after.
  void remove(Index k, std::initializer_list<double*> solutions);

  /// v = Wᵀv, v = W·v, and both in turn: v = A⁻¹v.
  void solve_transposed(double* v) const;
  void solve(double* v) const;
  void solve_both(double* v);

 private:
  /// out_ = W·Wᵀ·in_. Returns ‖Wᵀ·in_‖².
  double multiply();

  // All are zero beyond size_, up to a multiple of four, so no loop has a remainder.
  Matrix w_;
  Vector in_, out_, magnitudes_;
  Index size_ = 0;
  bool is_triangular_ = true;
};

}  // namespace panelinfer::detail
