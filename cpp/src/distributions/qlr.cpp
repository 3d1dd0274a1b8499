#include "panelinfer/qlr.hpp"

#include <algorithm>
#include <array>
#include <bitset>
#include <cmath>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

/// Small enough for the stack, since a membership set solves millions of these.
using QlrMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, kMaxChibarDimension + 1,
                                kMaxChibarDimension + 1>;

void require_qlr_shape(const MatrixView& cov) {
  require(cov.rows() == cov.cols() && cov.rows() >= 1, "the matrix must be square");
  require(cov.rows() <= kMaxChibarDimension, "the dimension must be at most 12");
}

/// The sweep operator, which regresses the rest on variable k; `undo` reverses it. Sweeping every
/// variable leaves minus the inverse.
template <typename Table>
void sweep_variable(Table& a, Index k, bool undo) {
  const double inverse = 1 / a(k, k);
  require(undo ? inverse < 0 : inverse > 0, "the matrix must be positive definite");
  const auto column = a.col(k).eval();
  for (Index j = 0; j < a.cols(); ++j) a.col(j) -= (column[j] * inverse) * column;
  a.col(k) = (undo ? -inverse : inverse) * column;
  for (Index j = 0; j < a.cols(); ++j) a(k, j) = a(j, k);
  a(k, k) = -inverse;
}

/// Principal pivoting on the dual of the projection, max 2 μ'x - μ' cov μ over μ >= 0, in a table
/// that starts at zero. Its last column holds μ for the binding entries, which are swept, and the
/// violation for the others. `scale` brings the largest entry of x to 1.
template <typename Table>
double pivot_to_projection(Table&& table, const VectorView& x, const MatrixView& cov,
                           double scale) {
  const Index dim = x.size(), last = table.cols() - 1;
  for (Index i = 0; i < dim; ++i) {
    for (Index j = 0; j < dim; ++j) table(j, i) = cov(j, i);
    table(i, last) = table(last, i) = std::max(x[i] * scale, -1e100);
  }
  unsigned binding = 0;
  for (Index step = 0; step <= dim + (1 << dim); ++step) {
    // The worst violation is the quickest choice, and the first is sure to end (Murty, 1974).
    Index pivot = -1;
    double worst = 1e-10;
    for (Index k = 0; k < dim && (step < dim || pivot < 0); ++k) {
      const double violation = binding >> k & 1 ? -table(k, last) : table(k, last);
      pivot = violation > worst ? k : pivot;
      worst = std::max(worst, violation);
    }
    if (pivot < 0) return -table(last, last);
    sweep_variable(table, pivot, binding >> pivot & 1);
    binding ^= 1U << pivot;
  }
  throw ConvergenceError("the QLR projection did not converge");
}

void scale_to_correlation(QlrMatrix& a) {
  for (Index k = 0; k < a.rows(); ++k) {
    const double scale = 1 / std::sqrt(a(k, k));
    a.row(k) *= scale;
    a.col(k) *= scale;
  }
}

constexpr int kPathNodes = 12;
using PathValues = Eigen::Array<double, kPathNodes, 1>;

/// Gauss-Legendre collocation on [-1, 1]: the integral of a function up to each node, and in all.
struct Collocation {
  PathValues nodes, weights;
  Eigen::Matrix<double, kPathNodes, kPathNodes> partial_weights;

  Collocation() {
    std::array<PathValues, kPathNodes + 1> legendre;
    PathValues slope;
    for (int i = 0; i < kPathNodes; ++i) {
      nodes[i] = -std::cos(static_cast<double>(EIGEN_PI) * (i + 0.75) / (kPathNodes + 0.5));
    }
    for (int newton_step = 0; newton_step < 6; ++newton_step) {
      legendre[0] = PathValues::Ones();
      legendre[1] = nodes;
      for (int n = 1; n < kPathNodes; ++n) {
        legendre[n + 1] = ((2 * n + 1) * nodes * legendre[n] - n * legendre[n - 1]) / (n + 1);
      }
      slope = kPathNodes * legendre[kPathNodes - 1] / (1 - nodes.square());
      nodes -= legendre[kPathNodes] / slope;
    }
    weights = 2 / ((1 - nodes.square()) * slope.square());
    for (int j = 0; j < kPathNodes; ++j) {
      PathValues sum = nodes + 1;
      for (int n = 1; n < kPathNodes; ++n) {
        sum += legendre[n][j] * (legendre[n + 1] - legendre[n - 1]);
      }
      partial_weights.col(j) = weights[j] / 2 * sum;
    }
  }
};

