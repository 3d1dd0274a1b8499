#include "combinations.hpp"

#include <algorithm>

#include "lanes.hpp"
#include "panelinfer/parallel.hpp"

// A last tile that would overhang is moved back to overlap the one before, so that no scalar loop
// finishes the rows.

namespace panelinfer::detail {
namespace {

template <int Size>
using Piece = Eigen::Array<double, Size, 1>;

/// Adds a tile of Parts·Size rows and `Columns` columns, but for its first `n_done` rows.
template <int Size, int Parts, int Columns>
void add_tile(const double* x, Index stride, const StridedView& weights, Index column,
              double factor, Index n_done, double* out, Index out_stride) {
  Piece<Size> sums[Columns][Parts];
  for (auto& each : sums) {
    for (auto& sum : each) sum.setZero();
  }
  const Index down = weights.innerStride(), across = weights.outerStride();
  const double* weight = weights.data() + column * across;
  for (Index k = weights.rows(); k > 0; --k, x += stride, weight += down) {
    Piece<Size> values[Parts];
    for (int i = 0; i < Parts; ++i) values[i] = Piece<Size>::Map(x + i * Size);
    for (int c = 0; c < Columns; ++c) {
      for (int i = 0; i < Parts; ++i) sums[c][i] += values[i] * weight[c * across];
    }
  }
  // Rows that are done gain zero, or more of a NaN that they have already.
  Piece<Size> factors[Parts];
  for (int i = 0; i < Parts; ++i) {
    factors[i].setConstant(factor);
    for (int lane = 0; n_done > 0 && lane < Size; ++lane) {
      if (i * Size + lane < n_done) factors[i][lane] = 0;
    }
  }
  for (int c = 0; c < Columns; ++c, out += out_stride) {
    for (int i = 0; i < Parts; ++i) Piece<Size>::Map(out + i * Size) += factors[i] * sums[c][i];
  }
}

template <int Size, int Parts>
void add_tiles(const MatrixView& x, const StridedView& weights, double factor,
               Eigen::Ref<Matrix>& out) {
  for (Index done = 0; done < x.rows(); done += Size * Parts) {
    const Index row = std::min<Index>(done, x.rows() - Size * Parts);
    for (Index c = 0; c < out.cols();) {
      const Index left = out.cols() - c, width = left >= 4 ? 4 : left >= 2 ? 2 : 1;
      const auto tile = width == 4   ? add_tile<Size, Parts, 4>
                        : width == 2 ? add_tile<Size, Parts, 2>
                                     : add_tile<Size, Parts, 1>;
      tile(x.data() + row, x.outerStride(), weights, c, factor, done - row, &out(row, c),
           out.outerStride());
      c += width;
    }
  }
}

template <int Size, int Parts>
void combine_strips(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                    const double* weights, double* out) {
  for (Index done = 0; done < n_rows; done += Size * Parts) {
    const Index row = std::min<Index>(done, n_rows - Size * Parts);
    Piece<Size> sums[Parts];
    for (auto& sum : sums) sum.setZero();
    const double* weight = weights;
    for (const Index j : chosen) {
      const double* values = x.data() + j * x.rows() + row;
      for (int i = 0; i < Parts; ++i) sums[i] += Piece<Size>::Map(values + i * Size) * *weight;
      ++weight;
    }
    for (int i = 0; i < Parts; ++i) Piece<Size>::Map(out + row + i * Size) = sums[i];
  }
}

template <int Size>
void products_by_fours(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                       const double* vector, double* out) {
  using Part = Piece<Size>;
  const Index count = static_cast<Index>(chosen.size()), last = n_rows - Size;
  const Index whole = (n_rows - 1) / Size * Size;
  Part end;
  for (int i = 0; i < Size; ++i) end[i] = last + i < whole ? 0 : vector[last + i];
  for (Index first = 0; first < count; first += 4) {
    const double* columns[4];
    Part sums[4];
    for (int c = 0; c < 4; ++c) {
      columns[c] = x.col(chosen[std::min(first + c, count - 1)]).data();
      sums[c] = Part::Map(columns[c] + last) * end;
    }
    for (Index i = 0; i < whole; i += Size) {
      const Part factor = Part::Map(vector + i);
      for (int c = 0; c < 4; ++c) sums[c] += Part::Map(columns[c] + i) * factor;
    }
    for (int c = 0; c < 4; ++c) out[std::min(first + c, count - 1)] = sums[c].sum();
  }
}

}  // namespace

void add_product(const MatrixView& x, const StridedView& weights, double factor,
                 Eigen::Ref<Matrix> out) {
  if (x.cols() == 0) return;
  if (x.rows() >= 3 * kLanes) return add_tiles<kLanes, 3>(x, weights, factor, out);
  add_tiles<1, 1>(x, weights, factor, out);
}

void for_blocks(Index size, Index cost, const std::function<void(Index, Index)>& body) {
  constexpr Index width = 24;
  parallel_for((size + width - 1) / width, static_cast<double>(width * cost), [&](Index task) {
    body(task * width, std::min(Index{width}, size - task * width));
  });
}

void combine_chosen(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                    const double* weights, double* out) {
  const auto strips = n_rows >= 6 * kLanes ? combine_strips<kLanes, 6>
                      : n_rows >= kLanes   ? combine_strips<kLanes, 1>
                                           : combine_strips<1, 1>;
  strips(x, n_rows, chosen, weights, out);
}

void chosen_products(const Matrix& x, Index n_rows, const std::vector<Index>& chosen,
                     const double* vector, double* out) {
  const auto products = n_rows >= kLanes ? products_by_fours<kLanes> : products_by_fours<1>;
  products(x, n_rows, chosen, vector, out);
}

}  // namespace panelinfer::detail
