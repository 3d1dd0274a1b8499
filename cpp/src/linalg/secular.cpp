#include "secular.hpp"

#include <algorithm>
#include <cmath>

namespace panelinfer::detail {
namespace {

// The least gap between poles, and the least weight. Their product's inverse square is finite.
constexpr double kLeastSecular = 1e-70;

}  // namespace

RankOneUpdate::RankOneUpdate(const VectorView& diagonal)
    : poles(diagonal),
      rises(poles.size()),
      vectors(poles.size(), poles.size()),
      inverse_gaps_(poles.size(), poles.size()),
      offsets_(Eigen::ArrayXd::Zero(poles.size())) {
  for (Index i = 1; i < poles.size(); ++i) {
    poles[i] = std::max(poles[i], poles[i - 1] * (1 + 1e-15) + kLeastSecular);
  }
  for (Index j = 0; j < poles.size(); ++j) {
    inverse_gaps_.col(j) = poles[j] - poles;
    inverse_gaps_(j, j) = 1;
  }
  inverse_gaps_ = inverse_gaps_.cwiseInverse();
}

void RankOneUpdate::solve(const VectorView& z) {
  weights_ = z.array().square().max(1e-34 * z.squaredNorm() + kLeastSecular);
  const double total = weights_.sum();
  // Löwner's formula: z_i² = Π_j (μ_j − d_i) / Π_{j ≠ i} (d_j − d_i).
  exact.setOnes(z.size());
  for (Index j = 0; j < z.size(); ++j) {
    find_root(j, total);
    vectors.col(j) = offsets_[j] - (poles - poles[offsets_[j] > 0 ? j : j + 1]);
    rises[j] = vectors(j, j);
    exact *= vectors.col(j).array() * inverse_gaps_.col(j).array();
  }
  exact = exact.sqrt();
  for (Index i = 0; i < z.size(); ++i) exact[i] = std::copysign(exact[i], z[i]);
  along.resize(z.size());
  for (Index j = 0; j < z.size(); ++j) {
    vectors.col(j) = exact / vectors.col(j).array();
    along[j] = 1 / vectors.col(j).norm();
    vectors.col(j) *= along[j];
  }
}

/// The root of 1 + Σ w_i/(d_i − μ) above pole j. Each step solves a model that matches the value,
/// and the slopes of the terms on either side, with the two nearest poles.
void RankOneUpdate::find_root(Index j, double total) {
  const Index n_above = poles.size() - 1 - j;
  const double gap = n_above > 0 ? poles[j + 1] - poles[j] : 4 * total;
  double side = std::copysign(1.0, offsets_[j]), x = std::abs(offsets_[j]), low = 0, high = gap;
  if (!(x > 0 && x < 0.75 * gap)) x = n_above > 0 ? 0.5 * gap : total;
  for (int step = 0; step < 500; ++step) {
    inverses_ = ((poles - poles[side > 0 ? j : j + 1]) - side * x).inverse();
    const auto terms = weights_ * inverses_;
    const double value = side * (1 + terms.sum());
    const double below = (terms * inverses_).head(j + 1).sum();
    const double above = (terms * inverses_).tail(n_above).sum();
    (value > 0 ? high : low) = x;
    const double rest = gap - x, near = (side > 0 ? below : above) * x;
    const double far = (side > 0 ? above : below) * rest;
    // The model is constant − near·x/t + far·rest/(gap − t).
    const double linear = (value + near - far) * gap, own = near * x, other = far * rest;
    const double sum = linear + own + other, difference = linear - own + other;
    const double root = std::sqrt(difference * difference + 4 * own * other);
    const double next = gap * (sum > 0 ? 2 * own / (sum + root) : (sum - root) / (2 * linear));
    const bool is_close = std::abs(next - x) <= 1e-8 * x;
    if (is_close || (step > 3 && std::abs(value) <= 2e-15 * (1 + terms.abs().sum()))) {
      offsets_[j] = side * (is_close ? next : x);
      return;
    }
    x = next > low && next < high ? next : low > 0 ? std::sqrt(low * high) : high / 16;
    if (x > 0.75 * gap && n_above > 0) {
      side = -side;
      x = std::max(gap - x, 1e-16 * gap);
      low = 0;
      high = gap;
    }
    if (n_above == 0) x = std::min(x, total);
  }
  throw ConvergenceError("an eigenvalue of the completed panel could not be found");
}

}  // namespace panelinfer::detail
