/// A 16-bit copy of a design, which gives inner products to a known error at a fraction of the
/// cost.
#pragma once

#include <cstdint>

#include "panelinfer/design.hpp"

namespace panelinfer::detail {

constexpr char kNotFinite[] = "the data must be finite, and below 1e150 in magnitude";

/// The columns of a panel mostly share a level, a trend or a few factors, which would use up the
/// bits. So their parts along a few directions are kept exactly, and only the rest is rounded.
class RoundedDesign {
 public:
  /// To save time it keeps fewer directions, if that widens the error by at most this factor.
  explicit RoundedDesign(const Design& x, double widening = 2);

  /// Whether the copy is small enough for a single fit to make, beside its own arrays.
  static bool is_affordable(const Design& x) {
    return x.rows() >= 96 || x.rows() * x.cols() <= (1 << 21);
  }

  /// By column: the most by which `products` is off for a vector of length 1,
  const Vector& errors() const { return errors_; }
  /// and a close lower bound on the projected sum of squares.
  const Vector& squares() const { return squares_; }
  /// The most by which the products of a solver's probes would be off. 0 if it cannot bear that.
  double error_for(const ProbingSolver& solver, const MatrixView& probes) const;

  /// out ≈ xᵀ·vectors, for the projected columns.
  void products(const MatrixView& vectors, Eigen::Ref<Matrix> out) const;

 private:
  static void read_strips(const Design& x, Index first, Index count, Matrix& cells);
  void round_strip(Index strip, const Matrix& frame, double* values);

  Matrix directions_;
  // These have a column for each strip of a few columns of x. One has the values of their last bits
  // and then their parts along each direction. The other has their rounded rest by pairs of rows,
  // which is the order in which a product reads them.
  Matrix parts_;
  Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic> strips_;
  Vector errors_, squares_;
  double largest_error_;
};

/// What rounding in double precision can do to a product of n terms, relative to the two lengths.
inline double exact_error(Index n) { return static_cast<double>(n + 64) * 0x1p-52; }

/// `run`, where `rounded`, if given, serves the passes that the solver's slack allows.
void run_with(const Design& design, const RoundedDesign* rounded, ProbingSolver& solver);

}  // namespace panelinfer::detail
