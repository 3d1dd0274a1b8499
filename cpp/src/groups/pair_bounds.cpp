#include "pair_bounds.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "panelinfer/max_distribution.hpp"

namespace panelinfer {
namespace {

constexpr Index kThresholdCells = 32, kDistanceCells = 128, kChanceCells = 256;
// Exceeds the relative error of interpolation, and that of the tail these bounds stand in for.
constexpr double kPairBoundMargin = 4e-3;

/// The cell of a table in which `position` lies, and how far into it.
std::pair<Index, double> locate_cell(double position, Index n_cells) {
  const Index cell = std::clamp<Index>(static_cast<Index>(position), 0, n_cells - 1);
  return {cell, position - static_cast<double>(cell)};
}

double interpolate_cell(const double* ends, double share) {
  return ends[0] + share * (ends[1] - ends[0]);
}

}  // namespace

PairBounds::PairBounds(const Student& law, double tail, double low, double high)
    : inverse_df_(law.inflation(1) - 1) {
  // Outside this range the tables would need finer cells.
  if (!(low > 1 && high > low && tail > 1e-13)) return;
  // A heavy tail is nearly a polynomial in 1 / x, so the grid is even in that.
  inverse_low_ = 1 / low;
  inverse_step_ = (1 / high - 1 / low) / kThresholdCells;
  chances_ = Vector::Ones(kChanceCells + 1);
  for (Index k = 0; k < kChanceCells; ++k) {
    chances_[k] = law.cdf(static_cast<double>(k) / static_cast<double>(kChanceCells - k));
  }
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

inline double PairBounds::added_at(double sine, Index column, double across) const {
  const auto [row, down] = locate_cell(sine * kDistanceCells, kDistanceCells);
  const double ends[] = {interpolate_cell(&added_(row, column), down),
                         interpolate_cell(&added_(row, column + 1), down)};
  return interpolate_cell(ends, across);
}

std::optional<bool> PairBounds::is_below(const Matrix& corr, double x) const {
  if (single_.size() == 0) return std::nullopt;
  return corr.rows() == 3 ? is_below_with<3>(corr, x)
                          : is_below_with<kMaxLatticeDimension>(corr, x);
}

template <Index kMost>
std::optional<bool> PairBounds::is_below_with(const Matrix& corr, double x) const {
  const auto [column, across] =
      locate_cell((1 / x - inverse_low_) / inverse_step_, kThresholdCells);
  const double single = interpolate_cell(&single_[column], across);

  const Index dim = kMost == 3 ? 3 : corr.rows();
  std::array<std::array<double, kMost>, kMost> added;
  double most = 0, total = 0;
  for (Index i = 0; i < dim; ++i) {
    added[i][i] = 0;
    for (Index j = 0; j < i; ++j) {
      const double sine = std::sqrt((1 - corr(i, j)) / 2);
      added[i][j] = added[j][i] = std::min(added_at(sine, column, across), single);
      most = std::max(most, added[i][j]);
      total += added[i][j];
    }
  }

  // Hunter (1976): each entry adds no more than it adds to its neighbour in a spanning tree.
  double upper = single + total - most, lower = single + most;
  if constexpr (kMost == 3) {
    // In an acute triangle each term of Plackett's sum keeps half or more of its pair's.
    const double a = corr(1, 0), b = corr(2, 0), c = corr(2, 1);
    const bool is_acute = a + b + c - 2 * std::min({a, b, c}) <= 1;
    lower = std::max(lower, single + is_acute * total / 2);
  } else {
    std::array<double, kMost> nearest;
    std::array<Index, kMost> outside;
    for (Index i = 0; i < dim; ++i) nearest[i] = single, outside[i] = i;
    upper = single;
    for (Index left = dim - 1; left > 0; --left) {
      Index best = 0;
      for (Index i = 0; i < left; ++i) {
        nearest[i] = std::min(nearest[i], added[outside[i]][outside[left]]);
        if (nearest[i] < nearest[best]) best = i;
      }
      upper += nearest[best];
      std::swap(nearest[best], nearest[left - 1]);
      std::swap(outside[best], outside[left - 1]);
    }
  }
  const bool is_under = upper < 1 - kPairBoundMargin;
  if (is_under | (lower > 1 + kPairBoundMargin)) return is_under;

  // Kuai, Alajaji and Takahara (2000): the tail is the sum over entries of E[1/n; X_i > x], where n
  // is the number that exceed x, and 1/n lies above the chord between neighbouring integers.
  lower = 0;
  for (Index i = 0; i < dim; ++i) {
    const double others = std::accumulate(added[i].begin(), added[i].begin() + dim, 0.0);
    const double mean = static_cast<double>(dim) - others / single;
    const double whole = std::max(std::floor(mean), 1.0);
    lower += single * (2 * whole + 1 - mean) / (whole * (whole + 1));
  }
  if (lower > 1 + kPairBoundMargin) return false;
  if constexpr (kMost == 3) {
    const auto [sum, doubt] = plackett_steps(corr, x, column, across);
    if (std::abs(single + sum - 1) > doubt + kPairBoundMargin) return single + sum < 1;
  }
  return std::nullopt;
}

// A pair's term is the integral, against what the pair adds, of the chance that the third entry is
// below x. That chance is monotone, so its values at the ends of a few steps bound the term.
std::pair<double, double> PairBounds::plackett_steps(const Matrix& corr, double x, Index column,
                                                     double across) const {
  using Steps = Eigen::Array<double, 8, 1>;
  const double sides[] = {1 - corr(1, 0), 1 - corr(2, 0), 1 - corr(2, 1)};
  double sum = 0, doubt = 0;
  for (int pair = 0; pair < 3; ++pair) {
    const double side = sides[pair], a = sides[(pair + 1) % 3], b = sides[(pair + 2) % 3];
    const double offset = a + b - side;
    const Steps sines = std::sqrt(side / 2) / 8 * Steps::LinSpaced(1, 8);
    const Steps spreads = ((4 * a * b * (1 - sines.square()) - offset * offset) *
                           (1 + x * x * inverse_df_ - sines.square()))
                              .max(1e-300)
                              .sqrt();
    const Steps gaps = std::abs(x * offset) * sines;
    const Steps places = kChanceCells * gaps / (gaps + spreads);
    double added = 0, chance = 0.5, term = 0;
    for (int step = 0; step < 8; ++step) {
      const auto [cell, share] = locate_cell(places[step], kChanceCells);
      const double next_chance = interpolate_cell(&chances_[cell], share);
      const double next_added = added_at(sines[step], column, across);
      term += (next_added - added) * (next_chance + chance) / 2;
      doubt += (next_added - added) * std::abs(next_chance - chance) / 2;
      added = next_added, chance = next_chance;
    }
    sum += offset > 0 ? term : added - term;
  }
  return {sum, doubt};
}

}  // namespace panelinfer
