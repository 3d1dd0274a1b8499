#include "positive_inverse.hpp"

#include <limits>

#include "combinations.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {

/// With the identity stacked under A, Cholesky's column operations leave L above and L⁻ᵀ below.
bool PositiveInverse::invert() {
  const Index size = stacked_.cols();
  bool is_positive = true;
  for (Index first = 0; first < size; first += 4) {
    const Index width = std::min<Index>(4, size - first);
    for (Index j = first; j < first + width; ++j) {
      stacked_.col(j).head(j).setZero();
      stacked_.col(j).tail(size).setUnit(j);
    }
    auto panel = stacked_.block(first, first, size + width, width);
    const auto known = stacked_.block(first, 0, size + width, first);
    add_product(known, strided(known.topRows(width).transpose()), -1, panel);
    for (Index c = 0; c < width; ++c) {
      for (Index k = 0; k < c; ++k) panel.col(c) -= panel(c, k) * panel.col(k);
      is_positive = is_positive && panel(c, c) > 0;
      panel.col(c) *= 1 / std::sqrt(panel(c, c));
    }
    if (!is_positive) {
      stacked_.setConstant(std::numeric_limits<double>::quiet_NaN());
      return false;
    }
    if (first % 64 == 60) check_interrupt();
  }
  for_blocks(size, size * size / 6, [&](Index first, Index width) {
    const auto rows = stacked_.block(size, first, first + width, size - first);
    auto block = stacked_.block(0, first, first + width, width).setZero();
    add_product(rows, strided(rows.bottomRows(width).transpose()), 1, block);
    stacked_.block(first, 0, width, first) = block.topRows(first).transpose();
  });
  return true;
}

void PositiveInverse::hold_at_zero(const Index* set, Index count, Triangle& scratch,
                                   Eigen::Ref<Vector> solution) const {
  scratch.truncate(0);
  for (Index k = 0; k < count; ++k) {
    auto above = scratch.next();
    for (Index i = 0; i < k; ++i) above[i] = stacked_(set[i], set[k]);
    const double own = stacked_(set[k], set[k]);
    if (!scratch.push_products(own, 1e-12 * own)) {
      solution.setConstant(std::numeric_limits<double>::quiet_NaN());
      return;
    }
  }
  auto shares = scratch.next();
  for (Index k = 0; k < count; ++k) shares[k] = solution[set[k]];
  scratch.solve_transposed(shares.data());
  scratch.solve(shares.data());
  for (Index k = 0; k < count; ++k) solution -= shares[k] * matrix().col(set[k]);
  for (Index k = 0; k < count; ++k) solution[set[k]] = 0;
}

}  // namespace panelinfer::detail
