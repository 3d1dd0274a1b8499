#include "panelinfer/qlr.hpp"

#include <algorithm>
#include <array>
#include <bitset>
#include <cmath>
#include <memory>
#include <vector>

#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// Below this bound on the eigenvalues, single precision would lose too many digits.
constexpr double kLeastRoughFloor = 1e-4;
// A rough weight is allowed this share of itself, this error, and this loss over that bound. In
// trials on every kind of matrix, none was wrong by a tenth of the sum.
constexpr double kRoughShare = 0.01, kRoughError = 1e-6, kRoughLoss = 2e-8;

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

/// Gauss-Legendre collocation on [-1, 1]: the integral of a function up to each node, and in all.
template <typename Scalar, int kNodes>
struct Collocation {
  using Values = Eigen::Array<Scalar, kNodes, 1>;
  Values nodes, weights;
  std::array<Values, kNodes> partial_weights;

  Collocation() {
    std::array<std::array<double, kNodes + 1>, kNodes> legendre;
    for (int i = 0; i < kNodes; ++i) {
      auto& at = legendre[i];
      double x = -std::cos(static_cast<double>(EIGEN_PI) * (i + 0.75) / (kNodes + 0.5)), slope = 0;
      for (int newton_step = 0; newton_step < 6; ++newton_step) {
        at[0] = 1, at[1] = x;
        for (int n = 1; n < kNodes; ++n) {
          at[n + 1] = ((2 * n + 1) * x * at[n] - n * at[n - 1]) / (n + 1);
        }
        slope = kNodes * at[kNodes - 1] / (1 - x * x);
        x -= at[kNodes] / slope;
      }
      nodes[i] = static_cast<Scalar>(x);
      weights[i] = static_cast<Scalar>(2 / ((1 - x * x) * slope * slope));
    }
    for (int j = 0; j < kNodes; ++j) {
      for (int i = 0; i < kNodes; ++i) {
        double sum = legendre[i][1] + 1;
        for (int n = 1; n < kNodes; ++n) {
          sum += legendre[j][n] * (legendre[i][n + 1] - legendre[i][n - 1]);
        }
        partial_weights[j][i] = weights[j] / 2 * static_cast<Scalar>(sum);
      }
    }
  }
};

/// Kudo's weights: the sum over subsets S of P(the rest are slack) · P(S binds).
///
/// Both are orthant probabilities. Along a path from the identity to `corr` they satisfy Schläfli's
/// equations, which are closed: the chance that S is slack changes by the sum over pairs {i, j} in
/// S of that of S - {i, j} times d arcsin(ρ_ij) / 2π, with ρ the correlation given the entries
/// outside S. The chance that S binds does the same with -ρ, given the others inside S. So all
/// follow from one integration, and each angle serves twice.
template <typename Scalar, int kNodes>
class OrthantPath {
 public:
  /// `floor` is a lower bound on the eigenvalues of `corr`.
  static Vector weights(const MatrixView& corr, double floor, double longest_panel) {
    // The path is (1 - q) corr + (p q - floor) I, with log q falling from 0. In log q every
    // singularity lies π off the real axis, however ill-conditioned corr is.
    static const Rule rule;
    const int dim = static_cast<int>(corr.rows());
    OrthantPath path(dim, rule);
    const double length = std::log(dim / floor), n_panels = std::ceil(length / longest_panel);
    const auto radius = static_cast<Scalar>(length / n_panels / 2);
    for (Scalar panel = 0; panel < n_panels; ++panel) {
      check_interrupt();
      const Values q = (-radius * (2 * panel + 1 + rule.nodes)).exp();
      const Values ridge = static_cast<Scalar>(dim - 1) * q;
      for (int i = 0; i < dim; ++i) {
        Entry* row = path.row(dim, i);
        for (int j = 0; j < i; ++j) {
          const auto rho = static_cast<Scalar>(corr(i, j));
          row[j] = {rho * (1 - q), radius * rho * q};
        }
        row[i] = {static_cast<Scalar>(1 - floor) + ridge, -radius * ridge};
      }
      path.advance();
    }
    Vector weights = Vector::Zero(dim + 1);
    for (unsigned subset = 0; subset <= path.all_; ++subset) {
      const auto size = static_cast<Index>(std::bitset<kMaxChibarDimension>(subset).count());
      weights[size] += path.binding_[subset] * path.slack_[path.all_ ^ subset];
    }
    return weights.cwiseMax(0.0);
  }

 private:
  using Rule = Collocation<Scalar, kNodes>;
  using Values = typename Rule::Values;
  using Members = std::array<unsigned, kMaxChibarDimension>;

  /// A conditional covariance at the nodes of a panel, and its derivative along the path.
  struct Entry {
    Values value, rate;
  };

  OrthantPath(int dim, const Rule& rule)
      : dim_(dim),
        all_((1U << dim) - 1),
        rule_(rule),
        entries_(new Entry[(dim + 1) * dim * dim]),
        turns_(new Values[dim * (dim - 1) << (dim - 3)]),
        inside_(new Values[all_ + 1]),
        slack_(all_ + 1, 1) {
    for (unsigned subset = 1; subset <= all_; ++subset) {
      slack_[subset] = slack_[subset & (subset - 1)] / 2;
    }
    binding_ = slack_;
  }

  /// Row i, up to the diagonal, of the matrix for the subset of `size` members now being visited.
  Entry* row(int size, int i) { return &entries_[(size * dim_ + i) * dim_]; }

