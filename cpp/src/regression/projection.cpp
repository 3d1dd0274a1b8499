#include "projection.hpp"

#include <cmath>

#include "linalg/lanes.hpp"
#include "linalg/products.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer::detail {
namespace {

// An edge improves the fit if the cosine of its angle with the residual exceeds this.
constexpr double kMinCosine = 1e-12;
// Relative to the data, a residual this small is rounding error.
constexpr double kReached = 1e-13;
// Up to this many columns, pricing them all is quicker than passes that pick among them.
constexpr Index kFewColumns = 96;
// After each pricing of a large working set, only this many columns are priced while any will do.
constexpr Index kShortlisted = 12;

/// In increasing order, some indices whose values exceed `floor`, with the `count` highest among
/// them. Each of the `count` highest maxima of some blocks is a value, so the rest can be left out.
std::vector<Index> contenders(const VectorView& values, bool by_magnitude, Index count,
                              double floor) {
  const Index n_blocks = 3 * count, length = values.size() / n_blocks;
  if (length >= 8) {
    Vector maxima(n_blocks);
    for (Index k = 0; k < n_blocks; ++k) {
      const auto block = values.segment(k * length, length);
      maxima[k] = by_magnitude ? block.cwiseAbs().maxCoeff() : block.maxCoeff();
    }
    double* const first = maxima.data();
    double* const last =
        std::remove_if(first, first + n_blocks, [&](double m) { return m <= floor; });
    if (last - first > count) {
      std::nth_element(first, last - count, last);
      floor = std::nextafter(*(last - count), -kInfinity);
    }
  }
  std::vector<Index> found;
  found.reserve(static_cast<std::size_t>(2 * count));
  const auto keep = [&](Index j) { found.push_back(j); };
  if (by_magnitude) return for_each_above(values, floor, keep), found;
  const simd::Four floors = simd::repeat_four(floor);
  Index j = 0;
  for (; j + 16 <= values.size(); j += 16) {
    std::uint64_t above = 0;
    for (int k = 0; k < 16; k += 4) {
      above |= simd::greater_bits(simd::load_four(values.data() + j + k), floors) << k;
    }
    for (; above; above &= above - 1) keep(j + simd::lowest_bit(above));
  }
  for (; j < values.size(); ++j) {
    if (values[j] > floor) keep(j);
  }
  return found;
}

}  // namespace

Projection::Projection(const Design& design, const VectorView& y, Constraint constraint,
                       double radius)
    : design_(design),
      constraint_(constraint),
      radius_(is_ball() ? radius : 1),
      target_(design.projected(y)),
      origin_(constraint == Constraint::simplex ? target_ : Vector::Zero(y.size())),
      set_(design),
      qr_(target_),
      face_weights_(y.size()),
      optimum_(y.size()),
      residual_(target_),
      edge_(y.size()) {
  require(radius_ > 0 && std::isfinite(radius_), "radius must be positive and finite");
  norms_.reserve(kFewColumns);
  if (design.cols() <= kFewColumns) {
    set_.add_all();
    prepare(0);
  } else {
    // An even spread is a start that needs no pass.
    const Index count = batch(), step = design.cols() / count;
    std::vector<Index> spread(static_cast<std::size_t>(count));
    for (Index k = 0; k < count; ++k) spread[k] = k * step;
    add(spread);
  }
  start();
}

Index Projection::batch() const {
  return std::max<Index>(12, static_cast<Index>(0.4 * std::sqrt(design_.cols())));
}

void Projection::add(const std::vector<Index>& indices) {
  const Index first = set_.size();
  set_.add(indices);
  prepare(first);
}

void Projection::prepare(Index first) {
  auto columns = set_.columns();
  for (Index k = first; k < set_.size(); ++k) {
    columns.col(k) = radius_ * columns.col(k) - origin_;
    const double* atom = columns.col(k).data();
    norms_.push_back(std::sqrt(inner_product(atom, atom, columns.rows())));
    require(std::isfinite(norms_.back()), "radius is too large for the data");
  }
}

void Projection::start() {
  if (is_cone()) return;
  // The nearest atom makes the best base: edges from it lose the fewest digits.
  double nearest = kInfinity;
  for (Index k = 0; k < set_.size(); ++k) {
    const double along = is_ball() ? set_.column(k).dot(target_) : 0;
    const double distance = norms_[k] * norms_[k] - 2 * std::abs(along);
    if (k == 0 || distance < nearest) {
      nearest = distance;
      base_ = {k, along < 0 ? -1.0 : 1.0};
    }
  }
  retarget(target_);
}

