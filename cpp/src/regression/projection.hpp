/// The nearest point to a target in the convex hull, or the cone, of a working set of columns.
#pragma once

#include <vector>

#include "linalg/updated_qr.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/simplex.hpp"

namespace panelinfer::detail {

/// The set is spanned by atoms: the columns, or ±radius times them for the l1 ball. The current
/// point lies on a face: a base atom (the origin, for the cone) plus multiples of the edges from it
/// to the face's other atoms. The QR factorisation is of those edges.
class Projection {
 public:
  Projection(const Design& design, const VectorView& y, Constraint constraint, double radius);

  /// Whether the working set holds every column, so that no pass is needed.
  bool complete() const { return set_.complete(); }
  /// The working set, which on the simplex is held less the first target, and its columns in x.
  MatrixView atoms() { return set_.columns(); }
  const std::vector<Index>& indices() const { return set_.indices(); }
  /// How many columns to start with, and to take from a pass on the chance that they enter. The
  /// dearer a pass, the more.
  Index batch() const;
  Index face_size() const { return qr_.size() + (is_cone() ? 0 : 1); }
  /// Moves the target. The face stays as a warm start.
  void retarget(const VectorView& projected_y);
  /// Finds the nearest point over the working set.
  void solve();

  const Vector& target() const { return target_; }
  const Vector& residual() const { return residual_; }
  Vector weights() const;
  /// The distance below which the target counts as reached.
  double resolution() const;

  /// After solve(): how far the target can move along `direction` before the face changes, and the
  /// residual's rate of change until then.
  double reach(const VectorView& direction, Vector& slope);

  enum class Admitted { none, some, in_doubt };
  /// Given xᵀ·probe, adds up to `count` columns whose atoms lie further along the probe than every
  /// atom held. With the residual as probe those are the ones that would improve the fit. An
  /// `error` in the products never changes the choice, but may leave it in doubt.
  Admitted admit(const VectorView& probe, const VectorView& products, double error, Index count);

 private:
  struct Atom {
    Index column;
    double sign;
  };

  bool is_cone() const { return constraint_ == Constraint::nonnegative; }
  bool is_ball() const { return constraint_ == Constraint::l1_ball; }
  void add(const std::vector<Index>& indices);
  void prepare(Index first);
  void start();
  void offset_from_base(const VectorView& point, double sign);
  double price(const VectorView& probe, Vector& gains);
  /// From a column's product with a probe, that of its better atom.
  double along(double product) const { return is_ball() ? std::abs(product) : product; }
  // By the last pricing: column k's better atom, how far it lies beyond the face, and how much of
  // that may be rounding error.
  Atom atom(Index k) const { return {k, is_ball() && gains_[k] < 0 ? -1.0 : 1.0}; }
  double gain(Index k) const { return along(gains_[k]) - base_gain_; }
  double noise(Index k, double residual_length) const;
  bool enter_shortlisted();
  bool enter_best();
  bool enter(Atom atom);
  void descend();
  void leave(Index position);

  const Design& design_;
  const Constraint constraint_;
  const double radius_;
  Vector target_;
  // Simplex atoms are stored relative to the first target, so that a common level costs no digits.
  Vector origin_;
  WorkingSet set_;
  std::vector<double> norms_;
  UpdatedQr qr_;
  Atom base_{-1, 1};
  double base_weight_ = 1;
  std::vector<Atom> face_;
  Vector face_weights_, optimum_, residual_, edge_, gains_, rates_;
  std::vector<Index> shortlist_;
  double base_gain_ = 0;
};

}  // namespace panelinfer::detail