/// For every subset S, the probability that X_S > 0 given that the other entries are 0.
///
/// Along a path from the identity to `corr` these satisfy Schläfli's equations, which are closed:
/// dP(S) is the sum over pairs {i, j} in S of P(S - {i, j}) d arcsin(ρ_ij) / 2π, with ρ the
/// correlation given the entries outside S. So all 2^p follow from one integration.
class OrthantPath {
 public:
  /// `floor` is a lower bound on the eigenvalues of `corr`.
  static std::vector<double> solve(const QlrMatrix& corr, double floor) {
    // The path is (1 - q) corr + (p q - floor) I, with log q falling from 0. In log q every
    // singularity lies π off the real axis, however ill-conditioned corr is.
    static const Collocation rule;
    OrthantPath path(static_cast<int>(corr.rows()), rule);
    const double dim = path.dim_, length = std::log(dim / floor);
    const double n_panels = std::ceil(length / 2), radius = length / n_panels / 2;
    for (double panel = 0; panel < n_panels; ++panel) {
      check_interrupt();
      const PathValues q = (-radius * (2 * panel + 1 + rule.nodes)).exp();
      for (int i = 0; i < path.dim_; ++i) {
        for (int j = 0; j < i; ++j) {
          path.entry(path.dim_, i, j) = {(1 - q) * corr(i, j), radius * q * corr(i, j)};
        }
        path.entry(path.dim_, i, i) = {1 - floor + (dim - 1) * q, -radius * (dim - 1) * q};
      }
      path.visit((1U << path.dim_) - 1, path.dim_, path.dim_);
    }
    return path.ends_;
  }

 private:
  /// A conditional covariance at the nodes of a panel, and its derivative along the path.
  struct Entry {
    PathValues value, rate;
  };

  OrthantPath(int dim, const Collocation& rule)
      : dim_(dim), rule_(rule), entries_((dim + 1) * dim * dim), ends_(1U << dim, 1.0) {
    for (unsigned subset = 1; subset < ends_.size(); ++subset) {
      ends_[subset] = ends_[subset & (subset - 1)] / 2;
    }
    for (const double start : ends_) inside_.push_back(PathValues::Constant(start));
  }

  /// Entry (i, j), j <= i, of the matrix for the subset of `size` members now being visited.
  Entry& entry(int size, int i, int j) { return entries_[(size * dim_ + i) * dim_ + j]; }

  /// Advances the subsets reached by dropping members below `limit`, and then `subset` itself.
  /// That is increasing numerical order, so each comes after all those it needs.
  void visit(unsigned subset, int size, int limit) {
    for (int dropped = size > 2 ? limit : 0; dropped--;) {
      condition_on(size, dropped);
      visit(subset ^ (1U << dropped), size - 1, dropped);
    }
    std::array<unsigned, kMaxChibarDimension> member;
    for (unsigned rest = subset, i = 0; rest; rest &= rest - 1) member[i++] = rest & (0U - rest);
    std::array<PathValues, kMaxChibarDimension> growth;
    PathValues rate = PathValues::Zero();
    for (int i = 0; i < size; ++i) {
      const Entry& first = entry(size, i, i);
      growth[i] = first.rate / (2 * first.value);
      for (int j = 0; j < i; ++j) {
        const Entry& pair = entry(size, i, j);
        rate += inside_[subset ^ member[i] ^ member[j]] *
                (pair.rate - pair.value * (growth[i] + growth[j])) /
                (first.value * entry(size, j, j).value - pair.value.square()).sqrt();
      }
    }
    rate /= 2 * static_cast<double>(EIGEN_PI);
    inside_[subset] = rule_.partial_weights.lazyProduct(rate.matrix()).array() + ends_[subset];
    ends_[subset] += (rule_.weights * rate).sum();
  }

  void condition_on(int size, int k) {
    const Entry& pivot = entry(size, k, k);
    const PathValues inverse = pivot.value.inverse();
    const auto with_pivot = [&](int i) -> const Entry& {
      return entry(size, std::max(i, k), std::min(i, k));
    };
    for (int i = 0; i < size; ++i) {
      if (i == k) continue;
      const PathValues slope = with_pivot(i).value * inverse;
      const PathValues slope_rate = (with_pivot(i).rate - slope * pivot.rate) * inverse;
      for (int j = 0; j <= i; ++j) {
        if (j == k) continue;
        const Entry &before = entry(size, i, j), &link = with_pivot(j);
        Entry& after = entry(size - 1, i - (i > k), j - (j > k));
        after.value = before.value - slope * link.value;
        after.rate = before.rate - slope * link.rate - slope_rate * link.value;
      }
    }
  }

