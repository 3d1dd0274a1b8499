/// What the fit for given importances shares with the search for the best ones.
#pragma once

#include <limits>
#include <vector>

#include "linalg/nonnegative.hpp"

namespace panelinfer::detail::matching {

using Indices = std::vector<Index>;

/// An imbalance, or the residual of a check, that counts as zero.
constexpr double kZero = 1e-9;
constexpr double kNoFit = std::numeric_limits<double>::infinity();

/// With sign 0, that a donor is tight. Otherwise, that r and u have this sign for a predictor,
/// with |u| at least `margin`.
struct Condition {
  Index index;
  int sign;
  double margin = 0;
};
using Conditions = std::vector<Condition>;

/// Whether one of the conditions gives the same predictor the other sign.
bool opposes(const Conditions& conditions, const Condition& other);

Vector last_axis(Index size);
/// The largest magnitude, or 1 if all are zero.
double size_of(const MatrixView& x);
Matrix columns_at(const MatrixView& x, const Indices& columns);
/// A vector of zeros, but for `values` at `positions`.
Vector spread(const Vector& values, const Indices& positions, Index size);
void check_shapes(const MatrixView& d, const MatrixView& z);

/// Minimises ‖Zw‖² on the simplex, with conditions on r = Dw as heavy rows that have slacks.
class LossFit {
 public:
  LossFit(const MatrixView& predictors, const MatrixView& outcomes);

  /// Requires r = 0.
  void require_balance();
  void require_signs(const Conditions& conditions);

  /// The loss with the heavy rows' penalty, which is at most the least loss under the conditions.
  double relax(const Indices& start, const Indices& dropped);
  /// After `relax`, meets the conditions by the method of multipliers. Returns the loss.
  double tighten(const Indices& dropped);

  const Indices& active() const { return fit_.active(); }
  Vector weights() const;

 private:
  Matrix d_, z_, lifted_;
  Vector target_;
  NonnegativeFit fit_;
};

}  // namespace panelinfer::detail::matching
