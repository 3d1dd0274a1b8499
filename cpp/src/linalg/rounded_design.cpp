#include "rounded_design.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>

#include "linalg/simd.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

using simd::add_products;
using simd::Pairs;
using simd::repeat_pair;

template <typename Value>
Value load_bits(const std::int16_t* at) {
  Value value;
  std::memcpy(&value, at, sizeof value);
  return value;
}

constexpr int kPairLanes = sizeof(Pairs) / 4, kTileLanes = 2, kTileVectors = 4;
constexpr Index kTileColumns = kTileLanes * kPairLanes;
constexpr Index kStripsPerTask = 64;
constexpr int kDirections = 4;
// A vector is scaled to this length, so that no entry overflows 16 bits and no product 32.
constexpr double kRoundedLength = 32767;

using WholeTile = Eigen::Matrix<std::int32_t, kTileColumns, kTileVectors>;
using StripParts = Eigen::Matrix<double, kTileColumns, kDirections>;

/// A strip against a few vectors, which are interleaved as its columns are. Meanwhile `next` is
/// fetched into the cache, a little with each pair of rows.
EIGEN_DONT_INLINE void whole_tile(const std::int16_t* strip, const std::int16_t* vectors,
                                  Index n_pairs, const std::int16_t* next, Index next_step,
                                  WholeTile& out) {
  Pairs sums[kTileVectors][kTileLanes];
  for (auto& row : sums) {
    for (Pairs& sum : row) sum = repeat_pair(0);
  }
  for (Index i = 0; i < n_pairs; ++i, strip += 2 * kTileColumns, vectors += 2 * kTileVectors) {
    Eigen::internal::prefetch(next + i * next_step);
    Pairs values[kTileLanes];
    for (int c = 0; c < kTileLanes; ++c) values[c] = load_bits<Pairs>(strip + 2 * c * kPairLanes);
    for (int k = 0; k < kTileVectors; ++k) {
      const Pairs factor = repeat_pair(load_bits<std::int32_t>(vectors + 2 * k));
      for (int c = 0; c < kTileLanes; ++c) {
        sums[k][c] = add_products(sums[k][c], values[c], factor);
      }
    }
  }
  for (int k = 0; k < kTileVectors; ++k) {
    for (int c = 0; c < kTileLanes; ++c) {
      const Pairs sum = sums[k][c];
      std::memcpy(&out(c * kPairLanes, k), &sum, sizeof sum);
    }
  }
}

/// Rounds v, whose length is at most `length`, into one of `width` interleaved vectors.
void write_rounded(const VectorView& v, double length, std::int16_t* out, Index width) {
  if (length == 0) return;
  for (Index i = 0; i < v.size(); ++i) {
    const double value = std::clamp(v[i] / length, -1.0, 1.0) * kRoundedLength;
    out[i / 2 * 2 * width + i % 2] = static_cast<std::int16_t>(value + std::copysign(0.5, value));
  }
}

/// Calls body(strip) for each of n strips, in tasks large enough for a thread.
template <typename Body>
void for_strips(Index n, double cost, const Body& body) {
  parallel_for((n + kStripsPerTask - 1) / kStripsPerTask, kStripsPerTask * cost, [&](Index task) {
    const Index first = task * kStripsPerTask;
    for (Index strip = first; strip < std::min(n, first + kStripsPerTask); ++strip) body(strip);
  });
}

/// Roughly the main directions of a sample of the columns. A poor choice only widens the error.
Matrix main_directions(const Design& x) {
  const Index count = std::clamp<Index>(x.cols() / 8, 1, 128);
  const IndexVector chosen = IndexVector::LinSpaced(count, 0, x.cols() - 1);
  Matrix sample(x.rows(), count), directions = Matrix::Zero(x.rows(), kDirections);
  x.gather(chosen.data(), count, sample);
  for (auto direction : directions.colwise()) {
    Index longest;
    if (!(sample.colwise().squaredNorm().maxCoeff(&longest) > 0)) break;
    const Vector start = sample.col(longest).stableNormalized();
    for (const auto column : sample.colwise()) direction += column.dot(start) * column;
    direction.stableNormalize();
    for (auto column : sample.colwise()) column -= column.dot(direction) * direction;
  }
  return directions;
}

}  // namespace

