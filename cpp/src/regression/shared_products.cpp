#include "shared_products.hpp"

#include <utility>

#include "linalg/products.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

constexpr double kMostSharedCells = 200.0 * (1 << 20) / sizeof(double);
// Columns in one task. They stay in the cache while the others stream past.
constexpr Index kGramBlock = 24;

/// out += factor·Σ weights[k]·column(k), four at a time so that out is read and written less.
template <typename Column>
void add_columns(Index count, const Column& column, const double* weights, double factor,
                 Vector& out) {
  const auto term = [&](Index k) { return (factor * weights[k]) * column(k); };
  Index k = 0;
  for (; k + 4 <= count; k += 4) out += (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
  for (; k < count; ++k) out += term(k);
}

}  // namespace

bool SharedProducts::fits_in_memory(const Design& donors) {
  const auto n_donors = static_cast<double>(donors.cols());
  return n_donors * (n_donors + static_cast<double>(donors.rows())) <= kMostSharedCells;
}

SharedProducts::SharedProducts(const Design& donors, bool sums_to_one, bool has_intercept,
                               Index n_centred)
    : cells_(donors.rows(), donors.cols()),
      gram_(size(), size()),
      row_levels_(Vector::Zero(donors.rows())),
      column_levels_(Vector::Zero(size())) {
  const IndexVector all = IndexVector::LinSpaced(size(), 0, size() - 1);
  donors.gather(all.data(), size(), cells_);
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

  const Matrix old_parts = grows ? parts_ : Matrix(size(), 0);
  parts_.resize(size(), basis.cols());
  column_products(cells_.topRows(span()), basis_, parts_);
  if (!grows) squares_.setZero(size());
  const double cost = 0.25 * static_cast<double>(kGramBlock * size() * (n - grows * n_old + 16));
  parallel_for((size() + kGramBlock - 1) / kGramBlock, cost, [&](Index task) {
    const Index first = task * kGramBlock, below = size() - first;
    const Index width = std::min(kGramBlock, below);
    auto block = gram_.block(first, first, below, width);
    Matrix added(below, width);
    if (!grows) block.setZero();
    for (const auto& [row, count] : stretches) {
      const auto rows = cells_.block(row, first, count, below);
      column_products(rows, rows.leftCols(width), added);
      block += added;
      for (Index j = 0; j < width; ++j) squares_[first + j] += added(j, j);
    }
    const auto add_parts = [&](const Matrix& parts, double sign) {
      for (const auto part : parts.colwise()) {
        for (Index j = 0; j < width; ++j) block.col(j) += sign * part[first + j] * part.tail(below);
      }
    };
    add_parts(old_parts, 1);
    add_parts(parts_, -1);
    for (Index i = width; i < below; ++i) {
      for (Index j = 0; j < width; ++j) gram_(first + j, first + i) = block(i, j);
    }
  });
  lengths_ = squares_.cwiseSqrt();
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

void SharedTarget::subtract_products(const std::vector<Index>& support, const double* weights,
                                     Vector& out) const {
  const auto column = [&](Index k) { return shared.gram().col(support[k]); };
  add_columns(static_cast<Index>(support.size()), column, weights, -1, out);
}

double SharedTarget::magnitude(const std::vector<Index>& support, const double* weights) const {
  double total = std::sqrt(squares);
  for (const Index j : support) total += std::abs(*weights++) * shared.lengths()[j];
  return total;
}

void SharedTarget::evaluate(const std::vector<Index>& support, const double* weights) {
  const auto size = static_cast<Index>(support.size());
  const auto column = [&](Index k) { return shared.cells().col(support[k]).head(fitted.size()); };
  fitted.setZero();
  add_columns(size, column, weights, 1, fitted);
  residual = y - fitted.head(y.size());
  shared.project(residual);
  gradient.resize(size);
  for (Index k = 0; k < size; ++k) gradient[k] = column(k).head(y.size()).dot(residual);
}

bool SharedTarget::is_settled(const std::vector<Index>& support, const Vector& weights,
                              const Vector& correction) const {
  const double moved = magnitude(support, correction.data()) - std::sqrt(squares);
  return moved <= 1e-12 * magnitude(support, weights.data());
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
    if (round > 0 && is_settled(support, weights, correction)) return error;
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
