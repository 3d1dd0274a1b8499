/// Least squares on some cells of a panel: y_ti = α_i + ξ_t + z_tiᵀβ + l_iᵀf_t.
///
/// `variables` holds y and then each covariate, and `used` marks the cells that count. The others
/// may hold anything. A column with weight 2 counts as two copies, and one with weight 0 is absent.
#pragma once

#include <vector>

#include "panelinfer/types.hpp"

namespace panelinfer {

using MaskView = Eigen::Map<const Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic>, 0,
                            Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

/// Σ_i weights_i·m_i·m_iᵀ over the columns m_i of `used`: what is left of the rows' normal
/// equations once each column's own effect is eliminated. A column costs the square of its number
/// of runs, not of its length.
Matrix mask_overlap(const MaskView& used, const VectorView& weights);

struct ColumnRegressions {
  /// A column's coefficients on the basis, for one variable after another.
  Matrix coefficients;
  /// The weighted sums of the residuals' products: variables × variables.
  Matrix products;
  /// The weighted sums of the residuals: rows × variables.
  Matrix row_sums;
};

/// Regresses the used cells of each column of each variable on `basis`. A basis vector that the
/// earlier ones explain in those cells gets the coefficient 0.
ColumnRegressions regress_columns(const std::vector<StridedView>& variables, const MaskView& used,
                                  const VectorView& weights, const MatrixView& basis);

struct FactorFit {
  /// A row a period: ξ_t, then f_t.
  Matrix periods;
  Vector slopes;
  Index sweeps = 0;
};

/// From `start`, which is laid out as `periods`, alternates the regressions of units and of
/// periods, each jointly with β, until no fitted value of a cell with a finite y moves by more than
/// `tolerance`. Throws ConvergenceError after `max_sweeps`. The minimum may be a local one.
FactorFit alternate_factors(const std::vector<StridedView>& variables, const MaskView& used,
                            const VectorView& weights, const MatrixView& start, double tolerance,
                            Index max_sweeps);

}  // namespace panelinfer
