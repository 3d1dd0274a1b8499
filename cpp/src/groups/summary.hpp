/// The moments of a partition, and the least-squares fit that follows from them.
#pragma once

#include <cstdint>
#include <functional>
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
                                  units.variables() * (units.time_effects() ? 1 : n_groups)),
                     Matrix::Zero(units.periods(), n_groups)},
        time_effects_(units.time_effects()) {}

  bool time_effects() const { return time_effects_; }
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
      squares.col(group) += count * cells.tail(periods()).cwiseAbs2();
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
    squares += other.squares;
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
    squares.col(kept) += squares.col(emptied);
    squares.col(emptied).setZero();
    Vector mean = means.col(emptied);
    add(kept, std::exchange(counts(emptied), 0), mean);
  }

 private:
  bool time_effects_;
};

/// Many units joining or leaving the groups of a summary, at a few additions a cell.
///
/// Their cells are summed about each group's old mean, or about its first unit if it had none.
/// Either is near enough to the new mean for the correction at the end to cancel few digits.
class Transfers {
 public:
  explicit Transfers(Summary& summary)
      : summary_(summary),
        before_(summary.counts),
        cells_(summary.means.rows()),
        sums_(Matrix::Zero(cells_.size(), summary.groups())),
        squares_(Matrix::Zero(summary.periods(), summary.groups())),
        products_(Matrix::Zero(summary.periods(), entries(summary.variables()) - 1)) {}

  /// Adds the unit whose cells are `step` apart if `sign` is 1, or removes it if that is -1.
  EIGEN_ALWAYS_INLINE void add(Index group, double sign, const double* unit, Index step) {
    const Index n_cells = cells_.size(), periods = squares_.rows();
    double *mean = &summary_.means(0, group), *cells = cells_.data();
    if (!summary_.time_effects()) {
      for (Index cell = 0; cell < n_cells; ++cell) cells[cell] = unit[cell * step];
      return summary_.add(group, sign, cells_);
    }
    if (summary_.counts(group) == 0 && before_(group) == 0) {
      for (Index cell = 0; cell < n_cells; ++cell) mean[cell] = unit[cell * step];
    }
    summary_.counts(group) += sign;
    const Index last = n_cells - periods;
    double *sums = &sums_(last, group), *squares = &squares_(0, group);
    const double *outcome = unit + last * step, *centre = mean + last;
    Index t = 0;
    for (; t + 4 <= periods; t += 4, outcome += 4 * step) {
      using Four = Eigen::Array4d;
      const Four gap = Four(outcome[0], outcome[step], outcome[2 * step], outcome[3 * step]) -
                       Four::Map(centre + t);
      const Four signed_gap = sign * gap;
      Four::Map(sums + t) += signed_gap;
      Four::Map(squares + t) += signed_gap * gap;
    }
    for (; t < periods; ++t, outcome += step) {
      const double gap = *outcome - centre[t];
      sums[t] += sign * gap;
      squares[t] += sign * gap * gap;
    }
    if (last > 0) add_covariates(group, sign, unit, step);
  }

  /// Brings the summary up to date. No unit may be added after this.
  void finish() {
    if (!summary_.time_effects()) return;
    const Index periods = summary_.periods(), last = summary_.variables() - 1;
    for (Index g = 0; g < summary_.groups(); ++g) {
      const double share = 1 / std::max(summary_.counts(g), 1.0);
      const auto sums = Matrix::Map(&sums_(0, g), periods, last + 1);
      summary_.means.col(g) += share * sums_.col(g);
      squares_.col(g) -= share * sums.col(last).cwiseAbs2();
      for_each_entry([&](Index p, Index q) {
        summary_.scatter(p, q) -= share * sums.col(p).dot(sums.col(q));
      });
    }
    for_each_entry(
        [&](Index p, Index q) { summary_.scatter(p, q) += products_.col(entry(p, q)).sum(); });
    summary_.scatter(last, last) += squares_.sum();
    summary_.squares += squares_;
  }

 private:
  /// Visits the entries of the scatter that involve a covariate.
  template <typename Visit>
  void for_each_entry(const Visit& visit) const {
    const Index last = summary_.variables() - 1;
    for (Index q = 0; q < last; ++q) {
      for (Index p = q; p <= last; ++p) visit(p, q);
    }
  }

  void add_covariates(Index group, double sign, const double* unit, Index step) {
    const Index n_cells = cells_.size(), periods = squares_.rows();
    const double* mean = &summary_.means(0, group);
    double *cells = cells_.data(), *sums = &sums_(0, group);
    for (Index cell = 0; cell < n_cells; ++cell) cells[cell] = unit[cell * step] - mean[cell];
    for (Index cell = 0; cell < n_cells - periods; ++cell) sums[cell] += sign * cells[cell];
    for_each_entry([&](Index p, Index q) {
      double* products = &products_(0, entry(p, q));
      const double *first = cells + p * periods, *second = cells + q * periods;
      for (Index t = 0; t < periods; ++t) products[t] += sign * first[t] * second[t];
    });
  }

  Summary& summary_;
  const Vector before_;
  Vector cells_;
  Matrix sums_, squares_, products_;
};

/// The moments of the units by their `labels`, which `prepare` may fill in a run at a time.
inline Summary summarise(const Units& units, const Labels& labels, Index n_groups,
                         const std::function<void(const Units::Run&)>& prepare = nullptr) {
  const Index variables = units.variables();
  const Summary empty(units, n_groups);
  std::vector<Summary> by_task(static_cast<std::size_t>(units.tasks()), empty);
  const auto cost = static_cast<double>(4 + variables + (prepare ? 2 * n_groups : 0));
  units.for_each_run(cost, [&](const Units::Run& run) {
    if (prepare) prepare(run);
    Summary part = empty;
    if (units.time_effects()) {
      Transfers transfers(part);
      const Index n_halves = run.start.ahead > 0 ? 2 * units.cells() : 0;  // of cells, to fetch
      run.for_each_tile([&](const Tile& tile, Index first, Index count) {
        for (Index lane = 0; lane < count; ++lane) {
          for (Index half = lane; !prepare && half < n_halves; half += kLanes) {
            Eigen::internal::prefetch(tile.data + half / 2 * tile.step + tile.ahead + half % 2 * 8 +
                                      7);
          }
          transfers.add(labels(first + lane), 1, tile.data + lane, tile.step);
        }
      });
      transfers.finish();
    } else {
      LaneBuffer products(kLanes, entries(variables));
      run.for_each_tile([&](const Tile& tile, Index first, Index count) {
        cross_products(tile.data, variables, units.periods(), products.data());
        for (Index lane = 0; lane < count; ++lane) {
          part.counts(labels(first + lane)) += 1;
          auto sums = part.products(labels(first + lane));
          for (Index p = 0; p < variables; ++p) {
            for (Index q = 0; q <= p; ++q) sums(p, q) += products(lane, entry(p, q));
          }
        }
      });
    }
    by_task[static_cast<std::size_t>(run.task)].pool(part);
  });
  for (std::size_t task = 1; task < by_task.size(); ++task) by_task.front().pool(by_task[task]);
  return std::move(by_task.front());
}

}  // namespace panelinfer::grouping
