/// The upper triangular factor R of a QR or Cholesky factorisation, as columns come and go.
#pragma once

#include <algorithm>
#include <cmath>

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

/// A Givens rotation of two coordinates.
struct Rotation {
  double c, s;

  void operator()(double& a, double& b) const {
    const double first = c * a + s * b;
    b = c * b - s * a;
    a = first;
  }
  void operator()(double* __restrict a, double* __restrict b, Index count) const {
    for (Index i = 0; i < count; ++i) (*this)(a[i], b[i]);
  }
};

class Triangle {
 public:
  Index size() const { return size_; }
  Index capacity() const { return r_.cols(); }
  void reserve(Index capacity);
  double& operator()(Index i, Index j) { return r_(i, j); }
  auto column(Index k) const { return r_.col(k).head(k + 1); }

  /// The entries above the diagonal of the next column. Fill them, and then `push` its diagonal.
  Eigen::Map<Vector> next() {
    if (size_ == capacity()) reserve(std::max<Index>(32, 2 * size_));
    return {r_.col(size_).data(), size_};
  }
  void push(double diagonal) {
    r_(size_, size_) = diagonal;
    reciprocals_[size_++] = 1 / diagonal;
  }
  /// For Cholesky: `next` holds a column's inner products with the others, and `squares` its own.
  /// Pushes it, unless its squared distance from their span is at most `floor`.
  bool push_products(double squares, double floor);
  void truncate(Index size) { size_ = size; }

  /// Removes column k. also(j, rotation) is told of each rotation of the coordinates j and j + 1.
  template <typename Also>
  void remove(Index k, const Also& also) {
    --size_;
    for (Index j = k; j < size_; ++j) std::copy_n(r_.col(j + 1).data(), j + 2, r_.col(j).data());
    for (Index j = k; j < size_; ++j) {
      reciprocals_[j] = 1 / std::sqrt(r_(j, j) * r_(j, j) + r_(j + 1, j) * r_(j + 1, j));
      const Rotation rotate{r_(j, j) * reciprocals_[j], r_(j + 1, j) * reciprocals_[j]};
      for (Index m = j; m < size_; ++m) rotate(r_(j, m), r_(j + 1, m));
      also(j, rotate);
    }
  }

  /// v = R⁻¹v, and v = R⁻ᵀv.
  void solve(double* v) const;
  void solve_transposed(double* v) const;
  /// The last entry of R⁻ᵀv, given its other entries and the last entry of v.
  double last_of_transposed_solve(const double* others, double value) const {
    const Index k = size_ - 1;
    return (value - r_.col(k).head(k).dot(Eigen::Map<const Vector>(others, k))) / r_(k, k);
  }

 private:
  Matrix r_;
  Vector reciprocals_;  // Of the diagonal. Each step of a solve would wait for a division.
  Index size_ = 0;
};

}  // namespace panelinfer::detail
