/// The units of a grouping problem, laid out so that vector instructions run across units.
#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "panelinfer/grouping.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::grouping {

constexpr Index kLanes = 16;
/// One number for each of kLanes units. A tile is variables·periods of these, periods adjacent.
using Lanes = Eigen::Array<double, kLanes, 1>;
using LaneBuffer = Eigen::Array<double, kLanes, Eigen::Dynamic>;
/// A tile's cells are `step` apart, which is kLanes unless the units are plain. Those of a later
/// tile, which is worth fetching meanwhile, lie `ahead` of them.
struct Tile {
  const double* data;
  Index step, ahead;
};
using Indices = std::vector<Index>;

/// Inner loops take plain pointers: a vector store may alias anything, so the compiler would
/// otherwise reload a matrix's address and sizes after each one.
inline auto lanes(double* data, Index column) { return Lanes::Map(data + column * kLanes); }
inline auto lanes(const double* data, Index column) { return Lanes::Map(data + column * kLanes); }

/// Writes the weighted sum of a tile's first `count` variables to `out`, which may be one of them.
/// The tile's cells are `step` apart.
inline void mix(const double* tile, Index step, const double* weights, Index count, Index periods,
                double* out) {
  for (Index t = 0; t < periods; ++t) {
    Lanes sum = weights[0] * Lanes::Map(tile + t * step);
    for (Index p = 1; p < count; ++p)
      sum += weights[p] * Lanes::Map(tile + (p * periods + t) * step);
    lanes(out, t) = sum;
  }
}

/// Units, centred and in the problem's basis: read from the panel at each pass, or held as tiles.
class Units {
 public:
  /// Passes over the units are split into tasks of this many, whatever the number of threads.
  static constexpr Index kPerTask = 4096;

  explicit Units(const GroupingProblem& problem)
      : problem_(&problem), size_(problem.series.front().cols()) {
    if (size_ * cells() <= kMostCellsHeld) held_ = read_all(nullptr, size_);
  }

  Index size() const { return size_; }
  Index periods() const { return problem_->series.front().rows(); }
  Index variables() const { return problem_->basis.rows(); }
  Index cells() const { return periods() * variables(); }
  Index tasks() const { return (size_ + kPerTask - 1) / kPerTask; }
  bool time_effects() const { return problem_->time_effects; }

  /// Whether this is k-means itself: time effects and no covariate.
  bool is_plain() const { return time_effects() && variables() == 1; }

  /// A copy of the units at `positions`.
  Units take(const Indices& positions) const {
    const auto count = static_cast<Index>(positions.size());
    if (!is_held()) return {problem_, count, read_all(positions.data(), count)};
    const Index n_cells = cells();
    LaneBuffer copy(kLanes, tiles(count) * n_cells);
    if (count % kLanes != 0) copy.rightCols(n_cells).setZero();
    for (Index i = 0; i < count; ++i) {
      const Index from = positions[static_cast<std::size_t>(i)];
      const double* source = unit(from);
      double* to = &copy(i % kLanes, i / kLanes * n_cells);
      for (Index cell = 0; cell < n_cells; ++cell) to[cell * kLanes] = source[cell * kLanes];
    }
    return {problem_, count, std::move(copy)};
  }

  bool is_held() const { return held_.size() > 0; }

  /// The first cell of a unit that is held, as those of a copy are. The others follow kLanes apart.
  const double* unit(Index i) const { return &held_(i % kLanes, i / kLanes * cells()); }

  /// Consecutive units, as whole tiles padded with zeros.
  struct Run {
    Index task, first, count;
    Tile start;
    Index unit_step;  // how far `start` moves on for each unit passed

    /// Calls body(tile, its first unit, its number of units) for each tile.
    template <typename Body>
    void for_each_tile(Body&& body) const {
      for (Index done = 0; done < count; done += kLanes) {
        body(Tile{start.data + done * unit_step, start.step, start.ahead}, first + done,
             std::min(kLanes, count - done));
      }
    }
  };

