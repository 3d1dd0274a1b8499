/// The two passes that compare every unit with every group.
#pragma once

#include <array>
#include <limits>

#include "summary.hpp"

namespace panelinfer::grouping {

constexpr double kNever = std::numeric_limits<double>::infinity();

/// By unit, a group and what it costs.
struct Choices {
  explicit Choices(Index size) : group(size), cost(size) {}

  /// Records the least of each lane's `costs`, which has a column a group; the first, in a tie.
  void choose(const LaneBuffer& costs, Index first, Index count) {
    Lanes least = costs.col(0);
    for (Index g = 1; g < costs.cols(); ++g) least = least.min(costs.col(g));
    // The best group's number is the count of those before it, which all cost more.
    Lanes before = costs.col(0);
    std::array<std::int64_t, kLanes> best{};
    for (Index g = 1; g < costs.cols(); ++g) {
      for (Index lane = 0; lane < kLanes; ++lane) best[lane] += before[lane] > least[lane];
      before = before.min(costs.col(g));
    }
    if (count == kLanes) {
      Lanes::Map(&cost(first)) = least;
      for (Index lane = 0; lane < kLanes; ++lane)
        group(first + lane) = static_cast<std::int32_t>(best[lane]);
      return;
    }
    for (Index lane = 0; lane < count; ++lane) {
      group(first + lane) = static_cast<std::int32_t>(best[lane]);
      cost(first + lane) = least(lane);
    }
  }

  Labels group;
  Vector cost;
};

/// Writes each lane's Σ_t (series_t − centre_t)² to `out`, for `count` centres that follow one
/// another. Two centres share a pass, and the passes take turns to fetch each half of a later tile.
template <int kWidth = 2>
void squared_distances(Tile series, const double* centres, Index periods, Index count,
                       double* out) {
  using Packet = Eigen::Array4d;
  for (Index half = 0; count >= kWidth; half ^= kLanes / 2, count -= kWidth) {
    Packet sums[kWidth][kLanes / 4];
    for (auto& row : sums) {
      for (Packet& sum : row) sum.setZero();
    }
    const double* cell = series.data;
    for (Index t = 0; t < periods; ++t) {
      Eigen::internal::prefetch(cell + t * series.step + series.ahead + half + 7);
      for (int part = 0; part < kLanes / 4; ++part) {
        const Packet value = Packet::Map(cell + t * series.step + 4 * part);
        for (int k = 0; k < kWidth; ++k)
          sums[k][part] += (value - centres[k * periods + t]).square();
      }
    }
    for (int k = 0; k < kWidth; ++k, centres += periods) {
      for (int part = 0; part < kLanes / 4; ++part, out += 4) Packet::Map(out) = sums[k][part];
    }
  }
  if constexpr (kWidth > 1) squared_distances<1>(series, centres, periods, count, out);
}

/// Records the best-fitting curve of each unit in a run, and its loss there.
inline void find_nearest(const Units::Run& run, const Curves& curves, Choices& choices) {
  const Index periods = curves.effects.rows(), variables = curves.weights.rows();
  const Index n_groups = curves.weights.cols();
  const bool plain = variables == 1 && (curves.weights.array() == 1).all();
  LaneBuffer residuals(kLanes, plain ? 0 : periods), losses(kLanes, n_groups);
  run.for_each_tile([&](const Tile& tile, Index first, Index count) {
    if (plain) {
      squared_distances(tile, curves.effects.data(), periods, n_groups, losses.data());
    }
    for (Index g = 0; !plain && g < n_groups; ++g) {
      if (g == 0 || curves.weights.col(g) != curves.weights.col(g - 1)) {
        mix(tile.data, tile.step, &curves.weights(0, g), variables, periods, residuals.data());
      }
      squared_distances<1>({residuals.data(), kLanes, 0}, &curves.effects(0, g), periods, 1,
                           &losses(0, g));
    }
    choices.choose(losses, first, count);
  });
}

/// Each unit's loss under its best-fitting curve.
inline Vector least_losses(const Units& units, const Curves& curves) {
  Choices choices(units.size());
  units.for_each_run(static_cast<double>(2 * curves.weights.cols()),
                     [&](const Units::Run& run) { find_nearest(run, curves, choices); });
  return std::move(choices.cost);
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
        entries_(units.is_plain() ? 0 : entries(variables_)),
        stride_(time_effects_ ? entries_ : 0),
        deviations_(kLanes, units.is_plain() ? 0 : units.cells()),
        products_(kLanes, entries_ * (time_effects_ ? means.cols() : 1)),
        without_(kLanes, entries_),
        trial_(kLanes, entries_),
        least_(kLanes, variables_ - 1),
        costs_(kLanes, means.cols()) {}

  /// The change in the objective, lanes × groups; prohibitive for the unit's own group.
  const LaneBuffer& price(const Tile& tile, const std::int32_t* labels, Index count) {
    if (entries_ == 0) return price_plain(tile, labels, count);
    measure(tile.data);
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
  /// With no covariate the objective is the scatter itself, so a price is a sum of two distances.
  const LaneBuffer& price_plain(const Tile& tile, const std::int32_t* labels, Index count) {
    constexpr double kProhibitive = 1e300;  // unlike infinity, it can be multiplied by zero
    double* costs = costs_.data();
    const Index n_groups = costs_.cols();
    squared_distances(tile, means_.data(), periods_, n_groups, costs);
    std::array<std::int32_t, kLanes> padded{};
    if (count < kLanes) labels = std::copy_n(labels, count, padded.data()) - count;
    // Four lanes at a time stay in registers.
    using Packet = Eigen::Array4d;
    const double *exit = tariff_.exit.data(), *leaving = tariff_.leaving.data();
    const double* joining = tariff_.joining.data();
    for (Index lane = 0; lane < kLanes; lane += 4) {
      const auto leave = [&](Index at) {
        const Index g = labels[at];
        return exit[g] - leaving[g] * costs[g * kLanes + at];
      };
      const Packet departure(leave(lane), leave(lane + 1), leave(lane + 2), leave(lane + 3));
      const Packet own(labels[lane], labels[lane + 1], labels[lane + 2], labels[lane + 3]);
      for (Index g = 0; g < n_groups; ++g) {
        auto cost = Packet::Map(costs + g * kLanes + lane);
        const Packet is_own = 1 - (own - static_cast<double>(g)).abs().min(1.0);
        cost = joining[g] * cost + departure + kProhibitive * is_own;
      }
    }
    return costs_;
  }

  void measure(const double* tile) {
    if (!time_effects_) return cross_products(tile, variables_, periods_, products_.data());
    const Index cells = means_.rows();
    double* deviations = deviations_.data();
    for (Index g = 0; g < means_.cols(); ++g) {
      const double* mean = &means_(0, g);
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

/// The exact change in the objective if each unit alone made its best move, and where to.
inline Choices best_moves(const Units& units, const Labels& labels, const Summary& summary) {
  const Tariff tariff(summary, units.time_effects());
  Choices moves(units.size());
  const auto cost = static_cast<double>(summary.groups() * (1 + units.variables()));
  units.for_each_run(cost, [&](const Units::Run& run) {
    MovePricer pricer(units, summary.means, tariff);
    run.for_each_tile([&](const Tile& tile, Index first, Index count) {
      moves.choose(pricer.price(tile, labels.data() + first, count), first, count);
    });
  });
  return moves;
}

}  // namespace panelinfer::grouping
