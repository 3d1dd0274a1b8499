#include "linalg/products.hpp"
#include "shared_lasso.hpp"

namespace panelinfer::detail {

bool PathEnds::pays(Index n_donors, Index n_periods, Index n_jobs) {
  // With fewer periods the ball shrinks too late, and the path ends at half their number anyway.
  return n_donors >= 64 && n_donors <= 1024 && 2 * n_periods >= 3 * n_donors && n_jobs >= 16;
}

PathEnds::PathEnds(const SharedProducts& shared) : inverse_(shared.size()) {
  const Index size = shared.size();
  inverse_.matrix() = shared.gram();
  if (!inverse_.invert()) return;
  const Vector diagonal = inverse_.matrix().diagonal(), roots = diagonal.cwiseSqrt();
  // Rounding errors grow with this, which is about the condition number.
  if (!(diagonal.dot(shared.lengths().cwiseAbs2()) < 1e8)) return;

  // With H the inverse, the scales are 1/(λ·H_jj), for λ above the eigenvalues of H as
  // correlations. Power iteration finds about the largest, and Cholesky's method proves the bound.
  Vector v(size), scaled(size);
  for (Index j = 0; j < size; ++j) v[j] = std::sin(static_cast<double>(1 + j * j));
  for (int round = 0; round < 32; ++round) {
    scaled = v.cwiseQuotient(roots) / v.norm();
    vector_products(inverse_.matrix(), scaled.data(), v.data());
    v.array() /= roots.array();
  }
  PositiveInverse rest(size);
  for (const double margin : {1.06, 1.3}) {
    const Vector scales = (margin * v.norm() * diagonal).cwiseInverse();
    rest.matrix() = shared.gram();
    rest.matrix().diagonal() -= scales;
    if (!rest.invert()) continue;
    scales_ = scales;
    return;
  }
}

Vector PathEnds::least_squares(const SharedTarget& target) const {
  Vector weights(scales_.size());
  vector_products(inverse_.matrix(), target.products.data(), weights.data());
  Triangle scratch;
  inverse_.hold_at_zero(target.barred.data(), static_cast<Index>(target.barred.size()), scratch,
                        weights);
  return weights;
}

double PathEnds::least_distance(Vector centre, Index size) const {
  const Index n_zeros = centre.size() - size;
  centre = centre.cwiseAbs2().cwiseProduct(scales_);
  if (n_zeros <= 0 || !std::isfinite(centre.sum())) return 0;
  std::nth_element(centre.data(), centre.data() + n_zeros - 1, centre.data() + centre.size());
  return centre.head(n_zeros).sum();
}

}  // namespace panelinfer::detail
