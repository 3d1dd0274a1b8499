/// Bounds on P(max X > x) from the joint tails of pairs, for deciding many tests at one level.
///
/// The tails of one entry and of a pair are tabulated once, over the thresholds at which the
/// correlations can matter. A test then costs a few interpolations.
#pragma once

#include <optional>

#include "panelinfer/tails.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer {

class PairBounds {
 public:
  /// For thresholds from `low` to `high`, the quantiles of one entry at `tail` and `tail / dim`.
  PairBounds(const Student& law, double tail, double low, double high);

  /// Whether P(max X > x) < tail, if the bounds tell.
  std::optional<bool> is_below(const Matrix& corr, double x) const;

 private:
  double inverse_low_ = 0, inverse_step_ = 0;
  /// By threshold, as multiples of `tail`: P(X_1 > x), and P(X_2 > x >= X_1) by √((1 - ρ) / 2).
  Vector single_;
  Matrix added_;
};

}  // namespace panelinfer
