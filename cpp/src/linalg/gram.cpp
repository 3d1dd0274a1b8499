#include "gram.hpp"

#include <algorithm>

#include "panelinfer/parallel.hpp"
#include "products.hpp"
#include "triangle.hpp"

namespace panelinfer::detail {
namespace {

constexpr Index kGramPanel = 12;
// As a share of its diagonal entry. A solve then keeps about eleven digits.
constexpr double kLeastEquivalentPivot = 1e-5;

}  // namespace

void extend_gram(const MatrixView& x, Index known, Matrix& gram) {
  if (x.cols() > gram.cols()) {
    const Index capacity = known > 0 ? x.cols() + std::max<Index>(48, x.cols() / 2) : x.cols();
    gram.conservativeResize(capacity, capacity);
  }
  for (Index first = known; first < x.cols(); first += kGramPanel) {
    const Index end = std::min(first + kGramPanel, x.cols()), width = end - first;
    column_products(x.leftCols(end), x.middleCols(first, width), gram.block(0, first, end, width));
    for (Index i = 0; i < first; ++i) {
      for (Index j = first; j < end; ++j) gram(j, i) = gram(i, j);
    }
    if (end * x.rows() > (1 << 16)) check_interrupt();
  }
}

Matrix square_equivalent(const MatrixView& x) {
  Matrix gram;
  extend_gram(x, 0, gram);
  Triangle factor;
  factor.reserve(x.cols());
  for (Index j = 0; j < x.cols(); ++j) {
    std::copy_n(gram.col(j).data(), j, factor.next().data());
    if (!factor.push_products(gram(j, j), kLeastEquivalentPivot * gram(j, j))) return {};
    gram.col(j).setZero();
    std::copy_n(factor.column(j).data(), j + 1, gram.col(j).data());
    if (j % 256 == 255) check_interrupt();
  }
  return gram;
}

}  // namespace panelinfer::detail
