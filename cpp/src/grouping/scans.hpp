/// The two passes that compare every unit with every group.
#pragma once

#include <limits>

#include "summary.hpp"

namespace panelinfer::grouping {

/// By unit, a group and what it costs.
struct Choices {
  explicit Choices(Index size) : group(size), cost(size) {}
  Labels group;
  Vector cost;
};

/// The cheapest group so far in each lane; the first wins a tie.
class Cheapest {
 public:
  void offer(Index group, const Lanes& cost) {
    const auto label = static_cast<double>(group);
    // Groups come in rising order, so a maximum selects, and it vectorises where a branch may not.
    Lanes better;
    for (Index lane = 0; lane < kLanes; ++lane) better(lane) = cost(lane) < cost_(lane) ? label : 0;
    group_ = group_.max(better);
    cost_ = cost_.min(cost);
  }

  void write(Choices& choices, Index first, Index count) const {
    for (Index lane = 0; lane < count; ++lane) {
      choices.group(first + lane) = static_cast<std::int32_t>(group_(lane));
      choices.cost(first + lane) = cost_(lane);
    }
  }

 private:
  Lanes group_ = Lanes::Zero();
  Lanes cost_ = Lanes::Constant(std::numeric_limits<double>::infinity());
};

/// Σ_t (series_t − centre_t)² in each lane.
template <typename Cells>
Lanes squared_distance(const Cells& series, const double* centre) {
  Lanes sum = Lanes::Zero();
  for (Index t = 0; t < series.cols(); ++t) sum += (series.col(t) - centre[t]).square();
  return sum;
}

/// Each unit's best-fitting curve, and its loss there.
inline Choices nearest(const Units& units, const Curves& curves) {
  const Index periods = units.periods(), last = units.variables() - 1;
  const Index n_groups = curves.weights.cols();
  Choices choices(units.size());
  units.for_each_run(static_cast<double>(2 * n_groups), [&](const Units::Run& run) {
    LaneBuffer residuals(kLanes, periods);
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      Cheapest best;
      for (Index g = 0; g < n_groups; ++g) {
        const bool new_slopes = g == 0 || curves.weights.col(g) != curves.weights.col(g - 1);
        for (Index t = 0; new_slopes && t < periods; ++t) {
          Lanes sum = Lanes::Zero();
          for (Index p = 0; p <= last; ++p) sum += curves.weights(p, g) * tile.col(p * periods + t);
          residuals.col(t) = sum;
        }
        best.offer(g, squared_distance(residuals, curves.effects.col(g).data()));
      }
      best.write(choices, first, count);
    });
  });
  return choices;
}

/// Prices moves for one tile at a time.
///
/// With C the cross-products of a unit about a group's mean, joining a group of n adds
/// n/(n+1)·C to the scatter and leaving it takes n/(n−1)·C away; for slopes there is no mean and
/// the factors are 1. The objective is what regression leaves of the scatter.
class MovePricer {
 public:
  MovePricer(const Units& units, const Summary& summary, const Vector& residuals)
      : summary_(summary),
        residuals_(residuals),
        time_effects_(units.time_effects()),
        variables_(units.variables()),
        entries_(entries(variables_)),
        deviations_(kLanes, units.cells()),
        products_(kLanes, entries_ * (time_effects_ ? summary.groups() : 1)),
        without_(kLanes, entries_),
        trial_(kLanes, entries_),
        least_(kLanes, variables_) {}

