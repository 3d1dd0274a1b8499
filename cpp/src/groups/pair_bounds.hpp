/// Bounds on P(max X > x) from the joint tails of pairs, for deciding many tests at one level.
///
/// The tails of one entry and of a pair are tabulated once, over the thresholds at which the
/// correlations can matter. A test then costs a few interpolations.
#pragma once

#include <optional>
#include <utility>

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
  /// The same for up to `kMost` entries, or for exactly three.
  template <Index kMost>
  std::optional<bool> is_below_with(const Matrix& corr, double x) const;

  /// What a pair adds at a threshold that is `across` a `column` of the table.
  double added_at(double sine, Index column, double across) const;

  /// For three entries, what Plackett's sum adds to the tail of one, and the most that is wrong by.
  std::pair<double, double> plackett_steps(const Matrix& corr, double x, Index column,
                                           double across) const;

  double inverse_df_, inverse_low_ = 0, inverse_step_ = 0;
  /// By threshold, as multiples of `tail`: P(X_1 > x), and P(X_2 > x >= X_1) by √((1 - ρ) / 2).
  Vector single_;
  Matrix added_;
  /// P(X_1 <= z) by z / (1 + z).
  Vector chances_;
};

}  // namespace panelinfer
