#include "panelinfer/best_subset.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "subset_records.hpp"

namespace panelinfer {
namespace {

using detail::SubsetRecords;

// Columns have length 1. One this near to the span of others depends on them.
constexpr double kSubsetDependent = 1e-10;
// The inverse Gram matrix keeps enough digits while no variance inflation factor exceeds this.
constexpr double kMaxInflation = 1e7;
// A search by dropping holds an inverse for each depth: about 20 MB for this many columns.
constexpr Index kMaxEasy = 200;
constexpr double kMostListed = 1e5;

/// The columns that may still join a subset, and its residual, with the subset projected out.
struct AddingNode {
  Matrix x;
  std::vector<Index> columns;
  Vector residual;
};

/// Searches the subsets that extend `kept`. The candidates split into an easy, well-conditioned set
/// and the hard rest. Each hard column starts a branch that holds it and no earlier hard column;
/// the subsets with no hard column are searched by dropping.
class AddingSearch {
 public:
  AddingSearch(SubsetRecords& records, Index rank) : records_(records), rank_(rank) {}

  void visit(const AddingNode& node) {
    const Index n = node.x.rows(), size = static_cast<Index>(kept_.size());
    records_.spend(4 + node.x.size() / 64);
    const Vector lengths = node.x.colwise().norm();
    Vector gains(lengths.size());
    std::vector<Index> ranked;  // Least useful first.
    for (Index k = 0; k < lengths.size(); ++k) {
      if (lengths[k] <= kSubsetDependent) continue;
      gains[k] = std::abs(node.x.col(k).dot(node.residual)) / lengths[k];
      ranked.push_back(k);
    }
    std::sort(ranked.begin(), ranked.end(),
              [&](Index a, Index b) { return gains[a] != gains[b] ? gains[a] < gains[b] : a > b; });
    if (ranked.empty()) return;

    // The subtraction loses digits near a perfect fit, so the estimate errs low.
    const double rss = node.residual.squaredNorm();
    for (auto k = ranked.rbegin(); k != ranked.rend(); ++k) {
      const double limit = records_.limit(size + 1);
      if (limit == 0 || !((1 - 1e-12) * rss - gains[*k] * gains[*k] < limit)) break;
      kept_.push_back(node.columns[*k]);
      records_.offer(kept_);
      kept_.pop_back();
    }
    if (records_.limit_from(size + 2) == 0) return;

    if (is_quicker_to_list(static_cast<Index>(ranked.size())) && list_all(node, ranked)) return;

    const Index rank = std::min(n, static_cast<Index>(ranked.size()));
    records_.spend(n * rank * static_cast<Index>(ranked.size()) / 256);
    detail::UpdatedQr qr(node.residual);
    Matrix inverse = Matrix::Zero(std::min(rank, kMaxEasy), std::min(rank, kMaxEasy));
    std::vector<Index> easy, hard;
    for (const Index k : ranked) {
      (append_if_easy(qr, inverse, node.x.col(k), lengths[k]) ? easy : hard).push_back(k);
    }
    inverse.conservativeResize(qr.size(), qr.size());
    Vector coef = qr.z();
    qr.solve(coef);

    // bounds[i] is the RSS on the easy columns and the first i hard ones.
    Vector rest = node.residual, bounds(static_cast<Index>(hard.size()) + 1);
    qr.subtract(qr.z(), rest);
    bounds[0] = rest.squaredNorm();
    for (Index i = 1; i < bounds.size(); ++i) {
      if (qr.append(node.x.col(hard[i - 1]), 1e-3 * kSubsetDependent)) {
        rest -= qr.z()[qr.size() - 1] * qr.q().col(qr.size() - 1);
      }
      bounds[i] = rest.squaredNorm();
    }

    for (Index i = bounds.size() - 1; i > 0; --i) {
      if (!(bounds[i] < records_.limit_from(size + 2))) return;
      std::vector<Index> others(hard.begin(), hard.begin() + (i - 1));
      others.insert(others.end(), easy.begin(), easy.end());
      kept_.push_back(node.columns[hard[i - 1]]);
      visit(after_adding(node, hard[i - 1], others));
      kept_.pop_back();
    }
    if (easy.size() < 2 || !(bounds[0] < records_.limit_from(size + 2))) return;
    for (Index& k : easy) k = node.columns[k];
    records_.spend(16 + coef.size() * coef.size() / 8);
    detail::search_by_dropping(records_, kept_, easy, inverse, coef, bounds[0]);
  }

 private:
  /// While the candidates together fit anything, no bound rules a subset out. Then a node costs as
  /// much as listing thousands of subsets.
  bool is_quicker_to_list(Index n_candidates) const {
    const auto size = static_cast<Index>(kept_.size());
    if (size + n_candidates < rank_ || n_candidates > kMaxEasy) return false;
    double count = 1, total = 0;
    for (Index more = 1; more <= n_candidates && records_.limit_from(size + more) > 0; ++more) {
      total += count *= static_cast<double>(n_candidates - more + 1) / static_cast<double>(more);
    }
    return total <= kMostListed;
  }

