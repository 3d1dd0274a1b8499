#include "shared_face.hpp"

#include "linalg/combinations.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

// Up to this many columns, pricing them all is as quick as pricing a shortlist.
constexpr Index kMostUnlisted = 96;
constexpr std::size_t kUsualFace = 24;

}  // namespace

SharedFace::SharedFace(SharedTarget& target, Constraint constraint, double radius)
    : target_(target),
      constraint_(constraint),
      radius_(constraint == Constraint::l1_ball ? radius : 1),
      products_(target.shared.size()),
      gains_(target.shared.size()) {
  support.reserve(kUsualFace);
  atoms_.reserve(kUsualFace);
  for (auto* each : {&optimum_, &signed_, &correction_}) each->reserve(kUsualFace);
}

bool SharedFace::enter(Index column, double sign) {
  const double* gram = target_.shared.gram().col(column).data();
  const Atom atom{sign * radius_, sign * radius_ * target_.products[column], 0};
  const double hull = is_hull(), lifted = hull * (target_.squares + lift_);
  const double offset = lifted - hull * atom.product;
  const auto product = [&](Index j, const Atom& other) {
    return atom.scale * other.scale * gram[j] - hull * other.product + offset;
  };
  const Index size = factor.size();
  double *above = factor.next(), gain = is_hull() ? lift_ : atom.product;
  for (Index k = 0; k < size; ++k) {
    above[k] = product(support[k], atoms_[k]);
    gain -= above[k] * optimum_[k];
  }
  const double length = radius_ * target_.shared.lengths()[column];
  if (!factor.push(product(column, atom), length * length + lifted, kLeastPivot)) return false;
  const double *direction = factor.last(), step = gain * direction[size];
  for (Index k = 0; k < size; ++k) optimum_[k] += step * direction[k];
  optimum_.push_back(step * direction[size]);
  support.push_back(column);
  atoms_.push_back(atom);
  return true;
}

void SharedFace::leave(Index position) {
  factor.remove(position, {optimum_.data()});
  support[position] = support.back();
  atoms_[position] = atoms_.back();
  optimum_.pop_back();
  support.pop_back();
  atoms_.pop_back();
}

double SharedFace::lifted_offset(const double* signed_values, double total) const {
  double offset = -(target_.squares + lift_) * total;
  for (const Index j : support) offset += *signed_values++ * target_.products[j];
  return offset;
}

bool SharedFace::begin(const SparseFit* start) {
  factor.clear();
  support.clear();
  atoms_.clear();
  optimum_.clear();
  shortlist_.clear();
  if (!std::isfinite(target_.products.sum())) return false;
  if (is_hull()) {
    // Lifted by the distance to the nearest atom, the problem is as well scaled as it can be.
    gains_ = target_.products;
    if (constraint_ == Constraint::l1_ball) gains_ = gains_.cwiseAbs();
    gains_ = radius_ * (radius_ * target_.shared.diagonal() - 2 * gains_);
    for (const Index j : target_.barred) gains_[j] = kInfinity;
    lift_ = gains_.minCoeff() + target_.squares;
    if (!(lift_ > kLeastPivot * target_.squares)) return false;
  }
  for (Index k = 0; start && k < start->support.size(); ++k) {
    const Index j = start->support[k];
    if (std::count(target_.barred.begin(), target_.barred.end(), j)) continue;
    const double weight = start->weights[k];
    if (enter(j, weight > 0 ? 1 : -1)) atoms_.back().value = std::abs(weight) / radius_;
  }
  return true;
}

/// Moves towards the optimum over the face's span, dropping each atom that reaches zero on the way.
void SharedFace::descend() {
  while (true) {
    double step = kInfinity;
    Index blocking = -1;
    for (Index k = 0; k < factor.size(); ++k) {
      if (optimum_[k] > 0) continue;
      const double value = atoms_[k].value,
                   fraction = value > 0 ? value / (value - optimum_[k]) : 0;
      if (fraction < step) step = fraction, blocking = k;
    }
    if (blocking < 0) return accept_optimum();
    for (Index k = 0; k < factor.size(); ++k) {
      atoms_[k].value += step * (optimum_[k] - atoms_[k].value);
    }
    leave(blocking);
  }
}

void SharedFace::accept_optimum() {
  signed_.resize(atoms_.size());
  double total = 0, with_target = 0;
  for (std::size_t k = 0; k < atoms_.size(); ++k) {
    const double value = atoms_[k].value = optimum_[k];
    signed_[k] = value * atoms_[k].scale;
    total += value;
    with_target += value * atoms_[k].product;
  }
  if (!is_hull()) return;
  total_ = total;
  level_ = lift_ + with_target - (target_.squares + lift_) * total;
}

