/// A single-precision copy of a design, which bounds inner products at half their cost.
#pragma once

#include "panelinfer/design.hpp"

namespace panelinfer::detail {

class RoundedDesign {
 public:
  explicit RoundedDesign(const Design& x);

  /// The most by which `bounds` overstates a product with a vector of this length.
  double error(double length) const { return 2 * rounding_ * longest_ * length; }

  /// out ≥ |xᵀ·vectors|, for the projected columns.
  void bounds(const MatrixView& vectors, Eigen::Ref<Matrix> out) const;

 private:
  Index rows_;
  // Unit columns, so that none overflows. They are stored a strip of a few columns at a time, and
  // within a strip by rows, which is the order in which a product reads them.
  Eigen::MatrixXf strips_;
  Vector lengths_;
  double rounding_, longest_;
};

}  // namespace panelinfer::detail
