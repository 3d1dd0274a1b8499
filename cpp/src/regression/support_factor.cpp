#include "support_factor.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

class QrFactor final : public SupportFactor {
 public:
  QrFactor(const PenalisedProblem& problem, double l2, Index n_columns)
      : problem_(problem),
        l2_(l2),
        next_row_(problem.y.size()),
        stacked_(padded(problem.y, l2 > 0 ? n_columns : 0)),
        qr_(stacked_) {}

  bool retune(double l2, Index n_more) override {
    return l2 == l2_ && (l2 == 0 || next_row_ + n_more <= stacked_.size());
  }

  bool append(Index k) override {
    stacked_.setZero();
    stacked_.head(problem_.y.size()) = problem_.set.column(k);
    if (l2_ > 0) stacked_[next_row_] = std::sqrt(l2_ * problem_.weights[k]);
    if (!qr_.append(stacked_, 1e-11 * problem_.norms[k])) return false;
    ++next_row_;
    return true;
  }

  void remove(Index m) override { qr_.remove(m); }

  bool express(Index, Vector& combination) override {
    combination.resize(qr_.size());
    qr_.coordinates(stacked_, combination);
    qr_.solve(combination);
    return true;
  }

  void solve(const Vector& tilt, Vector& coef) override {
    coordinates_ = tilt;
    qr_.solve_transposed(coordinates_);
    coef = coordinates_ = qr_.z() - coordinates_;
    qr_.solve(coef);
  }

  void settle(const Vector&, Vector&, Vector& residual) override {
    stacked_ = qr_.target();
    qr_.subtract(coordinates_, stacked_);
    residual = stacked_.head(problem_.y.size());
  }

 private:
  static Vector padded(const Vector& v, Index n_zeros) {
    Vector longer = Vector::Zero(v.size() + n_zeros);
    longer.head(v.size()) = v;
    return longer;
  }

  const PenalisedProblem& problem_;
  double l2_;
  Index next_row_;  // Where the next column's ridge goes.
  Vector stacked_, coordinates_;
  UpdatedQr qr_;
};

// A pivot, as a share of its diagonal entry, tells how many digits a solve loses. Below the first
// bound one refinement wins them back; below the second it might not.
constexpr double kRefinedPivot = 1e-4, kLeastPivot = 1e-7;
constexpr Index kCholeskyPanel = 8;

class CholeskyFactor final : public SupportFactor {
 public:
  CholeskyFactor(const PenalisedProblem& problem, double l2) : problem_(problem), l2_(l2) {}

  bool retune(double l2, Index) override {
    return std::exchange(l2_, l2) == l2 || (l2 > 0 && factorise());
  }

  bool append(Index k) override {
    const Index m = size();
    if (m == lower_.cols()) grow();
    columns_.col(m) = problem_.set.column(k);
    vector_products(columns_.leftCols(m + 1), columns_.col(m).data(), gram_.col(m).data());
    work_.resize(m);
    for (Index i = 0; i < m; ++i) gram_(m, held_[i].slot) = work_[i] = gram_(held_[i].slot, m);
    forward(work_);
    const double diagonal = gram_(m, m) + l2_ * problem_.weights[k];
    if (!set_pivot(m, diagonal - work_.squaredNorm(), diagonal)) return false;
    lower_.row(m).head(m) = work_;
    held_.push_back({m, problem_.weights[k], columns_.col(m).dot(problem_.y)});
    return true;
  }

  void remove(Index m) override {
    const Index last = size() - 1, slot = held_[m].slot;
    // The rest of column m is rotated into the later ones, as they move up and to the left.
    work_ = lower_.col(m).head(last + 1);
    for (Index j = 0; j < m; ++j) {
      double* column = lower_.col(j).data();
      std::copy(column + m + 1, column + last + 1, column + m);
    }
    for (Index j = m + 1; j <= last; ++j) {
      const double* __restrict from = lower_.col(j).data();
      double* __restrict to = lower_.col(j - 1).data();
      double* __restrict rest = work_.data();
      to[j - 1] = std::sqrt(from[j] * from[j] + rest[j] * rest[j]);
      reciprocals_[j - 1] = 1 / to[j - 1];
      const double c = from[j] * reciprocals_[j - 1], s = rest[j] * reciprocals_[j - 1];
      for (Index i = j + 1; i <= last; ++i) {
        to[i - 1] = c * from[i] + s * rest[i];
        rest[i] = c * rest[i] - s * from[i];
      }
    }
    held_.erase(held_.begin() + m);
    columns_.col(slot) = columns_.col(last);
    gram_.col(slot).head(last + 1) = gram_.col(last).head(last + 1);
    gram_.row(slot).head(last) = gram_.row(last).head(last);
    for (Held& column : held_) column.slot = column.slot == last ? slot : column.slot;
  }

  bool express(Index, Vector&) override { return false; }

  void solve(const Vector& tilt, Vector& coef) override {
    coef.resize(size());
    for (Index m = 0; m < size(); ++m) coef[m] = held_[m].with_target - tilt[m];
    forward(coef);
    backward(coef);
  }

