/// The moments of a partition, and the least-squares fit that follows from them.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "units.hpp"

namespace panelinfer::grouping {

using Labels = Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1>;

/// A covariate is left out of a fit when the earlier ones leave less of its sum of squares than
/// this share, or this amount: a small group need not identify every slope.
constexpr double kPivotShare = 1e-11;
constexpr double kPivotFloor = 1e-20;

/// Symmetric matrices of lanes keep their lower triangle, row by row.
inline Index entry(Index row, Index column) { return row * (row + 1) / 2 + column; }
inline Index entries(Index size) { return entry(size, 0); }

/// Writes each unit's cross-products of the variables, summed over periods, to `out`.
inline void cross_products(const double* tile, Index variables, Index periods, double* out) {
  for (Index p = 0; p < variables; ++p) {
    for (Index q = 0; q <= p; ++q) {
      const double *a = tile + p * periods * kLanes, *b = tile + q * periods * kLanes;
      Lanes sum = lanes(a, 0) * lanes(b, 0);
      for (Index t = 1; t < periods; ++t) sum += lanes(a, t) * lanes(b, t);
      lanes(out, entry(p, q)) = sum;
    }
  }
}

/// Regresses the last variable of `products` on the others. Returns the residual sum of squares,
/// and leaves the elimination's multipliers below the diagonal.
inline double eliminate(Matrix& products) {
  const Index last = products.rows() - 1;
  const Vector least = kPivotShare * products.diagonal().array().abs() + kPivotFloor;
  for (Index j = 0; j < last; ++j) {
    const double inverse = products(j, j) > least(j) ? 1 / products(j, j) : 0;
    for (Index p = last; p > j; --p) {
      const double multiplier = products(p, j) * inverse;
      for (Index q = j + 1; q <= p; ++q) products(p, q) -= multiplier * products(q, j);
      products(p, j) = multiplier;
    }
  }
  return products(last, last);
}

/// The weights that turn the variables into residuals: the negated slopes, and then 1.
inline Vector residual_weights(Matrix products) {
  eliminate(products);
  Vector weights = Vector::Ones(products.rows());
  for (Index j = weights.size() - 2; j >= 0; --j) {
    const Index later = weights.size() - 1 - j;
    weights(j) = -products.col(j).tail(later).dot(weights.tail(later));
  }
  return weights;
}

/// Unit i's loss under group g is ‖variables_i·weights_g − effects_g‖².
struct Curves {
  Matrix effects, weights;

  /// Gives `group` the `slopes` (as weights) and the effects that fit the cells `mean` exactly.
  void set(Index group, const Vector& slopes, const double* mean) {
    weights.col(group) = slopes;
    effects.col(group) = Matrix::Map(mean, effects.rows(), slopes.size()).lazyProduct(slopes);
  }
};

/// Moments that can take in, or give up, a set of units. Only lower triangles are kept up.
class Summary : public GroupMoments {
 public:
  Summary(const Units& units, Index n_groups)
      : GroupMoments{Vector::Zero(n_groups), Matrix::Zero(units.cells(), n_groups),
                     Matrix::Zero(units.variables(),
                                  units.variables() * (units.time_effects() ? 1 : n_groups))},
        time_effects_(units.time_effects()) {}

  Index groups() const { return counts.size(); }
  Index variables() const { return scatter.rows(); }
  Index periods() const { return means.rows() / variables(); }
  /// The number of separate regressions, and the one that a group's units enter.
  Index fits() const { return scatter.cols() / variables(); }
  Index fit_of(Index group) const { return time_effects_ ? 0 : group; }
  auto products(Index fit) { return scatter.middleCols(fit * variables(), variables()); }
  auto products(Index fit) const { return scatter.middleCols(fit * variables(), variables()); }

  double residual(Index fit) const {
    Matrix copy = products(fit);
    return eliminate(copy);
  }

  double objective() const {
    double sum = 0;
    for (Index fit = 0; fit < fits(); ++fit) sum += residual(fit);
    return sum;
  }