  bool list_all(const AddingNode& node, const std::vector<Index>& candidates) {
    Matrix x(node.x.rows(), static_cast<Index>(candidates.size()) + 1);
    std::vector<Index> columns;
    for (const Index k : candidates) {
      x.col(static_cast<Index>(columns.size())) = node.x.col(k);
      columns.push_back(node.columns[k]);
    }
    x.rightCols(1) = node.residual;
    return detail::search_by_listing(records_, kept_, columns, x);
  }

  /// Extends the factorisation and (RᵀR)⁻¹ by a column, unless that would cost too many digits.
  static bool append_if_easy(detail::UpdatedQr& qr, Matrix& inverse, const VectorView& column,
                             double length) {
    if (qr.size() == kMaxEasy) return false;
    if (!qr.append(column, length / std::sqrt(kMaxInflation))) return false;
    const Index size = qr.size();
    Vector last = Vector::Unit(size, size - 1);
    qr.solve(last);
    // The whole of a column's length is at most 1, so this bounds its inflation factor.
    if ((inverse.diagonal().head(size) + last.cwiseAbs2()).maxCoeff() > kMaxInflation) {
      qr.truncate(size - 1);
      return false;
    }
    for (Index k = 0; k < size; ++k) inverse.col(k).head(size) += last[k] * last;
    return true;
  }

  static AddingNode after_adding(const AddingNode& node, Index added,
                                 const std::vector<Index>& others) {
    const Vector direction = node.x.col(added).normalized();
    AddingNode child{Matrix(node.x.rows(), static_cast<Index>(others.size())), others,
                     node.residual - direction.dot(node.residual) * direction};
    for (Index k = 0; k < child.x.cols(); ++k) {
      const auto column = node.x.col(others[k]);
      child.x.col(k) = column - direction.dot(column) * direction;
      child.columns[k] = node.columns[others[k]];
    }
    return child;
  }

  SubsetRecords& records_;
  const Index rank_;  // So many columns fit anything perfectly.
  std::vector<Index> kept_;
};

/// Zeroes each column that is a multiple of an earlier one: every such pair would double the work.
void zero_parallel_columns(Matrix& x, SubsetRecords& records) {
  for (Index j = 1; j < x.cols(); ++j) {
    records.spend(1 + j * x.rows() / 256);
    for (Index k = 0; k < j; ++k) {
      const double cosine = x.col(j).dot(x.col(k));
      if (std::abs(cosine) > 0.999 && (x.col(j) - cosine * x.col(k)).norm() <= kSubsetDependent) {
        x.col(j).setZero();
      }
    }
  }
}

/// Greedy forward steps give the search good records to prune with from its start.
void offer_greedy_subsets(Matrix x, Vector residual, SubsetRecords& records) {
  std::vector<Index> subset;
  for (Index size = 1; records.limit_from(size) > 0; ++size) {
    records.spend(1 + x.size() / 64);
    Index best = -1;
    double best_gain = -1;
    for (Index k = 0; k < x.cols(); ++k) {
      const double length = x.col(k).norm();
      if (length <= kSubsetDependent) continue;
      const double gain = std::abs(x.col(k).dot(residual)) / length;
      if (gain > best_gain) {
        best = k;
        best_gain = gain;
      }
    }
    if (best < 0) return;
    const Vector direction = x.col(best).normalized();
    residual -= direction.dot(residual) * direction;
    for (auto column : x.colwise()) column -= direction.dot(column) * direction;
    subset.push_back(best);
    if (residual.squaredNorm() < records.limit(size)) records.offer(subset);
  }
}

}  // namespace

SubsetSearch best_subsets(const Design& x, const VectorView& y, const VectorView& charges,
                          bool each_size, Index max_nodes) {
  require(charges.size() > 0 && charges.allFinite(), "charges needs a finite value for each size");
  require(max_nodes >= 0 && max_nodes < std::numeric_limits<Index>::max(),
          "max_nodes is out of range");
  AddingNode all{Matrix(x.rows(), x.cols()), std::vector<Index>(x.cols()), x.projected(y)};
  std::iota(all.columns.begin(), all.columns.end(), Index{0});
  x.gather(all.columns.data(), x.cols(), all.x);
  for (auto column : all.x.colwise()) column.normalize();

  const double floor = 1e-24 * y.squaredNorm() + std::numeric_limits<double>::min();
  SubsetRecords records(all.x, all.residual, floor, charges, each_size, max_nodes);
  try {
    if (records.max_size() > 1) zero_parallel_columns(all.x, records);
    offer_greedy_subsets(all.x, all.residual, records);
    if (records.max_size() > 1) AddingSearch(records, x.rows() - x.basis().cols()).visit(all);
  } catch (const SubsetRecords::OutOfBudget&) {
    records.result().finished = false;
  }
  return std::move(records.result());
}

}  // namespace panelinfer
