#include "rounded_design.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>

#include "lanes.hpp"
#include "memory.hpp"
#include "panelinfer/parallel.hpp"
#include "simd.hpp"
#include "updated_qr.hpp"

namespace panelinfer::detail {
namespace {

using simd::Pairs;

constexpr int kPairLanes = sizeof(Pairs) / 4, kTileLanes = 2, kTileVectors = 4;
constexpr int kTileColumns = kTileLanes * kPairLanes;
constexpr Index kStripsPerTask = 192;
constexpr Index kMostDirections = 4;
// The columns gathered at once stay in the cache until they are rounded.
constexpr Index kGatheredCells = 1 << 15, kMostGathered = 16, kRowsRead = 8;
// A vector is scaled to this length, so that no entry overflows 16 bits and no product 32.
constexpr double kRoundedLength = 32767;

/// A value for each column of a strip.
using Across = Eigen::Array<double, kTileColumns, 1>;

/// Two scaled values of magnitude at most kRoundedLength, rounded, as the halves of a word whose
/// low half is offset by 2¹⁵. Adding `big` leaves no bit for a fraction.
template <typename Value>
EIGEN_ALWAYS_INLINE Value offset_pair(const Value& low, const Value& high, const Value& scale) {
  constexpr double big = 0x1.8p52;
  return (low * scale + (big + 0x1p15)) + ((high * scale + big) - big) * 0x1p16 - big;
}
EIGEN_ALWAYS_INLINE std::int32_t as_pair(double offset) {
  return static_cast<std::int32_t>(offset) ^ 0x8000;
}

/// A strip's products with a few vectors, which are interleaved as its columns are, each times the
/// column's `units` and the vector's `scales`. Meanwhile `next` is fetched into the cache, a little
/// with each pair of rows.
template <int Vectors>
EIGEN_DONT_INLINE void whole_tile(const std::int32_t* strip, const std::int32_t* vectors,
                                  Index n_pairs, const std::int32_t* next, Index next_step,
                                  const double* units, const double* scales, double* __restrict out,
                                  Index out_stride) {
  Pairs sums[Vectors][kTileLanes];
  for (auto& row : sums) {
    for (Pairs& sum : row) sum = simd::repeat_pair(0);
  }
  for (Index i = 0; i < n_pairs; ++i, strip += kTileColumns, vectors += kTileVectors) {
    Eigen::internal::prefetch(next + i * next_step);
    Pairs values[kTileLanes];
    for (int c = 0; c < kTileLanes; ++c) {
      Pairs value;
      std::memcpy(&value, strip + c * kPairLanes, sizeof value);
      values[c] = value;
    }
    for (int k = 0; k < Vectors; ++k) {
      const Pairs factor = simd::repeat_pair(vectors[k]);
      for (int c = 0; c < kTileLanes; ++c) {
        sums[k][c] = simd::add_products(sums[k][c], values[c], factor);
      }
    }
  }
  std::int32_t wholes[Vectors][kTileColumns];
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < kTileLanes; ++c) {
      const Pairs sum = sums[k][c];
      std::memcpy(&wholes[k][c * kPairLanes], &sum, sizeof sum);
    }
  }
  for (int k = 0; k < Vectors; ++k) {
    for (int c = 0; c < kTileColumns; ++c) {
      out[k * out_stride + c] = scales[k] * units[c] * wholes[k][c];
    }
  }
}

/// Calls body(first, end) for ranges of n strips, large enough for a thread.
template <typename Body>
void for_strips(Index n, double cost, const Body& body) {
  parallel_for((n + kStripsPerTask - 1) / kStripsPerTask, kStripsPerTask * cost, [&](Index task) {
    body(task * kStripsPerTask, std::min(n, (task + 1) * kStripsPerTask));
  });
}

