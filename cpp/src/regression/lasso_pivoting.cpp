#include <cmath>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"
#include "penalised.hpp"

namespace panelinfer::detail {
namespace {

// With this many columns waiting to enter, only a shortlist is priced until none on it is left.
constexpr Index kCrowd = 3;
constexpr Index kShortlist = 24;

/// With the active columns A = QR and their signs s fixed, the solution is b = R⁻¹(z − l1·u), where
/// u = R⁻ᵀ(w∘s). So the residual, and every column's product with it, is linear in l1, and
/// penalties between two changes of the active set cost almost nothing.
class PivotingSolver final : public PenalisedSolver {
 public:
  explicit PivotingSolver(PenalisedProblem& problem)
      : problem_(problem),
        qr_(problem.y),
        coef_line_(problem.y.size(), 2),
        residual_line_(problem.y.size(), 2),
        product_line_(0, 2),
        goal_(problem.y.size()) {
    refresh();
  }

  void solve(double l1, double) override {
    const Index limit = 1000 + 50 * (problem_.y.size() + problem_.set.size());
    for (Index round = 0; round < limit; ++round) {
      descend(l1);
      if (!enter_shortlisted(l1) && !enter_best(l1)) {
        residual = residual_line_.col(0) + l1 * residual_line_.col(1);
        return;
      }
      if (round % 16 == 15) check_interrupt();
    }
    throw ConvergenceError("the lasso solver did not converge");
  }

 private:
  Index size() const { return qr_.size(); }
  Eigen::Map<Vector> tilt() { return {tilt_.data(), size()}; }

  void remove(Index k) {
    largest_tilt_ = std::max(largest_tilt_, tilt().norm());
    const auto [direction, z] = qr_.remove(k, tilt_.data());
    residual_line_.col(0) += z * direction;
    residual_line_.col(1) -= tilt_.back() * direction;
    active.erase(active.begin() + k);
    coef.erase(coef.begin() + k);
    signs_.erase(signs_.begin() + k);
    tilt_.pop_back();
    coef_known_ = false;
    n_priced_ = 0;
    if (8 * tilt().norm() < largest_tilt_) refresh();
  }

  /// Updates carry the rounding error of the largest u so far, which a nearly collinear column can
  /// make huge. This computes u and the residual afresh.
  void refresh() {
    for (Index m = 0; m < size(); ++m) tilt_[m] = signs_[m] * problem_.weights[active[m]];
    qr_.solve_transposed(tilt());
    residual_line_ << problem_.y, Vector::Zero(problem_.y.size());
    qr_.subtract(qr_.z(), residual_line_.col(0));
    qr_.subtract(-tilt(), residual_line_.col(1));
    largest_tilt_ = 0;
  }

  /// Moves the coefficients along `direction` until one reaches zero, which leaves, or by at most
  /// `limit`. Returns the length of the step.
  double move(const VectorView& direction, double limit) {
    Index blocking = -1;
    for (Index k = 0; k < size(); ++k) {
      // Most steps block nowhere, which this order of the tests makes easy to predict.
      const double fall = -signs_[k] * direction[k];
      if (signs_[k] * coef[k] <= limit * fall && fall > 0) {
        limit = std::max(0.0, -coef[k] / direction[k]);
        blocking = k;
      }
    }
    if (limit == kInfinity) return limit;
    for (Index k = 0; k < size(); ++k) coef[k] += limit * direction[k];
    if (blocking >= 0) remove(blocking);
    return limit;
  }

  /// Reaches the optimum over the active columns with their signs, dropping those that would flip.
  void descend(double l1) {
    do {
      auto line = coef_line_.topRows(size());
      if (!coef_known_) {
        line.col(0) = qr_.z();
        line.col(1) = tilt();
        qr_.solve(line.col(0));
        qr_.solve(line.col(1));
        coef_known_ = true;
      }
      goal_.head(size()) =
          line.col(0) - l1 * line.col(1) - Eigen::Map<const Vector>(coef.data(), size());
      move(goal_.head(size()), 1);
    } while (!coef_known_);
  }

  void price() {
    const Index m = problem_.set.size();
    if (n_priced_ == m) return;
    product_line_.resize(m, 2);
    column_products(problem_.set.columns(), residual_line_, product_line_);
    n_priced_ = m;
  }

  /// Enters the shortlisted column that most exceeds its threshold. If none does, drops the list.
  bool enter_shortlisted(double l1) {
    if (shortlist_.empty()) return false;
    residual = residual_line_.col(0) + l1 * residual_line_.col(1);
    Index best = -1;
    double bar = 0, sign = 0;
    for (const Index k : shortlist_) {
      const double product = problem_.set.column(k).dot(residual);
      const double threshold = l1 * problem_.weights[k];
      const double excess = std::abs(product) - threshold - problem_.slack(k, threshold);
      if (excess > bar * problem_.norms[k]) {
        best = k;
        bar = excess / problem_.norms[k];
        sign = product > 0 ? 1 : -1;
      }
    }
    if (best >= 0 && enter(best, sign, l1)) return true;
    shortlist_.clear();
    return false;
  }

