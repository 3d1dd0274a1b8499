#include "panelinfer/imputation.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

/// A pivot below this share of its diagonal entry is rounding error.
constexpr double kLeastCellPivot = 1e-12;

/// Runs of columns for threads to share, of a length that depends on the shape alone.
struct ColumnShares {
  ColumnShares(Index rows, Index cols, Index most)
      : n_columns(cols),
        count(std::clamp<Index>(rows * cols >> 13, 1, std::max<Index>(1, std::min(most, cols)))),
        cells(static_cast<double>(rows * cols) / static_cast<double>(count)) {}
  Index first(Index share) const { return n_columns * share / count; }

  Index n_columns, count;
  double cells;
};

/// Overwrites `rhs` with the solutions, and the lower triangle of `gram` with its Cholesky factor.
void solve_skipping_dependent(Matrix& gram, Matrix& rhs) {
  const Index n = gram.rows();
  for (Index a = 0; a < n; ++a) {
    double pivot = gram(a, a);
    for (Index c = 0; c < a; ++c) pivot -= gram(a, c) * gram(a, c);
    // The diagonal holds reciprocals, so that a 0 there removes the variable.
    gram(a, a) = pivot > kLeastCellPivot * gram(a, a) ? 1 / std::sqrt(pivot) : 0;
    for (Index b = a + 1; b < n; ++b) {
      for (Index c = 0; c < a; ++c) gram(b, a) -= gram(b, c) * gram(a, c);
      gram(b, a) *= gram(a, a);
    }
  }
  for (Index k = 0; k < rhs.cols(); ++k) {
    for (Index a = 0; a < n; ++a) {
      for (Index c = 0; c < a; ++c) rhs(a, k) -= gram(a, c) * rhs(c, k);
      rhs(a, k) *= gram(a, a);
    }
    for (Index a = n - 1; a >= 0; --a) {
      for (Index c = a + 1; c < n; ++c) rhs(a, k) -= gram(c, a) * rhs(c, k);
      rhs(a, k) *= gram(a, a);
    }
  }
}

/// The panel, or its transpose, with weights on both axes.
struct WeightedCells {
  std::vector<StridedView> variables;
  MaskView used;
  Vector row_weights, weights;

  WeightedCells transposed() const {
    const auto turn = [](const auto& x) {
      return std::decay_t<decltype(x)>(x.data(), x.cols(), x.rows(),
                                       {x.innerStride(), x.outerStride()});
    };
    WeightedCells turned{{}, turn(used), weights, row_weights};
    for (const StridedView& variable : variables) turned.variables.push_back(turn(variable));
    return turned;
  }
};

WeightedCells checked_cells(const std::vector<StridedView>& variables, const MaskView& used,
                            const VectorView& weights, Index basis_rows) {
  require(!variables.empty(), "the outcome is needed");
  for (const StridedView& variable : variables) {
    require(variable.rows() == used.rows() && variable.cols() == used.cols(),
            "each variable must have the shape of the mask");
  }
  require(weights.size() == used.cols(), "there must be a weight for each column");
  require(basis_rows == used.rows(), "the basis must have a row for each row of the mask");
  return {variables, used, Vector::Ones(used.rows()), weights};
}

/// `regress_columns`, with `offset` taken off the first variable. The sums are left at 0 unless
/// they are wanted.
ColumnRegressions regress_cells(const WeightedCells& cells, const MatrixView& basis,
                                const double* offset, bool wants_sums) {
  const Index rows = cells.used.rows(), p = basis.cols();
  const auto m = static_cast<Index>(cells.variables.size());
  const ColumnShares shares(rows, cells.used.cols(), 64);
  const ColumnRegressions empty{Matrix(), Matrix::Zero(m, m), Matrix::Zero(rows, m)};
  std::vector<ColumnRegressions> sums(shares.count, empty);
  Matrix coefficients = Matrix::Zero(p * m, cells.used.cols());
  const double cost = shares.cells * static_cast<double>((p + m) * (p + m));
  parallel_for(shares.count, cost, [&](Index share) {
    Matrix values(rows, m), gram(p, p), solution(p, m);
    Vector counted(rows), scaled(rows);
    for (Index j = shares.first(share); j < shares.first(share + 1); ++j) {
      if (cells.weights[j] == 0) continue;
      for (Index t = 0; t < rows; ++t) counted[t] = cells.used(t, j) ? cells.row_weights[t] : 0;
      for (Index k = 0; k < m; ++k) {
        const StridedView& variable = cells.variables[k];
        const double* shift = k == 0 ? offset : nullptr;
        for (Index t = 0; t < rows; ++t) {
          values(t, k) = counted[t] == 0 ? 0 : variable(t, j) - (shift ? shift[t] : 0);
        }
      }
      for (Index a = 0; a < p; ++a) {
        scaled = counted.cwiseProduct(basis.col(a));
        for (Index b = a; b < p; ++b) gram(b, a) = scaled.dot(basis.col(b));
        for (Index k = 0; k < m; ++k) solution(a, k) = scaled.dot(values.col(k));
      }
      solve_skipping_dependent(gram, solution);
      std::copy_n(solution.data(), p * m, coefficients.col(j).data());
      for (Index k = 0; wants_sums && k < m; ++k) {
        for (Index a = 0; a < p; ++a) values.col(k) -= solution(a, k) * basis.col(a);
        scaled = cells.weights[j] * counted.cwiseProduct(values.col(k));
        sums[share].row_sums.col(k) += scaled;
        for (Index l = 0; l <= k; ++l) sums[share].products(k, l) += scaled.dot(values.col(l));
      }
    }
  });
  ColumnRegressions total = empty;
  for (const ColumnRegressions& part : sums) {
    total.products += part.products;
    total.row_sums += part.row_sums;
  }
  for (Index k = 0; k < m; ++k) {
    for (Index l = 0; l < k; ++l) total.products(l, k) = total.products(k, l);
  }
  total.coefficients = std::move(coefficients);
  return total;
}