  /// Calls body(run) on runs that cover the units, in order within a task. `cost` is per cell.
  void for_each_run(double cost, const std::function<void(const Run&)>& body) const {
    const Index length = run_length();
    parallel_for(tasks(), cost * static_cast<double>(kPerTask * cells()), [&](Index task) {
      LaneBuffer buffer;
      const Index end = std::min(size_, (task + 1) * kPerTask);
      for (Index first = task * kPerTask; first < end; first += length) {
        if (first > task * kPerTask) check_interrupt();
        const Index count = std::min(length, end - first);
        if (is_held()) {
          body({task, first, count, {held_.data() + first * cells(), kLanes, 0}, cells()});
        } else if (const StridedView& x = problem_->series[0]; is_raw() && count % kLanes == 0) {
          const Index ahead = first + count + 2 * kLanes <= size_ ? 2 * kLanes : 0;
          body({task, first, count, {x.data() + first, x.rowStride(), ahead}, 1});
        } else {
          buffer.resize(kLanes, tiles(length) * cells());
          read(nullptr, first, count, buffer.data());
          body({task, first, count, {buffer.data(), kLanes, 0}, cells()});
        }
      }
    });
  }

 private:
  static constexpr Index kMostCellsHeld = Index{1} << 20;
  static constexpr Index kCellsPerRun = Index{1} << 15;

  Units(const GroupingProblem* problem, Index size, LaneBuffer held)
      : problem_(problem), size_(size), held_(std::move(held)) {}

  /// Whether the panel's own rows can serve as tiles.
  bool is_raw() const {
    const StridedView& x = problem_->series[0];
    return is_plain() && !problem_->unit_effects && problem_->basis(0, 0) == 1 &&
           x.colStride() == 1 && x.rowStride() > 0;
  }

  static Index tiles(Index count) { return (count + kLanes - 1) / kLanes; }
  Index run_length() const {
    return kLanes * std::clamp<Index>(kCellsPerRun / kLanes / cells(), 1, 32);
  }

  LaneBuffer read_all(const Index* positions, Index count) const {
    LaneBuffer all(kLanes, tiles(count) * cells());
    const Index length = run_length();
    const auto cost = static_cast<double>(4 * length * cells());
    parallel_for((count + length - 1) / length, cost, [&](Index run) {
      const Index first = run * length;
      read(positions, first, std::min(length, count - first), all.data() + first * cells());
    });
    return all;
  }

  /// Fills tiles with `count` units from `first` on, of the panel or of `positions` if given.
  void read(const Index* positions, Index first, Index count, double* out) const {
    const Index n_periods = periods(), n_cells = cells();
    Eigen::Map<LaneBuffer> all(out, kLanes, tiles(count) * n_cells);
    if (count % kLanes != 0) all.rightCols(n_cells).setZero();
    Index cell = 0;
    for (const StridedView& x : problem_->series) {
      Index i = 0;
      if (!positions && x.colStride() == 1) {
        i = count - count % kLanes;
        for (Index t = 0; t < n_periods; ++t) {
          const double* row = x.data() + t * x.rowStride() + first;
          for (Index tile = 0; tile < i / kLanes; ++tile) {
            lanes(out, tile * n_cells + cell + t) = lanes(row, tile);
          }
        }
      }
      // Scattered units are read a period at a time, so that many fetches are under way at once.
      for (Index t = 0; positions && x.colStride() == 1 && t < n_periods; ++t) {
        const double* row = x.data() + t * x.rowStride();
        for (i = 0; i < count; ++i) {
          lanes(out, i / kLanes * n_cells + cell + t)[i % kLanes] = row[positions[first + i]];
        }
      }
      for (; i < count; ++i) {
        const Index from = positions ? positions[first + i] : first + i;
        double* to = &all(i % kLanes, i / kLanes * n_cells + cell);
        for (Index t = 0; t < n_periods; ++t) to[t * kLanes] = x(t, from);
      }
      cell += n_periods;
    }
    for (Index tile = 0; tile < tiles(count); ++tile) standardise(out + tile * kLanes * n_cells);
  }

  void standardise(double* tile) const {
    const Index n_periods = periods();
    const Matrix& basis = problem_->basis;
    for (Index cell = 0; problem_->unit_effects && cell < cells(); cell += n_periods) {
      Lanes mean = lanes(tile, cell);
      for (Index t = 1; t < n_periods; ++t) mean += lanes(tile, cell + t);
      mean /= static_cast<double>(n_periods);
      for (Index t = 0; t < n_periods; ++t) lanes(tile, cell + t) -= mean;
    }
    if (basis.size() == 1 && basis(0, 0) == 1) return;
    // Last variable first, so that each is mixed from those before it while they are still raw.
    for (Index p = variables() - 1; p >= 0; --p) {
      mix(tile, kLanes, &basis(0, p), p + 1, n_periods, tile + p * n_periods * kLanes);
    }
  }

  const GroupingProblem* problem_;
  Index size_;
  LaneBuffer held_;
};

}  // namespace panelinfer::grouping
