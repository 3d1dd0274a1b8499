#include "panelinfer/permutation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "piece_collector.hpp"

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

  detail::PieceCollector collector(min_rank, tolerance);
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
