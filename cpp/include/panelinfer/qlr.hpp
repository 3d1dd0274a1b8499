/// The quasi-likelihood-ratio statistic for H0: E[X] <= 0, and its chi-bar-squared law.
///
/// Matrices must be positive definite.
#pragma once

#include "panelinfer/tails.hpp"
#include "panelinfer/types.hpp"

namespace panelinfer {

/// The weights take time and memory in proportion to 2^dimension.
constexpr Index kMaxChibarDimension = 12;

/// The minimum over t <= 0 of (x - t)' cov⁻¹ (x - t). Entries of x may be infinite.
double qlr_statistic(const VectorView& x, const MatrixView& cov);

/// Entry j is the probability that the statistic has j degrees of freedom when X ~ N(0, corr).
/// Kudo's (1963) sum over subsets, with orthant probabilities exact to about 1e-10.
Vector chibar_weights(const MatrixView& corr);

/// P(statistic > s): the sum of weights[j] · P(F(j, df) > s / j) over j >= 1.
double chibar_tail(const VectorView& weights, double s, const Student& law);

/// Whether chibar_tail(chibar_weights(corr), s, law) < tail. Rough weights usually make that clear.
bool chibar_tail_below(const MatrixView& corr, double s, const Student& law, double tail);

/// The smallest s >= 0 with chibar_tail(weights, s, law) <= tail.
double chibar_quantile(const VectorView& weights, double tail, const Student& law);

}  // namespace panelinfer
