/// What the stages of the best-subset search share: the best subsets so far, and the budget.
#pragma once

#include <vector>

#include "linalg/updated_qr.hpp"
#include "panelinfer/best_subset.hpp"

namespace panelinfer::detail {

class SubsetRecords {
 public:
  /// Thrown by `spend` to unwind the search.
  struct OutOfBudget {};

  /// x and y are projected, and must outlive this. An RSS below `floor` counts as `floor`.
  SubsetRecords(const Matrix& x, const Vector& y, double floor, const VectorView& charges,
                bool each_size, Index max_nodes);

  Index max_size() const { return limits_.size() - 1; }
  /// A subset of this size can be a record only if its RSS is below this. The limit is a little
  /// generous, since the search computes RSS by updates that lose some digits.
  double limit(Index size) const { return limits_[size]; }
  /// The greatest limit from this size up; 0 beyond the largest size.
  double limit_from(Index size) const { return size <= max_size() ? limits_from_[size] : 0; }

  /// Fits the subset afresh, and keeps it if it is a record.
  void offer(std::vector<Index> subset);

  void spend(Index nodes) {
    spent_ += nodes;
    if (spent_ >= next_check_) check_budget();
  }

  SubsetSearch& result() { return result_; }

 private:
  void check_budget();

  const Matrix& x_;
  const double floor_;
  const Vector charges_;
  const bool each_size_;
  const Index max_nodes_;
  UpdatedQr qr_;
  Vector to_beat_, limits_, limits_from_;
  Index spent_ = 0, next_check_ = 0;
  SubsetSearch result_;
};

/// Offers every record among the subsets made of `kept` and some of `free`. With `kept` projected
/// out, `inverse` is the inverse Gram matrix of `free`, and `coef` and `rss` are of the fit on all.
void search_by_dropping(SubsetRecords& records, const std::vector<Index>& kept,
                        const std::vector<Index>& free, const Matrix& inverse, const Vector& coef,
                        double rss);

/// The same, by trying every subset. `x` has the columns `free` and then the residual, with `kept`
/// projected out. Returns false if some are too near dependence, and then nothing is ruled out.
bool search_by_listing(SubsetRecords& records, const std::vector<Index>& kept,
                       const std::vector<Index>& free, const Matrix& x);

}  // namespace panelinfer::detail
