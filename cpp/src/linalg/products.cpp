#include "products.hpp"

#include <algorithm>
#include <type_traits>

// Eigen's matrix product first repacks x, which costs as much as the product itself when there are
// only a few vectors. These loops read x once, in place, and keep a tile of sums in registers.

namespace panelinfer::detail {
namespace {

#ifdef EIGEN_VECTORIZE_AVX
constexpr int kLanes = 4;
#else
constexpr int kLanes = 2;
#endif
using Lanes = Eigen::Array<double, kLanes, 1>;

// Rows read side by side. More would outrun the CPU's prefetcher.
constexpr Index kRowsAtOnce = 16;
constexpr int kStripLanes = 3;
constexpr Index kStrip = kStripLanes * kLanes;

EIGEN_ALWAYS_INLINE Lanes load(const double* at) { return Eigen::Map<const Lanes>(at); }

/// The vectors and the sums for them, from some vector onwards.
struct Operands {
  const double* vectors;
  Index vector_stride;
  double* sums;
  Index sum_stride;

  Operands at(Index vector, Index column) const {
    return {vectors + vector * vector_stride, vector_stride, sums + vector * sum_stride + column,
            sum_stride};
  }
};

/// `Columns` contiguous columns of length n against `Vectors` vectors. Meanwhile the same number of
/// columns from `next` on are fetched into the cache.
template <int Columns, int Vectors>
void column_tile(const double* x, Index stride, Index n, const double* next, const Operands& with) {
  Lanes sums[Columns][Vectors];
  for (auto& row : sums) {
    for (auto& sum : row) sum.setZero();
  }
  const double* v = with.vectors;
  const Index v_stride = with.vector_stride;
  Index i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    Lanes values[Columns];
    for (int c = 0; c < Columns; ++c) {
      values[c] = load(x + c * stride + i);
      if (Vectors > 2) Eigen::internal::prefetch(next + c * stride + i);
    }
    for (int k = 0; k < Vectors; ++k) {
      const Lanes factor = load(v + k * v_stride + i);
      for (int c = 0; c < Columns; ++c) sums[c][k] += values[c] * factor;
    }
  }
  double totals[Vectors][Columns];
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < Columns; ++c) totals[k][c] = sums[c][k].sum();
  }
  for (; i < n; ++i) {
    for (int k = 0; k < Vectors; ++k) {
      for (int c = 0; c < Columns; ++c) totals[k][c] += x[c * stride + i] * v[k * v_stride + i];
    }
  }
  for (int k = 0; k < Vectors; ++k)
    std::copy_n(totals[k], Columns, with.sums + k * with.sum_stride);
}

template <int Columns>
void column_group(const double* x, Index stride, Index n, const double* next, Index n_vectors,
                  const Operands& with) {
  Index k = 0;
  for (; k + 4 <= n_vectors; k += 4) column_tile<Columns, 4>(x, stride, n, next, with.at(k, 0));
  if (n_vectors - k == 3) column_tile<Columns, 3>(x, stride, n, next, with.at(k, 0));
  if (n_vectors - k == 2) column_tile<Columns, 2>(x, stride, n, next, with.at(k, 0));
  if (n_vectors - k == 1) column_tile<Columns, 1>(x, stride, n, next, with.at(k, 0));
}

/// Adds a strip of some rows, each times its entry of `Vectors` vectors, to the sums. Meanwhile the
/// strip `ahead` cells further on is fetched into the cache.
template <int Vectors>
void row_tile(const double* x, const Index* offsets, Index n_rows, Index ahead,
              const Operands& with) {
  Lanes sums[Vectors][kStripLanes];
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < kStripLanes; ++c) sums[k][c] = load(with.at(k, c * kLanes).sums);
  }
  const double* v = with.vectors;
  const Index v_stride = with.vector_stride;
  for (Index i = 0; i < n_rows; ++i) {
    const double* row = x + offsets[i];
    Eigen::internal::prefetch(row + ahead);
    Lanes values[kStripLanes];
    for (int c = 0; c < kStripLanes; ++c) values[c] = load(row + c * kLanes);
    for (int k = 0; k < Vectors; ++k) {
      const double factor = v[k * v_stride + i];
      for (int c = 0; c < kStripLanes; ++c) sums[k][c] += values[c] * factor;
    }
  }
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < kStripLanes; ++c)
      Eigen::Map<Lanes>(with.at(k, c * kLanes).sums) = sums[k][c];
  }
}

}  // namespace

