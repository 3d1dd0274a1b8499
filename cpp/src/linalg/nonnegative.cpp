#include "nonnegative.hpp"

#include <algorithm>
#include <limits>

#include "panelinfer/parallel.hpp"
#include "products.hpp"

namespace panelinfer::detail {

void NonnegativeFit::solve(const MatrixView& a, const VectorView& target, std::vector<Index> start,
                           const std::vector<Index>& banned) {
  x_.resize(a.rows());
  trial_.resize(a.rows());
  gains_.resize(a.cols());
  active_.clear();
  qr_.truncate(0);
  qr_.set_target(target);
  for (const Index j : start) {
    if (std::find(banned.begin(), banned.end(), j) == banned.end()) append(a.col(j), j);
  }
  while (qr_.size() > 0) {
    solve_on_active();
    Index worst = 0;
    if (trial_.head(qr_.size()).minCoeff(&worst) > 0) break;
    remove(worst);
  }
  x_.head(qr_.size()) = trial_.head(qr_.size());

  double least = std::numeric_limits<double>::infinity();
  Index stalled = 0;
  for (Index step = 1; step < 100 * (a.rows() + 10); ++step) {
    if (step % 64 == 0) check_interrupt();
    residual_ = target;
    qr_.subtract(qr_.z(), residual_);
    qr_.orthogonalise(residual_);
    const double norm = residual_.norm();
    // Every step lowers the norm, so a long run without a new low is a cycle of rounding errors.
    stalled = norm < least ? 0 : stalled + 1;
    least = std::min(least, norm);
    if (norm <= 1e-14 || stalled > a.rows() + 10) return;
    vector_products(a, residual_.data(), gains_.data());
    for (const Index j : active_) gains_[j] = 0;
    for (const Index j : banned) gains_[j] = 0;
    if (!admit(a, norm)) return;
    step_to_feasible();
  }
  throw ConvergenceError("non-negative least squares did not converge");
}

bool NonnegativeFit::append(const VectorView& column, Index j) {
  if (!qr_.append(column, 1e-13 * column.norm())) return false;
  active_.push_back(j);
  x_[qr_.size() - 1] = 0;
  return true;
}

void NonnegativeFit::remove(Index k) {
  std::copy(x_.data() + k + 1, x_.data() + qr_.size(), x_.data() + k);
  active_.erase(active_.begin() + k);
  qr_.remove(k);
}

void NonnegativeFit::solve_on_active() {
  trial_.head(qr_.size()) = qr_.z();
  qr_.solve(trial_.head(qr_.size()));
}

/// Adds the column of greatest gain, passing over any whose gain is rounding error.
bool NonnegativeFit::admit(const MatrixView& a, double residual_norm) {
  for (double gain; (gain = gains_.maxCoeff()) > 0;) {
    const Index j = std::find(gains_.data(), gains_.data() + a.cols(), gain) - gains_.data();
    gains_[j] = 0;
    if (!(gain > 1e-14 * residual_norm * a.col(j).norm() && append(a.col(j), j))) continue;
    if (qr_.z()[qr_.size() - 1] > 0) return true;
    qr_.truncate(qr_.size() - 1);
    active_.pop_back();
  }
  return false;
}

/// Moves towards least squares on the active columns, dropping each that reaches zero.
void NonnegativeFit::step_to_feasible() {
  for (;;) {
    solve_on_active();
    const Index size = qr_.size();
    Index blocking = -1;
    double share = 1;
    for (Index k = 0; k < size; ++k) {
      if (trial_[k] > 0) continue;
      const double reach = x_[k] > 0 ? x_[k] / (x_[k] - trial_[k]) : 0;
      if (blocking < 0 || reach < share) blocking = k, share = reach;
    }
    if (blocking < 0) {
      x_.head(size) = trial_.head(size);
      return;
    }
    x_.head(size) += share * (trial_.head(size) - x_.head(size));
    remove(blocking);
  }
}

}  // namespace panelinfer::detail
