#include "rounded_design.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

#ifdef EIGEN_VECTORIZE_AVX
constexpr int kFloatLanes = 8;
#else
constexpr int kFloatLanes = 4;
#endif
using FloatLanes = Eigen::Array<float, kFloatLanes, 1>;

// Twelve sums, three values and a factor fill the sixteen vector registers.
constexpr int kTileLanes = 3, kTileVectors = 4;
constexpr Index kTileColumns = kTileLanes * kFloatLanes;
constexpr Index kStripsPerTask = 64;
using FloatTile = Eigen::Matrix<float, kTileColumns, kTileVectors>;

/// A strip against a few vectors, whose entries are interleaved. Meanwhile `next` is fetched into
/// the cache, a little with each row.
void float_tile(const float* strip, const float* vectors, Index n, const float* next,
                Index next_step, FloatTile& out) {
  FloatLanes sums[kTileVectors][kTileLanes];
  for (auto& row : sums) {
    for (auto& sum : row) sum.setZero();
  }
  for (Index i = 0; i < n; ++i, strip += kTileColumns, vectors += kTileVectors, next += next_step) {
    Eigen::internal::prefetch(next);
    FloatLanes values[kTileLanes];
    for (int c = 0; c < kTileLanes; ++c) {
      values[c] = Eigen::Map<const FloatLanes>(strip + c * kFloatLanes);
    }
    for (int k = 0; k < kTileVectors; ++k) {
      for (int c = 0; c < kTileLanes; ++c) sums[k][c] += values[c] * vectors[k];
    }
  }
  for (int k = 0; k < kTileVectors; ++k) {
    for (int c = 0; c < kTileLanes; ++c) {
      Eigen::Map<FloatLanes>(&out(c * kFloatLanes, k)) = sums[k][c];
    }
  }
}

/// Writes v over its length to every `step`-th float of `out`, and returns the length.
double write_direction(const VectorView& v, float* out, Index step) {
  const double length = v.stableNorm();
  for (Index i = 0; i < v.size(); ++i) {
    out[i * step] = length > 0 ? static_cast<float>(v[i] / length) : 0;
  }
  return length;
}

/// Calls body(strip) for each of n strips, in tasks large enough for a thread.
template <typename Body>
void for_strips(Index n, double cost, const Body& body) {
  parallel_for((n + kStripsPerTask - 1) / kStripsPerTask, kStripsPerTask * cost, [&](Index task) {
    const Index first = task * kStripsPerTask;
    for (Index strip = first; strip < std::min(n, first + kStripsPerTask); ++strip) body(strip);
  });
}

}  // namespace

RoundedDesign::RoundedDesign(const Design& x)
    : rows_(x.rows()),
      strips_(x.rows() * kTileColumns, (x.cols() + kTileColumns - 1) / kTileColumns),
      lengths_(x.cols()),
      // A sum of n products of rounded unit vectors is off by (n + 2)·ε/2 to first order, and by
      // less than twice that while n·ε < 1; beyond that the bound exceeds any product.
      rounding_(static_cast<double>(x.rows() + 2) * std::numeric_limits<float>::epsilon()) {
  strips_.rightCols(1).setZero();
  for_strips(strips_.cols(), 8.0 * static_cast<double>(strips_.rows()), [&](Index strip) {
    Vector column(rows_);
    const Index first = strip * kTileColumns;
    for (Index j = first; j < std::min(x.cols(), first + kTileColumns); ++j) {
      x.gather(&j, 1, column);
      lengths_[j] = write_direction(column, &strips_(j - first, strip), kTileColumns);
    }
  });
  longest_ = lengths_.maxCoeff();
}

void RoundedDesign::bounds(const MatrixView& vectors, Eigen::Ref<Matrix> out) const {
  const Index count = vectors.cols(), n_tiles = (count + kTileVectors - 1) / kTileVectors;
  Eigen::MatrixXf tiles = Eigen::MatrixXf::Zero(rows_ * kTileVectors, n_tiles);
  Vector sizes(count);
  for (Index k = 0; k < count; ++k) {
    float* start = &tiles(k % kTileVectors, k / kTileVectors);
    sizes[k] = write_direction(vectors.col(k), start, kTileVectors);
  }
  for_strips(strips_.cols(), static_cast<double>(strips_.rows() * n_tiles), [&](Index strip) {
    const Index first = strip * kTileColumns, width = std::min(kTileColumns, out.rows() - first);
    const float* next = strips_.col(std::min(strip + 1, strips_.cols() - 1)).data();
    const double* lengths = lengths_.data() + first;
    const double rounding = rounding_;
    FloatTile sums;
    for (Index tile = 0; tile < n_tiles; ++tile) {
      // Each tile fetches its share of the next strip.
      float_tile(strips_.col(strip).data(), tiles.col(tile).data(), rows_,
                 next + tile * (strips_.rows() / n_tiles), kTileColumns / n_tiles, sums);
      for (Index k = tile * kTileVectors; k < std::min(count, (tile + 1) * kTileVectors); ++k) {
        const float* cosines = sums.col(k % kTileVectors).data();
        double* bounds = &out(first, k);
        const double size = sizes[k];
        for (Index c = 0; c < width; ++c) {
          bounds[c] = (std::abs(cosines[c]) + rounding) * lengths[c] * size;
        }
      }
    }
  });
}

}  // namespace panelinfer::detail
