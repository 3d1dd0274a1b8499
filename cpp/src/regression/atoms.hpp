/// The columns that the solvers of ridge_simplex.hpp combine.
#pragma once

#include "panelinfer/design.hpp"

namespace panelinfer::detail {

/// The columns of a design, less a typical one. Weights that sum to one do not notice that shift,
/// and it keeps a common level from using up the digits of inner products.
class Atoms {
 public:
  /// Copies the design if it has at most `most_copied` cells. Otherwise it must outlive the atoms.
  Atoms(const Design& design, Index most_copied);
  /// These columns as they are.
  explicit Atoms(Matrix cells);

  Index rows() const { return origin_.size(); }
  Index cols() const { return lengths_.size(); }
  const Vector& origin() const { return origin_; }
  const Vector& lengths() const { return lengths_; }
  /// A typical length, which is 0 only if all are.
  double typical() const { return typical_; }

  /// Atom j, which may be written into `scratch`.
  Eigen::Map<const Vector> column(Index j, Vector& scratch) const {
    return {design_ ? read(j, scratch) : cells_.col(j).data(), rows()};
  }
  /// The inner product of atom j, or of each, with a vector orthogonal to the design's basis.
  double product(Index j, const VectorView& v) const {
    return design_ ? design_->product(j, v) - origin_.dot(v) : cells_.col(j).dot(v);
  }
  void products(const Vector& v, Vector& out) const;

 private:
  const double* read(Index j, Vector& scratch) const;

  const Design* design_ = nullptr;  // Set if there is no copy.
  Matrix cells_;
  Vector origin_, lengths_;
  double typical_ = 0;
};

}  // namespace panelinfer::detail
