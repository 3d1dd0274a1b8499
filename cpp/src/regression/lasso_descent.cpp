#include <cmath>

#include "linalg/lanes.hpp"
#include "linalg/products.hpp"
#include "panelinfer/parallel.hpp"
#include "penalised.hpp"
#include "support_factor.hpp"

namespace panelinfer::detail {
namespace {

constexpr int kMostSweeps = 2;

/// Cyclic coordinate descent soon finds which coefficients are not zero, but on correlated columns
/// it then crawls. So once sweeps stop changing the signs, one exact step replaces all the rest.
/// Both lower the objective, so no pattern of signs comes twice and the solver ends.
class DescentSolver final : public PenalisedSolver {
 public:
  explicit DescentSolver(PenalisedProblem& problem) : problem_(problem) { residual = problem.y; }

  void solve(double l1, double l2) override {
    const auto size = static_cast<std::size_t>(problem_.set.size());
    all_.resize(size, 0.0);
    is_held_.resize(size, false);
    products_.resize(size, kInfinity);  // New columns came because they may be needed.
    // The strong rule (Tibshirani et al. 2012): products seldom move faster than the penalty.
    const double bar = l1 - std::abs(l1_ - l1);
    // Least squares starts afresh: a ridge keeps near copies together, and it must not.
    if (l1 == 0 && l2_ > 0) std::fill(all_.begin(), all_.end(), 0.0);
    l1_ = l1;
    l2_ = l2;
    screen(bar);
    finish();
    patterns_.clear();
    const Index limit = 1000 + 50 * (problem_.y.size() + problem_.set.size());
    for (Index round = 0; round < limit; ++round) {
      const bool is_stuck = is_repeating();
      if (is_stuck || !screened_column_enters()) {
        if (!any_column_enters(is_stuck ? rounding_error() : 0)) return;
        screen(0.95 * l1);
      }
      enter_unpenalised();
      // The active coefficients are optimal already, so they are swept only after many have joined.
      if (8 * sweep(false) > static_cast<Index>(active.size())) {
        for (int count = 0; count < kMostSweeps && sweep(true) > 0;) ++count;
      }
      finish();
      check_interrupt();
    }
    throw ConvergenceError("coordinate descent did not converge");
  }

 private:
  double threshold(Index k) const { return l1_ * problem_.weights[k]; }
  double product_of(Index k) const {
    return inner_product(problem_.set.column(k).data(), residual.data(), residual.size());
  }
  bool is_penalised(Index k) const { return threshold(k) > problem_.noise[k]; }
  bool enters(Index k, double product) const {
    return std::abs(product) - threshold(k) > problem_.slack(k, threshold(k));
  }

  /// Chooses the columns to sweep: the active ones, and those whose last product reached `bar`.
  void screen(double bar) {
    screened_.clear();
    for (Index k = 0; k < problem_.set.size(); ++k) {
      if (is_held_[k] || std::abs(products_[k]) >= bar * problem_.weights[k])
        screened_.push_back(k);
    }
  }

  bool screened_column_enters() const {
    return std::any_of(screened_.begin(), screened_.end(),
                       [&](Index k) { return !is_held_[k] && enters(k, product_of(k)); });
  }

  /// Prices the whole set, forgiving each column `error` times its norm.
  bool any_column_enters(double error) {
    vector_products(problem_.set.columns(), residual.data(), products_.data());
    for (Index k = 0; k < problem_.set.size(); ++k) {
      const double product = std::max(0.0, std::abs(products_[k]) - error * problem_.norms[k]);
      if (enters(k, product) && !is_held_[k]) return true;
    }
    return false;
  }

  /// Whether these signs have been seen at this penalty, which only rounding can bring about.
  bool is_repeating() {
    std::uint64_t pattern = 0;
    for (const Index k : active) {
      std::uint64_t bits = static_cast<std::uint64_t>(2 * k + 1 + (all_[k] > 0));
      for (int round = 0; round < 3; ++round) bits = (bits ^ bits >> 31) * 0x9e3779b97f4a7c15;
      pattern += bits;
    }
    patterns_.push_back(pattern);
    return std::count(patterns_.begin(), patterns_.end(), pattern) > 1;
  }

  /// What a product may be off by, per unit of norm, when a column is taken for a copy of others.
  double rounding_error() const {
    double terms = problem_.y.norm();
    for (const Index k : active) terms += std::abs(all_[k]) * problem_.norms[k];
    return 2e-11 * residual.norm() + 1e-13 * terms;
  }

  /// Minimises over coefficient k alone. Returns whether it entered, left or changed its sign.
  bool update(Index k) {
    const auto column = problem_.set.column(k);
    const double old = all_[k], square = problem_.norms[k] * problem_.norms[k];
    const double product = product_of(k) + square * old;
    if (old == 0 && !enters(k, product)) return false;
    const double shrunk = std::max(0.0, std::abs(product) - threshold(k));
    all_[k] = std::copysign(shrunk, product) / (square + l2_ * problem_.weights[k]);
    residual -= (all_[k] - old) * column;
    return !(all_[k] * old > 0);
  }

  /// Updates the screened coefficients in turn, or only those at zero. Returns how many changed
  /// their sign.
  Index sweep(bool is_full) {
    Index n_changed = 0;
    for (const Index k : screened_)
      n_changed += (all_[k] != 0 ? is_full : is_penalised(k)) && update(k);
    return n_changed;
  }

