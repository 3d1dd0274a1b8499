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

/// On a face of the simplex the weights, the multipliers and the residual are linear in τ. With the
/// face's edges factorised as QR, the residual is target − Q·(z − τ·pull). Lines are kept as two
/// columns: the value at τ = 0, and the slope.
class CostPath {
 public:
  CostPath(const MatrixView& atoms, const Vector& norms, double freedom)
      : atoms_(atoms),
        norms_(norms),
        freedom_(freedom),
        qr_(Vector::Zero(atoms.rows())),
        edge_(atoms.rows()),
        pull_(atoms.rows()),
        along_(atoms.cols()),
        weights_(atoms.rows() + 1, 2),
        products_(atoms.cols(), 2) {}

  /// `cost` is least at `first` alone.
  double least(const VectorView& cost, Index first, const VectorView& centre, double squares) {
    face_.assign(1, first);
    barred_.clear();
    qr_.truncate(0);
    qr_.set_target(edge_ = centre - atoms_.col(first));
    refresh(cost);
    double tau = kNever;
    for (Index step = 1; step < 200 * (atoms_.rows() + 10); ++step) {
      if (step % 64 == 0) check_interrupt();
      // The squared distance from the centre is a + b·τ², and the cost falls by b·τ.
      const auto pull = pull_.head(qr_.size());
      const double room = squares - residual_.squaredNorm(), b = pull.squaredNorm() + freedom_;
      const double entry = room <= 0 ? 0 : b > 0 ? std::sqrt(room / b) : kNever;
      const Event event = entry < tau ? next_event(cost) : Event{};
      if (entry >= std::min(tau, event.tau)) {
        return cost[face_[0]] + pull.dot(qr_.z()) - (b > 0 ? b * std::min(entry, tau) : 0);
      }
      if (change_face(event.atom, cost, centre)) tau = std::min(tau, event.tau);
    }
    throw ConvergenceError("the bound on the error in the weights could not be found");
  }

 private:
  static constexpr double kNever = std::numeric_limits<double>::infinity();

  struct Event {
    double tau = 0;
    Index atom = -1;
  };

  /// Takes (z − τ·pull)·direction off the residual, and so off its products with the atoms.
  void take_off(const VectorView& direction, double z, double pull) {
    residual_ -= z * direction;
    detail::vector_products(atoms_, direction.data(), along_.data());
    products_.col(0) -= z * along_;
    products_.col(1) += pull * along_;
  }

  void take_off_edge(Index k) { take_off(qr_.q().col(k), qr_.z()[k], pull_[k]); }

  /// Derives the pull, the residual and its products afresh, for a new first atom.
  void refresh(const VectorView& cost) {
    const Index size = qr_.size();
    for (Index k = 0; k < size; ++k) pull_[k] = cost[face_[k + 1]] - cost[face_[0]];
    qr_.solve_transposed(pull_.head(size));
    residual_ = qr_.target();
    rounding_ = 1e-14 * residual_.norm();
    detail::vector_products(atoms_, residual_.data(), products_.col(0).data());
    products_.col(1).setZero();
    for (Index k = 0; k < size; ++k) take_off_edge(k);
  }

  /// The greatest τ at which a weight or a multiplier that is negative at τ = 0 crosses zero.
  Event next_event(const VectorView& cost) {
    const Index size = qr_.size(), base = face_[0];
    weights_.col(0).segment(1, size) = qr_.z();
    weights_.col(1).segment(1, size) = -pull_.head(size);
    for (const Index part : {0, 1}) {
      auto others = weights_.col(part).segment(1, size);
      qr_.solve(others);
      weights_(0, part) = (part == 0) - others.sum();
    }
    Event event;
    for (Index k = 0; k <= size; ++k) {
      const double value = weights_(k, 0), slope = weights_(k, 1);
      const bool is_barred = !barred_.empty() && barred_[0] == face_[k];
      if (value < -1e-13 && !is_barred && crossing(value, slope) > event.tau) {
        event = {crossing(value, slope), face_[k]};
      }
    }
    const double level = products_(base, 0), tilt = products_(base, 1) - cost[base];
    for (Index j = 0; j < atoms_.cols(); ++j) {
      const double value = level - products_(j, 0), slope = cost[j] - products_(j, 1) + tilt;
      along_[j] = crossing(value < -rounding_ * (norms_[j] + norms_[base]) ? value : 0, slope);
    }
    for (const Index j : face_) along_[j] = 0;
    for (const Index j : barred_) along_[j] = 0;
    if (const double tau = along_.maxCoeff(); tau > event.tau) {
      event = {tau, std::find(along_.begin(), along_.end(), tau) - along_.begin()};
    }
    return event;
  }

  /// Where a line that starts below zero crosses it. Huge if, by rounding, it does not rise.
  static double crossing(double value, double slope) { return -value / std::max(1e-300, slope); }

  /// Adds or drops an atom, which may not change back at once. False if it is in the face's span.
  bool change_face(Index atom, const VectorView& cost, const VectorView& centre) {
    const Index k = std::find(face_.begin(), face_.end(), atom) - face_.begin(), size = qr_.size();
    if (k > size) {
      edge_ = atoms_.col(atom) - atoms_.col(face_[0]);
      if (!qr_.append(edge_, 1e-12 * (norms_[atom] + norms_[face_[0]]))) {
        barred_.push_back(atom);
        return false;
      }
      face_.push_back(atom);
      pull_[size] = qr_.last_of_transposed_solve(pull_.data(), cost[atom] - cost[face_[0]]);
      take_off_edge(size);
    } else if (k > 0) {
      face_.erase(face_.begin() + k);
      const auto lost = qr_.remove(k - 1, pull_.data());
      take_off(lost.direction, -lost.z, -pull_[size - 1]);
    } else {
      face_.erase(face_.begin());
      qr_.rebase(edge_ = centre - atoms_.col(face_[0]));
      refresh(cost);
    }
    barred_.assign(1, atom);
    return true;
  }

  const MatrixView& atoms_;
  const Vector& norms_;
  double freedom_, rounding_ = 0;
  /// Of the edges from the face's first atom to its others.
  detail::UpdatedQr qr_;
  std::vector<Index> face_, barred_;
  Vector edge_, pull_, along_, residual_;
  Matrix weights_, products_;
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
