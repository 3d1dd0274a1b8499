#include <cmath>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"
#include "penalised.hpp"

namespace panelinfer::detail {
namespace {

/// Coordinate descent finds the active set quickly, but on collinear columns it then crawls. So
/// each sweep is followed by the exact optimum over the columns it left active.
class DescentSolver final : public PenalisedSolver {
 public:
  explicit DescentSolver(PenalisedProblem& problem) : problem_(problem) { residual = problem.y; }

  void solve(double l1, double l2) override {
    all_.resize(static_cast<std::size_t>(problem_.set.size()), 0.0);
    const Index limit = 200 + 10 * problem_.set.size();
    for (Index round = 0; round < limit; ++round) {
      solve_active(l1, l2);
      if (!sweep(l1, l2)) return;
      check_interrupt();
    }
    throw ConvergenceError("the elastic net solver did not converge");
  }

 private:
  /// Updates each zero coefficient that breaks its optimality condition. Returns whether any did.
  bool sweep(double l1, double l2) {
    bool changed = false;
    for (Index k = 0; k < problem_.set.size(); ++k) {
      if (all_[k] != 0) continue;
      const auto column = problem_.set.column(k);
      const double weight = problem_.weights[k], product = column.dot(residual);
      const double excess = std::abs(product) - l1 * weight;
      if (excess <= 10 * problem_.slack(k, l1 * weight)) continue;
      all_[k] = std::copysign(excess, product) / (std::pow(problem_.norms[k], 2) + l2 * weight);
      residual -= all_[k] * column;
      changed = true;
    }
    return changed;
  }

  /// With signs fixed the problem is least squares on the columns stacked over √(l2·w). The step
  /// towards its solution stops where a coefficient reaches zero; that one leaves, and it goes on.
  void solve_active(double l1, double l2) {
    active.clear();
    for (Index k = 0; k < problem_.set.size(); ++k) {
      if (all_[k] != 0) active.push_back(k);
    }
    const Index n = problem_.y.size(), size = static_cast<Index>(active.size());
    Vector stacked = Vector::Zero(n + size);
    stacked.head(n) = problem_.y;
    UpdatedQr qr(stacked);
    std::vector<Index> kept;
    for (Index m = 0; m < size; ++m) {
      const Index k = active[m];
      stacked.head(n) = problem_.set.column(k);
      stacked[n + m] = std::sqrt(l2 * problem_.weights[k]);
      if (qr.append(stacked, 1e-11 * problem_.norms[k])) {
        kept.push_back(k);
      } else {
        all_[k] = 0;
      }
      stacked[n + m] = 0;
      if (m % 16 == 15) check_interrupt();
    }
    active = kept;

    Vector coordinates, goal;
    while (true) {
      coordinates.resize(qr.size());
      for (Index m = 0; m < qr.size(); ++m) {
        coordinates[m] = std::copysign(l1 * problem_.weights[active[m]], all_[active[m]]);
      }
      qr.solve_transposed(coordinates);
      goal = coordinates = qr.z() - coordinates;
      qr.solve(goal);
      double step = 1;
      Index blocking = -1;
      for (Index m = 0; m < qr.size(); ++m) {
        const double now = all_[active[m]];
        if (now * goal[m] <= 0 && (now == 0 || now / (now - goal[m]) <= step)) {
          step = now == 0 ? 0 : now / (now - goal[m]);
          blocking = m;
        }
      }
      for (Index m = 0; m < qr.size(); ++m) all_[active[m]] += step * (goal[m] - all_[active[m]]);
      if (blocking < 0) break;
      all_[active[blocking]] = 0;
      active.erase(active.begin() + blocking);
      qr.remove(blocking);
    }
    stacked = qr.target();
    qr.subtract(coordinates, stacked);
    residual = stacked.head(n);
    coef.assign(goal.begin(), goal.end());
  }

  PenalisedProblem& problem_;
  std::vector<double> all_;  // A coefficient for each column of the set.
};

}  // namespace

std::unique_ptr<PenalisedSolver> descent_solver(PenalisedProblem& problem) {
  return std::make_unique<DescentSolver>(problem);
}

}  // namespace panelinfer::detail
