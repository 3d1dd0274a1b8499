#include "shared_products.hpp"

#include <utility>

#include "linalg/combinations.hpp"
#include "linalg/products.hpp"
#include "linalg/working_set.hpp"

namespace panelinfer::detail {
namespace {

constexpr double kMostSharedCells = 200.0 * (1 << 20) / sizeof(double);
// Fewer new rows than this are too short for inner products to be quick.
constexpr Index kLeastLongRows = 64;

}  // namespace

void check_periods(const IndexVector& periods, Index n_rows) {
  const Index n = periods.size();
  require(n > 0 && periods[0] >= 0 && periods[n - 1] < n_rows &&
              (periods.head(n - 1).array() < periods.tail(n - 1).array()).all(),
          "the periods must increase, within the rows of their targets");
}

Matrix gathered(const Design& donors) {
  Matrix cells(donors.rows(), donors.cols());
  // A cell costs more than its arithmetic, since it is read with a stride into fresh memory.
  for_blocks(donors.cols(), 8 * donors.rows(), [&](Index first, Index count) {
    for (Index j = first; j < first + count; ++j) donors.gather(&j, 1, cells.col(j));
  });
  return cells;
}

void copy_column(const StridedView& x, Index column, Eigen::Ref<Vector> out) {
  if (x.innerStride() == 1) {
    out = Vector::Map(x.col(column).data(), out.size());
  } else {
    out = x.col(column).head(out.size());
  }
}

bool SharedProducts::fits_in_memory(const Design& donors) {
  const auto n_donors = static_cast<double>(donors.cols());
  return n_donors * (n_donors + static_cast<double>(donors.rows())) <= kMostSharedCells;
}

SharedProducts::SharedProducts(const Design& donors, bool sums_to_one, bool has_intercept,
                               Index n_centred)
    : cells_(gathered(donors)),
      gram_(size(), size()),
      row_levels_(Vector::Zero(donors.rows())),
      column_levels_(Vector::Zero(size())) {
  if (sums_to_one) {
    for (const auto column : cells_.colwise()) row_levels_ += column;
    row_levels_ /= static_cast<double>(size());
  }
  for (Index j = 0; j < size(); ++j) {
    auto column = cells_.col(j).array();
    column -= row_levels_.array();
    if (!has_intercept) continue;
    // Measured from the first row, a constant's mean is exact.
    column_levels_[j] = column[0] + (column.head(n_centred) - column[0]).mean();
    column -= column_levels_[j];
  }
}

void SharedProducts::train(const IndexVector& periods, const Matrix& basis) {
  const Index n_old = periods_.size(), n = periods.size();
  const bool grows = n_old > 0 && n_old <= n && periods.head(n_old) == periods_;
  if (grows && n_old == n && basis.cols() == basis_.cols() &&
      basis == basis_(periods, Eigen::indexing::all)) {
    return;
  }
  periods_ = periods;
  mask_.setZero(periods[n - 1] + 1);
  basis_.setZero(span(), basis.cols());
  std::vector<std::pair<Index, Index>> stretches;  // The new rows: first and count.
  for (Index i = 0; i < n; ++i) {
    mask_[periods[i]] = 1;
    basis_.row(periods[i]) = basis.row(i);
    if (grows && i < n_old) continue;
    if (stretches.empty() || periods[i] != periods[i - 1] + 1)
      stretches.emplace_back(periods[i], 0);
    ++stretches.back().second;
  }

  // The products gain terms·signed_termsᵀ: a few new rows, and the change in what is projected out.
  const Index n_new = n - grows * n_old, n_short = n_new < kLeastLongRows ? n_new : 0;
  const Index n_restored = grows ? parts_.cols() : 0;
  if (n_short > 0) stretches.clear();
  if (!grows) squares_.setZero(size());
  Matrix terms(size(), n_short + n_restored + basis.cols());
  for (Index j = 0; j < size(); ++j) {
    for (Index i = 0; i < n_short; ++i) terms(j, i) = cells_(periods[n - n_short + i], j);
  }
  for (Index i = 0; i < n_short; ++i) squares_ += terms.col(i).cwiseAbs2();
  if (grows) terms.middleCols(n_short, n_restored) = parts_;
  parts_.resize(size(), basis.cols());
  if (basis.cols() > 0) column_products(cells_.topRows(span()), basis_, parts_);
  terms.rightCols(basis.cols()) = parts_;
  Matrix signed_terms = terms;
  signed_terms.rightCols(basis.cols()) *= -1;

  for_blocks(size(), size() * (n_new + 16) / 2, [&](Index first, Index width) {
    const Index below = size() - first;
    auto block = gram_.block(first, first, below, width);
    Matrix added(below, stretches.empty() ? 0 : width);
    if (!grows) block.setZero();
    for (const auto& [row, count] : stretches) {
      const auto rows = cells_.block(row, first, count, below);
      column_products(rows, rows.leftCols(width), added);
      block += added;
      for (Index j = 0; j < width; ++j) squares_[first + j] += added(j, j);
    }
    add_product(terms.bottomRows(below), strided(signed_terms.middleRows(first, width).transpose()),
                1, block);
    for (Index i = width; i < below; ++i) {
      for (Index j = 0; j < width; ++j) gram_(first + j, first + i) = block(i, j);
    }
  });
  lengths_ = squares_.cwiseSqrt();
  diagonal_ = gram_.diagonal();
  const auto faint = 1e-22 * static_cast<double>(n) * column_levels_.array().square();
  is_usable_ = squares_.allFinite() && !(squares_.array() > 0 && squares_.array() < faint).any();
}

void SharedProducts::project(Eigen::Ref<Vector> v) const {
  if (periods_.size() < span()) v = (mask_.array() > 0).select(v, 0);
  for (int round = 0; round < 2; ++round) {
    for (const auto direction : basis_.colwise()) v -= direction.dot(v) * direction;
  }
}

SharedTarget::SharedTarget(const SharedProducts& products_of_donors, const VectorView& target,
                           const VectorView& with_donors, double level, std::vector<Index> left_out,
                           Index n_rows)
    : shared(products_of_donors),
      y(target),
      products(with_donors),
      squares(target.squaredNorm()),
      barred(std::move(left_out)),
      fitted(n_rows),
      level_(level) {}

void SharedTarget::renew(double level, const Index* left_out, Index count) {
  squares = y.squaredNorm();
  barred.assign(left_out, left_out + count);
  level_ = level;
}

void SharedTarget::subtract_products(const std::vector<Index>& support, const double* weights,
                                     Vector& out) const {
  Vector sum(out.size());
  combine_chosen(shared.gram(), out.size(), support, weights, sum.data());
  out -= sum;
}

double SharedTarget::magnitude(const std::vector<Index>& support, const double* weights) const {
  double total = std::sqrt(squares);
  for (const Index j : support) total += std::abs(*weights++) * shared.lengths()[j];
  return total;
}

void SharedTarget::evaluate(const std::vector<Index>& support, const double* weights) {
  combine_chosen(shared.cells(), fitted.size(), support, weights, fitted.data());
  residual = y - fitted.head(y.size());
  shared.project(residual);
  gradient.resize(static_cast<Index>(support.size()));
  chosen_products(shared.cells(), y.size(), support, residual.data(), gradient.data());
}

bool SharedTarget::is_settled(const std::vector<Index>& support, const double* weights,
                              const double* correction) const {
  return magnitude(support, correction) - std::sqrt(squares) <= 1e-12 * magnitude(support, weights);
}

double SharedTarget::solve(const std::vector<Index>& support, const Vector& tilt, Vector& weights) {
  Triangle factor;
  for (const Index j : support) {
    auto above = factor.next();
    for (Index k = 0; k < above.size(); ++k) above[k] = shared.gram()(support[k], j);
    const double floor = kLeastPivot * std::pow(shared.lengths()[j], 2);
    if (!factor.push_products(shared.gram()(j, j), floor)) return kInfinity;
  }
  weights.setZero(tilt.size());
  gradient = products(support);
  for (int round = 0; round < 4; ++round) {
    Vector correction = gradient - tilt;
    factor.solve_transposed(correction.data());
    const double error = correction.norm();
    factor.solve(correction.data());
    if (round > 0 && is_settled(support, weights.data(), correction.data())) return error;
    weights += correction;
    evaluate(support, weights.data());
  }
  return kInfinity;
}

SparseFit SharedTarget::result(const std::vector<Index>& support, const Vector& weights) const {
  const double rss = residual.squaredNorm();
  if (!(rss > 1e-20 * level_ * level_)) return {};
  return {Eigen::Map<const IndexVector>(support.data(), weights.size()), weights, rss, true};
}

}  // namespace panelinfer::detail