/// The basis of x, and then roughly the main directions of a sample of its columns, as far as they
/// shorten them much. All are orthonormal. A poor choice only widens the error.
Matrix main_frame(const Design& x, double widening) {
  const Index n = x.rows(), count = std::clamp<Index>(x.cols() / 32, 16, 64);
  Matrix sample(n, count);
  for (Index k = 0; k < count; ++k) {
    const Index j = k * x.cols() / count;
    x.gather(&j, 1, sample.col(k));
  }
  UpdatedQr frame(Vector::Zero(n));
  for (const auto column : x.basis().colwise()) frame.append(column, 0);
  const Index n_basis = frame.size();
  Vector left(kMostDirections + 1), squares(count), direction(n);
  Index found = 0;
  for (;; ++found) {
    for (Index k = 0; k < count; ++k) squares[k] = sample.col(k).squaredNorm();
    left[found] = squares.sum();
    if (found == kMostDirections || !(left[found] > 0)) break;
    const Index longest = std::max_element(squares.begin(), squares.end()) - squares.begin();
    direction.setZero();
    for (const auto column : sample.colwise()) {
      direction += column.dot(sample.col(longest)) / squares[longest] * column;
    }
    if (!frame.append(direction, 1e-6 * direction.norm())) break;
    direction = frame.q().col(n_basis + found);
    for (auto column : sample.colwise()) column -= column.dot(direction) * direction;
  }
  Index kept = 0;
  while (left[kept] > widening * widening * left[found]) ++kept;
  Matrix columns(n, x.basis().cols() + kept);
  columns.leftCols(x.basis().cols()) = x.basis();
  columns.rightCols(kept) = frame.q().middleCols(n_basis, kept);
  return columns;
}

}  // namespace

RoundedDesign::RoundedDesign(const Design& x, double widening) {
  const Index n = x.rows(), n_strips = (x.cols() + kTileColumns - 1) / kTileColumns;
  const Matrix frame = main_frame(x, widening);
  directions_ = frame.rightCols(frame.cols() - x.basis().cols());
  allocate(parts_, kTileColumns * (1 + directions_.cols()), n_strips);
  allocate(strips_, kTileColumns * ((n + 1) / 2), n_strips);
  allocate(errors_, x.cols());
  allocate(squares_, x.cols());

  const Index at_once = std::clamp<Index>(kGatheredCells / (n * kTileColumns), 1, kMostGathered);
  for_strips(n_strips, 16.0 * static_cast<double>(strips_.rows()), [&](Index first, Index end) {
    // An odd row out is paired with one of zeros.
    Matrix cells(kTileColumns * (n + 1), x.contiguous_rows_ ? 1 : at_once);
    cells.bottomRows(kTileColumns).setZero();
    for (Index strip = first; strip < end; strip += cells.cols()) {
      const Index count = std::min(cells.cols(), end - strip);
      read_strips(x, strip, count, cells);
      for (Index k = 0; k < count; ++k) round_strip(strip + k, frame, cells.col(k).data());
    }
  });
  largest_error_ = errors_.maxCoeff();
  require(std::isfinite(errors_.sum()), kNotFinite);
}

