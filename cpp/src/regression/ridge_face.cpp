#include "ridge_face.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

// Below this share of its sum of squares, an atom's distance from the face has too few digits.
constexpr double kLeastFacePivot = 1e-11;
// As shares of the terms that they sum: a gain that is rounding error, and one that may be a tie.
constexpr double kGainRounding = 1e-15, kGainTie = 1e-11;
// A step in the weights that is too small to need another.
constexpr double kSettledStep = 1e-11;
// Inner products are forgotten between jobs once this many atoms have had weight.
constexpr Index kMostSlots = 1024;

}  // namespace

RidgeFace::RidgeFace(const Atoms& atoms)
    : atoms_(atoms),
      lift_(atoms.typical() * atoms.typical()),
      slots_(static_cast<std::size_t>(atoms.cols()), -1),
      gains_(atoms.cols()) {}

Index RidgeFace::slot(Index column) {
  if (slots_[column] >= 0) return slots_[column];
  if (n_slots_ == gram_.cols()) {
    const Index size = std::min(std::max<Index>(64, 2 * n_slots_), atoms_.cols());
    gram_.conservativeResize(size, size);
    dropped_parts_.conservativeResize(Eigen::NoChange, size);
  }
  gram_.col(n_slots_).head(n_slots_ + 1).setConstant(std::numeric_limits<double>::quiet_NaN());
  gram_.row(n_slots_).head(n_slots_).setConstant(std::numeric_limits<double>::quiet_NaN());
  return slots_[column] = n_slots_++;
}

bool RidgeFace::enter(Index column, double weight) {
  const Index own = slot(column), n_dropped = dropped_parts_.rows();
  const auto atom = atoms_.column(column, scratch_);
  for (Index i = 0; i < n_dropped; ++i) dropped_parts_(i, own) = problem_->dropped.col(i).dot(atom);
  double* const known = gram_.col(own).data();
  const auto product = [&](Index j, Index other) {
    if (std::isnan(known[other])) known[other] = gram_(own, other) = atoms_.product(j, atom);
    return known[other];
  };
  const Index size = factor_.size();
  const double lift = lift_;
  double* above = factor_.next();
  for (Index k = 0; k < size; ++k) above[k] = known[support_slots_[k]] + lift;
  if (std::isnan(Vector::Map(above, size).sum())) {
    for (Index k = 0; k < size; ++k) above[k] = product(support_[k], support_slots_[k]) + lift;
  }
  for (Index i = 0; i < n_dropped; ++i) {
    const double part = dropped_parts_(i, own);
    for (Index k = 0; k < size; ++k) above[k] -= part * dropped_parts_(i, support_slots_[k]);
  }
  const double squares =
      product(column, own) + lift - dropped_parts_.col(own).squaredNorm() + problem_->ridge;
  const double magnitude = std::pow(atoms_.lengths()[column], 2) + lift;
  if (!factor_.push(squares, magnitude, kLeastFacePivot)) return false;
  support_.push_back(column);
  support_slots_.push_back(own);
  values_.push_back(weight);
  return true;
}

/// The heaviest atoms go first, in case rounding cannot tell the others from them.
void RidgeFace::begin(const Vector& start) {
  if (n_slots_ > kMostSlots) {
    std::fill(slots_.begin(), slots_.end(), -1);
    n_slots_ = 0;
  }
  dropped_parts_.resize(problem_->dropped.cols(), gram_.cols());
  factor_.clear();
  support_.clear();
  values_.clear();
  support_slots_.clear();

  std::vector<std::pair<double, Index>> order;
  for (Index j = 0; j < start.size(); ++j) {
    if (start[j] > 0 && !problem_->is_barred[j]) order.emplace_back(-start[j], j);
  }
  std::sort(order.begin(), order.end());
  if (order.empty()) {
    atoms_.products(problem_->target, gains_);
    gains_ = atoms_.lengths().array().square() - 2 * gains_.array();
    Index nearest = -1;
    for (Index j = 0; j < gains_.size(); ++j) {
      if (!problem_->is_barred[j] && (nearest < 0 || gains_[j] < gains_[nearest])) nearest = j;
    }
    order.emplace_back(-1, nearest);
  }
  double total = 0;
  for (const auto& [negated, column] : order) {
    if (!enter(column, -negated)) break;
    total -= negated;
  }
  for (double& value : values_) value /= total;
}

void RidgeFace::price() {
  const Index size = factor_.size();
  residual_ = problem_->target;
  reach_ = 0;
  for (Index k = 0; k < size; ++k) {
    residual_ -= values_[k] * atoms_.column(support_[k], scratch_);
    reach_ += values_[k] * atoms_.lengths()[support_[k]];
  }
  problem_->project(residual_);
  atoms_.products(residual_, gains_);
  double level = 0;
  for (Index k = 0; k < size; ++k) {
    level += values_[k] * (gains_[support_[k]] -= problem_->ridge * values_[k]);
  }
  gains_.array() -= level;
}

