/// A 16-bit copy of a design, which gives inner products to a known error at a fraction of the
/// cost.
#pragma once

#include <cstdint>

#include "panelinfer/design.hpp"

namespace panelinfer::detail {

/// The columns of a panel mostly share a level, a trend or a few factors, which would use up the
/// bits. So their parts along a few directions are kept exactly, and only the rest is rounded.
class RoundedDesign {
 public:
  explicit RoundedDesign(const Design& x);

  /// The most by which `products` is off for a vector of this length.
  double error(double length) const { return error_ * length; }

  /// out ≈ xᵀ·vectors, for the projected columns.
  void products(const MatrixView& vectors, Eigen::Ref<Matrix> out) const;

 private:
  Matrix directions_;
  // These have a column for each strip of a few columns of x: its parts along each direction, and
  // its rounded rest by pairs of rows, which is the order in which a product reads them.
  Matrix parts_;
  Eigen::Matrix<std::int16_t, Eigen::Dynamic, Eigen::Dynamic> strips_;
  Vector units_;  // By strip, the value of the last bit.
  double error_;
};

}  // namespace panelinfer::detail
