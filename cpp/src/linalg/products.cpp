#include "products.hpp"

#include <algorithm>
#include <type_traits>
#include <utility>

#include "lanes.hpp"

// Eigen's matrix product first repacks x, which costs as much as the product itself when there are
// only a few vectors. These loops read x once, in place, and keep a tile of sums in registers.

namespace panelinfer::detail {
namespace {

// Rows read side by side. More would outrun the CPU's prefetcher, and fewer leave it idle.
constexpr Index kRowsAtOnce = 10;
constexpr Index kCellsAhead = 64;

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

template <int Rows, int Columns, std::size_t... At>
EIGEN_ALWAYS_INLINE void add_across(const Lanes (&sums)[Rows][Columns], double* totals,
                                    std::index_sequence<At...>) {
  ((totals[At] = sums[At / Columns][At % Columns].sum()), ...);
}

/// `Columns` contiguous columns of length n, `stride` apart, against `Vectors` vectors. Their sums
/// are `gap` apart, as are their `squares` if it has `Squares`. Meanwhile the same number of
/// columns from `next` on are fetched into the cache.
template <int Columns, int Vectors, bool Squares = false>
EIGEN_DONT_INLINE void column_tile(const double* x, Index stride, Index n, const double* next,
                                   const Operands& with, Index gap, double* squares = nullptr) {
  constexpr int kSums = Vectors + (Squares ? 1 : 0);
  Lanes sums[Columns][kSums];
  for (auto& row : sums) {
    for (auto& sum : row) sum.setZero();
  }
  const double* v = with.vectors;
  const Index v_stride = with.vector_stride;
  Index i = 0;
  for (; i + kLanes <= n; i += kLanes) {
    Lanes values[Columns];
    for (int c = 0; c < Columns; ++c) {
      values[c] = load_lanes(x + c * stride + i);
      if (kSums > 2) Eigen::internal::prefetch(next + c * stride + i);
      if (Squares) sums[c][kSums - 1] += values[c] * values[c];
    }
    for (int k = 0; k < Vectors; ++k) {
      const Lanes factor = load_lanes(v + k * v_stride + i);
      for (int c = 0; c < Columns; ++c) sums[c][k] += values[c] * factor;
    }
  }
  // A loop that indexed the sums would keep them in memory throughout.
  double totals[Columns * kSums];
  add_across(sums, totals, std::make_index_sequence<Columns * kSums>());
  for (int c = 0; c < Columns; ++c) {
    double* total = totals + c * kSums;
    for (Index t = i; t < n; ++t) {
      const double value = x[c * stride + t];
      for (int k = 0; k < Vectors; ++k) total[k] += value * v[k * v_stride + t];
      if (Squares) total[kSums - 1] += value * value;
    }
    for (int k = 0; k < Vectors; ++k) with.sums[k * with.sum_stride + c * gap] = total[k];
    if (Squares) squares[c * gap] = total[kSums - 1];
  }
}

template <int Columns>
void column_group(const double* x, Index stride, Index n, const double* next, Index n_vectors,
                  const Operands& with, Index gap, double* squares) {
  if (Columns > 1 && squares && n_vectors == 2) {
    return column_tile<3, 2, true>(x, stride, n, next, with, gap, squares);
  }
  Index k = 0;
  for (; k + 4 <= n_vectors; k += 4)
    column_tile<Columns, 4>(x, stride, n, next, with.at(k, 0), gap);
  if (n_vectors - k == 3) column_tile<Columns, 3>(x, stride, n, next, with.at(k, 0), gap);
  if (n_vectors - k == 2) column_tile<Columns, 2>(x, stride, n, next, with.at(k, 0), gap);
  if (n_vectors - k == 1) column_tile<Columns, 1>(x, stride, n, next, with.at(k, 0), gap);
  for (int c = 0; squares && c < Columns; ++c) {
    squares[c * gap] = inner_product(x + c * stride, x + c * stride, n);
  }
}

/// A few rows of x, and those from which to fetch ahead into the cache.
struct RowGroup {
  const double *x, *ahead;
  const Index *offsets, *offsets_ahead;
  Index size;
};

/// Adds `Width` registers of each row, times its entry of `Vectors` vectors, to the sums.
template <int Width, int Vectors>
EIGEN_ALWAYS_INLINE void row_tile(const RowGroup& rows, const Operands& with) {
  Lanes sums[Vectors][Width];
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < Width; ++c) sums[k][c] = load_lanes(with.at(k, c * kLanes).sums);
  }
  const double* v = with.vectors;
  const Index v_stride = with.vector_stride;
  for (Index i = 0; i < rows.size; ++i) {
    const double* row = rows.x + rows.offsets[i];
    for (int c = 0; c < Width * kLanes; c += 8) {
      Eigen::internal::prefetch(rows.ahead + rows.offsets_ahead[i] + c);
    }
    Lanes values[Width];
    for (int c = 0; c < Width; ++c) values[c] = load_lanes(row + c * kLanes);
    for (int k = 0; k < Vectors; ++k) {
      const double factor = v[k * v_stride + i];
      for (int c = 0; c < Width; ++c) sums[k][c] += values[c] * factor;
    }
  }
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < Width; ++c) Eigen::Map<Lanes>(with.at(k, c * kLanes).sums) = sums[k][c];
  }
}