  void settle(const Vector& tilt, Vector& coef, Vector& residual) override {
    find_residual(coef, residual);
    if (least_pivot_ > kRefinedPivot) return;
    work_.resize(size());
    vector_products(columns_.leftCols(size()), residual.data(), work_.data());
    Vector refined(size());
    for (Index m = 0; m < size(); ++m) {
      refined[m] = work_[held_[m].slot] - l2_ * held_[m].weight * coef[m] - tilt[m];
    }
    forward(refined);
    backward(refined);
    refined += coef;
    if (((refined.array() > 0) != (coef.array() > 0)).any()) return;
    find_residual(coef = refined, residual);
  }

 private:
  struct Held {
    Index slot;  // In `columns_` and `gram_`, where the last one fills any gap.
    double weight, with_target;
  };

  Index size() const { return static_cast<Index>(held_.size()); }

  void grow() {
    // An odd number of cache lines to a column keeps a row from crowding into a few cache sets.
    const Index capacity = size() == 0 ? 40 : (size() * 3 / 16 | 1) * 8;
    columns_.conservativeResize(problem_.y.size(), capacity);
    gram_.conservativeResize(capacity, capacity);
    lower_.conservativeResize(capacity, capacity);
    reciprocals_.conservativeResize(capacity);
  }

  bool set_pivot(Index m, double pivot, double diagonal) {
    if (!(pivot > kLeastPivot * diagonal)) return false;
    least_pivot_ = std::min(least_pivot_, pivot / diagonal);
    lower_(m, m) = std::sqrt(pivot);
    reciprocals_[m] = 1 / lower_(m, m);
    return true;
  }

  /// A panel of columns at a time. The upper triangle takes a mirror image of the finished ones,
  /// so that their share of the next panel is a product of contiguous columns.
  bool factorise() {
    least_pivot_ = 1;
    const Index k = size();
    for (Index first = 0; first < k; first += kCholeskyPanel) {
      const Index end = std::min(k, first + kCholeskyPanel), width = end - first;
      const auto finished = lower_.block(0, first, first, k - first);
      column_products(finished, finished.leftCols(width),
                      lower_.block(first, first, k - first, width));
      for (Index j = first; j < end; ++j) {
        const double* products = gram_.col(held_[j].slot).data();
        double* column = lower_.col(j).data();
        for (Index i = j; i < k; ++i) column[i] = products[held_[i].slot] - column[i];
        auto below = lower_.col(j).segment(j, k - j);
        for (Index i = first; i < j; ++i) below -= lower_(j, i) * lower_.col(i).segment(j, k - j);
        const double ridge = l2_ * held_[j].weight;
        if (!set_pivot(j, column[j] + ridge, products[held_[j].slot] + ridge)) return false;
        below.tail(k - j - 1) *= reciprocals_[j];
      }
      for (Index i = end; i < k; ++i) {
        for (Index j = 0; j < kCholeskyPanel; ++j) lower_(first + j, i) = lower_(i, first + j);
      }
      if (k > 512) check_interrupt();
    }
    return true;
  }

  /// v = L⁻¹v, four columns at a time, so that v is read and written a quarter as often.
  void forward(Vector& v) const {
    const Index k = v.size();
    for (Index first = 0; first < k; first += 4) {
      const Index end = std::min(k, first + 4);
      for (Index j = first; j < end; ++j) {
        const double value = v[j] *= reciprocals_[j];
        for (Index i = j + 1; i < end; ++i) v[i] -= value * lower_(i, j);
      }
      if (end == k) break;
      const auto term = [&](Index j) {
        return v[first + j] * lower_.col(first + j).segment(end, k - end);
      };
      v.tail(k - end) -= (term(0) + term(1)) + (term(2) + term(3));
    }
  }

  /// v = L⁻ᵀv.
  void backward(Vector& v) const {
    const Index k = v.size();
    for (Index end = k; end > 0; end -= 4) {
      const Index first = std::max<Index>(0, end - 4);
      double known[4] = {};
      if (end < k) vector_products(lower_.block(end, first, k - end, end - first), &v[end], known);
      for (Index j = end - 1; j >= first; --j) {
        double value = v[j] - known[j - first];
        for (Index i = end - 1; i > j; --i) value -= lower_(i, j) * v[i];
        v[j] = value * reciprocals_[j];
      }
    }
  }

  void find_residual(const Vector& coef, Vector& residual) {
    residual = problem_.y;
    const auto term = [&](Index m) { return coef[m] * columns_.col(held_[m].slot); };
    Index m = 0;
    for (; m + 4 <= size(); m += 4)
      residual -= (term(m) + term(m + 1)) + (term(m + 2) + term(m + 3));
    for (; m < size(); ++m) residual -= term(m);
  }

  const PenalisedProblem& problem_;
  double l2_, least_pivot_ = 1;
  std::vector<Held> held_;
  Matrix columns_, gram_, lower_;
  Vector reciprocals_, work_;
};

}  // namespace

std::unique_ptr<SupportFactor> qr_factor(const PenalisedProblem& problem, double l2,
                                         Index n_columns) {
  return std::make_unique<QrFactor>(problem, l2, n_columns);
}

std::unique_ptr<SupportFactor> cholesky_factor(const PenalisedProblem& problem, double l2) {
  return std::make_unique<CholeskyFactor>(problem, l2);
}

}  // namespace panelinfer::detail
