/// The few columns of a design that a solver looks at between passes.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "linalg/simd.hpp"
#include "panelinfer/design.hpp"

namespace panelinfer::detail {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Contiguous, projected copies of some columns, in order of arrival.
class WorkingSet {
 public:
  explicit WorkingSet(const Design& design)
      : design_(design), columns_(design.rows(), 0), held_(design.cols(), false) {}

  Index size() const { return static_cast<Index>(indices_.size()); }
  bool complete() const { return size() == design_.cols(); }
  bool holds(Index j) const { return held_[j]; }
  const std::vector<Index>& indices() const { return indices_; }
  auto columns() { return columns_.leftCols(size()); }
  auto column(Index k) const { return columns_.col(k); }

  void add(const std::vector<Index>& indices) {
    const Index old = size(), count = static_cast<Index>(indices.size());
    if (old + count > columns_.cols()) {
      columns_.conservativeResize(Eigen::NoChange, std::min(design_.cols(), 2 * (old + count)));
    }
    design_.gather(indices.data(), count, columns_.middleCols(old, count));
    for (const Index j : indices) held_[j] = true;
    indices_.insert(indices_.end(), indices.begin(), indices.end());
  }

  void add_all() {
    std::vector<Index> rest;
    for (Index j = 0; j < design_.cols(); ++j) {
      if (!held_[j]) rest.push_back(j);
    }
    add(rest);
  }

 private:
  const Design& design_;
  Matrix columns_;
  std::vector<Index> indices_;
  std::vector<bool> held_;
};

/// Calls visit(j) for each value whose magnitude exceeds `bar`. It is quick when those are few.
template <typename Visit>
void for_each_above(const VectorView& values, double bar, const Visit& visit) {
  Index j = 0;
  const simd::Four bars = simd::repeat_four(bar);
  for (; j + 64 <= values.size(); j += 64) {
    std::uint64_t above = 0;
    for (int k = 0; k < 64; k += 4) {
      const simd::Four sizes = simd::magnitudes(simd::load_four(values.data() + j + k));
      above |= static_cast<std::uint64_t>(simd::greater_bits(sizes, bars)) << k;
    }
    for (; above; above &= above - 1) visit(j + simd::lowest_bit(above));
  }
  for (; j < values.size(); ++j) {
    if (std::abs(values[j]) > bar) visit(j);
  }
}

/// The `count` indices below `size` with the highest scores above `floor`, in increasing order.
/// An index for which skip(j) holds is left out; of equal scores the first wins.
template <typename Score, typename Skip>
std::vector<Index> highest(Index size, Index count, double floor, const Score& score, Skip skip) {
  std::vector<std::pair<double, Index>> kept;  // Negated, so that the best sort first.
  const auto limit = static_cast<std::size_t>(count);
  const auto trim = [&] {
    std::nth_element(kept.begin(), kept.begin() + (count - 1), kept.end());
    kept.resize(limit);
    floor = -kept.back().first;
  };
  for (Index j = 0; j < size; ++j) {
    const double value = score(j);
    if (!(value > floor) || skip(j)) continue;
    kept.emplace_back(-value, j);
    if (kept.size() == 2 * limit) trim();
  }
  if (kept.size() > limit) trim();
  std::vector<Index> indices;
  indices.reserve(kept.size());
  for (const auto& entry : kept) indices.push_back(entry.second);
  std::sort(indices.begin(), indices.end());
  return indices;
}

/// `highest` by the `exact` scores, of which it computes few, given `rough` ones that are off by at
/// most `error`. Returns nothing if those leave too many in doubt.
template <typename Rough, typename Exact, typename Skip>
std::optional<std::vector<Index>> highest_from_rough(Index size, Index count, double floor,
                                                     double error, Rough rough, Exact exact,
                                                     Skip skip) {
  if (error == 0) return highest(size, count, floor, rough, skip);
  const Index room = count + count / 4 + 8;
  const std::vector<Index> near = highest(size, room, floor - error, rough, skip);
  const auto n_near = static_cast<Index>(near.size());
  Vector scores(n_near);
  double left_out = kInfinity;  // No index outside `near` has a higher score.
  for (Index k = 0; k < n_near; ++k) {
    scores[k] = exact(near[k]);
    left_out = std::min(left_out, rough(near[k]) + error);
  }
  if (n_near == room && (scores.array() > left_out).count() < count) return std::nullopt;
  std::vector<Index> best = highest(n_near, count, floor, scores, [](Index) { return false; });
  for (Index& k : best) k = near[k];
  return best;
}

/// How many probes a pass may carry, so that their products stay well below the size of x.
inline Index probe_limit(const Design& design, Index wanted) {
  const Index in_8_megabytes = (Index{1} << 20) / design.cols();
  return std::clamp<Index>(std::max(design.rows() / 6, in_8_megabytes), 1, wanted);
}

}  // namespace panelinfer::detail