  /// No penalty would drive out a near copy of an unpenalised column, and the pair would take huge
  /// coefficients. So such columns enter one a round, the most useful first.
  void enter_unpenalised() {
    Index best = -1;
    double bar = 0;
    for (const Index k : screened_) {
      if (all_[k] != 0 || is_penalised(k)) continue;
      const double product = std::abs(product_of(k));
      if (product > bar * problem_.norms[k] && enters(k, product)) {
        best = k;
        bar = product / problem_.norms[k];
      }
    }
    if (best >= 0) update(best);
  }

  /// Reaches the optimum over the non-zero coefficients with their signs held. The step towards it
  /// stops where one reaches zero; that one leaves, and it goes on.
  void finish() {
    while (!follow_support()) {
      // The first factor is chosen here too, and then there is none to blame.
      is_collinear_ = is_collinear_ || (uses_cholesky_ && l2_ > 0);
      uses_cholesky_ = l2_ > 0 && !is_collinear_;
      for (const Index k : active) is_held_[k] = false;
      active.clear();
      const auto n_columns =
          std::count_if(all_.begin(), all_.end(), [](double b) { return b != 0; });
      factor_ = uses_cholesky_ ? cholesky_factor(problem_, l2_)
                               : qr_factor(problem_, l2_, n_columns + 16);
    }
    do {
      find_tilt();
      factor_->solve(tilt_, goal_);
      direction_ = goal_;
      for (Index m = 0; m < goal_.size(); ++m) direction_[m] -= all_[active[m]];
    } while (move(1).is_blocked);
    factor_->settle(tilt_, goal_, residual);
    coef.assign(goal_.begin(), goal_.end());
    for (Index m = 0; m < goal_.size(); ++m) all_[active[m]] = goal_[m];
  }

  /// Brings the factor up to date with the non-zero coefficients. Returns false if it cannot be.
  bool follow_support() {
    if (!factor_) return false;
    for (Index m = static_cast<Index>(active.size()) - 1; m >= 0; --m) {
      if (all_[active[m]] == 0) release(m);
    }
    entering_.clear();
    for (const Index k : screened_) {
      if (all_[k] != 0 && !is_held_[k]) entering_.push_back(k);
    }
    if (!factor_->retune(l2_, static_cast<Index>(entering_.size()))) return false;
    for (const Index k : entering_) {
      while (all_[k] != 0 && !factor_->append(k)) {
        if (!factor_->express(k, direction_)) return false;
        trade(k);
      }
      if (all_[k] == 0) continue;
      active.push_back(k);
      is_held_[k] = true;
      if (active.size() % 16 == 0) check_interrupt();
    }
    return true;
  }

  /// Column k equals the combination `direction_` of the active ones, so trading it for them keeps
  /// the fit. Trades whichever way does not raise the penalty, until it or one of them is gone.
  void trade(Index k) {
    find_tilt();
    const double sign = std::copysign(1.0, all_[k]);
    direction_ *= sign;
    // Where the active columns are optimal, the saving in their penalty is k's product.
    const double saving = direction_.dot(tilt_) - 1e-11 * problem_.norms[k] * residual.norm();
    if (saving > 0 && enters(k, saving)) {
      direction_ *= -1;
      const Step step = move(kInfinity);
      all_[k] = step.is_blocked ? all_[k] + sign * step.length : 0;
    } else {
      const Step step = move(std::abs(all_[k]));
      all_[k] = step.is_blocked ? all_[k] - sign * step.length : 0;
    }
  }

  void find_tilt() {
    tilt_.resize(static_cast<Index>(active.size()));
    for (Index m = 0; m < tilt_.size(); ++m) {
      tilt_[m] = std::copysign(threshold(active[m]), all_[active[m]]);
    }
  }

  struct Step {
    double length;
    bool is_blocked;
  };

  /// Moves along `direction_` by `limit`, or until a penalised coefficient reaches zero and leaves.
  Step move(double limit) {
    Index blocking = -1;
    for (Index m = 0; m < tilt_.size(); ++m) {
      const double size = std::abs(all_[active[m]]);
      const double fall = tilt_[m] > 0 ? -direction_[m] : direction_[m];
      if (size <= limit * fall && fall > 0 && tilt_[m] != 0) {
        limit = std::min(limit, size / fall);
        blocking = m;
      }
    }
    if (limit == kInfinity) return {limit, false};
    for (Index m = 0; m < tilt_.size(); ++m) {
      // A coefficient that ties with the blocking one must not round to the other sign.
      const double value = all_[active[m]] + limit * direction_[m];
      all_[active[m]] = tilt_[m] == 0 ? value : std::copysign(value, tilt_[m]);
    }
    if (blocking >= 0) release(blocking);
    return {limit, blocking >= 0};
  }

  void release(Index m) {
    all_[active[m]] = 0;
    is_held_[active[m]] = false;
    active.erase(active.begin() + m);
    factor_->remove(m);
  }

  PenalisedProblem& problem_;
  double l1_ = 0, l2_ = 0;
  // By column of the set: its coefficient, its product with the last residual priced, and whether
  // the factor holds it. `active` lists those that it does, in its order.
  std::vector<double> all_, products_;
  std::vector<char> is_held_;
  std::vector<Index> screened_, entering_;
  std::vector<std::uint64_t> patterns_;
  std::unique_ptr<SupportFactor> factor_;
  bool uses_cholesky_ = false, is_collinear_ = false;
  Vector tilt_, goal_, direction_;
};

}  // namespace

std::unique_ptr<PenalisedSolver> descent_solver(PenalisedProblem& problem) {
  return std::make_unique<DescentSolver>(problem);
}

}  // namespace panelinfer::detail
