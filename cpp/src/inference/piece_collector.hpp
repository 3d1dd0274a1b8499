/// Where a path of residuals gives the last one a high enough rank.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "panelinfer/parallel.hpp"
#include "panelinfer/permutation.hpp"

namespace panelinfer::detail {

/// Collects the accepted stretches of a path from left to right.
class PieceCollector {
 public:
  PieceCollector(Index min_rank, double tolerance) : min_rank_(min_rank), tolerance_(tolerance) {}

  template <typename Residuals>
  Index rank(const Residuals& residuals) const {
    const double bar = std::abs(residuals[residuals.size() - 1]) - tolerance_;
    return (residuals.array().abs() >= bar).count();
  }

  /// Covers [from, to], where the residuals are values + (θ − anchor)·slope.
  void cover(double from, double to, double anchor, const VectorView& values,
             const VectorView& slope) {
    if (is_all_rejected(from - anchor, to - anchor, values, slope)) return;
    if (is_all_accepted(from - anchor, to - anchor, values, slope)) return keep(from, to);
    const Index last = values.size() - 1;
    cuts_.assign({from, to});
    for (Index s = 0; s < last; ++s) {
      for (const double sign : {-1.0, 1.0}) {
        const double closing = slope[s] + sign * slope[last];
        if (std::abs(closing) <= 1e-12) continue;
        const double meeting = anchor - (values[s] + sign * values[last]) / closing;
        if (meeting > from && meeting < to) cuts_.push_back(meeting);
      }
    }
    std::sort(cuts_.begin(), cuts_.end());
    const auto accepts = [&](double at) {
      return rank(values + (at - anchor) * slope) >= min_rank_;
    };
    for (std::size_t k = 0; k + 1 < cuts_.size(); ++k) {
      const double low = cuts_[k], high = cuts_[k + 1];
      double inside = 0.5 * (low + high);
      if (std::isinf(inside)) {
        const double end = std::isinf(low) ? high : low;
        const double far = std::abs(end) + values.cwiseAbs().maxCoeff() + 1e6 * tolerance_;
        inside = end + std::copysign(far > 0 ? far : 1, inside);
      }
      if (accepts(inside)) {
        keep(low, high);
      } else if (!std::isinf(high) && accepts(high)) {
        keep(high, high);
      }
      if (k % 256 == 255) check_interrupt();
    }
  }

  Matrix pieces() const {
    return Eigen::Map<const Matrix>(ends_.data(), 2, static_cast<Index>(ends_.size() / 2))
        .transpose();
  }

 private:
  /// Whether too few residuals, even at their largest, reach the last at its smallest.
  bool is_all_rejected(double from, double to, const VectorView& values,
                       const VectorView& slope) const {
    if (std::isinf(to - from)) return false;
    const auto start = (values + from * slope).array(), end = (values + to * slope).array();
    const Index last = values.size() - 1;
    if ((start[last] > 0) != (end[last] > 0)) return false;
    const double least = std::min(std::abs(start[last]), std::abs(end[last]));
    const double bar = (1 - kTieTolerance) * least - tolerance_;
    return (start.abs().max(end.abs()) >= bar).count() < min_rank_;
  }

  /// Whether enough residuals, even at their smallest, reach the last at its largest.
  bool is_all_accepted(double from, double to, const VectorView& values,
                       const VectorView& slope) const {
    if (std::isinf(to - from)) return false;
    const auto start = (values + from * slope).array(), end = (values + to * slope).array();
    const Index last = values.size() - 1;
    const double bar = (1 + kTieTolerance) * std::max(std::abs(start[last]), std::abs(end[last]));
    return (start.min(end).max(-start.max(end)) > bar).count() + 1 >= min_rank_;
  }

  void keep(double low, double high) {
    if (!ends_.empty() && low <= ends_.back() + tolerance_) {
      ends_.back() = high;
    } else {
      ends_.insert(ends_.end(), {low, high});
    }
  }

  const Index min_rank_;
  const double tolerance_;
  std::vector<double> cuts_, ends_;
};

}  // namespace panelinfer::detail
