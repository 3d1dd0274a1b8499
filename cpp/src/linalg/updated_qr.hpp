/// A thin QR factorisation that follows columns as they come and go.
#pragma once

#include "triangle.hpp"

namespace panelinfer::detail {

/// A = QR for the columns appended so far, and z = Qᵀy for a target y.
class UpdatedQr {
 public:
  explicit UpdatedQr(Vector target);

  Index size() const { return r_.size(); }
  auto q() const { return q_.leftCols(size()); }
  auto z() const { return z_.head(size()); }
  const Vector& target() const { return target_; }
  void set_target(const VectorView& target);

  /// Appends a column, orthogonalised by Gram-Schmidt, twice where once loses digits. Returns false
  /// and changes nothing if its distance from the span of the others is at most `floor`.
  bool append(const VectorView& column, double floor);
  /// The direction that a removal takes out of the span, and the target's coordinate along it.
  struct Lost {
    Matrix::ColXpr direction;
    double z;
  };
  /// Removes column k with Givens rotations, which also apply to any coordinates `alongside`.
  Lost remove(Index k, double* alongside = nullptr);
  /// Keeps the first `size` columns.
  void truncate(Index size) { r_.truncate(size); }
  /// Subtracts the first column from the others, removes it, and sets a new target.
  void rebase(const VectorView& new_target);

  /// out = Qᵀv.
  void coordinates(const VectorView& v, Eigen::Ref<Vector> out) const;
  /// v -= Q·coordinates.
  void subtract(const VectorView& coordinates, Eigen::Ref<Vector> v) const;
  /// Removes from v its part in the span of Q.
  void orthogonalise(Eigen::Ref<Vector> v);
  /// v = R⁻¹v, and v = R⁻ᵀv.
  void solve(Eigen::Ref<Vector> v) const { r_.solve(v.data()); }
  void solve_transposed(Eigen::Ref<Vector> v) const { r_.solve_transposed(v.data()); }
  /// The last entry of R⁻ᵀv, given its other entries and the last entry of v.
  double last_of_transposed_solve(const double* others, double value) const {
    return r_.last_of_transposed_solve(others, value);
  }

 private:
  Matrix q_;
  Triangle r_;
  Vector target_, z_, scratch_;
};

}  // namespace panelinfer::detail
