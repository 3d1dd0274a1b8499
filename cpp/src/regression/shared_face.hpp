/// Constrained least squares on shared inner products.
#pragma once

#include "shared_products.hpp"

namespace panelinfer::detail {

/// Non-negative least squares by Lawson and Hanson's method, with a Cholesky factor of the face.
///
/// The atoms are the columns, or ±radius times them. Up to scale, the nearest point of their hull
/// solves such a problem too: each atom less y, lifted by one more coordinate, against that axis.
class SharedFace {
 public:
  SharedFace(SharedTarget& target, Constraint constraint, double radius);

  /// Returns false if rounding could have changed the answer.
  bool solve(const SparseFit* start);

  /// The face's columns, and after `solve` their weights.
  std::vector<Index> support;
  Vector weights;

  // For a path that goes on from the solution on the simplex.
  Triangle factor;
  bool enter(Index column, double sign = 1);
  void leave(Index position);
  /// Given xᵀ(x·v − total·y) as minus `gains`, the constant that makes those the lifted products.
  double lifted_offset(const double* signed_values, double total) const;

 private:
  bool is_hull() const { return constraint_ != Constraint::nonnegative; }
  double along(double product) const {
    return radius_ * (constraint_ == Constraint::l1_ball ? std::abs(product) : product);
  }
  void descend();
  void price();
  bool enter_shortlisted(bool& failed);
  bool refine();

  SharedTarget& target_;
  const Constraint constraint_;
  const double radius_;
  double lift_ = 0;                      // The square of the added coordinate.
  std::vector<double> scales_, values_;  // By atom: ±radius, and its unscaled weight.
  std::vector<double> z_, optimum_;      // R⁻ᵀ and (RᵀR)⁻¹ times the right-hand side.
  // At the current values: an atom gains level_ + along(its column's entry of products_).
  std::vector<double> signed_;
  double total_ = 1, level_ = 0;
  Vector products_;
  std::vector<Index> shortlist_;
};

}  // namespace panelinfer::detail