/// Covers the columns from j on with strips of `Width` registers, and returns the first one left.
/// At the end of the rows it fetches the start of those `ahead`.
template <int Width>
Index row_strips(const RowGroup& rows, Index j, Index width, Index n_vectors, const Operands& with,
                 double* squares) {
  constexpr Index kStrip = Width * kLanes;
  for (; j + kStrip <= width; j += kStrip) {
    const Index beyond = j + kCellsAhead + kStrip - width;
    const RowGroup strip{rows.x + j,
                         rows.x + (beyond > 0 ? std::min(j, beyond - 1) : j + kCellsAhead),
                         rows.offsets, beyond > 0 ? rows.offsets_ahead : rows.offsets, rows.size};
    Index k = 0;
    for (; k + 4 <= n_vectors; k += 4) row_tile<Width, 4>(strip, with.at(k, j));
    for (; k + 2 <= n_vectors; k += 2) row_tile<Width, 2>(strip, with.at(k, j));
    if (k < n_vectors) row_tile<Width, 1>(strip, with.at(k, j));
    if (!squares) continue;
    using Strip = Eigen::Array<double, kStrip, 1>;
    Strip sum = Eigen::Map<Strip>(squares + j);
    for (Index i = 0; i < rows.size; ++i) {
      sum += Eigen::Map<const Strip>(strip.x + rows.offsets[i]).square();
    }
    Eigen::Map<Strip>(squares + j) = sum;
  }
  return j;
}

/// `row_strips` from the first column, for a full group of rows and so few vectors that the pass is
/// bound by memory. It takes a cache line of each row at a time, in as few instructions as it can.
template <int Vectors, bool Squares>
EIGEN_DONT_INLINE Index row_lines(const RowGroup& group, Index width, const Operands& with,
                                  double* squares) {
  using Line = Eigen::Array<double, 8, 1>;
  const double* rows[kRowsAtOnce];
  double factors[Vectors][kRowsAtOnce];
  Index jump = group.offsets_ahead[0] - group.offsets[0];
  for (Index i = 0; i < kRowsAtOnce; ++i) {
    rows[i] = group.x + group.offsets[i];
    jump = std::max<Index>(0, std::min(jump, group.offsets_ahead[i] - group.offsets[i]));
    for (int k = 0; k < Vectors; ++k) factors[k][i] = with.at(k, 0).vectors[i];
  }
  double *const first = with.sums, *const second = with.at(Vectors - 1, 0).sums;
  Index j = 0;
  for (; j + 8 <= width; j += 8) {
    const Index beyond = j + kCellsAhead - width;
    const Index ahead = beyond < 0 ? j + kCellsAhead : jump + std::min(j, beyond);
    Line one = Eigen::Map<Line>(first + j), two = Eigen::Map<Line>(second + j);
    Line square = Eigen::Map<Line>((Squares ? squares : first) + j);
    for (Index i = 0; i < kRowsAtOnce; ++i) {
      Eigen::internal::prefetch(rows[i] + ahead);
      const Line values = Eigen::Map<const Line>(rows[i] + j);
      one += factors[0][i] * values;
      if (Vectors > 1) two += factors[Vectors - 1][i] * values;
      if (Squares) square += values * values;
    }
    Eigen::Map<Line>(first + j) = one;
    if (Vectors > 1) Eigen::Map<Line>(second + j) = two;
    if (Squares) Eigen::Map<Line>(squares + j) = square;
  }
  return j;
}

}  // namespace

