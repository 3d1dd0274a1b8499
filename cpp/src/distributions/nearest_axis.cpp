#include "nearest_axis.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <random>

#include "panelinfer/max_distribution.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// Single precision is ample for directions: its errors are 1e-7 and average out.
constexpr int kDirectionBatch = 32;
using DirectionBatch = Eigen::Array<float, kDirectionBatch, 1>;

constexpr Index kAngleBins = 512;
constexpr Index kFirstLatticeSize = 64;
constexpr Index kLastLatticeSize = 1 << 19;
constexpr int kQuantileBits = 14;

// Chosen one component at a time, for a small weighted P2 error at each of 2^7 to 2^16 points.
constexpr std::array<std::uint32_t, kMaxLatticeDimension - 1> kLatticeGenerator{
    1,      987877, 435561, 905047, 790045, 795069, 5137,   372611, 283795, 408251,  889161, 38649,
    504743, 7875,   274293, 136127, 635289, 609831, 541971, 946739, 444439, 1031053, 958869};

/// Normal quantiles on a grid, rising and then falling, which makes the integrand periodic.
std::vector<float> folded_normal_quantiles() {
  constexpr std::size_t size = 1 << kQuantileBits;
  const double root_two_pi = std::sqrt(2 * static_cast<double>(EIGEN_PI));
  std::vector<float> table(2 * size);
  double x = 0;
  for (std::size_t i = size / 2; i < size; ++i) {
    const double tail = 1 - (static_cast<double>(i) + 0.5) / size;
    for (double step = 1; std::abs(step) > 1e-6; x += step) {
      step = (std::erfc(x / std::sqrt(2.0)) / 2 - tail) * root_two_pi * std::exp(x * x / 2);
    }
    table[i] = table[2 * size - 1 - i] = static_cast<float>(x);
    table[size - 1 - i] = table[size + i] = static_cast<float>(-x);
  }
  return table;
}

/// Bin edges are evenly spaced in 1 - cot θ / (1 + |cot θ|), which needs no trigonometry to find.
struct AngleGrid {
  Eigen::ArrayXd sine{kAngleBins}, cosine{kAngleBins}, width{kAngleBins};

  AngleGrid() {
    const auto edge = [](Index i) {
      const double x = 1 - 2 * static_cast<double>(i) / kAngleBins;
      return std::atan2(1 - std::abs(x), x);
    };
    for (Index i = 0; i < kAngleBins; ++i) {
      width[i] = edge(i + 1) - edge(i);
      sine[i] = std::sin(edge(i) + width[i] / 2);
      cosine[i] = std::cos(edge(i) + width[i] / 2);
    }
  }
};

/// Unit columns whose inner products are `corr`, by Cholesky's method with pivoting.
Matrix correlation_axes(const MatrixView& corr) {
  Matrix rest = corr, axes = Matrix::Zero(corr.rows(), corr.rows());
  for (Index row = 0, pivot = 0; row < corr.rows(); ++row) {
    const double variance = rest.diagonal().maxCoeff(&pivot);
    if (!(variance > 1e-12)) break;
    axes.row(row) = rest.row(pivot) / std::sqrt(variance);
    for (Index j = 0; j < corr.rows(); ++j) rest.col(j) -= axes(row, j) * axes.row(row).transpose();
  }
  axes.colwise().normalize();
  return axes;
}

/// Appends the walls of one axis's cell. Gram-Schmidt with pivoting aligns the nearest walls with
/// the first coordinates, where the lattice is most even.
void append_cell_walls(const Matrix& axes, Index own, std::vector<float>& walls) {
  const Index n_walls = axes.cols() - 1;
  Matrix normals(axes.rows(), n_walls), triangle = Matrix::Zero(n_walls, n_walls);
  for (Index k = 0; k < n_walls; ++k) {
    auto normal = normals.col(k);
    normal = axes.col(k + (k >= own)) - axes.col(own);
    const double distance = normal.squaredNorm() / 2;  // one minus the correlation
    normal = normal / distance + axes.col(own);
  }
  for (Index k = 0, pivot = 0; k < n_walls; ++k) {
    normals.rightCols(n_walls - k).colwise().squaredNorm().maxCoeff(&pivot);
    normals.col(k).swap(normals.col(k + pivot));
    triangle.col(k).swap(triangle.col(k + pivot));
    triangle(k, k) = normals.col(k).norm();
    normals.col(k).normalize();
    for (Index later = k + 1; later < n_walls; ++later) {
      triangle(k, later) = normals.col(k).dot(normals.col(later));
      normals.col(later) -= triangle(k, later) * normals.col(k);
    }
    for (Index i = 0; i <= k; ++i) walls.push_back(static_cast<float>(triangle(i, k)));
  }
}

// One word tallies a bin: its directions in the high bits, and in the low bits the sum of their
// places within the bin, so that a direction costs a single addition.
constexpr int kPlaceBits = 12, kCountShift = 38;
using BinTallies = std::array<std::uint64_t, kAngleBins>;

void tally_exits(const DirectionBatch& cotangent, BinTallies& tallies) {
  constexpr float half = (kAngleBins / 2) << kPlaceBits;
  const DirectionBatch position =
      (half - half * cotangent / (1 + cotangent.abs())).min(2 * half - 1).max(0.0F);
  std::array<std::uint64_t, kDirectionBatch> bins, words;
  for (int i = 0; i < kDirectionBatch; ++i) {
    const auto place = static_cast<std::uint32_t>(static_cast<int>(position[i]));
    bins[i] = place >> kPlaceBits;
    words[i] = (std::uint64_t{1} << kCountShift) + place % (1 << kPlaceBits);
  }
  for (int i = 0; i < kDirectionBatch; ++i) tallies[bins[i]] += words[i];
}

}  // namespace

