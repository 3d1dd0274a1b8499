/// An active-set method for one job after another of ridge_simplex.hpp.
#pragma once

#include <vector>

#include "atoms.hpp"
#include "linalg/inverse_factor.hpp"

namespace panelinfer::detail {

/// One job, relative to the atoms' origin.
struct SimplexProblem {
  Vector target;
  double ridge;
  /// Orthonormal. Projecting it out of the atoms and the target leaves the job's rows out.
  Matrix dropped;
  std::vector<char> is_barred;

  void project(Eigen::Ref<Vector> v) const {
    for (const auto direction : dropped.colwise()) v -= direction.dot(v) * direction;
  }
};

/// Wolfe's method with a factor of the face. The inner products of atoms are kept from
/// job to job. Gradients come from the data, so each round also refines the one before.
class RidgeFace {
 public:
  enum class Outcome {
    solved,
    perfect,   ///< With no ridge the weights fit exactly, and others may too.
    in_doubt,  ///< Rounding or a tie could change the answer.
  };

  explicit RidgeFace(const Atoms& atoms);

  /// `weights` holds any start on entry, or zeros.
  Outcome solve(const SimplexProblem& problem, Vector& weights);

 private:
  void begin(const Vector& start);
  Index slot(Index column);
  bool enter(Index column, double weight);
  void price();
  const std::vector<Index>& gaining(double threshold);
  double descend();

  const Atoms& atoms_;
  // Added to every inner product, this makes the Gram matrix of affinely independent atoms regular,
  // and changes the objective on the simplex by a constant.
  const double lift_;
  const SimplexProblem* problem_ = nullptr;

  std::vector<Index> slots_;  // By atom: its place in gram_, or -1.
  Index n_slots_ = 0;
  Matrix gram_;  // NaN until an entry is first needed.

  std::vector<Index> support_, support_slots_;
  std::vector<double> values_;
  Matrix dropped_parts_;  // By slot: the atom's coordinates in the job's dropped directions.
  InverseFactor factor_;
  // With A the face's lifted products: A⁻¹·1, and the best values if their sum were free.
  std::vector<double> ones_, free_;
  std::vector<Index> gaining_;

  Vector scratch_, margins_;
  Vector residual_, gains_;  // A gain is the rate at which weight on an atom improves the fit.
  double reach_ = 0;         // The weighted mean length of the face's atoms.
};

}  // namespace panelinfer::detail
