/// The two passes that compare every unit with every group.
#pragma once

#include <limits>

#include "summary.hpp"

namespace panelinfer::grouping {

constexpr double kNever = std::numeric_limits<double>::infinity();

/// By unit, a group and what it costs.
struct Choices {
  explicit Choices(Index size) : group(size), cost(size) {}

  /// Records the least of each lane's `costs`, which has a column a group. The group (the first, in
  /// a tie) is looked up only where the cost is below `wanted`.
  void choose(const LaneBuffer& costs, Index first, Index count, double wanted) {
    Lanes least = costs.col(0);
    for (Index g = 1; g < costs.cols(); ++g) least = least.min(costs.col(g));
    for (Index lane = 0; lane < count; ++lane) {
      std::int32_t best = 0;
      if (least(lane) < wanted) {
        for (auto g = static_cast<std::int32_t>(costs.cols() - 1); g >= 0; --g) {
          best = costs(lane, g) > least(lane) ? best : g;
        }
      }
      group(first + lane) = best;
      cost(first + lane) = least(lane);
    }
  }

  Labels group;
  Vector cost;
};

/// Writes each lane's Σ_t (series_t − centre_t)² to `out`.
inline void squared_distance(const double* series, const double* centre, Index periods,
                             double* out) {
  Lanes sum = (Lanes::Map(series) - centre[0]).square();
  for (Index t = 1; t < periods; ++t) sum += (Lanes::Map(series + t * kLanes) - centre[t]).square();
  Lanes::Map(out) = sum;
}

/// Each unit's best-fitting curve, and its loss there.
inline Choices nearest(const Units& units, const Curves& curves) {
  const Index periods = units.periods(), variables = units.variables();
  const Index n_groups = curves.weights.cols();
  const bool plain = variables == 1 && (curves.weights.array() == 1).all();
  Choices choices(units.size());
  units.for_each_run(static_cast<double>(2 * n_groups), [&](const Units::Run& run) {
    LaneBuffer residuals(kLanes, periods), losses(kLanes, n_groups);
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      for (Index g = 0; g < n_groups; ++g) {
        if (!plain && (g == 0 || curves.weights.col(g) != curves.weights.col(g - 1))) {
          mix(tile.data(), curves.weights.col(g).data(), variables, periods, residuals.data());
        }
        squared_distance(plain ? tile.data() : residuals.data(), curves.effects.col(g).data(),
                         periods, &losses(0, g));
      }
      choices.choose(losses, first, count, kNever);
    });
  });
  return choices;
}

/// The parts of a move's price that depend on the group alone.
///
/// With C the cross-products of a unit about a group's mean, joining a group of n adds
/// n/(n+1)·C to the scatter and leaving it takes n/(n−1)·C away; for slopes there is no mean and
/// the factors are 1. The objective is what regression leaves of the scatter.
struct Tariff {
  Tariff(const Summary& summary, bool time_effects)
      : scatter(entries(summary.variables()), summary.groups()),
        residual(summary.groups()),
        joining(Vector::Ones(summary.groups())),
        leaving(joining),
        exit(summary.groups()) {
    for (Index g = 0; g < summary.groups(); ++g) {
      const auto products = summary.products(summary.fit_of(g));
      for (Index p = 0; p < summary.variables(); ++p) {
        for (Index q = 0; q <= p; ++q) scatter(entry(p, q), g) = products(p, q);
      }
      residual(g) = g < summary.fits() ? summary.residual(g) : residual(0);
      const double size = summary.counts(g);
      if (time_effects) {
        joining(g) = size / (size + 1);
        leaving(g) = size / std::max(size - 1, 1.0);
      }
      // A group keeps its last unit.
      exit(g) = size < 2 ? kNever : time_effects ? 0 : -residual(g);
    }
  }

  Matrix scatter;
  Vector residual, joining, leaving, exit;
};

/// Prices every move of the units in one tile after another.
class MovePricer {
 public:
  MovePricer(const Units& units, const Matrix& means, const Tariff& tariff)
      : means_(means),
        tariff_(tariff),
        time_effects_(units.time_effects()),
        periods_(units.periods()),
        variables_(units.variables()),
        entries_(entries(variables_)),
        stride_(time_effects_ ? entries_ : 0),
        deviations_(kLanes, units.cells()),
        products_(kLanes, entries_ * (time_effects_ ? means.cols() : 1)),
        without_(kLanes, entries_),
        trial_(kLanes, entries_),
        least_(kLanes, variables_),
        costs_(kLanes, means.cols()) {}