/// Copies each strip, by rows, to a column of `cells`. The last is filled up with the last column.
void RoundedDesign::read_strips(const Design& x, Index first, Index count, Matrix& cells) {
  const Index n = x.rows();
  const Index* offsets = x.row_offsets_.data();
  const double* starts[kMostGathered][kTileColumns];
  bool is_run[kMostGathered];
  for (Index k = 0; k < count; ++k) {
    is_run[k] = true;
    for (int c = 0; c < kTileColumns; ++c) {
      const Index j = std::min((first + k) * kTileColumns + c, x.cols() - 1);
      starts[k][c] = x.x_.data() + x.column(j) * x.x_.colStride();
      is_run[k] = is_run[k] && starts[k][c] - starts[k][0] == c;
    }
  }
  Index done = 0;
  if (x.contiguous_rows_) {
    done = n / kLanes * kLanes;
    const Index next = std::min((first + 1) * kTileColumns, x.cols() - 1);
    for (int c = 0; c < kTileColumns; c += kLanes) {
      const double* columns[kLanes];
      const double* later[kLanes];
      for (int m = 0; m < kLanes; ++m) {
        columns[m] = starts[0][c + m] + offsets[0];
        later[m] = x.x_.data() + offsets[0] +
                   x.column(std::min(next + c + m, x.cols() - 1)) * x.x_.colStride();
      }
      double* to = cells.data() + c;
      for (Index i = 0; i < done; i += kLanes) {
        for (const double* column : later) Eigen::internal::prefetch(column + i);
        transpose_lanes([&](int m) { return columns[m] + i; }, to + i * kTileColumns, kTileColumns);
      }
    }
  }
  for (; done < n; done += kRowsRead) {
    for (Index k = 0; k < count; ++k) {
      for (Index i = done; i < std::min(n, done + kRowsRead); ++i) {
        double* to = &cells(i * kTileColumns, k);
        if (!is_run[k]) {
          for (int c = 0; c < kTileColumns; ++c) to[c] = starts[k][c][offsets[i]];
          continue;
        }
        const double* later = starts[k][0] + offsets[std::min(i + kRowsRead, n - 1)];
        for (int c = 0; c < kTileColumns; c += 8) Eigen::internal::prefetch(later + c);
        Eigen::Map<Across>{to} = Eigen::Map<const Across>(starts[k][0] + offsets[i]);
      }
    }
  }
}

void RoundedDesign::round_strip(Index strip, const Matrix& frame, double* values) {
  const Index n = frame.rows(), n_basis = frame.cols() - directions_.cols();
  const auto row = [=](Index i) { return Eigen::Map<Across>(values + i * kTileColumns); };
  const auto stored = [&](Index k) { return Eigen::Map<Across>(&parts_(k * kTileColumns, strip)); };

  // Each sweep takes out one part and finds the next, or at the end the squares of the rest.
  Across sums = Across::Zero(), in_basis = sums, in_directions = sums;
  if (frame.cols() > 0) {
    for (Index i = 0; i < n; ++i) sums += frame(i, 0) * row(i);
  } else {
    for (Index i = 0; i < n; ++i) sums += row(i).square();
  }
  for (Index d = 0; d < frame.cols(); ++d) {
    const Across part = sums;
    (d < n_basis ? in_basis : in_directions) += part.square();
    if (d >= n_basis) stored(1 + d - n_basis) = part;
    const double* direction = frame.col(d).data();
    const auto sweep = [&](const auto& term) {
      Across total = Across::Zero();
      for (Index i = 0; i < n; ++i) {
        const Across rest = row(i) - direction[i] * part;
        row(i) = rest;
        total += term(i, rest);
      }
      return total;
    };
    sums = d + 1 < frame.cols()
               ? sweep([&](Index i, const Across& rest) { return direction[n + i] * rest; })
               : sweep([](Index, const Across& rest) { return rest.square(); });
  }

  // The added term covers squares that underflow.
  const auto count = static_cast<double>(n);
  const Across lengths = (sums + count * std::numeric_limits<double>::min()).sqrt();
  require(std::isfinite(lengths.sum()), kNotFinite);
  const Across scales = kRoundedLength / lengths;
  stored(0) = lengths * (1 / kRoundedLength);
  std::int32_t* out = strips_.col(strip).data();
  for (Index i = 0; i < n; i += 2, out += kTileColumns) {
    const Across pairs = offset_pair<Across>(row(i), row(i + 1), scales);
    for (int c = 0; c < kTileColumns; ++c) out[c] = as_pair(pairs[c]);
  }

  // Rounding moves each of two vectors by at most `share` of the length it was scaled by.
  const double share = std::sqrt(count) / (2 * kRoundedLength);
  const Across projected = sums + in_directions, whole = (projected + in_basis).sqrt();
  const Across errors = share * (2 + share) * lengths + exact_error(n) * whole;
  const Across squares = projected - 4 * exact_error(n) * whole * projected.sqrt();
  const Index first = strip * kTileColumns;
  const Index width = std::min<Index>(kTileColumns, errors_.size() - first);
  std::copy_n(errors.data(), width, errors_.data() + first);
  std::copy_n(squares.data(), width, squares_.data() + first);
}