NearestAxis::NearestAxis(const MatrixView& corr, const Student& law)
    : law_(law),
      dim_(corr.rows()),
      exits_(Matrix::Zero(kAngleBins + 1, Copies::SizeAtCompileTime)),
      gain_(Vector::Zero(kAngleBins + 1)) {
  require(dim_ >= 2 && dim_ <= kMaxLatticeDimension, "the dimension must be from 2 to 24");
  const Matrix axes = correlation_axes(corr);
  for (Index own = 0; own < dim_; ++own) append_cell_walls(axes, own, walls_);
  const auto is_bounded = [](float wall) { return std::abs(wall) < 1e20F; };
  require(std::all_of(walls_.begin(), walls_.end(), is_bounded),
          "corr must be a correlation matrix");
  refine();
}

void NearestAxis::refine() {
  if (n_points_ == kLastLatticeSize) {
    throw ConvergenceError("the tail of the maximum did not reach its accuracy");
  }
  const Index begin = n_points_;
  n_points_ = std::max(2 * n_points_, kFirstLatticeSize);
  const double cost = static_cast<double>((n_points_ - begin) * dim_ * (dim_ * dim_ / 8 + 20));
  parallel_for(exits_.cols(), cost, [&](Index copy) { sample(copy, begin, n_points_); });
}

// The lattice has 2·end points, in opposite pairs. It holds the lattice of 2·begin points as its
// even members, and one of each new pair is visited.
void NearestAxis::sample(Index copy, Index begin, Index end) {
  static const std::vector<float> quantiles = folded_normal_quantiles();
  const auto n_walls = static_cast<std::size_t>(dim_ - 1);
  const auto spacing = static_cast<std::uint32_t>((std::int64_t{1} << 31) / end);
  std::minstd_rand shifts;
  shifts.discard(static_cast<unsigned long long>(copy + 1) * kLatticeGenerator.size());
  std::array<std::uint32_t, kLatticeGenerator.size()> point, stride;
  for (std::size_t k = 0; k < n_walls; ++k) {
    const std::uint32_t step = spacing * kLatticeGenerator[k];
    point[k] = 2 * static_cast<std::uint32_t>(shifts()) + (begin ? step : 0);
    stride[k] = begin ? 2 * step : step;
  }

  BinTallies tallies{};
  std::array<DirectionBatch, kLatticeGenerator.size()> direction;
  for (Index done = begin; done < end; done += kDirectionBatch) {
    if (done % 8192 == 0) check_interrupt();
    DirectionBatch squared_length = DirectionBatch::Zero();
    for (std::size_t k = 0; k < n_walls; ++k) {
      for (int i = 0; i < kDirectionBatch; ++i, point[k] += stride[k]) {
        direction[k][i] = quantiles[point[k] >> (31 - kQuantileBits)];
      }
      squared_length += direction[k].square();
    }
    const DirectionBatch scale = squared_length.sqrt().inverse();
    const float* wall = walls_.data();
    for (Index own = 0; own < dim_; ++own) {
      DirectionBatch ahead = *wall++ * direction[0], behind = ahead;
      for (std::size_t k = 1; k < n_walls; ++k) {
        DirectionBatch cotangent = *wall++ * direction[0];
        for (std::size_t i = 1; i <= k; ++i) cotangent += *wall++ * direction[i];
        ahead = ahead.max(cotangent);
        behind = behind.min(cotangent);
      }
      tally_exits(ahead * scale, tallies);
      tally_exits(-behind * scale, tallies);
    }
  }
  // Each direction is split between the two grid angles around its own.
  for (Index bin = 0; bin < kAngleBins; ++bin) {
    const auto tally = static_cast<std::int64_t>(tallies[bin]), count = tally >> kCountShift;
    const double beyond = static_cast<double>(tally - (count << kCountShift)) / (1 << kPlaceBits);
    exits_(bin, copy) += static_cast<double>(count) - beyond;
    exits_(bin + 1, copy) += beyond;
  }
}

void NearestAxis::set_threshold(double x) {
  static const AngleGrid grid;
  for (Index i = 0; i < kAngleBins; ++i) {
    const double length = x / grid.cosine[i];
    double mass = length > 0 ? law_.radial_tail(dim_, length * length) : 1;
    if (grid.cosine[i] < 0) mass = 1 - mass;
    if (mass > 0) {
      for (Index power = 2; power < dim_; ++power) mass *= grid.sine[i];
    }
    gain_[i + 1] = gain_[i] + mass * grid.width[i];
    if (mass < 1e-7 * gain_[i]) {  // the mass has one peak, and that is past
      gain_.tail(kAngleBins - i).setConstant(gain_[i + 1]);
      break;
    }
  }
  // A direction that never leaves the cell adds the tail of one entry.
  if (gain_[kAngleBins] > 0) gain_ = gain_ / gain_[kAngleBins] * law_.tail(x);
}

NearestAxis::Copies NearestAxis::tail_by_copy() const {
  Copies tails;
  for (Index copy = 0; copy < tails.size(); ++copy) tails[copy] = exits_.col(copy).dot(gain_);
  return tails / static_cast<double>(2 * n_points_);
}

double NearestAxis::tail() const { return std::min(tail_by_copy().mean(), 1.0); }

double NearestAxis::standard_error() const {
  const Copies tails = tail_by_copy();
  const double mean = tails.mean(), n = Copies::SizeAtCompileTime;
  return mean > 0 ? mean * std::sqrt((tails / mean - 1).square().sum() / (n * (n - 1))) : 0;
}

}  // namespace panelinfer
