#include "products.hpp"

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

EIGEN_ALWAYS_INLINE Lanes load(const double* at) { return Eigen::Map<const Lanes>(at); }

/// `Columns` columns against `Vectors` vectors.
template <int Columns, int Vectors>
void column_tile(const double* x, Index x_stride, const double* v, Index v_stride, Index n,
                 double* out, Index out_stride) {
  Lanes sums[Columns][Vectors];
  for (auto& row : sums) {
    for (auto& sum : row) sum.setZero();
  }
  Index i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    Lanes values[Columns];
    for (int c = 0; c < Columns; ++c) values[c] = load(x + c * x_stride + i);
    for (int k = 0; k < Vectors; ++k) {
      const Lanes factor = load(v + k * v_stride + i);
      for (int c = 0; c < Columns; ++c) sums[c][k] += values[c] * factor;
    }
  }
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < Columns; ++c) {
      double sum = sums[c][k].sum();
      for (Index t = i; t < n; ++t) sum += x[c * x_stride + t] * v[k * v_stride + t];
      out[k * out_stride + c] = sum;
    }
  }
}

template <int Columns, int Vectors>
void column_strip(const MatrixView& x, const double* v, Index v_stride, double* out,
                  Index out_stride) {
  const Index stride = x.outerStride();
  Index j = 0;
  for (; j + Columns <= x.cols(); j += Columns) {
    column_tile<Columns, Vectors>(x.data() + j * stride, stride, v, v_stride, x.rows(), out + j,
                                  out_stride);
  }
  for (; j < x.cols(); ++j) {
    column_tile<1, Vectors>(x.data() + j * stride, stride, v, v_stride, x.rows(), out + j,
                            out_stride);
  }
}

/// Adds `Rows` rows, each times its entry of every vector, to the sums in `out`.
template <int Rows>
void add_rows(const double* x, const Index* offsets, const double* v, Index v_stride,
              Eigen::Ref<Matrix>& out) {
  const double* rows[Rows];
  for (int r = 0; r < Rows; ++r) rows[r] = x + offsets[r];
  const Index width = out.rows();
  for (Index k = 0; k < out.cols(); ++k) {
    double* sums = out.col(k).data();
    Lanes factors[Rows];
    for (int r = 0; r < Rows; ++r) factors[r].setConstant(v[k * v_stride + r]);
    Index j = 0;
    for (; j + kLanes <= width; j += kLanes) {
      Lanes sum = load(sums + j);
      for (int r = 0; r < Rows; ++r) sum += load(rows[r] + j) * factors[r];
      Eigen::Map<Lanes>(sums + j) = sum;
    }
    for (; j < width; ++j) {
      for (int r = 0; r < Rows; ++r) sums[j] += rows[r][j] * factors[r][0];
    }
  }
}

}  // namespace

void column_products(const MatrixView& x, const MatrixView& vectors, Eigen::Ref<Matrix> out) {
  const Index v_stride = vectors.outerStride(), out_stride = out.outerStride();
  for (Index k = 0; k < vectors.cols();) {
    const double* v = vectors.data() + k * v_stride;
    double* sums = out.data() + k * out_stride;
    const Index left = vectors.cols() - k;
    if (left >= 4) {
      column_strip<3, 4>(x, v, v_stride, sums, out_stride);
      k += 4;
    } else if (left >= 2) {
      column_strip<4, 2>(x, v, v_stride, sums, out_stride);
      k += 2;
    } else {
      column_strip<8, 1>(x, v, v_stride, sums, out_stride);
      k += 1;
    }
  }
}

void row_products(const double* x, const IndexVector& offsets, const MatrixView& vectors,
                  Eigen::Ref<Matrix> out) {
  out.setZero();
  const Index stride = vectors.outerStride();
  Index i = 0;
  for (; i + 8 <= offsets.size(); i += 8) {
    add_rows<8>(x, offsets.data() + i, vectors.data() + i, stride, out);
  }
  for (; i < offsets.size(); ++i) {
    add_rows<1>(x, offsets.data() + i, vectors.data() + i, stride, out);
  }
}

}  // namespace panelinfer::detail
