#include "simplex_dual.hpp"

#include <vector>

#include "linalg/products.hpp"
#include "linalg/triangle.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

constexpr int kMostNewtonSteps = 200, kMostHalvings = 60;
constexpr Index kScatterBlock = 128;

/// Michelot's (1986) projection: the threshold rises until what is above it sums to one.
void project_on_simplex(const Vector& scores, Vector& weights) {
  weights = scores.array() - scores.maxCoeff();
  double threshold = -1;
  for (Index before = weights.size() + 1;;) {
    const Index count = (weights.array() > threshold).count();
    if (count >= before || count == 0) break;
    threshold += ((weights.array() - threshold).max(0.0).sum() - 1) / static_cast<double>(count);
    before = count;
  }
  weights = (weights.array() - threshold).max(0.0);
}

/// The sums of squares and products of the columns that have weight, about their mean.
class SupportScatter {
 public:
  explicit SupportScatter(const Atoms& x)
      : x_(x),
        is_held_(static_cast<std::size_t>(x.cols())),
        products_(Matrix::Zero(x.rows(), x.rows())),
        sum_(Vector::Zero(x.rows())) {}

  void follow(const Vector& weights) {
    std::vector<Index> added, removed, support;
    for (Index j = 0; j < x_.cols(); ++j) {
      if (weights[j] > 0) support.push_back(j);
      if (is_held_[j] != (weights[j] > 0)) (is_held_[j] ? removed : added).push_back(j);
      is_held_[j] = weights[j] > 0;
    }
    count_ = static_cast<double>(support.size());
    if (added.size() + removed.size() >= support.size()) {
      products_.setZero();
      sum_.setZero();
      return add(support, 1);
    }
    add(added, 1);
    add(removed, -1);
  }

  /// v = (scatter + ridge·I)⁻¹v. Returns false if that matrix is singular to rounding.
  bool solve(double ridge, Vector& v) {
    factor_.truncate(0);
    for (Index i = 0; i < v.size(); ++i) {
      const double mean = sum_[i] / count_;
      factor_.next() = products_.col(i).head(i) - mean * sum_.head(i);
      if (!factor_.push_products(products_(i, i) - mean * sum_[i] + ridge, ridge / 2)) return false;
    }
    factor_.solve_transposed(v.data());
    factor_.solve(v.data());
    return true;
  }

 private:
  void add(const std::vector<Index>& columns, double sign) {
    const auto total = static_cast<Index>(columns.size());
    Matrix block(std::min(total, kScatterBlock), x_.rows()), part(x_.rows(), x_.rows());
    for (Index first = 0; first < total; first += kScatterBlock) {
      const Index count = std::min(kScatterBlock, total - first);
      for (Index k = 0; k < count; ++k) {
        const auto atom = x_.column(columns[first + k], scratch_);
        block.row(k) = atom;
        sum_ += sign * atom;
      }
      column_products(block.topRows(count), block.topRows(count), part);
      products_ += sign * part;
      if (first > 0) check_interrupt();
    }
  }

  const Atoms& x_;
  std::vector<bool> is_held_;
  Matrix products_;
  Vector sum_, scratch_;
  double count_ = 0;
  Triangle factor_;
};

}  // namespace

bool solve_simplex_dual(const Atoms& x, const VectorView& y, double ridge, Vector& weights) {
  // The dual's objective is concave, with gradient y − ridge·v − x·Π(xᵀv).
  const auto objective = [&](const Vector& v, const Vector& scores, const Vector& w) {
    return v.dot(y - ridge / 2 * v) - w.dot(scores - w / 2);
  };
  Vector dual = Vector::Zero(x.rows()), scores = Vector::Zero(x.cols());
  Vector step, shift(x.cols()), next_dual, next_scores, next_weights, scratch;
  project_on_simplex(scores, weights);
  SupportScatter scatter(x);
  bool was_exact = false;
  for (int round = 0; round < kMostNewtonSteps; ++round) {
    Vector gradient = y - ridge * dual;
    for (Index j = 0; j < x.cols(); ++j) {
      if (weights[j] > 0) gradient -= weights[j] * x.column(j, scratch);
    }
    if (ridge == 0 && gradient.norm() <= 1e-13) return true;
    scatter.follow(weights);
    // With no ridge, a small support leaves directions without curvature, which need damping.
    step = gradient;
    if (!scatter.solve(ridge > 0 ? ridge : 1e-13 + 1e-4 * gradient.norm(), step)) return false;
    next_dual = dual + step;
    x.products(next_dual, shift);
    shift -= scores;

    const double before = objective(dual, scores, weights), promised = gradient.dot(step);
    double length = 1;
    bool is_exact = false;
    for (int halvings = 0;; ++halvings, length /= 2) {
      if (halvings == kMostHalvings) return false;
      next_dual = dual + length * step;
      next_scores = scores + length * shift;
      project_on_simplex(next_scores, next_weights);
      if (halvings == 0) {
        // A weight that only rounding separates from zero may come and go.
        const double rounding = 1e-13 * weights.maxCoeff();
        is_exact = ((weights.array() > 0) == (next_weights.array() > 0) ||
                    (weights + next_weights).array() < rounding)
                       .all();
      }
      if (is_exact ||
          objective(next_dual, next_scores, next_weights) >= before + 1e-4 * length * promised ||
          step.dot(y - ridge * next_dual) >= shift.dot(next_weights)) {
        break;
      }
    }
    dual.swap(next_dual);
    scores.swap(next_scores);
    weights.swap(next_weights);
    // The second exact step refines the first on the data.
    if (ridge > 0 && is_exact && was_exact) {
      return (weights - next_weights).lpNorm<Eigen::Infinity>() <= 1e-7;
    }
    was_exact = is_exact;
    check_interrupt();
  }
  return false;
}

}  // namespace panelinfer::detail
