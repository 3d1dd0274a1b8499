/// A vector register of doubles, and the small loops on it that several kernels share.
#pragma once

#include "panelinfer/types.hpp"

namespace panelinfer::detail {

#ifdef EIGEN_VECTORIZE_AVX
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
using Lanes = Eigen::Array<double, kLanes, 1>;

EIGEN_ALWAYS_INLINE Lanes load_lanes(const double* at) { return Eigen::Map<const Lanes>(at); }

/// Reads kLanes registers, the i-th at from(i), and writes their transpose, `stride` apart.
template <typename From>
EIGEN_ALWAYS_INLINE void transpose_lanes(const From& from, double* to, Index stride) {
  Eigen::Array<double, kLanes, kLanes> tile;
  for (int i = 0; i < kLanes; ++i) tile.col(i) = load_lanes(from(i));
  tile.transposeInPlace();
  for (int i = 0; i < kLanes; ++i) Eigen::Map<Lanes>(to + i * stride) = tile.col(i);
}

/// Eigen's inner product keeps two sums, so it mostly waits for them. This keeps four.
inline double inner_product(const double* a, const double* b, Index n) {
  using Sums = Eigen::Array<double, 4 * kLanes, 1>;
  Sums sums = Sums::Zero();
  Index i = 0;
  for (; i + 4 * kLanes <= n; i += 4 * kLanes) {
    sums += Eigen::Map<const Sums>(a + i) * Eigen::Map<const Sums>(b + i);
  }
  Lanes rest = Lanes::Zero();
  for (; i + kLanes <= n; i += kLanes) rest += load_lanes(a + i) * load_lanes(b + i);
  for (int k = 0; k < 4; ++k) rest += sums.segment<kLanes>(k * kLanes);
  double total = rest.sum();
  for (; i < n; ++i) total += a[i] * b[i];
  return total;
}

/// v -= Σ factors[k]·column(k) for k < count, where column(k) points at n values.
template <typename Column>
void subtract_combination(const Column& column, const double* factors, Index count, double* values,
                          Index n) {
  Eigen::Map<Vector> v(values, n);
  const auto term = [&](Index k) { return factors[k] * Eigen::Map<const Vector>(column(k), n); };
  Index k = 0;
  for (; k + 4 <= count; k += 4) v -= (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
  for (; k < count; ++k) v -= term(k);
}

}  // namespace panelinfer::detail
