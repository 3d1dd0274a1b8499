#include "updated_qr.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "lanes.hpp"
#include "products.hpp"

namespace panelinfer::detail {
namespace {

constexpr Index kBlock = 8;

/// v -= x·factors.
void subtract_columns(const MatrixView& x, const double* factors, double* values) {
  subtract_combination([&](Index k) { return x.col(k).data(); }, factors, x.cols(), values,
                       x.rows());
}

}  // namespace

UpdatedQr::UpdatedQr(Vector target) : q_(target.size(), 0), target_(std::move(target)) {}

void UpdatedQr::set_target(const VectorView& target) {
  target_ = target;
  coordinates(target_, z_.head(size()));
}

bool UpdatedQr::append(const VectorView& column, double floor) {
  const Index k = size(), n = q_.rows();
  if (k == n) return false;
  if (k == q_.cols()) {
    const Index capacity = std::min(n, std::max<Index>(32, k < 128 ? 4 * k : 2 * k));
    q_.conservativeResize(n, capacity);
    r_.reserve(capacity);
    z_.conservativeResize(capacity);
    scratch_.resize(capacity);
  }
  auto fresh = q_.col(k);
  auto above = r_.next();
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
  fresh *= 1 / norm;
  r_.push(norm);
  z_[k] = fresh.dot(target_);
  return true;
}

UpdatedQr::Lost UpdatedQr::remove(Index k, double* alongside) {
  r_.remove(k, [&](Index j, Rotation rotate) {
    rotate(z_[j], z_[j + 1]);
    if (alongside) rotate(alongside[j], alongside[j + 1]);
    rotate(q_.col(j).data(), q_.col(j + 1).data(), q_.rows());
  });
  return {q_.col(size()), z_[size()]};
}

void UpdatedQr::rebase(const VectorView& new_target) {
  for (Index k = 1; k < size(); ++k) r_(0, k) -= r_(0, 0);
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
  coordinates(v, scratch_.head(size()));
  subtract(scratch_.head(size()), v);
}

}  // namespace panelinfer::detail