void Projection::offset_from_base(const VectorView& point, double sign) {
  edge_ = sign * point;
  if (!is_cone()) edge_ -= base_.sign * set_.column(base_.column);
}

void Projection::retarget(const VectorView& projected_y) {
  target_ = projected_y;
  edge_ = target_ - origin_;
  offset_from_base(edge_, 1);
  qr_.set_target(edge_);
}

double Projection::resolution() const { return kReached * qr_.target().norm(); }

void Projection::leave(Index position) {
  if (position < 0) {
    position = 0;
    base_ = face_[0];
    base_weight_ = face_weights_[0];
    edge_ = target_ - origin_;
    offset_from_base(edge_, 1);
    qr_.rebase(edge_);
  } else {
    qr_.remove(position);
  }
  face_.erase(face_.begin() + position);
  for (Index k = position; k < qr_.size(); ++k) face_weights_[k] = face_weights_[k + 1];
}

/// Moves towards the least-squares point of the face's span, dropping each atom whose weight
/// reaches zero on the way, until that point lies inside the face.
void Projection::descend() {
  while (true) {
    const Index size = qr_.size();
    auto optimum = optimum_.head(size);
    auto weights = face_weights_.head(size);
    optimum = qr_.z();
    qr_.solve(optimum);
    const double base_optimum = is_cone() ? 1 : 1 - optimum.sum();

    double step = kInfinity;
    Index blocking = -1;
    const auto limit = [&](double weight, double goal, Index position) {
      const double fraction = weight > 0 ? weight / (weight - goal) : 0;
      if (goal <= 0 && fraction < step) {
        step = fraction;
        blocking = position;
      }
    };
    limit(base_weight_, base_optimum, -1);
    for (Index k = 0; k < size; ++k) limit(weights[k], optimum[k], k);
    if (step == kInfinity) {
      weights = optimum;
      base_weight_ = base_optimum;
      break;
    }
    weights += step * (optimum - weights);
    base_weight_ += step * (base_optimum - base_weight_);
    leave(blocking);
  }
  residual_ = qr_.target();
  qr_.subtract(qr_.z(), residual_);
  if (residual_.squaredNorm() < 1e-4 * qr_.z().squaredNorm()) qr_.orthogonalise(residual_);
  if (residual_.norm() <= resolution()) residual_.setZero();
}

/// Sets gains to each column's inner product with the probe, and returns the base atom's.
double Projection::price(const VectorView& probe, Vector& gains) {
  gains.resize(set_.size());
  vector_products(set_.columns(), probe.data(), gains.data());
  return is_cone() ? 0 : base_.sign * gains[base_.column];
}

double Projection::noise(Index k, double residual_length) const {
  return kMinCosine * residual_length * (norms_[k] + (is_cone() ? 0 : norms_[base_.column]));
}

bool Projection::enter(Atom atom) {
  offset_from_base(set_.column(atom.column), atom.sign);
  if (!qr_.append(edge_, kMinCosine * edge_.norm())) return false;
  // The last entry of z has the sign of the new atom's weight.
  if (qr_.z()[qr_.size() - 1] <= 0) {
    qr_.truncate(qr_.size() - 1);
    return false;
  }
  face_weights_[qr_.size() - 1] = 0;
  face_.push_back(atom);
  return true;
}

/// Enters the best of the columns that the last pricing favoured, if any still improves the fit.
bool Projection::enter_shortlisted() {
  if (shortlist_.empty()) return false;
  base_gain_ = is_cone() ? 0 : base_.sign * set_.column(base_.column).dot(residual_);
  for (const Index k : shortlist_) gains_[k] = set_.column(k).dot(residual_);
  const auto best = std::max_element(shortlist_.begin(), shortlist_.end(),
                                     [&](Index a, Index b) { return gain(a) < gain(b); });
  const Index k = *best;
  shortlist_.erase(best);
  if (gain(k) > noise(k, residual_.norm()) && enter(atom(k))) return true;
  shortlist_.clear();
  return false;
}

bool Projection::enter_best() {
  base_gain_ = price(residual_, gains_);
  const double length = residual_.norm();
  while (true) {
    Index best = -1;
    double best_gain = 0;
    for (Index k = 0; k < set_.size(); ++k) {
      if (gain(k) > best_gain && gain(k) > noise(k, length)) {
        best = k;
        best_gain = gain(k);
      }
    }
    if (best < 0) return false;
    if (enter(atom(best))) {
      if (set_.size() < 4 * kShortlisted) return true;
      shortlist_ = highest(
          set_.size(), kShortlisted, 0, [&](Index k) { return gain(k); },
          [&](Index k) { return k == best; });
      return true;
    }
    // Its gain was rounding error.
    gains_[best] = is_ball() ? 0 : base_gain_;
    if (is_ball() && base_gain_ < 0) base_gain_ = 0;
  }
}

