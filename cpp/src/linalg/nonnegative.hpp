/// Non-negative least squares for small problems whose rows differ in scale by many orders.
#pragma once

#include <vector>

#include "updated_qr.hpp"

namespace panelinfer::detail {

/// Minimises ‖target − A·x‖ over x ≥ 0 (Lawson and Hanson 1974), for a target of norm near 1.
///
/// Gains are judged against the residual, which is orthogonalised twice, and not against the
/// target. So a row still counts when it is 1e-10 of the largest.
class NonnegativeFit {
 public:
  explicit NonnegativeFit(Index rows) : qr_(Vector::Zero(rows)) {}

  /// Begins from the columns `start`, and never uses those that are `banned`.
  void solve(const MatrixView& a, const VectorView& target, std::vector<Index> start = {},
             const std::vector<Index>& banned = {});

  /// The columns in use, and their positive coefficients.
  const std::vector<Index>& active() const { return active_; }
  auto coefficients() const { return x_.head(qr_.size()); }
  const Vector& residual() const { return residual_; }

 private:
  bool append(const VectorView& column, Index j);
  void remove(Index k);
  void solve_on_active();
  bool admit(const MatrixView& a, double residual_norm);
  void step_to_feasible();

  UpdatedQr qr_;
  std::vector<Index> active_;
  Vector x_, trial_, residual_, gains_;
};

}  // namespace panelinfer::detail