  bool enter_best(double l1) {
    price();
    const Index m = problem_.set.size();
    const Eigen::Map<const Eigen::ArrayXd> weights(problem_.weights.data(), m),
        noise(problem_.noise.data(), m), norms(problem_.norms.data(), m);
    const auto products = product_line_.col(0).array() + l1 * product_line_.col(1).array();
    excess_ = products.abs() - (l1 * (1 + 1e-11)) * weights - noise;
    for (const Index k : active) excess_[k] = -kInfinity;
    if ((excess_ > 0).count() >= kCrowd) {
      const auto score = [&](Index k) { return excess_[k] / norms[k]; };
      const auto is_far = [&](Index k) { return excess_[k] < -0.05 * l1 * weights[k]; };
      shortlist_ = highest(m, kShortlist, -kInfinity, score, is_far);
    }
    while (m > 0 && excess_.maxCoeff() > 0) {
      Index best = -1;
      double bar = 0;
      for (Index k = 0; k < m; ++k) {
        if (excess_[k] > bar * norms[k]) {
          best = k;
          bar = excess_[k] / norms[k];
        }
      }
      if (best < 0) break;
      if (enter(best, products[best] > 0 ? 1 : -1, l1)) return true;
      excess_[best] = 0;  // It was rounding error.
    }
    shortlist_.clear();
    return false;
  }

  bool enter(Index column, double sign, double l1) {
    const auto values = problem_.set.column(column);
    const double floor = 1e-11 * problem_.norms[column], weight = problem_.weights[column];
    double value = 0;
    bool has_traded = false;
    while (!qr_.append(values, floor)) {
      // The active columns span this one, so trading them for it keeps the fit. If that lowers the
      // penalty, trade until one of them is gone.
      auto trade = goal_.head(size());
      qr_.coordinates(values, trade);
      const double saving = sign * trade.dot(tilt());
      if (value == 0 && !(l1 * saving > l1 * weight * (1 + 1e-11))) return false;
      qr_.solve(trade);
      trade *= -sign;
      const double step = move(trade, kInfinity);
      // A trade that is given up has still moved the coefficients, which must descend again.
      if (step == kInfinity) return has_traded;
      value += sign * step;
      has_traded = true;
    }
    const Index last = size() - 1;
    const double lean = qr_.last_of_transposed_solve(tilt_.data(), sign * weight);
    if (!has_traded && sign * (qr_.z()[last] - l1 * lean) <= 0) {
      qr_.truncate(last);
      return false;
    }
    active.push_back(column);
    coef.push_back(value);
    signs_.push_back(sign);
    tilt_.push_back(lean);
    residual_line_.col(0) -= qr_.z()[last] * qr_.q().col(last);
    residual_line_.col(1) += lean * qr_.q().col(last);
    if (!shortlist_.empty()) {
      shortlist_.erase(std::remove(shortlist_.begin(), shortlist_.end(), column), shortlist_.end());
      n_priced_ = 0;
    } else if (!has_traded) {
      vector_products(problem_.set.columns(), qr_.q().col(last).data(), excess_.data());
      product_line_.col(0) -= qr_.z()[last] * excess_.matrix();
      product_line_.col(1) += lean * excess_.matrix();
    }
    if (coef_known_) {
      // R⁻¹ keeps its old columns, so both lines just gain a multiple of its new one.
      auto fresh = goal_.head(size());
      fresh = Vector::Unit(size(), last);
      qr_.solve(fresh);
      coef_line_.row(last).setZero();
      coef_line_.col(0).head(size()) += qr_.z()[last] * fresh;
      coef_line_.col(1).head(size()) += lean * fresh;
    }
    return true;
  }

  PenalisedProblem& problem_;
  UpdatedQr qr_;
  std::vector<double> signs_, tilt_;  // s and u
  // Each has the value at l1 = 0 and the rate in l1; for the coefficients the rate is negated.
  Matrix coef_line_, residual_line_, product_line_;
  std::vector<Index> shortlist_;
  Vector goal_;
  Eigen::ArrayXd excess_;
  bool coef_known_ = false;
  double largest_tilt_ = 0;
  Index n_priced_ = 0;
};

}  // namespace

std::unique_ptr<PenalisedSolver> pivoting_solver(PenalisedProblem& problem) {
  return std::make_unique<PivotingSolver>(problem);
}

}  // namespace panelinfer::detail