/// The atoms off the face whose gain is at least this share of its terms, or the best of them.
const std::vector<Index>& RidgeFace::gaining(double threshold) {
  const double scale = threshold * (problem_->target.norm() + reach_);
  margins_ = gains_.array() - scale * (atoms_.lengths().array() + reach_);
  for (const Index j : support_) margins_[j] = -1;
  gaining_.resize(problem_->is_barred.size());
  std::size_t count = 0;
  for (Index j = 0; j < gains_.size(); ++j) {
    gaining_[count] = j;
    count += int{margins_[j] >= 0} & int{!problem_->is_barred[j]};
  }
  gaining_.resize(count);
  // A ridge spreads the weight, so that more of those that gain will stay.
  const std::size_t most = problem_->ridge > 0 ? 5 + support_.size() : 3 + support_.size() / 4;
  if (count > most) {
    std::nth_element(gaining_.begin(), gaining_.begin() + static_cast<Index>(most), gaining_.end(),
                     [&](Index a, Index b) { return gains_[a] > gains_[b]; });
    gaining_.resize(most);
  }
  // The best goes first, so that no other can keep it out.
  const auto best = std::max_element(gaining_.begin(), gaining_.end(),
                                     [&](Index a, Index b) { return gains_[a] < gains_[b]; });
  if (count > 0) std::iter_swap(gaining_.begin(), best);
  return gaining_;
}

/// Moves towards the optimum over the face's span, dropping each atom that reaches zero on the
/// way. Returns how far any weight had to go.
double RidgeFace::descend() {
  Index size = factor_.size();
  ones_.assign(support_.size(), 1);
  free_.resize(support_.size());
  for (Index k = 0; k < size; ++k) free_[k] = gains_[support_[k]];
  factor_.solve_both(ones_.data());
  factor_.solve_both(free_.data());
  for (Index k = 0; k < size; ++k) free_[k] += values_[k];
  for (double distance = 0;; --size) {
    // Plain loops, since the order of Eigen's sums would depend on where the vectors lie.
    double *optimum = free_.data(), *values = values_.data(), total = 0, total_of_ones = 0;
    for (Index k = 0; k < size; ++k) total += optimum[k], total_of_ones += ones_[k];
    const double multiplier = (1 - total) / total_of_ones;
    for (Index k = 0; k < size; ++k) optimum[k] += multiplier * ones_[k];
    double step = 1;
    Index blocking = -1;
    for (Index k = 0; k < size; ++k) {
      if (optimum[k] > 0) continue;
      const double fraction = values[k] > 0 ? values[k] / (values[k] - optimum[k]) : 0;
      if (fraction <= step) step = fraction, blocking = k;
    }
    for (Index k = 0; k < size; ++k) {
      distance = std::max(distance, step * std::abs(optimum[k] - values[k]));
      values[k] += step * (optimum[k] - values[k]);
    }
    if (blocking < 0 || size == 1) return distance;
    factor_.remove(blocking, {ones_.data(), free_.data()});
    const auto drop = [&](auto& list) { list[blocking] = list.back(), list.pop_back(); };
    drop(support_), drop(support_slots_), drop(values_);
  }
}

RidgeFace::Outcome RidgeFace::solve(const SimplexProblem& problem, Vector& weights) {
  problem_ = &problem;
  begin(weights);
  if (support_.empty()) return Outcome::in_doubt;
  const bool has_ridge = problem.ridge > 0;
  for (Index round = 0, n_refined = 0;; ++round) {
    if (round > 100 + atoms_.rows() || n_refined > 3) return Outcome::in_doubt;
    price();
    if (!gains_.allFinite()) return Outcome::in_doubt;
    const bool is_perfect =
        !has_ridge && residual_.norm() <= 1e-13 * (problem.target.norm() + reach_);
    // A start is first brought to its own face's optimum: until then its gains mislead.
    const bool is_start = round == 0 && support_.size() > 1;
    gaining_.clear();
    const auto& entering = is_perfect || is_start ? gaining_ : gaining(kGainRounding);
    Index n_entered = 0;
    for (const Index j : entering) n_entered += enter(j, 0);
    // A ridge bounds the step that is left by the face's gains, which saves finding it.
    double left = 0;
    for (const Index j : support_) left += gains_[j] * gains_[j];
    const bool is_near = has_ridge && entering.empty() && std::sqrt(left) < 1e-13 * problem.ridge;
    const double distance = is_near ? 0 : descend();
    if (distance <= kSettledStep && !is_start) {
      weights.setZero();
      for (Index k = 0; k < factor_.size(); ++k) weights[support_[k]] = values_[k];
      if (!weights.allFinite()) return Outcome::in_doubt;
      if (is_perfect) return Outcome::perfect;
      if (has_ridge)
        return n_entered < Index(entering.size()) ? Outcome::in_doubt : Outcome::solved;
      // An atom that all but gains, or all but has no weight, may belong to another optimum.
      const bool is_clear = *std::min_element(values_.begin(), values_.end()) > kSettledStep;
      return is_clear && gaining(-kGainTie).empty() ? Outcome::solved : Outcome::in_doubt;
    }
    n_refined = n_entered > 0 ? 0 : n_refined + 1;
    if (round % 8 == 7) check_interrupt();
  }
}

}  // namespace panelinfer::detail
