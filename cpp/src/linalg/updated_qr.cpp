#include "updated_qr.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "products.hpp"

namespace panelinfer::detail {
namespace {

constexpr Index kBlock = 8;

/// v -= x·factors.
void subtract_columns(const MatrixView& x, const double* factors, double* values) {
  Eigen::Map<Vector> v(values, x.rows());
  const auto term = [&](Index k) { return factors[k] * x.col(k); };
  Index k = 0;
  for (; k + 4 <= x.cols(); k += 4) v -= (term(k) + term(k + 1)) + (term(k + 2) + term(k + 3));
  for (; k < x.cols(); ++k) v -= term(k);
}

}  // namespace

UpdatedQr::UpdatedQr(Vector target) : q_(target.size(), 0), target_(std::move(target)) {}

void UpdatedQr::set_target(const VectorView& target) {
  target_ = target;
  coordinates(target_, z_.head(size_));
}

bool UpdatedQr::append(const VectorView& column, double floor) {
  const Index k = size_, n = q_.rows();
  if (k == n) return false;
  if (k == q_.cols()) {
    const Index capacity = std::min(n, std::max<Index>(32, k < 128 ? 4 * k : 2 * k));
    q_.conservativeResize(n, capacity);
    r_.conservativeResize(capacity, capacity);
    z_.conservativeResize(capacity);
    reciprocals_.conservativeResize(capacity);
    scratch_.resize(capacity);
  }
  auto fresh = q_.col(k);
  auto above = r_.col(k).head(k);
  fresh = column;
  above.setZero();
  const auto sweep = [&](Index end) {
    // A block's columns are still in the cache when they are subtracted.
    for (Index first = 0; first < end; first += kBlock) {
      const auto block = q_.middleCols(first, std::min(kBlock, end - first));
      vector_products(block, fresh.data(), scratch_.data());
      subtract_columns(block, scratch_.data(), fresh.data());
      above.segment(first, block.cols()) += scratch_.head(block.cols());
    }
    return fresh.norm();
  };
  // A sweep that removes most of the column leaves rounding errors that need another. Columns with
  // common factors lose most to the first block, so sweeping that on its own usually saves one.
  const double before = sweep(std::min(k, kBlock));
  double norm = sweep(k);
  if (2 * norm < before) norm = sweep(k);
  if (!(norm > floor)) return false;
  fresh *= reciprocals_[k] = 1 / norm;
  r_(k, k) = norm;
  z_[k] = fresh.dot(target_);
  ++size_;
  return true;
}

UpdatedQr::Lost UpdatedQr::remove(Index k, double* alongside) {
  --size_;
  for (Index j = k; j < size_; ++j) std::copy_n(r_.col(j + 1).data(), j + 2, r_.col(j).data());
  for (Index j = k; j < size_; ++j) {
    const double norm = std::sqrt(r_(j, j) * r_(j, j) + r_(j + 1, j) * r_(j + 1, j));
    reciprocals_[j] = 1 / norm;
    const double c = r_(j, j) * reciprocals_[j], s = r_(j + 1, j) * reciprocals_[j];
    const auto rotate = [c, s](double& a, double& b) {
      const double first = c * a + s * b;
      b = c * b - s * a;
      a = first;
    };
    for (Index m = j; m < size_; ++m) rotate(r_(j, m), r_(j + 1, m));
    rotate(z_[j], z_[j + 1]);
    if (alongside) rotate(alongside[j], alongside[j + 1]);
    double* __restrict left = q_.col(j).data();
    double* __restrict right = q_.col(j + 1).data();
    for (Index i = 0, n = q_.rows(); i < n; ++i) rotate(left[i], right[i]);
  }
  return {q_.col(size_), z_[size_]};
}

void UpdatedQr::rebase(const VectorView& new_target) {
  r_.row(0).segment(1, size_ - 1).array() -= r_(0, 0);
  remove(0);
  set_target(new_target);
}

void UpdatedQr::coordinates(const VectorView& v, Eigen::Ref<Vector> out) const {
  vector_products(q(), v.data(), out.data());
}

void UpdatedQr::subtract(const VectorView& coordinates, Eigen::Ref<Vector> v) const {
  subtract_columns(q(), coordinates.data(), v.data());
}

void UpdatedQr::orthogonalise(Eigen::Ref<Vector> v) {
  coordinates(v, scratch_.head(size_));
  subtract(scratch_.head(size_), v);
}

void UpdatedQr::solve(Eigen::Ref<Vector> v) const {
  // Four columns at a time, so that v is read and written a quarter as often.
  for (Index end = size_; end > 0; end -= 4) {
    const Index first = std::max<Index>(0, end - 4);
    for (Index k = end - 1; k >= first; --k) {
      const double value = v[k] *= reciprocals_[k];
      for (Index i = first; i < k; ++i) v[i] -= value * r_(i, k);
    }
    if (first == 0) break;
    const auto term = [&](Index k) { return v[first + k] * r_.col(first + k).head(first); };
    v.head(first) -= (term(0) + term(1)) + (term(2) + term(3));
  }
}

void UpdatedQr::solve_transposed(Eigen::Ref<Vector> v) const {
  for (Index k = 0; k < size_; ++k) {
    v[k] = (v[k] - r_.col(k).head(k).dot(v.head(k))) * reciprocals_[k];
  }
}

}  // namespace panelinfer::detail
