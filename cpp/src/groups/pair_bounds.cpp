#include "pair_bounds.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "panelinfer/max_distribution.hpp"

namespace panelinfer {
namespace {

constexpr Index kThresholdCells = 32, kDistanceCells = 128;
// Exceeds the relative error of interpolation, and that of the tail these bounds stand in for.
constexpr double kPairBoundMargin = 4e-3;

}  // namespace

PairBounds::PairBounds(const Student& law, double tail, double low, double high) {
  // Outside this range the tables would need finer cells.
  if (!(low > 1 && high > low && tail > 1e-13)) return;
  // A heavy tail is nearly a polynomial in 1 / x, so the grid is even in that.
  inverse_low_ = 1 / low;
  inverse_step_ = (1 / high - 1 / low) / kThresholdCells;
  single_.resize(kThresholdCells + 1);
  added_ = Matrix::Zero(kDistanceCells + 1, kThresholdCells + 1);
  for (Index k = 0; k <= kThresholdCells; ++k) {
    const double x = 1 / (inverse_low_ + static_cast<double>(k) * inverse_step_);
    single_[k] = law.tail(x) / tail;
    for (Index i = 0; i < kDistanceCells; ++i) {
      const double sine = (static_cast<double>(i) + 0.5) / kDistanceCells;
      const double square = 1 / (1 - sine * sine);
      const double density = law.planar_tail(x * x * square) * std::sqrt(square) / tail;
      added_(i + 1, k) = added_(i, k) + density / (static_cast<double>(EIGEN_PI) * kDistanceCells);
    }
  }
}

std::optional<bool> PairBounds::is_below(const Matrix& corr, double x) const {
  if (single_.size() == 0) return std::nullopt;
  const auto locate = [](double position, Index n_cells) {
    const Index cell = std::clamp<Index>(static_cast<Index>(position), 0, n_cells - 1);
    return std::pair{cell, position - static_cast<double>(cell)};
  };
  const auto mix = [](const double* ends, double share) {
    return ends[0] + share * (ends[1] - ends[0]);
  };
  const auto [column, across] = locate((1 / x - inverse_low_) / inverse_step_, kThresholdCells);
  const double single = mix(&single_[column], across);

  const Index dim = corr.rows();
  Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMaxLatticeDimension,
                kMaxLatticeDimension>
      added(dim, dim);
  double most = 0, total = 0;
  for (Index i = 0; i < dim; ++i) {
    added(i, i) = 0;
    for (Index j = 0; j < i; ++j) {
      const double sine = std::sqrt((1 - corr(i, j)) / 2);
      const auto [row, down] = locate(sine * kDistanceCells, kDistanceCells);
      const double ends[] = {mix(&added_(row, column), down), mix(&added_(row, column + 1), down)};
      added(i, j) = added(j, i) = std::min(mix(ends, across), single);
      most = std::max(most, added(i, j));
      total += added(i, j);
    }
  }

  // Hunter (1976): each entry adds no more than it adds to its neighbour in a spanning tree.
  std::array<double, kMaxLatticeDimension> nearest;
  std::array<Index, kMaxLatticeDimension> outside;
  for (Index i = 0; i < dim; ++i) nearest[i] = single, outside[i] = i;
  double upper = single;
  for (Index left = dim - 1; left > 0; --left) {
    Index best = 0;
    for (Index i = 0; i < left; ++i) {
      nearest[i] = std::min(nearest[i], added(outside[i], outside[left]));
      if (nearest[i] < nearest[best]) best = i;
    }
    upper += nearest[best];
    std::swap(nearest[best], nearest[left - 1]);
    std::swap(outside[best], outside[left - 1]);
  }
  if (upper < 1 - kPairBoundMargin) return true;

  // Kuai, Alajaji and Takahara (2000): the tail is the sum over entries of E[1/n; X_i > x], where n
  // is the number that exceed x, and 1/n lies above the chord between neighbouring integers.
  double lower = 0;
  for (Index i = 0; i < dim; ++i) {
    const double mean = static_cast<double>(dim) - added.col(i).sum() / single;
    const double whole = std::max(std::floor(mean), 1.0);
    lower += single * (2 * whole + 1 - mean) / (whole * (whole + 1));
  }
  lower = std::max(lower, single + most);
  if (dim ==
      3) {  // in an acute triangle each term of Plackett's sum keeps half or more of its pair's
    const double a = corr(1, 0), b = corr(2, 0), c = corr(2, 1);
    if (a + b + c - 2 * std::min({a, b, c}) <= 1) lower = std::max(lower, single + total / 2);
  }
  if (lower > 1 + kPairBoundMargin) return false;
  return std::nullopt;
}

}  // namespace panelinfer
