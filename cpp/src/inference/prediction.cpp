#include "panelinfer/prediction.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

/// On a face of the simplex, weights, multipliers and the residual are linear in τ. Each is kept
/// as two columns: its value at τ = 0, and its slope.
class CostPath {
 public:
  CostPath(const MatrixView& atoms, const Vector& norms, double freedom)
      : atoms_(atoms),
        norms_(norms),
        freedom_(freedom),
        qr_(Vector::Zero(atoms.rows())),
        edge_(atoms.rows()),
        pull_(atoms.rows()),
        weights_(atoms.rows() + 1, 2),
        residual_(atoms.rows(), 2),
        products_(atoms.cols(), 2) {}

  /// `cost` is least at `first` alone.
  double least(const VectorView& cost, Index first, const VectorView& centre, double squares) {
    face_.assign(1, first);
    barred_.clear();
    qr_.truncate(0);
    qr_.set_target(edge_ = centre - atoms_.col(first));
    double tau = kNever;
    for (Index step = 1; step < 200 * (atoms_.rows() + 10); ++step) {
      if (step % 64 == 0) check_interrupt();
      const Index size = qr_.size();
      auto pull = pull_.head(size);
      for (Index k = 0; k < size; ++k) pull[k] = cost[face_[k + 1]] - cost[face_[0]];
      qr_.solve_transposed(pull);
      residual_.col(0) = qr_.target();
      qr_.subtract(qr_.z(), residual_.col(0));

      // The squared distance from the centre is a + b·τ², and the cost falls by b·τ.
      const double room = squares - residual_.col(0).squaredNorm();
      const double b = pull.squaredNorm() + freedom_;
      const double entry = room <= 0 ? 0 : b > 0 ? std::sqrt(room / b) : kNever;
      const Event event = entry < tau ? next_event(cost) : Event{};
      if (entry >= std::min(tau, event.tau)) {
        return cost[face_[0]] + pull.dot(qr_.z()) - (b > 0 ? b * std::min(entry, tau) : 0);
      }
      if (change_face(event.atom, centre)) tau = std::min(tau, event.tau);
    }
    throw ConvergenceError("the bound on the error in the weights could not be found");
  }

 private:
  static constexpr double kNever = std::numeric_limits<double>::infinity();

  struct Event {
    double tau = 0;
    Index atom = -1;
  };

  /// The greatest τ at which a weight or a multiplier that is negative at τ = 0 crosses zero.
  Event next_event(const VectorView& cost) {
    const Index size = qr_.size(), base = face_[0];
    weights_.col(0).segment(1, size) = qr_.z();
    weights_.col(1).segment(1, size) = -pull_.head(size);
    residual_.col(1).setZero();
    qr_.subtract(weights_.col(1).segment(1, size), residual_.col(1));
    for (const Index part : {0, 1}) {
      auto others = weights_.col(part).segment(1, size);
      qr_.solve(others);
      weights_(0, part) = (part == 0) - others.sum();
    }
    detail::column_products(atoms_, residual_, products_);

    Event event;
    const auto consider = [&](Index atom, double value, double slope) {
      if (slope > 0 && -value <= event.tau * slope) return;
      if (std::find(barred_.begin(), barred_.end(), atom) != barred_.end()) return;
      event = {slope > 0 ? -value / slope : kNever, atom};
    };
    for (Index k = 0; k <= size; ++k) {
      if (weights_(k, 0) < -1e-13) consider(face_[k], weights_(k, 0), weights_(k, 1));
    }
    const double level = products_(base, 0), tilt = products_(base, 1) - cost[base];
    for (const Index j : face_) products_(j, 0) = level;
    const double rounding = 1e-14 * qr_.target().norm();
    for (Index j = 0; j < atoms_.cols(); ++j) {
      const double value = level - products_(j, 0);
      if (value < -rounding * (norms_[j] + norms_[base])) {
        consider(j, value, cost[j] - products_(j, 1) + tilt);
      }
    }
    return event;
  }

  /// Adds or drops an atom, which may not change back at once. False if it is in the face's span.
  bool change_face(Index atom, const VectorView& centre) {
    const auto at = std::find(face_.begin(), face_.end(), atom);
    if (at == face_.end()) {
      edge_ = atoms_.col(atom) - atoms_.col(face_[0]);
      if (!qr_.append(edge_, 1e-12 * (norms_[atom] + norms_[face_[0]]))) {
        barred_.push_back(atom);
        return false;
      }
      face_.push_back(atom);
    } else {
      if (at == face_.begin()) {
        qr_.rebase(edge_ = centre - atoms_.col(face_[1]));
      } else {
        qr_.remove(at - face_.begin() - 1);
      }
      face_.erase(at);
    }
    barred_.assign(1, atom);
    return true;
  }

  const MatrixView& atoms_;
  const Vector& norms_;
  double freedom_;
  /// Of the edges from the face's first atom to its others.
  detail::UpdatedQr qr_;
  std::vector<Index> face_, barred_;
  Vector edge_, pull_;
  Matrix weights_, residual_, products_;
};

}  // namespace

Matrix least_costs(const MatrixView& atoms, const MatrixView& costs, const MatrixView& centres,
                   const VectorView& squared_radii, double freedom) {
  require(atoms.size() > 0 && costs.size() > 0 && costs.rows() == atoms.cols() &&
              centres.rows() == atoms.rows() && squared_radii.size() == centres.cols(),
          "the shapes of atoms, costs, centres and squared_radii do not agree");
  require(atoms.allFinite() && costs.allFinite() && centres.allFinite() &&
              squared_radii.allFinite() && freedom >= 0,
          "atoms, costs and balls must be finite, and freedom non-negative");
  // The path starts from one vertex, so costs that tie for the least are parted, by next to
  // nothing.
  const Vector norms = atoms.colwise().norm(), lowest = costs.colwise().minCoeff();
  Matrix parted = costs.rowwise() - lowest.transpose();
  const double size = parted.maxCoeff() > 0 ? parted.maxCoeff() : norms.maxCoeff();
  IndexVector firsts(costs.cols());
  for (Index c = 0; c < costs.cols(); ++c) {
    parted.col(c).minCoeff(&firsts[c]);
    parted.col(c) += Vector::LinSpaced(costs.rows(), 1e-12 * size, 2e-12 * size);
    parted(firsts[c], c) = 0;
  }

  Matrix least(costs.cols(), centres.cols());
  const double work = 60.0 * static_cast<double>(atoms.size() * costs.cols());
  parallel_for(centres.cols(), work, [&](Index ball) {
    CostPath path(atoms, norms, freedom);
    for (Index c = 0; c < costs.cols(); ++c) {
      least(c, ball) =
          lowest[c] + path.least(parted.col(c), firsts[c], centres.col(ball), squared_radii[ball]);
    }
  });
  return least;
}

}  // namespace panelinfer
