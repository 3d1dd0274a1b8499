#include "panelinfer/period_sets.hpp"

#include <array>
#include <optional>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"
#include "piece_collector.hpp"
#include "regression/shared_face.hpp"

namespace panelinfer {
namespace {

/// One later period's path, in terms of its own residual u.
///
/// The weights minimise ½·RSS − u·qᵀw over the earlier rows, where q is the donors' values in that
/// period less what the fixed columns predict of them. On one face they are linear in u, and so are
/// the earlier residuals and the effect, which falls as u rises.
class PeriodPath {
 public:
  /// `h` holds the fixed columns' weights on the earlier rows, and `own` is y less its prediction.
  PeriodPath(const detail::SharedTarget& target, Vector h, Vector q, double own, Index min_rank,
             double tolerance)
      : target_(target),
        h_(std::move(h)),
        q_(std::move(q)),
        own_(own),
        min_rank_(min_rank),
        tolerance_(tolerance) {}

  /// Nothing, if rounding could have changed the answer.
  std::optional<RankSet> solve(const detail::SharedFace& start) {
    std::vector<double> below, above;
    if (!follow(start, 1, below) || !follow(start, -1, above) || rank_at_zero_ < 0) return {};
    // At u = 0 every residual is as large as the last, so both sides start with an accepted piece.
    std::vector<double> ends(below.rbegin(), below.rend() - 1);
    ends.insert(ends.end(), above.begin() + 1, above.end());
    const Eigen::Map<const Matrix> pieces(ends.data(), 2, static_cast<Index>(ends.size() / 2));
    return RankSet{pieces.transpose(), rank_at_zero_};
  }

 private:
  /// Follows u = side·a for a from 0 up, and lists the effects at the ends of the accepted pieces.
  bool follow(detail::SharedFace face, double side, std::vector<double>& ends) {
    detail::PieceCollector collector(min_rank_, tolerance_);
    const Vector q = side * q_;
    std::vector<std::array<double, 3>> effects;  // From each a on: the effect at a = 0, its rate.
    bool is_collecting = true, needs_zero = true;
    double at = 0;
    for (Index step = 0; is_collecting || needs_zero; ++step) {
      if (step > 1000 + 20 * q.size()) return false;
      if (step % 16 == 15) check_interrupt();
      const auto [until, changing] = next_change(face, q, at);
      const Vector on_face = q(face.support);
      const double effect = own_ - side * on_face.dot(weights_);
      const double rate = -side * (on_face.dot(rates_) + h_.squaredNorm() + 1);
      const double zero = -effect / rate;
      needs_zero = zero > until;
      const bool holds_zero = zero >= at - 1e-9 * at && !needs_zero;
      if (is_collecting || holds_zero) {
        if (!find_residuals(face, q, side, at)) return false;
        if (holds_zero) rank_at_zero_ = collector.rank(residuals_ + (zero - at) * slope_);
      }
      if (is_collecting) {
        effects.push_back({at, effect, rate});
        collector.cover(at, until, at, residuals_, slope_);
        const double room = q.maxCoeff() - on_face.dot(weights_ + until * rates_);
        is_collecting = until < detail::kInfinity && !rejects_beyond(until, until - at, room);
      }
      if (until == detail::kInfinity) break;
      if (changing < 0) {
        face.leave(-1 - changing);
      } else if (!face.enter(changing)) {
        return false;
      }
      at = until;
    }
    const Matrix pieces = collector.pieces().transpose();
    auto line = effects.begin();
    for (const double a : pieces.reshaped()) {
      while (line + 1 != effects.end() && a >= (*(line + 1))[0]) ++line;
      ends.push_back((*line)[1] + a * (*line)[2]);
    }
    return !ends.empty();
  }

  /// Finds weights_ + a·rates_ on the face. Returns the a at which the face ends, and the column
  /// that enters there, or −1 less the position that leaves.
  std::pair<double, Index> next_change(const detail::SharedFace& face, const Vector& q, double at) {
    // On the face the lifted products with the weights are μ + a·q, with μ such that they sum to 1.
    weights_.setOnes(face.factor.size());
    rates_ = q(face.support);
    face.factor.solve_transposed(weights_.data());
    face.factor.solve_transposed(rates_.data());
    const double mu = 1 / weights_.squaredNorm(), mu_rate = -mu * weights_.dot(rates_);
    rates_ += mu_rate * weights_;
    weights_ *= mu;
    face.factor.solve(weights_.data());
    face.factor.solve(rates_.data());
    if (rates_.size() == 1) rates_.setZero();

    gains_ = target_.products.array() + (mu + face.lifted_offset(weights_.data(), 1));
    gain_rates_ = q.array() + (mu_rate + face.lifted_offset(rates_.data(), 0));
    target_.subtract_products(face.support, weights_.data(), gains_);
    target_.subtract_products(face.support, rates_.data(), gain_rates_);
    for (const Index j : face.support) gain_rates_[j] = 0;
    double until = detail::kInfinity;
    Index changing = 0;
    const auto limit = [&](double slack, double rate, double noise, Index which) {
      if (rate > noise && slack < until * rate) until = slack / rate, changing = which;
    };
    const double noise = 1e-12 * q.cwiseAbs().maxCoeff();
    for (Index j = 0; j < q.size(); ++j) limit(-gains_[j], gain_rates_[j], noise, j);
    for (Index k = 0; k < rates_.size(); ++k) limit(weights_[k], -rates_[k], 0, -1 - k);
    return {std::max(until, at), changing};
  }

