#include "panelinfer/permutation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

constexpr double kUnbounded = std::numeric_limits<double>::infinity();

/// Combines every cyclic window of `width` terms. A window is the end of one block of that width
/// and the start of the next, so nothing is subtracted and a huge term cannot spoil the other
/// windows.
template <typename Combine>
Vector cyclic_windows(const Vector& terms, Index width, Combine combine) {
  const Index n = terms.size();
  const auto term = [&](Index t) { return terms[t < n ? t : t - n]; };
  Vector windows(n);
  for (Index first = 0; first < n; first += width) {
    double end = 0, start = 0;
    for (Index t = first + width - 1; t >= first; --t) {
      end = combine(end, term(t));
      if (t < n) windows[t] = end;
    }
    for (Index t = first + 1; t < std::min(first + width, n); ++t) {
      start = combine(start, term(t + width - 1));
      windows[t] = combine(windows[t], start);
    }
  }
  return windows;
}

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

}  // namespace

double block_pvalue(const VectorView& residuals, Index n_post, double q) {
  const Index n = residuals.size();
  require(n_post >= 1 && n_post <= n, "n_post must be from 1 to the number of residuals");
  require(q >= 0, "q must not be negative");
  require(residuals.allFinite(), "the residuals must be finite");
  // In these units the observed sum lies between 1 and n_post for every q, so a power that
  // overflows or underflows still compares rightly.
  const double unit = residuals.tail(n_post).cwiseAbs().maxCoeff();
  if (unit == 0) return 1;
  Vector terms = residuals / unit;
  const double size = terms.tail(n_post).cwiseAbs().sum();
  if (q > 0) terms = terms.cwiseAbs();
  if (q > 0 && q != 1 && !std::isinf(q))
    terms = terms.unaryExpr([q](double u) { return std::pow(u, q); });
  const Vector windows =
      std::isinf(q)
          ? cyclic_windows(terms, n_post, [](double a, double b) { return std::max(a, b); })
          : cyclic_windows(terms, n_post, [](double a, double b) { return a + b; });
  const double observed = std::abs(windows[n - n_post]);
  const double bar = observed - kTieTolerance * (q > 0 ? observed : size);
  return static_cast<double>((windows.array().abs() >= bar).count()) / static_cast<double>(n);
}

RankSet rank_set(const VectorView& knots, const MatrixView& residuals, const MatrixView& slopes,
                 Index min_rank, double tolerance) {
  const Index last = knots.size() - 1;
  require(residuals.rows() > 0 && residuals.cols() == knots.size() &&
              slopes.rows() == residuals.rows() && slopes.cols() == 2,
          "the knots, residuals and slopes do not match");
  require(knots.allFinite() && residuals.allFinite() && slopes.allFinite(),
          "the path must be finite");
  const Index zero = std::find(knots.begin(), knots.end(), 0.0) - knots.begin();
  require(zero <= last, "the knots must include 0");

  PieceCollector collector(min_rank, tolerance);
  collector.cover(-kUnbounded, knots[0], knots[0], residuals.col(0), slopes.col(0));
  Vector slope;
  for (Index k = 0; k < last; ++k) {
    require(knots[k] < knots[k + 1], "the knots must increase");
    slope = (residuals.col(k + 1) - residuals.col(k)) / (knots[k + 1] - knots[k]);
    // Far knots carry fewer digits, so measure from the end nearer to 0.
    const Index anchor = k < zero ? k + 1 : k;
    collector.cover(knots[k], knots[k + 1], knots[anchor], residuals.col(anchor), slope);
  }
  collector.cover(knots[last], kUnbounded, knots[last], residuals.col(last), slopes.col(1));
  return {collector.pieces(), collector.rank(residuals.col(zero))};
}

}  // namespace panelinfer