void Projection::solve() {
  // Each round lowers the distance, so no face recurs; the limit guards against rounding.
  const Index limit = 1000 + 50 * (design_.rows() + set_.size());
  for (Index round = 0; round < limit; ++round) {
    descend();
    if (!enter_shortlisted() && !enter_best()) return;
    if (round % 16 == 15) check_interrupt();
  }
  throw ConvergenceError("the constrained least-squares solver did not converge");
}

double Projection::reach(const VectorView& direction, Vector& slope) {
  const Index size = qr_.size();
  auto weight_rates = optimum_.head(size);
  qr_.coordinates(direction, weight_rates);
  slope = direction;
  qr_.subtract(weight_rates, slope);
  const double length = direction.norm();
  if (slope.norm() < 1e-2 * length) qr_.orthogonalise(slope);
  if (slope.norm() <= kMinCosine * length) slope.setZero();
  qr_.solve(weight_rates);

  double reach = kInfinity;
  const auto limit = [&](double slack, double rate, double noise) {
    // Few limits are the nearest so far, which this order of the tests makes easy to predict.
    slack = std::max(slack, 0.0);
    if (!(slack < reach * rate && rate > noise)) return false;
    reach = slack / rate;
    return true;
  };
  const double base_norm = is_cone() ? 0 : norms_[base_.column];
  const double drift = kMinCosine * length;
  double base_noise = 0;
  for (Index k = 0; k < size; ++k) {
    const double noise = drift / (norms_[face_[k].column] + base_norm);
    limit(face_weights_[k], -weight_rates[k], noise);
    base_noise += noise;
  }
  if (!is_cone()) limit(base_weight_, weight_rates.sum(), base_noise);

  const double base_rate = price(slope, rates_);
  Index arriving = -1;
  for (Index k = 0; k < set_.size(); ++k) {
    const double noise = drift * (norms_[k] + base_norm);
    if (limit(base_gain_ - gains_[k], rates_[k] - base_rate, noise)) arriving = k;
    if (is_ball() && limit(base_gain_ + gains_[k], -rates_[k] - base_rate, noise)) arriving = k;
  }
  // A solve just past the face's end then needs no pricing to find this column.
  if (arriving >= 0) shortlist_.assign(1, arriving);
  return reach;
}

Projection::Admitted Projection::admit(const VectorView& probe, const VectorView& products,
                                       double error, Index count) {
  const auto gain = [&](Index j) { return along(products[j]); };
  const auto exact_gain = [&](Index j) { return along(design_.product(j, probe)); };
  double bar = is_cone() ? 0 : -kInfinity;
  for (const Index j : set_.indices()) bar = std::max(bar, gain(j) - error);
  const double shift = error > 0 ? origin_.dot(probe) : 0;
  for (Index k = 0; k < set_.size() && error > 0; ++k) {
    if (gain(set_.indices()[k]) + error <= bar) continue;
    const double product = inner_product(set_.column(k).data(), probe.data(), probe.size());
    bar = std::max(bar, along((product + shift) / radius_));
  }
  bar += 1e-14 * std::abs(bar) + resolution() * probe.norm() / radius_;
  // Columns of the set may be among the highest, within the error of the bar.
  Index wanted = count + count / 4 + 8;
  for (const Index j : set_.indices()) wanted += gain(j) > bar - error;
  const std::vector<Index> few = contenders(products, is_ball(), wanted, bar - error);
  auto indices = highest_from_rough(
      static_cast<Index>(few.size()), count, bar, error, [&](Index k) { return gain(few[k]); },
      [&](Index k) { return exact_gain(few[k]); }, [&](Index k) { return set_.holds(few[k]); });
  if (!indices) return Admitted::in_doubt;
  for (Index& k : *indices) k = few[k];
  add(*indices);
  return indices->empty() ? Admitted::none : Admitted::some;
}

Vector Projection::weights() const {
  Vector weights = Vector::Zero(design_.cols());
  const auto credit = [&](Atom atom, double weight) {
    weights[set_.indices()[atom.column]] += radius_ * atom.sign * weight;
  };
  if (!is_cone()) credit(base_, base_weight_);
  for (Index k = 0; k < qr_.size(); ++k) credit(face_[k], face_weights_[k]);
  return weights;
}

}  // namespace panelinfer::detail
