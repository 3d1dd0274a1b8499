/// Constrained least squares on shared inner products.
#pragma once

#include "linalg/inverse_factor.hpp"
#include "shared_products.hpp"

namespace panelinfer::detail {

/// Non-negative least squares by Lawson and Hanson's method, with a factor of the face.
///
/// The atoms are the columns, or ±radius times them. Up to scale, the nearest point of their hull
/// solves such a problem too: each atom less y, lifted by one more coordinate, against that axis.
class SharedFace {
 public:
  SharedFace(SharedTarget& target, Constraint constraint, double radius);

  /// Solves for the target as it is now. `start` may be any fit, and only saves time. Returns false
  /// if rounding could have changed the answer.
  bool solve(const SparseFit* start);

  /// The face's columns, and after `solve` their weights.
  std::vector<Index> support;
  Vector weights;

  // For a path that goes on from the solution on the simplex.
  InverseFactor factor;
  bool enter(Index column, double sign = 1);
  /// The last column takes the place of the one that leaves.
  void leave(Index position);
  /// Given xᵀ(x·v − total·y) as minus `gains`, the constant that makes those the lifted products.
  double lifted_offset(const double* signed_values, double total) const;

 private:
  struct Atom {
    double scale;    // ±radius
    double product;  // With y.
    double value;    // Its unscaled weight.
  };

  bool is_hull() const { return constraint_ != Constraint::nonnegative; }
  double along(double product) const {
    return radius_ * (constraint_ == Constraint::l1_ball ? std::abs(product) : product);
  }
  bool begin(const SparseFit* start);
  void descend();
  void accept_optimum();
  Index price();
  Index best_shortlisted();
  bool refine();

  SharedTarget& target_;
  const Constraint constraint_;
  const double radius_;
  double lift_ = 0;  // The square of the added coordinate.
  std::vector<Atom> atoms_;
  std::vector<double> optimum_;  // The values that are best on the face's span.
  // At the current values: an atom gains level_ + along(its column's entry of products_).
  std::vector<double> signed_, correction_;
  double total_ = 1, level_ = 0;
  Vector products_, gains_;
  std::vector<Index> shortlist_;
};

}  // namespace panelinfer::detail
