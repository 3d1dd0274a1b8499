#include "triangle.hpp"

#include "products.hpp"

namespace panelinfer::detail {

void Triangle::reserve(Index capacity) {
  r_.conservativeResize(capacity, capacity);
  reciprocals_.conservativeResize(capacity);
}

bool Triangle::push_products(double squares, double floor) {
  auto above = next();
  solve_transposed(above.data());
  const double rest = squares - above.squaredNorm();
  if (!(rest > floor)) return false;
  push(std::sqrt(rest));
  return true;
}

void Triangle::solve(double* values) const {
  Eigen::Map<Vector> v(values, size_);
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

void Triangle::solve_transposed(double* v) const {
  // Four columns at a time, so that their inner products do not wait for each other.
  for (Index first = 0; first < size_; first += 4) {
    const Index count = std::min<Index>(4, size_ - first);
    double known[4] = {};
    if (first > 0) vector_products(r_.block(0, first, first, count), v, known);
    for (Index k = first; k < first + count; ++k) {
      double rest = v[k] - known[k - first];
      for (Index i = first; i < k; ++i) rest -= r_(i, k) * v[i];
      v[k] = rest * reciprocals_[k];
    }
  }
}

}  // namespace panelinfer::detail