/// Half a sweep. Given the rows' effects and factors, it finds the columns', and the slopes.
Matrix best_columns(const WeightedCells& cells, const Matrix& given, Vector& slopes) {
  const Index p = given.cols(), n_slopes = slopes.size();
  Matrix basis = given;
  basis.col(0).setOnes();
  const ColumnRegressions found = regress_cells(cells, basis, given.data(), n_slopes > 0);
  Matrix gram = found.products.bottomRightCorner(n_slopes, n_slopes);
  Matrix solution = found.products.bottomLeftCorner(n_slopes, 1);
  solve_skipping_dependent(gram, solution);
  slopes = solution.col(0);
  Matrix net = found.coefficients.topRows(p);
  for (Index k = 0; k < n_slopes; ++k) {
    net -= slopes[k] * found.coefficients.middleRows((k + 1) * p, p);
  }
  return net.transpose();
}

struct FactorState {
  Matrix periods, units;
  Vector slopes;
};

bool has_settled(const WeightedCells& cells, const Vector& present, const FactorState& old,
                 const FactorState& now, double tolerance) {
  Vector move(cells.used.rows());
  for (Index j = 0; j < cells.used.cols(); ++j) {
    if (cells.weights[j] == 0) continue;
    move = (now.periods.col(0) - old.periods.col(0)).array() + (now.units(j, 0) - old.units(j, 0));
    for (Index a = 1; a < now.periods.cols(); ++a) {
      move += now.units(j, a) * now.periods.col(a) - old.units(j, a) * old.periods.col(a);
    }
    for (Index k = 0; k < now.slopes.size(); ++k) {
      move += (now.slopes[k] - old.slopes[k]) * cells.variables[k + 1].col(j);
    }
    for (Index t = 0; t < move.size(); ++t) {
      if (std::abs(move[t]) > tolerance && present[t] > 0 &&
          std::isfinite(cells.variables[0](t, j))) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace

Matrix mask_overlap(const MaskView& used, const VectorView& weights) {
  require(weights.size() == used.cols(), "there must be a weight for each column");
  const Index rows = used.rows();
  // A column's differences are ±1 where a run starts or ends. Their products are summed, and then
  // integrated along both axes.
  const ColumnShares shares(rows, used.cols(), std::min<Index>(16, (1 << 22) / (rows * rows + 1)));
  std::vector<Matrix> sums(shares.count, Matrix::Zero(rows, rows));
  parallel_for(shares.count, 4 * shares.cells, [&](Index share) {
    std::vector<Index> edges(rows + 1);
    for (Index j = shares.first(share); j < shares.first(share + 1); ++j) {
      if (weights[j] == 0) continue;
      if (j % 1024 == 0) check_interrupt();
      Index n_edges = 0;
      bool is_inside = false;
      for (Index t = 0; t < rows; ++t) {
        edges[n_edges] = t;
        n_edges += used(t, j) != is_inside;
        is_inside = used(t, j);
      }
      for (Index a = 0; a < n_edges; ++a) {
        double* column = sums[share].col(edges[a]).data();
        double term = a % 2 ? -weights[j] : weights[j];
        for (Index b = 0; b < n_edges; ++b, term = -term) column[edges[b]] += term;
      }
    }
  });
  Matrix total = std::move(sums[0]);
  for (Index share = 1; share < shares.count; ++share) total += sums[share];
  for (Index s = 0; s < rows; ++s) {
    for (Index t = 1; t < rows; ++t) total(t, s) += total(t - 1, s);
    if (s > 0) total.col(s) += total.col(s - 1);
  }
  return total;
}

ColumnRegressions regress_columns(const std::vector<StridedView>& variables, const MaskView& used,
                                  const VectorView& weights, const MatrixView& basis) {
  return regress_cells(checked_cells(variables, used, weights, basis.rows()), basis, nullptr, true);
}

FactorFit alternate_factors(const std::vector<StridedView>& variables, const MaskView& used,
                            const VectorView& weights, const MatrixView& start, double tolerance,
                            Index max_sweeps) {
  require(start.cols() > 0, "the start must hold the period effects");
  const WeightedCells by_unit = checked_cells(variables, used, weights, start.rows());
  const WeightedCells by_period = by_unit.transposed();
  Vector present = Vector::Zero(used.rows());
  for (Index j = 0; j < used.cols(); ++j) {
    for (Index t = 0; t < used.rows(); ++t) present[t] += used(t, j) * weights[j];
  }
  FactorState old, now{start, Matrix(), Vector::Zero(static_cast<Index>(variables.size()) - 1)};
  for (Index sweep = 1; sweep <= max_sweeps; ++sweep) {
    check_interrupt();
    old = now;
    now.units = best_columns(by_unit, now.periods, now.slopes);
    now.periods = best_columns(by_period, now.units, now.slopes);
    if (!now.periods.allFinite()) break;
    if (sweep > 1 && has_settled(by_unit, present, old, now, tolerance)) {
      return {std::move(now.periods), std::move(now.slopes), sweep};
    }
  }
  throw ConvergenceError("the factors did not settle");
}

}  // namespace panelinfer