  /// Lists the members of `subset`, a bit each, and returns their number.
  static int list(unsigned subset, Members& members) {
    int size = 0;
    for (; subset; subset &= subset - 1) members[size++] = subset & (0U - subset);
    return size;
  }

  /// The values at the nodes of what changes at `rate` from `end`, which moves to the panel's end.
  Values integrate(Values rate, Scalar& end) const {
    rate *= static_cast<Scalar>(0.5 / EIGEN_PI);
    Values values = Values::Constant(end);
    for (int j = 0; j < kNodes; ++j) values += rate[j] * rule_.partial_weights[j];
    end += (rule_.weights * rate).sum();
    return values;
  }

  /// Crosses a panel. The binding subsets come in the opposite order to their slack complements,
  /// and each adds to the rates of those with two more members.
  void advance() {
    for (unsigned subset = 0; subset <= all_; ++subset) inside_[subset].setConstant(slack_[subset]);
    const Values* turn = visit(all_, dim_, dim_, turns_.get());
    for (unsigned subset = 0; subset <= all_; ++subset) inside_[subset].setZero();
    Values* rates = inside_.get();
    Members others;
    for (unsigned subset = 0; subset <= all_; ++subset) {
      const Values chance = integrate(rates[subset], binding_[subset]);
      for (int i = list(all_ ^ subset, others); i--;) {
        for (int j = i; j--;) rates[subset | others[i] | others[j]] -= chance * *--turn;
      }
    }
  }

  /// Advances the slack subsets reached by dropping members below `limit`, and then `subset`
  /// itself. That is increasing numerical order, so each comes after all those it needs. The rates
  /// of their angles are written from `turn` on, and the end is returned.
  Values* visit(unsigned subset, int size, int limit, Values* turn) {
    for (int dropped = size > 2 ? limit : 0; dropped--;) {
      condition_on(size, dropped);
      turn = visit(subset ^ (1U << dropped), size - 1, dropped, turn);
    }
    Members members;
    list(subset, members);
    const Values* inside = inside_.get();
    std::array<Values, kMaxChibarDimension> variance, growth;
    Values rate = Values::Zero();
    for (int i = 0; i < size; ++i) {
      const Entry* pairs = row(size, i);
      variance[i] = pairs[i].value;
      growth[i] = pairs[i].rate / (2 * variance[i]);
      for (int j = 0; j < i; ++j, ++turn) {
        *turn = (pairs[j].rate - pairs[j].value * (growth[i] + growth[j])) *
                (variance[i] * variance[j] - pairs[j].value.square()).rsqrt();
        rate += inside[subset ^ members[i] ^ members[j]] * *turn;
      }
    }
    inside_[subset] = integrate(rate, slack_[subset]);
    return turn;
  }

  void condition_on(int size, int k) {
    const Entry pivot = row(size, k)[k];
    const Values inverse = pivot.value.inverse();
    std::array<Entry, kMaxChibarDimension> links;
    for (int i = 0; i + 1 < size; ++i) {
      links[i] = i < k ? row(size, k)[i] : row(size, i + 1)[k];
      const Values slope = links[i].value * inverse;
      const Values slope_rate = (links[i].rate - slope * pivot.rate) * inverse;
      const Entry* before = row(size, i + (i >= k));
      Entry* after = row(size - 1, i);
      for (int j = 0; j <= i; ++j) {
        const Entry& old = before[j + (j >= k)];
        after[j].value = old.value - slope * links[j].value;
        after[j].rate = old.rate - slope * links[j].rate - slope_rate * links[j].value;
      }
    }
  }

  int dim_;
  unsigned all_;
  const Rule& rule_;
  std::unique_ptr<Entry[]> entries_;
  std::unique_ptr<Values[]> turns_;      // for each slack subset and each pair in it
  std::unique_ptr<Values[]> inside_;     // by subset, at the nodes of this panel
  std::vector<Scalar> slack_, binding_;  // by subset, at the end of the last panel
};

/// One over the trace of the inverse, which no eigenvalue is below.
double eigenvalue_floor(const MatrixView& corr) {
  QlrMatrix swept = corr;
  for (Index k = 0; k < corr.rows(); ++k) sweep_variable(swept, k, false);
  const double floor = -1 / swept.trace();
  require(floor > 1e-14, "the matrix must be positive definite");
  return floor;
}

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
  if (corr.rows() <= 3) return small_chibar_weights(corr);
  return OrthantPath<double, 12>::weights(corr, eigenvalue_floor(corr), 2);
}

double chibar_tail(const VectorView& weights, double s, const Student& law) {
  require(s >= 0, "the statistic must not be negative");
  return law.radial_mixture_tail(weights, s);
}

bool chibar_tail_below(const MatrixView& corr, double s, const Student& law, double tail) {
  require_qlr_shape(corr);
  const Index dim = corr.rows();
  if (const double floor = dim > 3 ? eigenvalue_floor(corr) : 0; floor > kLeastRoughFloor) {
    Vector weights = OrthantPath<float, 16>::weights(corr, floor, 12);
    const double rough = chibar_tail(weights, s, law);
    weights = kRoughShare * weights.array() + (kRoughError + kRoughLoss / floor);
    if (std::abs(rough - tail) > chibar_tail(weights, s, law)) return rough < tail;
  }
  return chibar_tail(chibar_weights(corr), s, law) < tail;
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