  /// Finds the residuals at a and their slope on the data. Returns whether the data agree that the
  /// weights are optimal on the face.
  bool find_residuals(const detail::SharedFace& face, const Vector& q, double side, double a) {
    const Index n = h_.size();
    const Vector weights = weights_ + a * rates_;
    target_.evaluate(face.support, weights.data());
    residuals_.resize(n + 1);
    residuals_ << target_.residual - side * a * h_, side * a;
    Vector correction = target_.gradient + a * q(face.support);
    correction.array() -= correction.dot(weights);
    face.factor.solve_transposed(correction.data());
    if (!(correction.norm() <= 1e-11 * target_.residual.norm())) return false;

    slope_.setZero(n + 1);
    for (Index k = 0; k < rates_.size(); ++k) {
      slope_.head(n) -= rates_[k] * target_.shared.cells().col(face.support[k]).head(n);
    }
    target_.shared.project(slope_.head(n));
    slope_.head(n) -= side * h_;
    slope_[n] = side;
    return true;
  }

  /// To be accepted, min_rank − 1 earlier residuals must be as large as a. But their sum of squares
  /// grows by at most 2·a·room, besides the fixed columns' part, where room is what qᵀw can gain.
  bool rejects_beyond(double a, double distance, double room) const {
    const double squares = (residuals_ + distance * slope_).head(h_.size()).squaredNorm();
    const auto needed = static_cast<double>(min_rank_ - 1) * std::pow(a - tolerance_, 2);
    return a > tolerance_ && needed > 1.01 * (squares + 2 * a * std::max(room, 0.0));
  }

  detail::SharedTarget target_;
  const Vector h_, q_;
  const double own_;
  const Index min_rank_;
  const double tolerance_;
  Index rank_at_zero_ = -1;
  Vector weights_, rates_, gains_, gain_rates_, residuals_, slope_;
};

RankSet period_set_on_data(const Design& donors, const VectorView& y, const MatrixView& fixed,
                           const IndexVector& periods, Constraint constraint, double radius,
                           Index min_rank, double tolerance) {
  const Vector target = y(periods);
  detail::UpdatedQr basis(target);
  for (const auto column : fixed.colwise()) basis.append(Vector(column(periods)), 0);
  const ResidualPath path =
      constrained_path(donors.on_rows(periods, basis.q()), target,
                       Vector::Unit(target.size(), target.size() - 1), constraint, radius);
  return rank_set(path.knots, path.residuals, path.slopes, min_rank, tolerance);
}

}  // namespace

std::vector<RankSet> period_sets(const Design& donors, const VectorView& y, const MatrixView& fixed,
                                 Index n_pre, Constraint constraint, double radius, Index min_rank,
                                 const VectorView& tolerances) {
  const Index n_post = y.size() - n_pre;
  require(n_pre > 0 && n_post > 0 && donors.rows() == y.size() && fixed.rows() == y.size() &&
              donors.basis().cols() == 0 && tolerances.size() == n_post && y.allFinite(),
          "the donors, y, the fixed columns and the tolerances must match");
  const IndexVector before = IndexVector::LinSpaced(n_pre, 0, n_pre - 1);
  const auto basis = fixed.topRows(n_pre);

  std::optional<detail::SharedProducts> shared;
  std::optional<detail::SharedTarget> target;
  std::optional<detail::SharedFace> face;
  Vector centred, projected, products(donors.cols());
  // A path on the data takes some dozens of passes over the donors.
  if (constraint == Constraint::simplex && donors.cols() <= 128 * n_post &&
      detail::SharedProducts::fits_in_memory(donors)) {
    const bool has_intercept =
        fixed.cols() > 0 && fixed.col(0).isApproxToConstant(fixed(0, 0), 1e-14);
    shared.emplace(donors, true, has_intercept, n_pre);
    shared->train(before, basis);
    centred = y - shared->row_levels();
    projected = centred.head(n_pre);
    shared->project(projected);
    detail::vector_products(shared->cells().topRows(n_pre), projected.data(), products.data());
    target.emplace(*shared, projected, products, y.head(n_pre).norm(), std::vector<Index>(), n_pre);
    face.emplace(*target, constraint, 1);
    if (!shared->is_usable() || !face->solve(nullptr) ||
        !target->result(face->support, face->weights).solved) {
      face.reset();
    }
  }

  std::vector<RankSet> sets(static_cast<std::size_t>(n_post));
  parallel_for(n_post, 20.0 * static_cast<double>(n_pre * donors.cols()), [&](Index k) {
    const Index t = n_pre + k;
    if (face) {
      Vector h = Vector::Zero(n_pre), q = Vector::Zero(donors.cols());
      for (Index c = 0; c < fixed.cols(); ++c) h += fixed(t, c) * basis.col(c);
      if (fixed.cols() > 0)
        detail::vector_products(shared->cells().topRows(n_pre), h.data(), q.data());
      q = shared->cells().row(t).transpose() - q;
      const double own = centred[t] - h.dot(centred.head(n_pre));
      if (auto set = PeriodPath(*target, h, q, own, min_rank, tolerances[k]).solve(*face)) {
        sets[k] = std::move(*set);
        return;
      }
    }
    IndexVector periods(n_pre + 1);
    periods << before, t;
    sets[k] =
        period_set_on_data(donors, y, fixed, periods, constraint, radius, min_rank, tolerances[k]);
  });
  return sets;
}

}  // namespace panelinfer
