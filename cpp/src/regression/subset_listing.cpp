#include <algorithm>
#include <cmath>

#include "linalg/gram.hpp"
#include "subset_records.hpp"

namespace panelinfer::detail {
namespace {

// What rounding does to a product of columns of length 1, and to its elimination.
constexpr double kListingError = 1e-14;
// A subset whose inflation exceeds this could have any error.
constexpr double kMostListingInflation = 1e12;
constexpr Index kSubsetsPerNode = 64;

/// Gaussian elimination on the inner products of columns of length 1, and of the residual. Each
/// level holds those of the columns that are left, with one more projected out.
///
/// What is left of a column is a combination of the first ones. If the magnitudes of its
/// coefficients sum to at most its `growth`, the error in a product is below the two growths times
/// kListingError. A subset is offered unless it loses by more than that.
class ListingSearch {
 public:
  ListingSearch(SubsetRecords& records, const std::vector<Index>& kept,
                const std::vector<Index>& free, Matrix x)
      : records_(records),
        free_(free),
        kept_(kept),
        size_(x.cols()),
        per_square_(1 / x.col(size_ - 1).squaredNorm()),
        levels_(size_ * (size_ + 1), std::min(size_, records.max_size() + 1)) {
    for (auto column : x.colwise()) column.normalize();
    Matrix gram;
    extend_gram(x, 0, gram);
    std::copy_n(gram.data(), gram.size(), levels_.data());
    levels_.col(0).tail(size_).setOnes();
  }

  bool run() { return visit(0, 0); }

 private:
  /// Tries the subsets that add two or more of the columns from `first` on.
  bool visit(Index depth, Index first) {
    const Index y = size_ - 1, size = static_cast<Index>(kept_.size()) + 2;
    const double *const level = levels_.col(depth).data(), *const growth = level + size_ * size_;
    double *const next = levels_.col(depth + 1).data(), *const next_growth = next + size_ * size_;
    const bool goes_on = records_.limit_from(size + 1) > 0;
    for (Index j = first; j + 1 < y; ++j) {
      // Row a holds its products with the columns from a on.
      const double* pivot = level + j * size_;
      const double scale = 1 / pivot[j], shift = scale * pivot[y];
      const double rss = next[y * size_ + y] = level[y * size_ + y] - shift * pivot[y];
      const double rss_growth = next_growth[y] = growth[y] + std::abs(shift) * growth[j];
      const double excess = rss - records_.limit(size) * per_square_;
      kept_.push_back(free_[j]);
      for (Index a = j + 1; a < y; ++a) {
        const double *from = level + a * size_, factor = scale * pivot[a];
        const double square = from[a] - factor * pivot[a], along = from[y] - factor * pivot[y];
        const double own_growth = growth[a] + std::abs(factor) * growth[j];
        // With column a the RSS is rss − along²/square. This test is that, times square².
        const double error = rss_growth * square + std::abs(along) * own_growth;
        if (!(square * kMostListingInflation > own_growth * own_growth)) return false;
        if (!(square * (excess * square - along * along) > kListingError * error * error)) offer(a);
        if (!goes_on) continue;
        double* to = next + a * size_;
        for (Index b = a; b <= y; ++b) to[b] = from[b] - factor * pivot[b];
        next_growth[a] = own_growth;
      }
      n_listed_ += y - j;
      if (goes_on && j + 2 < y && !visit(depth + 1, j + 1)) return false;
      kept_.pop_back();
    }
    records_.spend(n_listed_ / kSubsetsPerNode);
    n_listed_ %= kSubsetsPerNode;
    return true;
  }

  void offer(Index a) {
    if (records_.limit(static_cast<Index>(kept_.size()) + 1) == 0) return;
    std::vector<Index> subset = kept_;
    subset.push_back(free_[a]);
    records_.offer(std::move(subset));
  }

  SubsetRecords& records_;
  const std::vector<Index>& free_;
  std::vector<Index> kept_;
  const Index size_;         // The free columns and the residual,
  const double per_square_;  // whose sum of squares was one over this.
  Matrix levels_;            // A column a level: the products, and then the growths.
  Index n_listed_ = 0;
};

}  // namespace

bool search_by_listing(SubsetRecords& records, const std::vector<Index>& kept,
                       const std::vector<Index>& free, const Matrix& x) {
  // Little is left of a column that `kept` nearly spans, and much of that is rounding error.
  for (Index k = 0; k + 1 < x.cols(); ++k) {
    if (x.col(k).norm() < 1e-5) return false;
  }
  return ListingSearch(records, kept, free, x).run();
}

}  // namespace panelinfer::detail
