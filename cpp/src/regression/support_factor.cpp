#include "support_factor.hpp"

#include <cmath>

#include "linalg/lanes.hpp"
#include "linalg/products.hpp"
#include "linalg/triangle.hpp"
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
constexpr double kRefinedPivot = 1e-4, kLeastRidgePivot = 1e-7;
constexpr Index kCholeskyPanel = 8;

class CholeskyFactor final : public SupportFactor {
 public:
  CholeskyFactor(const PenalisedProblem& problem, double l2) : problem_(problem), l2_(l2) {}

  bool retune(double l2, Index) override {
    return std::exchange(l2_, l2) == l2 || (l2 > 0 && factorise());
  }

  bool append(Index k) override {
    const Index m = size();
    if (m == gram_.cols()) grow();
    columns_.col(m) = problem_.set.column(k);
    vector_products(columns_.leftCols(m + 1), columns_.col(m).data(), gram_.col(m).data());
    auto above = triangle_.next();
    for (Index i = 0; i < m; ++i) gram_(m, held_[i].slot) = above[i] = gram_(held_[i].slot, m);
    triangle_.solve_transposed(above.data());
    const double diagonal = gram_(m, m) + l2_ * problem_.weights[k];
    if (!push(diagonal - above.squaredNorm(), diagonal)) return false;
    held_.push_back({m, problem_.weights[k], columns_.col(m).dot(problem_.y)});
    return true;
  }

  void remove(Index m) override {
    const Index last = size() - 1, slot = held_[m].slot;
    triangle_.remove(m, [](Index, Rotation) {});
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
    solve_in_place(coef);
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
    solve_in_place(refined);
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
    triangle_.reserve(capacity);
    panel_.resize(capacity, kCholeskyPanel);
  }

  bool push(double pivot, double diagonal) {
    if (!(pivot > kLeastRidgePivot * diagonal)) return false;
    least_pivot_ = std::min(least_pivot_, pivot / diagonal);
    triangle_.push(std::sqrt(pivot));
    return true;
  }

  /// A panel of rows at a time, so that most of the work is products of contiguous columns.
  bool factorise() {
    least_pivot_ = 1;
    triangle_.truncate(0);
    const Index k = size();
    for (Index first = 0; first < k; first += kCholeskyPanel) {
      const Index length = k - first, width = std::min(length, kCholeskyPanel);
      const Eigen::Map<const Matrix, 0, Eigen::OuterStride<>> finished(
          &triangle_(0, first), first, length, Eigen::OuterStride<>(triangle_.capacity()));
      auto rows = panel_.topLeftCorner(length, width);  // Transposed.
      column_products(finished, finished.leftCols(width), rows);
      if (!finish_panel(first, width)) return false;
      if (k > 512) check_interrupt();
    }
    return true;
  }

  /// Fills `width` rows of the triangle from `first` on, given in `panel_` what the earlier rows
  /// account for of their products.
  bool finish_panel(Index first, Index width) {
    using Entries = Eigen::Array<double, kCholeskyPanel, 1>;
    const Held* held = &held_[first];
    const double* products[kCholeskyPanel];
    for (Index j = 0; j < width; ++j) products[j] = gram_.col(held[j].slot).data();
    const auto left = [&](Index i, Index j) { return products[j][held[i].slot] - panel_(i, j); };
    // The diagonal block B, and B⁻ᵀ, which gives the entries to its right.
    Eigen::Array<double, kCholeskyPanel, kCholeskyPanel> inverse;
    inverse.setZero();
    for (Index i = 0; i < width; ++i) {
      Entries entries = Entries::Zero();
      for (Index j = 0; j < i; ++j) entries += left(i, j) * inverse.col(j);
      std::copy_n(entries.data(), i, &triangle_(first, first + i));
      const double ridge = l2_ * held[i].weight;
      if (!push(left(i, i) + ridge - entries.square().sum(), products[i][held[i].slot] + ridge)) {
        return false;
      }
      const double reciprocal = inverse(i, i) = 1 / triangle_(first + i, first + i);
      for (Index j = 0; j < i; ++j) inverse(i, j) = -reciprocal * (entries * inverse.col(j)).sum();
    }
    for (Index i = width, length = size() - first; i < length; ++i) {
      Entries even = Entries::Zero(), odd = even;
      for (Index j = 0; j < kCholeskyPanel; j += 2) {
        even += left(i, j) * inverse.col(j);
        odd += left(i, j + 1) * inverse.col(j + 1);
      }
      Eigen::Map<Entries>(&triangle_(first, first + i)) = even + odd;
    }
    return true;
  }

  void solve_in_place(Vector& v) const {
    triangle_.solve_transposed(v.data());
    triangle_.solve(v.data());
  }

  void find_residual(const Vector& coef, Vector& residual) {
    residual = problem_.y;
    subtract_combination([&](Index m) { return columns_.col(held_[m].slot).data(); }, coef.data(),
                         size(), residual.data(), residual.size());
  }

  const PenalisedProblem& problem_;
  double l2_, least_pivot_ = 1;
  std::vector<Held> held_;
  Matrix columns_, gram_, panel_;
  Triangle triangle_;
  Vector work_;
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
