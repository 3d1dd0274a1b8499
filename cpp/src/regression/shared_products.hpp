/// The donors' inner products over some training periods, for many solvers to work from.
#pragma once

#include <functional>
#include <vector>

#include "linalg/triangle.hpp"
#include "panelinfer/many.hpp"

namespace panelinfer::detail {

/// Below this share of its sum of squares, a column's distance from a span has too few digits.
constexpr double kLeastPivot = 1e-9;

/// Throws unless the periods increase, within so many rows.
void check_periods(const IndexVector& periods, Index n_rows);

/// A copy of all the columns, made on threads.
Matrix gathered(const Design& donors);

/// out = a column's first rows.
void copy_column(const StridedView& x, Index column, Eigen::Ref<Vector> out);

class SharedProducts {
 public:
  /// Whether the products of these donors, and a copy of them, fit in 200 MB.
  static bool fits_in_memory(const Design& donors);

  /// Levels are taken off the copy, since they would use up the digits. `sums_to_one` allows each
  /// period's mean to go, and `has_intercept` each donor's mean over the first `n_centred` rows.
  SharedProducts(const Design& donors, bool sums_to_one, bool has_intercept, Index n_centred);

  /// Moves to these periods, with the basis projected out. If they continue the last ones, only
  /// the new rows are read.
  void train(const IndexVector& periods, const Matrix& basis);

  Index size() const { return cells_.cols(); }
  const Matrix& gram() const { return gram_; }
  const Vector& diagonal() const { return diagonal_; }
  /// The length of each column before projection, to which rounding errors are proportional.
  const Vector& lengths() const { return lengths_; }
  /// False if a donor varies so little that the single solvers take it for constant.
  bool is_usable() const { return is_usable_; }

  /// The copy, in all rows, and what was taken off its rows and columns.
  const Matrix& cells() const { return cells_; }
  const Vector& row_levels() const { return row_levels_; }
  const Vector& column_levels() const { return column_levels_; }

  /// Vectors by period run from the first row to the last one trained on, with zeros in between.
  Index span() const { return mask_.size(); }
  void project(Eigen::Ref<Vector> v) const;

 private:
  Matrix cells_, gram_, basis_;
  Matrix parts_;  // Donors × basis: what the projection took off the products.
  Vector row_levels_, column_levels_, mask_, squares_, lengths_, diagonal_;
  IndexVector periods_;
  bool is_usable_ = true;
};

/// A target as the solvers on shared products see it.
class SharedTarget {
 public:
  /// `y` is centred and projected, `products` is xᵀy, and `level` is y's length as it was given.
  SharedTarget(const SharedProducts& shared, const VectorView& y, const VectorView& products,
               double level, std::vector<Index> barred, Index n_rows);

  const SharedProducts& shared;
  const VectorView y, products;
  double squares;
  std::vector<Index> barred;

  /// Becomes another target, once that is written where `y` and `products` look.
  void renew(double level, const Index* left_out, Index count);

  /// out −= gram·weights.
  void subtract_products(const std::vector<Index>& support, const double* weights,
                         Vector& out) const;
  /// ‖y‖ + Σ|w_j|·‖x_j‖: the size of the terms in the residual.
  double magnitude(const std::vector<Index>& support, const double* weights) const;

  /// Finds the residual of these weights on the data, and the support's products with it.
  void evaluate(const std::vector<Index>& support, const double* weights);
  Vector fitted, residual, gradient;

  /// Solves xᵀ(y − x·weights) = tilt on the support, and refines that on the data. Returns the
  /// error that was left in x·weights before refining, or infinity if it could not be removed.
  double solve(const std::vector<Index>& support, const Vector& tilt, Vector& weights);
  /// Whether a correction to the weights that were evaluated is too small to matter.
  bool is_settled(const std::vector<Index>& support, const double* weights,
                  const double* correction) const;

  /// The weights that were last evaluated as a result, unless their fit is all but perfect.
  SparseFit result(const std::vector<Index>& support, const Vector& weights) const;

 private:
  double level_;
};

/// Solves one job after another of a round, as the target is renewed. `start` is any fit or none,
/// and only saves time. The fit is left unsolved if rounding could have changed its answer.
using JobSolver = std::function<SparseFit(Index job, const SparseFit* start)>;

SparseFit forward_on_products(SharedTarget& target, const VectorView& hurdles);
/// For l1_ratio = 1 and positive weights. `n` is the number of training periods.
SparseFit lasso_on_products(SharedTarget& target, Index n, const LassoSettings& settings,
                            const VectorView& charges, double floor);

}  // namespace panelinfer::detail
