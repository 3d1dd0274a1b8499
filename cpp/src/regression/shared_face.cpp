#include "shared_face.hpp"

#include <numeric>

#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

constexpr std::size_t kUsualFace = 32;
// The product of a column that cannot enter. No comparison finds that it gains.
constexpr double kTaken = std::numeric_limits<double>::quiet_NaN();

}  // namespace

SharedFace::SharedFace(SharedTarget& target, Constraint constraint, double radius)
    : target_(target),
      constraint_(constraint),
      radius_(constraint == Constraint::l1_ball ? radius : 1) {
  support.reserve(kUsualFace);
  for (auto* each : {&scales_, &values_, &z_, &optimum_, &signed_}) each->reserve(kUsualFace);
  if (!is_hull()) return;
  // Lifted by the distance to the nearest atom, the problem is as well scaled as it can be.
  Vector distances(target.shared.size());
  for (Index j = 0; j < distances.size(); ++j) {
    distances[j] =
        std::pow(radius_, 2) * target.shared.gram()(j, j) - 2 * along(target.products[j]);
  }
  for (const Index j : target.barred) distances[j] = kInfinity;
  lift_ = distances.minCoeff() + target.squares;
}

bool SharedFace::enter(Index column, double sign) {
  const Matrix& gram = target_.shared.gram();
  const double scale = sign * radius_, own = scale * target_.products[column];
  const auto product = [&](Index j, double other) {
    const double plain = scale * other * gram(column, j);
    return is_hull() ? plain - own - other * target_.products[j] + target_.squares + lift_ : plain;
  };
  auto above = factor.next();
  for (Index k = 0; k < above.size(); ++k) above[k] = product(support[k], scales_[k]);
  const double size = std::pow(radius_ * target_.shared.lengths()[column], 2) +
                      (is_hull() ? target_.squares + lift_ : 0);
  if (!factor.push_products(product(column, scale), kLeastPivot * size)) return false;
  z_.push_back(factor.last_of_transposed_solve(z_.data(), is_hull() ? lift_ : own));
  support.push_back(column);
  scales_.push_back(scale);
  values_.push_back(0);
  return true;
}

void SharedFace::leave(Index position) {
  factor.remove(position, [&](Index j, Rotation rotate) { rotate(z_[j], z_[j + 1]); });
  z_.pop_back();
  support.erase(support.begin() + position);
  scales_.erase(scales_.begin() + position);
  values_.erase(values_.begin() + position);
}

double SharedFace::lifted_offset(const double* signed_values, double total) const {
  double offset = -(target_.squares + lift_) * total;
  for (const Index j : support) offset += *signed_values++ * target_.products[j];
  return offset;
}

/// Moves towards the optimum over the face's span, dropping each atom that reaches zero on the way.
void SharedFace::descend() {
  while (true) {
    optimum_ = z_;
    factor.solve(optimum_.data());
    double step = kInfinity;
    Index blocking = -1;
    for (Index k = 0; k < factor.size(); ++k) {
      if (optimum_[k] > 0) continue;
      const double fraction = values_[k] > 0 ? values_[k] / (values_[k] - optimum_[k]) : 0;
      if (fraction < step) step = fraction, blocking = k;
    }
    if (blocking < 0) break;
    for (Index k = 0; k < factor.size(); ++k) values_[k] += step * (optimum_[k] - values_[k]);
    leave(blocking);
  }
  values_ = signed_ = optimum_;
  for (Index k = 0; k < factor.size(); ++k) signed_[k] *= scales_[k];
  if (!is_hull()) return;
  total_ = std::accumulate(values_.begin(), values_.end(), 0.0);
  level_ = lift_ + lifted_offset(signed_.data(), total_);
}

void SharedFace::price() {
  products_ = total_ * target_.products;
  target_.subtract_products(support, signed_.data(), products_);
  for (const Index j : support) products_[j] = kTaken;
  for (const Index j : target_.barred) products_[j] = kTaken;
  shortlist_.clear();
  for (Index j = 0; j < products_.size(); ++j) {
    if (level_ + along(products_[j]) > 0) shortlist_.push_back(j);
  }
  const auto count = static_cast<std::size_t>(std::min<Index>(8 + products_.size() / 64, 32));
  if (shortlist_.size() <= count) return;
  const auto gains_more = [&](Index a, Index b) {
    return along(products_[a]) > along(products_[b]);
  };
  std::nth_element(shortlist_.begin(), shortlist_.begin() + count, shortlist_.end(), gains_more);
  shortlist_.resize(count);
}