RoundedDesign::RoundedDesign(const Design& x)
    : directions_(main_directions(x)),
      parts_(kTileColumns * kDirections, (x.cols() + kTileColumns - 1) / kTileColumns),
      strips_((x.rows() + 1) / 2 * 2 * kTileColumns, parts_.cols()),
      units_(parts_.cols()) {
  for_strips(strips_.cols(), 16.0 * static_cast<double>(strips_.rows()), [&](Index strip) {
    Matrix rest = Matrix::Zero(x.rows(), kTileColumns);
    Eigen::Map<StripParts> parts(parts_.col(strip).data());
    double longest = 0;
    for (Index c = 0, j = strip * kTileColumns; c < kTileColumns; ++c, ++j) {
      if (j < x.cols()) x.gather(&j, 1, rest.col(c));
      for (Index d = 0; d < kDirections; ++d) {
        parts(c, d) = directions_.col(d).dot(rest.col(c));
        rest.col(c) -= parts(c, d) * directions_.col(d);
      }
      longest = std::max(longest, rest.col(c).stableNorm());
    }
    strips_.col(strip).setZero();
    for (Index c = 0; c < kTileColumns; ++c) {
      write_rounded(rest.col(c), longest, &strips_(2 * c, strip), kTileColumns);
    }
    units_[strip] = longest / kRoundedLength;
  });
  // Rounding moves each of two vectors by at most `share` of the length it was scaled by. The last
  // term allows for double precision itself.
  const auto n = static_cast<double>(x.rows());
  const double share = std::sqrt(n) / (2 * kRoundedLength);
  const double longest = kRoundedLength * units_.maxCoeff();
  const double whole = longest + kDirections * parts_.cwiseAbs().maxCoeff();
  error_ =
      share * (2 + share) * longest + (n + 16) * std::numeric_limits<double>::epsilon() * whole;
}

void RoundedDesign::products(const MatrixView& vectors, Eigen::Ref<Matrix> out) const {
  const Index count = vectors.cols(), n_tiles = (count + kTileVectors - 1) / kTileVectors;
  const Index n_pairs = (vectors.rows() + 1) / 2;
  decltype(strips_) tiles = decltype(strips_)::Zero(2 * n_pairs * kTileVectors, n_tiles);
  Eigen::Matrix<double, kDirections, Eigen::Dynamic> along(kDirections, count);
  Vector units(count);
  for (Index k = 0; k < count; ++k) {
    const double length = vectors.col(k).stableNorm();
    write_rounded(vectors.col(k), length, &tiles(k % kTileVectors * 2, k / kTileVectors),
                  kTileVectors);
    units[k] = length / kRoundedLength;
    for (Index d = 0; d < kDirections; ++d) along(d, k) = directions_.col(d).dot(vectors.col(k));
  }
  // Each tile fetches its share of the next strip.
  const Index fetched = strips_.rows() / n_tiles, fetch_step = 2 * kTileColumns / n_tiles;
  for_strips(strips_.cols(), static_cast<double>(strips_.rows() * n_tiles), [&](Index strip) {
    const Index first = strip * kTileColumns, width = std::min(kTileColumns, out.rows() - first);
    const std::int16_t* next = strips_.col(std::min(strip + 1, strips_.cols() - 1)).data();
    const Eigen::Map<const StripParts> parts(parts_.col(strip).data());
    WholeTile sums;
    for (Index tile = 0; tile < n_tiles; ++tile) {
      whole_tile(strips_.col(strip).data(), tiles.col(tile).data(), n_pairs, next + tile * fetched,
                 fetch_step, sums);
      for (Index k = tile * kTileVectors; k < std::min(count, (tile + 1) * kTileVectors); ++k) {
        const std::int32_t* wholes = sums.col(k % kTileVectors).data();
        const double unit = units_[strip] * units[k];
        Eigen::Matrix<double, kTileColumns, 1> products;
        for (Index c = 0; c < kTileColumns; ++c) products[c] = unit * wholes[c];
        for (Index d = 0; d < kDirections; ++d) products += along(d, k) * parts.col(d);
        if (width == kTileColumns) {
          out.col(k).segment<kTileColumns>(first) = products;
        } else {
          for (Index c = 0; c < width; ++c) out(first + c, k) = products[c];
        }
      }
    }
  });
}

}  // namespace panelinfer::detail