  int dim_;
  const Collocation& rule_;
  std::vector<Entry> entries_;
  std::vector<double> ends_;        // by subset, at the end of the last panel
  std::vector<PathValues> inside_;  // by subset, at the nodes of this panel
};

/// The weights in up to three dimensions. The even ones sum to one half, and so do the odd.
Vector small_chibar_weights(const MatrixView& corr) {
  constexpr double turn = 2 * static_cast<double>(EIGEN_PI);
  Vector weights = Vector::Constant(corr.rows() + 1, 0.5);
  if (corr.rows() == 1) return weights;
  const double a = corr(1, 0), sine_a = std::sqrt((1 - a) * (1 + a));
  require(sine_a > 0, "the matrix must be positive definite");
  if (corr.rows() == 2) {
    weights[2] = std::atan2(sine_a, a) / turn;
  } else {
    // The solid angles of the cone that the three axes span and of its polar (Van Oosterom and
    // Strackee, 1983), whose edges have minus the partial correlations as cosines.
    const double b = corr(2, 0), c = corr(2, 1);
    const double sine_b = std::sqrt((1 - b) * (1 + b)), sine_c = std::sqrt((1 - c) * (1 + c));
    const double determinant = std::pow(sine_a * sine_b, 2) - std::pow(c - a * b, 2);
    require(determinant > 0, "the matrix must be positive definite");
    const double polar = sine_a * sine_b * sine_c + sine_a * (b * c - a) + sine_b * (a * c - b) +
                         sine_c * (a * b - c);
    weights[3] = std::atan2(std::sqrt(determinant), 1 + a + b + c) / turn;
    weights[2] -= std::atan2(determinant, polar) / turn;
    weights[1] -= weights[3];
  }
  weights[0] -= weights[2];
  return weights;
}

}  // namespace

double qlr_statistic(const VectorView& x, const MatrixView& cov) {
  require_qlr_shape(cov);
  const Index dim = cov.rows();
  require(x.size() == dim && !x.hasNaN(), "x must have a number for each row of the matrix");
  const double largest = x.maxCoeff();
  if (largest < 1e-150 || std::isinf(largest)) return std::pow(std::max(largest, 0.0), 2);
  const double scaled =
      dim <= 3
          ? pivot_to_projection(Eigen::Matrix4d(Eigen::Matrix4d::Zero()), x, cov, 1 / largest)
          : pivot_to_projection(QlrMatrix(QlrMatrix::Zero(dim + 1, dim + 1)), x, cov, 1 / largest);
  return scaled * largest * largest;
}

Vector chibar_weights(const MatrixView& corr) {
  require_qlr_shape(corr);
  const Index dim = corr.rows();
  if (dim <= 3) return small_chibar_weights(corr);
  QlrMatrix precision = corr;
  for (Index k = 0; k < dim; ++k) sweep_variable(precision, k, false);
  precision = -precision;
  const double inverse_trace = 1 / precision.trace();
  require(inverse_trace > 1e-14, "the matrix must be positive definite");
  // Scaling to a correlation matrix divides the eigenvalues by at most the largest variance.
  const double precision_floor = 1 / (static_cast<double>(dim) * precision.diagonal().maxCoeff());
  scale_to_correlation(precision);

  Vector weights = Vector::Zero(dim + 1);
  const std::vector<double> slack = OrthantPath::solve(corr, inverse_trace);
  const std::vector<double> binding = OrthantPath::solve(precision, precision_floor);
  for (std::size_t subset = 0; subset < binding.size(); ++subset) {
    const auto size = static_cast<Index>(std::bitset<kMaxChibarDimension>(subset).count());
    weights[size] += binding[subset] * slack[slack.size() - 1 - subset];
  }
  return weights.cwiseMax(0.0);
}

double chibar_tail(const VectorView& weights, double s, const Student& law) {
  require(s >= 0, "the statistic must not be negative");
  return law.radial_mixture_tail(weights, s);
}

double chibar_quantile(const VectorView& weights, double tail, const Student& law) {
  require(weights.size() >= 2, "there must be at least two weights");
  require(tail >= kMinTail && tail < 1, "tail must be from 1e-100 to below 1");
  // The length of a vector exceeds r only if some entry exceeds r / √dim in size.
  const double dim = static_cast<double>(weights.size() - 1);
  const double high = std::sqrt(dim) * law.quantile(tail / (2 * dim));
  const auto tail_at = [&](double root) { return chibar_tail(weights, root * root, law); };
  return std::pow(invert_tail(tail_at, tail, 0, high, 1e-12), 2);
}

}  // namespace panelinfer