  /// The change in the objective, lanes × groups; infinite for the unit's own group.
  const LaneBuffer& price(const Tile& tile, const std::int32_t* labels, Index count) {
    measure(tile.data());
    Lanes departure;
    for (Index lane = 0; lane < kLanes; ++lane) {
      const Index g = lane < count ? labels[lane] : 0;
      const double share = tariff_.leaving(g);
      const double *sums = &tariff_.scatter(0, g), *own = &products_(lane, g * stride_);
      for (Index e = 0; e < entries_; ++e) without_(lane, e) = sums[e] - share * own[e * kLanes];
      departure(lane) = tariff_.exit(g);
    }
    if (!time_effects_) {
      eliminate_lanes(without_.data());
      departure += without_.col(entries_ - 1);
    }
    for (Index g = 0; g < costs_.cols(); ++g) {
      const double share = tariff_.joining(g), *joined = &products_(0, g * stride_);
      for (Index e = 0; e < entries_; ++e) {
        if (time_effects_) {
          lanes(trial_.data(), e) = lanes(without_.data(), e) + share * lanes(joined, e);
        } else {
          lanes(trial_.data(), e) = tariff_.scatter(e, g) + lanes(joined, e);
        }
      }
      if (variables_ > 1) eliminate_lanes(trial_.data());
      lanes(costs_.data(), g) =
          lanes(trial_.data(), entries_ - 1) - tariff_.residual(g) + departure;
    }
    for (Index lane = 0; lane < count; ++lane) costs_(lane, labels[lane]) = kNever;
    return costs_;
  }

 private:
  void measure(const double* tile) {
    if (!time_effects_) return cross_products(tile, variables_, periods_, products_.data());
    const Index cells = means_.rows();
    double* deviations = deviations_.data();
    for (Index g = 0; g < means_.cols(); ++g) {
      const double* mean = &means_(0, g);
      if (variables_ == 1) {
        squared_distance(tile, mean, periods_, &products_(0, g));
        continue;
      }
      for (Index cell = 0; cell < cells; ++cell)
        lanes(deviations, cell) = lanes(tile, cell) - mean[cell];
      cross_products(deviations, variables_, periods_, &products_(0, g * stride_));
    }
  }

  /// `eliminate` in every lane at once: the last entry becomes the residual sum of squares.
  void eliminate_lanes(double* sums) {
    const Index last = variables_ - 1;
    double* least = least_.data();
    for (Index j = 0; j < last; ++j) {
      lanes(least, j) = kPivotShare * lanes(sums, entry(j, j)).abs() + kPivotFloor;
    }
    for (Index j = 0; j < last; ++j) {
      const Lanes pivot = lanes(sums, entry(j, j)).max(lanes(least, j));
      // 1 for a pivot above its least and 0 otherwise, in a form that compilers vectorise.
      const Lanes inverse = ((pivot - lanes(least, j)) * 1e100).min(1.0) / pivot;
      for (Index p = j + 1; p <= last; ++p) {
        const Lanes multiplier = lanes(sums, entry(p, j)) * inverse;
        for (Index q = j + 1; q <= p; ++q)
          lanes(sums, entry(p, q)) -= multiplier * lanes(sums, entry(q, j));
      }
    }
  }

  const Matrix& means_;
  const Tariff& tariff_;
  const bool time_effects_;
  const Index periods_, variables_, entries_, stride_;
  LaneBuffer deviations_, products_, without_, trial_, least_, costs_;
};

/// The exact change in the objective if each unit alone made its best move, and, where that is a
/// gain, the group it would go to.
inline Choices best_moves(const Units& units, const Labels& labels, const Summary& summary) {
  const Tariff tariff(summary, units.time_effects());
  Choices moves(units.size());
  const auto cost = static_cast<double>(summary.groups() * (1 + units.variables()));
  units.for_each_run(cost, [&](const Units::Run& run) {
    MovePricer pricer(units, summary.means, tariff);
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      moves.choose(pricer.price(tile, labels.data() + first, count), first, count, 0);
    });
  });
  return moves;
}

}  // namespace panelinfer::grouping