/// Finds every atom's gain. Returns the column that gains most, or −1, and shortlists the next.
Index SharedFace::price() {
  const Index size = products_.size();
  combine_chosen(target_.shared.gram(), size, support, signed_.data(), products_.data());
  products_ = total_ * target_.products - products_;
  if (constraint_ == Constraint::l1_ball) {
    gains_ = level_ + radius_ * products_.array().abs();
  } else {
    gains_ = level_ + products_.array();
  }
  for (const Index j : support) gains_[j] = -kInfinity;
  for (const Index j : target_.barred) gains_[j] = -kInfinity;
  const double most = gains_.maxCoeff();
  if (!(most > 0)) return -1;
  const Index best = std::find(gains_.data(), gains_.data() + size, most) - gains_.data();
  if (size <= kMostUnlisted) return best;

  shortlist_.resize(static_cast<std::size_t>(size));
  Index n_gaining = 0;
  for (Index j = 0; j < size; ++j) {
    shortlist_[n_gaining] = j;
    n_gaining += (gains_[j] > 0) & (j != best);
  }
  const Index count = std::min<Index>({7 + size / 64, 32, n_gaining});
  std::nth_element(shortlist_.begin(), shortlist_.begin() + count, shortlist_.begin() + n_gaining,
                   [&](Index a, Index b) { return gains_[a] > gains_[b]; });
  shortlist_.resize(static_cast<std::size_t>(count));
  return best;
}

/// Takes off the shortlist the column that gains most now, or returns −1 if none gains.
Index SharedFace::best_shortlisted() {
  const Index count = static_cast<Index>(shortlist_.size()), size = factor.size();
  Index best = -1;
  double most = 0;
  for (Index first = 0; first < count; first += 4) {
    Index columns[4];
    double sums[4] = {};
    for (int c = 0; c < 4; ++c) columns[c] = shortlist_[std::min(first + c, count - 1)];
    for (Index k = 0; k < size; ++k) {
      const double* gram = target_.shared.gram().col(support[k]).data();
      for (int c = 0; c < 4; ++c) sums[c] += signed_[k] * gram[columns[c]];
    }
    for (int c = 0; c < 4; ++c) {
      const Index j = columns[c];
      products_[j] = total_ * target_.products[j] - sums[c];
      if (const double gain = level_ + along(products_[j]); gain > most) most = gain, best = j;
    }
  }
  if (best < 0) {
    shortlist_.clear();
  } else {
    shortlist_.erase(std::find(shortlist_.begin(), shortlist_.end(), best));
  }
  return best;
}

/// Corrects the weights by what the data say is left of the face's optimality conditions.
bool SharedFace::refine() {
  const Index size = factor.size();
  weights.resize(size);
  correction_.resize(support.size());
  for (int round = 0; round < 3; ++round) {
    for (Index k = 0; k < size; ++k) {
      if (!(optimum_[k] > 0)) return false;
      weights[k] = signed_[k] / total_;
    }
    target_.evaluate(support, weights.data());
    const double offset =
        is_hull() ? lift_ * (1 - total_) - total_ * target_.y.dot(target_.residual) : 0;
    for (Index k = 0; k < size; ++k) {
      correction_[k] = offset + total_ * atoms_[k].scale * target_.gradient[k];
    }
    factor.solve_both(correction_.data());
    for (Index k = 0; k < size; ++k) {
      optimum_[k] += correction_[k];
      correction_[k] *= radius_ / total_;
    }
    if (target_.is_settled(support, weights.data(), correction_.data())) {
      return round == 0 || price() < 0;
    }
    accept_optimum();
  }
  return false;
}

bool SharedFace::solve(const SparseFit* start) {
  if (!begin(start)) return false;
  for (Index round = 0;; ++round) {
    descend();
    Index column = best_shortlisted();
    if (column < 0 && (column = price()) < 0) break;
    const double sign = constraint_ == Constraint::l1_ball && products_[column] < 0 ? -1 : 1;
    if (!enter(column, sign) || !(optimum_.back() > 0)) return false;
    if (round > 100 + 10 * target_.y.size()) return false;
    if (round % 64 == 63) check_interrupt();
  }
  if (!refine()) return false;

  // Every other atom must lose by more than the error in its gain.
  const double magnitude = target_.magnitude(support, weights.data());
  const double error = 1e-11 * total_ * magnitude;
  const double offset = is_hull() ? magnitude + std::sqrt(lift_) : 0;
  if ((gains_ + error * radius_ * target_.shared.lengths()).maxCoeff() + error * offset > 0) {
    return false;
  }
  // On the ball, the opposites of the face's atoms gain 2·level_.
  return constraint_ != Constraint::l1_ball || level_ + error * offset < 0;
}

}  // namespace panelinfer::detail
