#include "panelinfer/design.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "lanes.hpp"
#include "panelinfer/parallel.hpp"
#include "products.hpp"
#include "rounded_design.hpp"

namespace panelinfer {
namespace {

// Columns in one task of a pass: long enough a stretch of each row to stream from memory.
constexpr Index kBlockColumns = 3072;
constexpr Index kPackedColumns = 24, kCopiedColumns = 256;
// A vector that projection shrinks by this factor lay in the basis.
constexpr double kInBasis = 1e-14;
using detail::kNotFinite;

bool within(const IndexVector& indices, Index size) {
  return indices.size() == 0 || (indices.minCoeff() >= 0 && indices.maxCoeff() < size);
}

Matrix intercept_basis(Index n, bool intercept) {
  return Matrix::Constant(n, intercept ? 1 : 0, 1 / std::sqrt(std::max<double>(1, n)));
}

/// Copies up to kCopiedColumns columns of a matrix with contiguous rows, whose positions in a row
/// are `at`. A few rows at a time, so that each cache line is fetched once and many are under way.
void copy_from_rows(const double* x, const IndexVector& offsets, const Index* at, Index count,
                    double* out, Index stride) {
  constexpr Index kRows = 8;
  bool is_run[kCopiedColumns] = {};  // Whether a register's worth of columns is adjacent from here.
  for (Index k = 0, length = 0; k < count; ++k) {
    length = length > 0 && at[k] == at[k - 1] + 1 ? length + 1 : 1;
    if (length == detail::kLanes) is_run[k + 1 - std::exchange(length, 0)] = true;
  }
  const Index n = offsets.size();
  Index first = 0;
  for (; first + kRows <= n; first += kRows) {
    const double* rows[kRows];
    for (Index i = 0; i < kRows; ++i) rows[i] = x + offsets[first + i];
    const Index* later = offsets.data() + std::min(first + kRows, n - kRows);
    for (Index k = 0; k < count; ++k) {
      const Index j = at[k];
      double* to = out + k * stride + first;
      if (!is_run[k]) {
        for (Index i = 0; i < kRows; ++i) to[i] = rows[i][j];
        continue;
      }
      for (Index i = 0; i < kRows; i += detail::kLanes) {
        detail::transpose_lanes([&](int m) { return rows[i + m] + j; }, to + i, stride);
      }
      // A line holds two registers or more, so each run fetches for half of the next rows.
      const Index* half = later + (k & 4);
      for (Index i = 0; i < kRows / 2; ++i) Eigen::internal::prefetch(x + half[i] + j);
      k += detail::kLanes - 1;
    }
  }
  for (; first < n; ++first) {
    for (Index k = 0; k < count; ++k) out[k * stride + first] = x[offsets[first] + at[k]];
  }
}

}  // namespace

Design::Design(const StridedView& x, bool intercept)
    : Design(x, {}, {}, intercept_basis(x.rows(), intercept)) {}

Design::Design(const StridedView& x, IndexVector rows, IndexVector columns, Matrix basis)
    : x_(x), row_offsets_(std::move(rows)), columns_(std::move(columns)), basis_(std::move(basis)) {
  require(x.rows() > 0 && x.cols() > 0, "x must not be empty");
  require(within(row_offsets_, x.rows()) && within(columns_, x.cols()),
          "a chosen row or column is outside x");
  if (row_offsets_.size() == 0) row_offsets_.setLinSpaced(x.rows(), 0, x.rows() - 1);
  row_offsets_ *= x.rowStride();
  for (Index i = 1; i < row_offsets_.size(); ++i) {
    contiguous_rows_ = contiguous_rows_ && row_offsets_[i] == row_offsets_[0] + i;
  }
  if (basis_.cols() == 0) basis_.resize(row_offsets_.size(), 0);
  require(basis_.rows() == row_offsets_.size(), "the basis needs a row for each chosen row");
}

Design Design::on_rows(const IndexVector& chosen, Matrix basis) const {
  require(chosen.size() > 0 && within(chosen, rows()), "a chosen row is outside the design");
  const IndexVector offsets = row_offsets_(chosen);
  return {x_, offsets / std::max<Index>(1, x_.rowStride()), columns_, std::move(basis)};
}

Design Design::on_columns(const IndexVector& chosen) const {
  require(chosen.size() > 0 && within(chosen, cols()), "a chosen column is outside the design");
  Design narrower = *this;
  narrower.columns_ = columns_.size() > 0 ? IndexVector(columns_(chosen)) : chosen;
  return narrower;
}

void Design::project(Eigen::Ref<Vector> v) const {
  const auto along = [&](const double* other) {
    return detail::inner_product(other, v.data(), v.size());
  };
  const double before = along(v.data());
  require(std::isfinite(before), kNotFinite);
  const auto sweep = [&] {
    double removed = 0;
    for (const auto direction : basis_.colwise()) {
      const double part = along(direction.data());
      v -= part * direction;
      removed += part * part;
    }
    return removed;
  };
  if (!(sweep() > 0.75 * before)) return;
  sweep();  // It removes what rounding left of a large mean.
  if (along(v.data()) <= kInBasis * kInBasis * before) v.setZero();
}

Vector Design::projected(const VectorView& y) const {
  require(y.size() == rows(), "y needs a value for each row of x");
  Vector result = y;
  project(result);
  return result;
}

void Design::copy(Index j, double* out) const {
  const double* source = x_.data() + column(j) * x_.colStride();
  if (contiguous_rows_) {
    std::copy_n(source + row_offsets_[0], rows(), out);
  } else {
    for (const Index offset : row_offsets_) *out++ = source[offset];
  }
}

void Design::gather(const Index* indices, Index count, Eigen::Ref<Matrix> out) const {
  const bool by_rows = count > 1 && !contiguous_rows_ && x_.colStride() == 1;
  const Index step = by_rows ? kCopiedColumns : 1;
  for (Index first = 0; first < count; first += step) {
    const Index size = std::min(step, count - first);
    if (by_rows) {
      Index at[kCopiedColumns];
      for (Index k = 0; k < size; ++k) at[k] = column(indices[first + k]);
      copy_from_rows(x_.data(), row_offsets_, at, size, out.col(first).data(), out.outerStride());
    } else {
      copy(indices[first], out.col(first).data());
    }
    for (Index k = first; k < first + size; ++k) project(out.col(k));
  }
}

void Design::block_products(Index first, const MatrixView& vectors, Eigen::Ref<Matrix> out,
                            double* squares) const {
  const Index count = out.rows();
  Index low = column(first), high = low + count - 1, strays = 0;
  for (Index k = 0; k < count && columns_.size() > 0; ++k) strays |= columns_[first + k] - k - low;
  const bool consecutive = strays == 0;
  if (!consecutive) {
    const auto [least, greatest] = std::minmax_element(&columns_[first], &columns_[first] + count);
    low = *least;
    high = *greatest;
  }
  const Index span = high - low + 1;
  const double* corner = x_.data() + low * x_.colStride();

  const auto in_place = [&](Eigen::Ref<Matrix> sums, double* norms) {
    if (!contiguous_rows_) return detail::row_products(corner, row_offsets_, vectors, sums, norms);
    const Eigen::Map<const Matrix, 0, Eigen::OuterStride<>> block(
        corner + row_offsets_[0], rows(), span, Eigen::OuterStride<>(x_.colStride()));
    detail::column_products(block, vectors, sums, norms);
  };

  const bool streams = contiguous_rows_ || x_.colStride() == 1;
  if (streams && consecutive) {
    in_place(out, squares);
  } else if (streams && span <= 3 * count) {
    // Few gaps: it is quicker to compute the columns in them too, and discard the results.
    Matrix sums(span, out.cols() + 1);
    in_place(sums.leftCols(out.cols()), squares ? sums.col(out.cols()).data() : nullptr);
    for (Index m = 0; m < out.cols() + (squares ? 1 : 0); ++m) {
      double* kept = m < out.cols() ? out.col(m).data() : squares;
      for (Index k = 0; k < count; ++k) kept[k] = sums(columns_[first + k] - low, m);
    }
  } else {
    Matrix packed(rows(), kPackedColumns);
    for (Index done = 0; done < count; done += kPackedColumns) {
      const Index part = std::min(kPackedColumns, count - done);
      for (Index k = 0; k < part; ++k) copy(first + done + k, packed.col(k).data());
      detail::column_products(packed.leftCols(part), vectors, out.middleRows(done, part),
                              squares ? squares + done : nullptr);
    }
  }
  // A cell that is not finite spoils every product of its column, so the first one tells.
  require(out.cols() == 0 || std::isfinite(out.col(0).sum()), kNotFinite);
  require(!squares || std::isfinite(Eigen::Map<Vector>(squares, count).sum()), kNotFinite);
}

void Design::products(const MatrixView& vectors, Eigen::Ref<Matrix> out, Vector* squares) const {
  require(vectors.rows() == rows() && out.rows() == cols() && out.cols() == vectors.cols(),
          "the vectors or the output do not match the design");
  if (squares) squares->resize(cols());
  const Index n_blocks = (cols() + kBlockColumns - 1) / kBlockColumns;
  const auto cost = static_cast<double>(kBlockColumns * rows() * (1 + vectors.cols() / 4));
  parallel_for(n_blocks, cost, [&](Index block) {
    const Index first = block * kBlockColumns;
    block_products(first, vectors, out.middleRows(first, std::min(kBlockColumns, cols() - first)),
                   squares ? squares->data() + first : nullptr);
  });
}

double Design::product(Index j, const VectorView& vector) const {
  require(j >= 0 && j < cols() && vector.size() == rows(), "the product does not match the design");
  const double* source = x_.data() + column(j) * x_.colStride();
  if (contiguous_rows_)
    return detail::inner_product(source + row_offsets_[0], vector.data(), rows());
  double sum = 0;
  for (Index i = 0; i < rows(); ++i) sum += source[row_offsets_[i]] * vector[i];
  return sum;
}

void run(const Design& design, ProbingSolver& solver) { detail::run_with(design, nullptr, solver); }

}  // namespace panelinfer