  Cheapest best_moves(const Tile& tile, const std::int32_t* labels, Index count) {
    measure(tile);
    // What a move costs besides the fit that the unit joins. A group keeps its last unit.
    Lanes own = Lanes::Zero(), departure = Lanes::Zero();
    without_.setZero();
    for (Index lane = 0; lane < count; ++lane) {
      const Index g = labels[lane], fit = summary_.fit_of(g);
      const double size = summary_.counts(g);
      const double share = time_effects_ ? size / std::max(size - 1, 1.0) : 1;
      const auto sums = summary_.products(fit);
      for (Index p = 0, e = 0; p < variables_; ++p) {
        for (Index q = 0; q <= p; ++q, ++e) {
          without_(lane, e) = sums(p, q) - share * products_(lane, offset(g) + e);
        }
      }
      own(lane) = static_cast<double>(g);
      departure(lane) = size < 2 ? kNever : time_effects_ ? 0 : -residuals_(fit);
    }
    if (!time_effects_) departure += eliminate_lanes(without_);

    Cheapest best;
    for (Index g = 0; g < summary_.groups(); ++g) {
      const double size = summary_.counts(g), share = size / (size + 1);
      const Index fit = summary_.fit_of(g);
      const auto sums = summary_.products(fit);
      for (Index p = 0, e = 0; p < variables_; ++p) {
        for (Index q = 0; q <= p; ++q, ++e) {
          if (time_effects_) {
            trial_.col(e) = without_.col(e) + share * products_.col(offset(g) + e);
          } else {
            trial_.col(e) = sums(p, q) + products_.col(e);
          }
        }
      }
      const auto label = static_cast<double>(g);
      Lanes stay;
      for (Index lane = 0; lane < kLanes; ++lane) stay(lane) = own(lane) == label ? kNever : 0;
      best.offer(g, eliminate_lanes(trial_) - residuals_(fit) + departure + stay);
    }
    return best;
  }

 private:
  static constexpr double kNever = std::numeric_limits<double>::infinity();

  Index offset(Index group) const { return time_effects_ ? group * entries_ : 0; }

  void measure(const Tile& tile) {
    if (!time_effects_) return cross_products(tile, variables_, products_);
    for (Index g = 0; g < summary_.groups(); ++g) {
      const double* mean = summary_.means.col(g).data();
      if (variables_ == 1) {
        products_.col(g) = squared_distance(tile, mean);
        continue;
      }
      for (Index cell = 0; cell < tile.cols(); ++cell)
        deviations_.col(cell) = tile.col(cell) - mean[cell];
      cross_products(deviations_, variables_, products_.middleCols(offset(g), entries_));
    }
  }

  /// `eliminate` in every lane at once.
  Lanes eliminate_lanes(LaneBuffer& sums) {
    const Index last = variables_ - 1;
    for (Index j = 0; j < last; ++j)
      least_.col(j) = kPivotShare * sums.col(entry(j, j)).abs() + kPivotFloor;
    for (Index j = 0; j < last; ++j) {
      const Lanes pivot = sums.col(entry(j, j)), least = least_.col(j);
      Lanes inverse;
      for (Index lane = 0; lane < kLanes; ++lane)
        inverse(lane) = pivot(lane) > least(lane) ? 1.0 : 0.0;
      inverse /= pivot.max(least);
      for (Index p = j + 1; p <= last; ++p) {
        const Lanes multiplier = sums.col(entry(p, j)) * inverse;
        for (Index q = j + 1; q <= p; ++q)
          sums.col(entry(p, q)) -= multiplier * sums.col(entry(q, j));
      }
    }
    return sums.col(entries_ - 1);
  }

  const Summary& summary_;
  const Vector& residuals_;
  const bool time_effects_;
  const Index variables_, entries_;
  LaneBuffer deviations_, products_, without_, trial_, least_;
};

/// Each unit's best other group, and the exact change in the objective if it alone moved there.
inline Choices best_moves(const Units& units, const Labels& labels, const Summary& summary) {
  Vector residuals(summary.fits());
  for (Index fit = 0; fit < summary.fits(); ++fit) residuals(fit) = summary.residual(fit);
  Choices moves(units.size());
  const auto cost = static_cast<double>(summary.groups() * (1 + units.variables()));
  units.for_each_run(cost, [&](const Units::Run& run) {
    MovePricer pricer(units, summary, residuals);
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      pricer.best_moves(tile, labels.data() + first, count).write(moves, first, count);
    });
  });
  return moves;
}

}  // namespace panelinfer::grouping