  /// The outcome's sum of squares, to which the objective's rounding error is proportional.
  double spread() const {
    double sum = 0;
    for (Index fit = 0; fit < fits(); ++fit) sum += products(fit)(variables() - 1, variables() - 1);
    return sum;
  }

  /// A change in the objective smaller than this may be rounding, in the scatter or in the means.
  double tolerance() const {
    const double level = means.bottomRows(periods()).colwise().squaredNorm().dot(counts);
    return 1e-12 * std::abs(spread()) + 1e-28 * level;
  }

  Curves curves() const {
    Curves fitted{Matrix(periods(), groups()), Matrix(variables(), groups())};
    Vector weights;
    for (Index g = 0; g < groups(); ++g) {
      if (g < fits()) weights = residual_weights(products(g));
      fitted.set(g, weights, means.col(g).data());
    }
    return fitted;
  }

  /// Adds `count` copies of the unit `cells` to a group, or removes them if `count` is negative.
  /// `cells` is overwritten.
  void add(Index group, double count, Vector& cells) {
    const double before = counts(group), after = before + count;
    counts(group) = after;
    if (time_effects_) {
      if (after == 0) return;
      cells -= means.col(group);
      means.col(group) += count / after * cells;
      count *= before / after;
    }
    const auto series = Matrix::Map(cells.data(), periods(), variables());
    auto sums = products(fit_of(group));
    for (Index p = 0; p < variables(); ++p) {
      for (Index q = 0; q <= p; ++q) sums(p, q) += count * series.col(p).dot(series.col(q));
    }
  }

  /// Takes in other units. Pooling about the means (Chan, Golub and LeVeque) cancels no digits.
  void pool(const Summary& other) {
    scatter += other.scatter;
    for (Index g = 0; g < groups(); ++g) {
      if (other.counts(g) == 0) continue;
      Vector mean = other.means.col(g);
      add(g, other.counts(g), mean);
    }
  }

  /// Moves every unit of one group to another.
  void merge(Index kept, Index emptied) {
    if (!time_effects_) {
      products(kept) += products(emptied);
      products(emptied).setZero();
    }
    Vector mean = means.col(emptied);
    add(kept, std::exchange(counts(emptied), 0), mean);
  }

 private:
  bool time_effects_;
};

inline Summary summarise(const Units& units, const Labels& labels, Index n_groups) {
  const Index cells = units.cells(), variables = units.variables();
  const Summary empty(units, n_groups);
  std::vector<Summary> by_task(static_cast<std::size_t>(units.tasks()), empty);
  units.for_each_run(static_cast<double>(4 + variables), [&](const Units::Run& run) {
    Summary part = empty;
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      for (Index lane = 0; lane < count; ++lane) {
        part.counts(labels(first + lane)) += 1;
        if (!units.time_effects()) continue;
        double* sum = part.means.col(labels(first + lane)).data();
        for (Index cell = 0; cell < cells; ++cell) sum[cell] += tile(lane, cell);
      }
    });
    for (Index g = 0; g < n_groups; ++g) part.means.col(g) /= std::max(part.counts(g), 1.0);

    LaneBuffer deviations(kLanes, cells), products(kLanes, entries(variables));
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      deviations = tile;
      for (Index lane = 0; units.time_effects() && lane < count; ++lane) {
        const double* mean = part.means.col(labels(first + lane)).data();
        for (Index cell = 0; cell < cells; ++cell) deviations(lane, cell) -= mean[cell];
      }
      cross_products(deviations.data(), variables, units.periods(), products.data());
      for (Index lane = 0; lane < count; ++lane) {
        auto sums = part.products(part.fit_of(labels(first + lane)));
        for (Index p = 0; p < variables; ++p) {
          for (Index q = 0; q <= p; ++q) sums(p, q) += products(lane, entry(p, q));
        }
      }
    });
    by_task[static_cast<std::size_t>(run.task)].pool(part);
  });
  for (std::size_t task = 1; task < by_task.size(); ++task) by_task.front().pool(by_task[task]);
  return std::move(by_task.front());
}

}  // namespace panelinfer::grouping