double RoundedDesign::error_for(const ProbingSolver& solver, const MatrixView& probes) const {
  double longest = 0;
  for (const auto probe : probes.colwise()) longest = std::max(longest, probe.norm());
  const double error = largest_error_ * longest;
  return error < solver.slack() ? error : 0;
}

void RoundedDesign::products(const MatrixView& vectors, Eigen::Ref<Matrix> out) const {
  const Index count = vectors.cols(), n_tiles = (count + kTileVectors - 1) / kTileVectors;
  const Index n = vectors.rows(), n_pairs = (n + 1) / 2, n_directions = directions_.cols();
  decltype(strips_) tiles = decltype(strips_)::Zero(n_pairs * kTileVectors, n_tiles);
  Matrix along(count, 1 + n_directions);  // For each vector, what `parts_` has for a column.
  for (Index k = 0; k < count; ++k) {
    const double* v = vectors.col(k).data();
    const double length = std::sqrt(inner_product(v, v, n) +
                                    static_cast<double>(n) * std::numeric_limits<double>::min());
    require(std::isfinite(length), kNotFinite);
    const double scale = kRoundedLength / length;
    for (Index i = 0; i < n; i += 2) {
      tiles(i / 2 * kTileVectors + k % kTileVectors, k / kTileVectors) =
          as_pair(offset_pair(v[i], i + 1 < n ? v[i + 1] : 0, scale));
    }
    along(k, 0) = length / kRoundedLength;
    for (Index d = 0; d < n_directions; ++d)
      along(k, 1 + d) = inner_product(&directions_(0, d), v, n);
  }
  // Each tile fetches its share of a strip a few kilobytes further on.
  const Index fetched = strips_.rows() / n_tiles, fetch_step = kTileColumns / n_tiles;
  const Index ahead = 1 + 1024 / strips_.rows(), n_strips = strips_.cols();
  const auto multiply = [&](Index strip, double* to, Index stride) {
    const std::int32_t* next = &strips_(0, std::min(strip + ahead, n_strips - 1));
    const double* stored = &parts_(0, strip);
    for (Index k = 0; k < count; k += kTileVectors, next += fetched) {
      constexpr decltype(&whole_tile<1>) by_size[] = {whole_tile<1>, whole_tile<2>, whole_tile<3>,
                                                      whole_tile<4>};
      by_size[std::min<Index>(kTileVectors, count - k) - 1](
          &strips_(0, strip), tiles.data() + k * n_pairs, n_pairs, next, fetch_step, stored,
          along.data() + k, to + k * stride, stride);
    }
    for (Index d = 1; d <= n_directions; ++d) {
      const Across parts = Eigen::Map<const Across>(stored + d * kTileColumns);
      for (Index k = 0; k < count; ++k) Eigen::Map<Across>(to + k * stride) += along(k, d) * parts;
    }
  };
  const Index n_whole = out.rows() / kTileColumns, rest = out.rows() % kTileColumns;
  for_strips(n_whole, static_cast<double>(2 * strips_.rows() * n_tiles),
             [&](Index first, Index end) {
               for (Index strip = first; strip < end; ++strip) {
                 multiply(strip, out.data() + strip * kTileColumns, out.outerStride());
               }
             });
  if (rest == 0) return;
  Matrix last(kTileColumns, count);
  multiply(n_whole, last.data(), kTileColumns);
  out.bottomRows(rest) = last.topRows(rest);
}

void run_with(const Design& design, const RoundedDesign* rounded, ProbingSolver& solver) {
  Matrix products;
  while (true) {
    const MatrixView probes = solver.probes();
    if (probes.cols() == 0) return;
    if (products.cols() < probes.cols()) allocate(products, design.cols(), probes.cols());
    const double error = rounded ? rounded->error_for(solver, probes) : 0;
    if (error > 0) {
      rounded->products(probes, products.leftCols(probes.cols()));
    } else {
      design.products(probes, products.leftCols(probes.cols()));
    }
    solver.absorb(products.leftCols(probes.cols()), error);
  }
}

}  // namespace panelinfer::detail