void column_products(const MatrixView& x, const MatrixView& vectors, Eigen::Ref<Matrix> out,
                     double* squares) {
  const Operands with{vectors.data(), vectors.outerStride(), out.data(), out.outerStride()};
  const Index stride = x.outerStride(), n = x.rows(), n_vectors = vectors.cols();
  // With few vectors a tile needs more columns to keep the multipliers busy.
  const Index most = squares ? 3 : n_vectors == 1 ? 8 : n_vectors == 2 ? 5 : 3;
  for (Index done = 0; done < x.cols();) {
    const Index left = x.cols() - done, width = left >= most ? most : left >= 3 ? 3 : 1;
    // A tile takes a column from each of several stretches, so that memory sees long, plain streams
    // and delivers twice as fast. An odd length keeps them out of each other's cache sets.
    const Index gap = (left / width - 1) | 1;
    for (Index j = done; j < done + gap; ++j) {
      const double* first = x.data() + j * stride;
      const double* next = j + 1 < done + gap ? first + stride : first;
      const Operands into = with.at(0, j);
      double* norms = squares ? squares + j : nullptr;
      if (width == 8) column_tile<8, 1>(first, gap * stride, n, next, into, gap);
      if (width == 5) column_tile<5, 2>(first, gap * stride, n, next, into, gap);
      if (width == 3) column_group<3>(first, gap * stride, n, next, n_vectors, into, gap, norms);
      if (width == 1) column_group<1>(first, stride, n, next, n_vectors, into, 1, norms);
    }
    done += width * gap;
  }
}

void vector_products(const MatrixView& x, const double* vector, double* out) {
  const Index stride = x.outerStride();
  Index j = 0;
  const auto tile = [&](auto columns) {
    if (x.cols() - j < columns) return false;
    column_tile<columns, 1>(x.data() + j * stride, stride, x.rows(), nullptr,
                            {vector, 0, out + j, 0}, 1);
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
    const RowGroup rows{x, x, offsets.data() + first,
                        offsets.data() + std::min(first + n_rows, offsets.size() - n_rows), n_rows};
    const Operands with{vectors.data() + first, vectors.outerStride(), out.data(),
                        out.outerStride()};
    Index j = 0;
    if (n_rows == kRowsAtOnce && n_vectors == (squares ? 2 : 1)) {
      j = (squares ? row_lines<2, true> : row_lines<1, false>)(rows, width, with, squares);
    }
    j = row_strips<3>(rows, j, width, n_vectors, with, squares);
    for (j = row_strips<1>(rows, j, width, n_vectors, with, squares); j < width; ++j) {
      for (Index k = 0; k < n_vectors + (squares ? 1 : 0); ++k) {
        double sum = 0;
        for (Index i = 0; i < n_rows; ++i) {
          const double value = x[rows.offsets[i] + j];
          sum += value * (k < n_vectors ? vectors(first + i, k) : value);
        }
        (k < n_vectors ? out(j, k) : squares[j]) += sum;
      }
    }
  }
}

}  // namespace panelinfer::detail