/// Enters the shortlisted atom that gains most now. Returns false if none gains.
bool SharedFace::enter_shortlisted(bool& failed) {
  const Matrix& gram = target_.shared.gram();
  auto best = shortlist_.end();
  double best_gain = 0, sign = 1;
  for (auto j = shortlist_.begin(); j != shortlist_.end(); ++j) {
    double product = total_ * target_.products[*j];
    for (Index k = 0; k < factor.size(); ++k) product -= signed_[k] * gram(*j, support[k]);
    if (const double gain = level_ + along(product); gain > best_gain) {
      best = j;
      best_gain = gain;
      sign = constraint_ == Constraint::l1_ball && product < 0 ? -1 : 1;
    }
  }
  if (best == shortlist_.end()) return false;
  failed = !enter(*best, sign) || !(z_.back() > 0);
  shortlist_.erase(best);
  return !failed;
}

/// Corrects the weights by what the data say is left of the face's optimality conditions.
bool SharedFace::refine() {
  const Index size = factor.size();
  const Eigen::Map<const Vector> scales(scales_.data(), size);
  Eigen::Map<Vector> values(values_.data(), size);
  for (int round = 0; round < 3 && (values.array() > 0).all(); ++round) {
    const double total = is_hull() ? std::accumulate(values_.begin(), values_.end(), 0.0) : 1;
    weights = values.cwiseProduct(scales) / total;
    target_.evaluate(support, weights.data());
    Vector correction = target_.gradient.cwiseProduct(scales);
    if (is_hull()) {
      correction =
          lift_ * (1 - total) + total * (correction.array() - target_.y.dot(target_.residual));
    }
    factor.solve_transposed(correction.data());
    factor.solve(correction.data());
    if (target_.is_settled(support, weights, radius_ / total * correction)) return true;
    values += correction;
  }
  return false;
}

bool SharedFace::solve(const SparseFit* start) {
  if (is_hull() && !(lift_ > kLeastPivot * target_.squares)) return false;
  if (!std::isfinite(target_.products.sum())) return false;
  shortlist_.reserve(kUsualFace);
  for (Index k = 0; start && k < start->support.size(); ++k) {
    const Index j = start->support[k];
    if (std::count(target_.barred.begin(), target_.barred.end(), j)) continue;
    const double weight = start->weights[k];
    if (enter(j, weight > 0 ? 1 : -1)) values_.back() = std::abs(weight) / radius_;
  }
  descend();
  bool failed = false;
  for (Index round = 0;; ++round) {
    if (!enter_shortlisted(failed)) {
      if (failed) return false;
      price();
      if (!enter_shortlisted(failed)) break;
    }
    descend();
    if (round > 100 + 10 * target_.y.size()) return false;
    if (round % 64 == 63) check_interrupt();
  }
  if (failed || !refine()) return false;

  // Every other atom must lose by more than the error in its gain.
  const double error = 1e-11 * total_ * target_.magnitude(support, weights.data());
  const double offset =
      is_hull() ? target_.magnitude(support, weights.data()) + std::sqrt(lift_) : 0;
  for (Index j = 0; j < products_.size(); ++j) {
    const double most =
        level_ + along(products_[j]) + error * (radius_ * target_.shared.lengths()[j] + offset);
    if (most > 0) return false;
  }
  // On the ball, the opposites of the face's atoms gain 2·level_.
  return constraint_ != Constraint::l1_ball || level_ + error * offset < 0;
}

SparseFit constrained_on_products(SharedTarget& target, Constraint constraint, double radius,
                                  const SparseFit* start) {
  SharedFace face(target, constraint, radius);
  return face.solve(start) ? target.result(face.support, face.weights) : SparseFit{};
}

}  // namespace panelinfer::detail
