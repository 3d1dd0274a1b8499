/// The inverse of a positive definite matrix, and the Woodbury step that leaves some columns out.
#pragma once

#include "triangle.hpp"

namespace panelinfer::detail {

class PositiveInverse {
 public:
  explicit PositiveInverse(Index size) : stacked_(2 * size, size) {}

  /// Fill the lower triangle with a matrix A, and `invert`. Then it holds all of H = A⁻¹.
  auto matrix() { return stacked_.topRows(stacked_.cols()); }
  auto matrix() const { return stacked_.topRows(stacked_.cols()); }
  /// Returns false, and leaves NaN, unless A is positive definite.
  bool invert();

  /// Turns a solution H·b into the one whose entries in a set S are held at zero, by taking
  /// H·S·(SᵀH·S)⁻¹·Sᵀ of it off; or into NaN. Whatever H·S spans makes no difference to the result.
  void hold_at_zero(const Index* set, Index count, Triangle& scratch,
                    Eigen::Ref<Vector> solution) const;

 private:
  Matrix stacked_;
};

}  // namespace panelinfer::detail
