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
using Tile = Eigen::Map<const LaneBuffer>;
using Indices = std::vector<Index>;

/// Inner loops take plain pointers: a vector store may alias anything, so the compiler would
/// otherwise reload a matrix's address and sizes after each one.
inline auto lanes(double* data, Index column) { return Lanes::Map(data + column * kLanes); }
inline auto lanes(const double* data, Index column) { return Lanes::Map(data + column * kLanes); }

/// Writes the weighted sum of a tile's first `count` variables to `out`, which may be one of them.
inline void mix(const double* tile, const double* weights, Index count, Index periods,
                double* out) {
  for (Index t = 0; t < periods; ++t) {
    Lanes sum = weights[0] * lanes(tile, t);
    for (Index p = 1; p < count; ++p) sum += weights[p] * lanes(tile, p * periods + t);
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

  /// A copy of the units at `positions`.
  Units take(const Indices& positions) const {
    const auto count = static_cast<Index>(positions.size());
    if (held_.size() == 0) return {problem_, count, read_all(positions.data(), count)};
    LaneBuffer copy = LaneBuffer::Zero(kLanes, tiles(count) * cells());
    for (Index i = 0; i < count; ++i) {
      const Index from = positions[static_cast<std::size_t>(i)];
      copy.row(i % kLanes).segment(i / kLanes * cells(), cells()) = unit(from);
    }
    return {problem_, count, std::move(copy)};
  }

  /// The cells of one unit of a copy.
  Eigen::Map<const Eigen::Array<double, 1, Eigen::Dynamic>, 0, Eigen::InnerStride<kLanes>> unit(
      Index i) const {
    return {&held_(i % kLanes, i / kLanes * cells()), cells()};
  }

  /// Consecutive units, as whole tiles padded with zeros.
  struct Run {
    Index task, first, count, cells;
    const double* data;

    /// Calls body(tile, its first unit, its number of units) for each tile.
    template <typename Body>
    void for_each_tile(Body&& body) const {
      for (Index done = 0; done < count; done += kLanes) {
        body(Tile(data + done * cells, kLanes, cells), first + done,
             std::min(kLanes, count - done));
      }
    }
  };

  /// Calls body(run) on runs that cover the units, in order within a task. `cost` is per cell.
  void for_each_run(double cost, const std::function<void(const Run&)>& body) const {
    const Index length = run_length();
    parallel_for(tasks(), cost * static_cast<double>(kPerTask * cells()), [&](Index task) {
      LaneBuffer buffer(kLanes, held_.size() == 0 ? tiles(length) * cells() : 0);
      const Index end = std::min(size_, (task + 1) * kPerTask);
      for (Index first = task * kPerTask; first < end; first += length) {
        if (first > task * kPerTask) check_interrupt();
        const Index count = std::min(length, end - first);
        if (held_.size() == 0) read(nullptr, first, count, buffer.data());
        const double* data = held_.size() == 0 ? buffer.data() : held_.data() + first * cells();
        body({task, first, count, cells(), data});
      }
    });
  }

 private:
  static constexpr Index kMostCellsHeld = Index{1} << 20;
  static constexpr Index kCellsPerRun = Index{1} << 15;

  Units(const GroupingProblem* problem, Index size, LaneBuffer held)
      : problem_(problem), size_(size), held_(std::move(held)) {}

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
      mix(tile, &basis(0, p), p + 1, n_periods, tile + p * n_periods * kLanes);
    }
  }

  const GroupingProblem* problem_;
  Index size_;
  LaneBuffer held_;
};

}  // namespace panelinfer::grouping