void column_products(const MatrixView& x, const MatrixView& vectors, Eigen::Ref<Matrix> out,
                     double* squares) {
  const Operands with{vectors.data(), vectors.outerStride(), out.data(), out.outerStride()};
  const Index stride = x.outerStride(), n = x.rows(), n_vectors = vectors.cols();
  for (Index j = 0; j < x.cols();) {
    const double* first = x.data() + j * stride;
    const Index left = x.cols() - j;
    // With few vectors a tile needs more columns to keep the multipliers busy.
    Index width = 1;
    if (n_vectors == 1 && left >= 8) {
      column_tile<8, 1>(first, stride, n, first, with.at(0, j));
      width = 8;
    } else if (n_vectors == 2 && left >= 5) {
      column_tile<5, 2>(first, stride, n, first, with.at(0, j));
      width = 5;
    } else if (left >= 3) {
      column_group<3>(first, stride, n, first + (left >= 9 ? 6 * stride : 0), n_vectors,
                      with.at(0, j));
      width = 3;
    } else {
      column_group<1>(first, stride, n, first, n_vectors, with.at(0, j));
    }
    for (Index c = j; squares && c < j + width; ++c) squares[c] = x.col(c).squaredNorm();
    j += width;
  }
}

void vector_products(const MatrixView& x, const double* vector, double* out) {
  const Index stride = x.outerStride();
  Index j = 0;
  const auto tile = [&](auto columns) {
    if (x.cols() - j < columns) return false;
    column_tile<columns, 1>(x.data() + j * stride, stride, x.rows(), nullptr,
                            {vector, 0, out + j, 0});
    j += columns;
    return true;
  };
  while (tile(std::integral_constant<int, 8>{})) continue;
  tile(std::integral_constant<int, 4>{});
  tile(std::integral_constant<int, 2>{});
  tile(std::integral_constant<int, 1>{});
}

void row_products(const double* x, const IndexVector& offsets, const MatrixView& vectors,
                  Eigen::Ref<Matrix> out, double* squares) {
  const Index width = out.rows(), n_vectors = vectors.cols();
  out.setZero();
  if (squares) std::fill_n(squares, width, 0.0);
  for (Index first = 0; first < offsets.size(); first += kRowsAtOnce) {
    const Index n_rows = std::min(kRowsAtOnce, offsets.size() - first);
    const Index* rows = offsets.data() + first;
    const Operands with{vectors.data() + first, vectors.outerStride(), out.data(),
                        out.outerStride()};
    Index j = 0;
    for (; j + kStrip <= width; j += kStrip) {
      const Index ahead = std::min(4 * kStrip, width - 1 - j);
      Index k = 0;
      for (; k + 4 <= n_vectors; k += 4) row_tile<4>(x + j, rows, n_rows, ahead, with.at(k, j));
      if (n_vectors - k == 3) row_tile<3>(x + j, rows, n_rows, ahead, with.at(k, j));
      if (n_vectors - k == 2) row_tile<2>(x + j, rows, n_rows, ahead, with.at(k, j));
      if (n_vectors - k == 1) row_tile<1>(x + j, rows, n_rows, ahead, with.at(k, j));
      if (!squares) continue;
      using Strip = Eigen::Array<double, kStrip, 1>;
      Strip sum = Eigen::Map<Strip>(squares + j);
      for (Index i = 0; i < n_rows; ++i) sum += Eigen::Map<const Strip>(x + rows[i] + j).square();
      Eigen::Map<Strip>(squares + j) = sum;
    }
    for (; j < width; ++j) {
      for (Index i = 0; i < n_rows; ++i) {
        const double value = x[rows[i] + j];
        for (Index k = 0; k < n_vectors; ++k) out(j, k) += value * vectors(first + i, k);
        if (squares) squares[j] += value * value;
      }
    }
  }
}

}  // namespace panelinfer::detail
