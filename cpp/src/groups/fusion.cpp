#include "panelinfer/fusion.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

constexpr Index kFusionUnitsPerTask = 2048;

/// Solves a few units at a time, one to a vector lane, and sums their shares of the profile.
class FusionLanes {
 public:
  static constexpr Index kUnits = 16;
  using Lanes = Eigen::Array<double, kUnits, 1>;

  explicit FusionLanes(Index size)
      : size_(size),
        offset_(size),
        curvature_(size),
        axes_(size * size),
        gap_(size),
        force_(size),
        direction_(size),
        rate_(size),
        turn_(size),
        gradient_(size, Lanes::Zero()),
        hessian_(size * (size + 1) / 2, Lanes::Zero()) {}

  /// Takes up `count` units from `first` on. Spare lanes get no curvature, so they add nothing.
  void load(const MatrixView& slopes, const MatrixView& curvatures, const MatrixView& axes,
            const VectorView& centre, Index first, Index count) {
    read(slopes, first, count, offset_.data());
    read(curvatures, first, count, curvature_.data());
    read(axes, first, count, axes_.data());
    for (Index j = 0; j < size_; ++j) offset_[j] -= centre[j];
  }

  /// Adds the units loaded, and returns their shrunken distances.
  Lanes add(const Lanes& pull) {
    Lanes square = Lanes::Zero(), steepest = Lanes::Constant(kTiny);
    for (Index j = 0; j < size_; ++j) {
      Lanes gap = Lanes::Zero();
      for (Index k = 0; k < size_; ++k) gap += axes_[j * size_ + k] * offset_[k];
      gap_[j] = gap;
      force_[j] = curvature_[j] * gap;
      square += force_[j].square();
      steepest = steepest.max(curvature_[j]);
    }
    const Lanes excess = (square.sqrt() - pull).max(0.0);
    const Lanes free = excess / excess.max(kTiny);  // 0 if fused, or else 1
    Lanes distance = excess / steepest;
    const Lanes bend = solve_distances(pull, free, distance);

    // A fused unit keeps its force and curvature, where a free one passes on only the pull.
    value_ += pull * distance;
    std::fill(turn_.begin(), turn_.end(), Lanes::Zero());
    for (Index j = 0; j < size_; ++j) {
      const Lanes* axis = &axes_[j * size_];
      const Lanes force = free * pull * direction_[j] + (1 - free) * force_[j];
      const Lanes turn = free * rate_[j] * direction_[j];
      value_ += curvature_[j] * (gap_[j] - distance * direction_[j]).square() / 2;
      for (Index k = 0; k < size_; ++k) {
        gradient_[k] -= axis[k] * force;
        turn_[k] += axis[k] * turn;
      }
      add_outer(axis, free * pull * rate_[j] + (1 - free) * curvature_[j]);
    }
    add_outer(turn_.data(), -free * pull / bend);
    return distance;
  }

  /// The sums over the units added, without their distances.
  FusionProfile sums() const {
    FusionProfile sums{Vector(), value_.sum(), Vector(size_), Matrix(size_, size_)};
    const Lanes* entry = hessian_.data();
    for (Index p = 0; p < size_; ++p) {
      sums.gradient[p] = gradient_[p].sum();
      for (Index q = 0; q <= p; ++q) sums.hessian(p, q) = sums.hessian(q, p) = entry++->sum();
    }
    return sums;
  }

 private:
  static constexpr double kTiny = 1e-300;

  static void read(const MatrixView& columns, Index first, Index count, Lanes* rows) {
    const Index step = columns.outerStride();
    for (Index row = 0; row < columns.rows(); ++row) {
      const double* cell = columns.data() + first * step + row;
      if (count < kUnits) rows[row].setZero();
      for (Index lane = 0; lane < count; ++lane) rows[row][lane] = cell[lane * step];
    }
  }

  /// Finds the s that makes force/(curvature·s + pull) a unit vector, and returns the rate at which
  /// that shrinks. The reciprocal of its length is concave in s, so Newton's method rises to the
  /// root from the lower bound `distance`.
  Lanes solve_distances(const Lanes& pull, const Lanes& free, Lanes& distance) {
    const Lanes least = (pull + (1 - free)).max(kTiny);
    for (int step = 0;; ++step) {
      Lanes square = Lanes::Zero(), bend = 1 - free;
      for (Index j = 0; j < size_; ++j) {
        const Lanes inverse = (curvature_[j] * distance + least).inverse();
        direction_[j] = force_[j] * inverse;
        rate_[j] = curvature_[j] * inverse;
        square += direction_[j].square();
        bend += rate_[j] * direction_[j].square();
      }
      if (!((free * square).maxCoeff() > 1 + 2e-14) || step == 100) return bend;
      distance += free * (square.sqrt() - 1) * square / bend;
    }
  }

  void add_outer(const Lanes* x, const Lanes& weight) {
    Lanes* entry = hessian_.data();
    for (Index p = 0; p < size_; ++p) {
      const Lanes weighted = weight * x[p];
      for (Index q = 0; q <= p; ++q) *entry++ += weighted * x[q];
    }
  }

  Index size_;
  std::vector<Lanes> offset_, curvature_, axes_, gap_, force_, direction_, rate_, turn_;
  Lanes value_ = Lanes::Zero();
  std::vector<Lanes> gradient_, hessian_;  // the lower triangle, row by row
};

}  // namespace

FusionProfile fusion_profile(const MatrixView& slopes, const MatrixView& curvatures,
                             const MatrixView& axes, const VectorView& pulls,
                             const VectorView& centre) {
  const Index size = centre.size(), n_units = pulls.size();
  require(size > 0 && n_units > 0, "centre and pulls must not be empty");
  require(slopes.rows() == size && curvatures.rows() == size && axes.rows() == size * size &&
              slopes.cols() == n_units && curvatures.cols() == n_units && axes.cols() == n_units,
          "slopes, curvatures and axes must match centre and pulls");

  FusionProfile profile{Vector(n_units), 0, Vector::Zero(size), Matrix::Zero(size, size)};
  const Index n_tasks = (n_units + kFusionUnitsPerTask - 1) / kFusionUnitsPerTask;
  std::vector<FusionProfile> sums(static_cast<std::size_t>(n_tasks));
  const auto cost = static_cast<double>(kFusionUnitsPerTask * size * (100 + size * size));
  parallel_for(n_tasks, cost, [&](Index task) {
    FusionLanes lanes(size);
    const Index end = std::min(n_units, (task + 1) * kFusionUnitsPerTask);
    for (Index first = task * kFusionUnitsPerTask; first < end; first += FusionLanes::kUnits) {
      const Index count = std::min(FusionLanes::kUnits, end - first);
      FusionLanes::Lanes pull = FusionLanes::Lanes::Zero();
      std::copy_n(pulls.data() + first, count, pull.data());
      lanes.load(slopes, curvatures, axes, centre, first, count);
      pull = pull.min(1e150);  // fused in any case, and an infinite pull would make NaNs
      std::copy_n(lanes.add(pull).data(), count, &profile.distances[first]);
    }
    sums[static_cast<std::size_t>(task)] = lanes.sums();
  });

  const double share = 1 / static_cast<double>(n_units);
  for (const FusionProfile& part : sums) {
    profile.value += share * part.value;
    profile.gradient += share * part.gradient;
    profile.hessian += share * part.hessian;
  }
  return profile;
}

}  // namespace panelinfer
