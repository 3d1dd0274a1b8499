#include "panelinfer/forward.hpp"

#include <cmath>

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "linalg/working_set.hpp"

namespace panelinfer {
namespace {

// All four apply to sums of squares.
constexpr double kLostDigits = 1e-6;  // An updated value this far below its start is recomputed.
constexpr double kSpanned = 1e-20;    // A column this close to the span is in it.
constexpr double kPerfect = 1e-24;    // A residual this far below y is zero.
constexpr double kTie = 1e-10;
// A design this small stays in cache, where a pass costs too little for guessing to pay.
constexpr Index kCachedCells = 1 << 16;

/// For some columns: the inner product with the residual, and the squared distance from the span.
struct Candidates {
  Vector products, norms;

  /// The fall in RSS that column j offers.
  double gain(Index j) const { return products[j] * products[j] / norms[j]; }

  void retire(Index j) { norms[j] = detail::kInfinity; }

  /// Takes a step along the unit vector q, given the columns' and the residual's products with q.
  void advance(const VectorView& along, double residual_along) {
    products -= residual_along * along;
    norms -= along.cwiseAbs2();
  }

  /// The column with the highest gain, or -1 if none has any.
  Index best() const {
    Index best = -1;
    double bar = 0;
    for (Index j = 0; j < products.size(); ++j) {
      if (products[j] * products[j] > bar * norms[j] && norms[j] > 0) {
        best = j;
        bar = gain(j) * (1 + kTie);
      }
    }
    return best;
  }
};

class GuessingSolver final : public ForwardSolver {
 public:
  GuessingSolver(const Design& x, const VectorView& y, const VectorView& hurdles, ColumnNorms norms,
                 Vector products)
      : x_(x),
        hurdles_(hurdles),
        qr_(x.projected(y)),
        residual_(qr_.target()),
        all_{std::move(products), std::move(norms.projected)},
        floors_(std::move(norms.raw)),
        column_(x.rows()),
        perfect_(kPerfect * y.squaredNorm()),
        rss_at_refresh_(residual_.squaredNorm()),
        max_depth_(x.rows() * x.cols() <= kCachedCells ? 1 : detail::probe_limit(x, 8)) {
    require(all_.products.size() == x.cols() && all_.norms.size() == x.cols() &&
                floors_.size() == x.cols(),
            "the norms and products need a value for each column");
    floors_ *= kLostDigits;
    repair_norms();
    next_ = all_.best();
  }

  MatrixView probes() override {
    refreshing_ = residual_.squaredNorm() < kLostDigits * kLostDigits * rss_at_refresh_;
    if (refreshing_) return as_probes(residual_);
    const Index first = n_steps();
    // After the last step no other is chosen, so it needs no pass.
    if (!take_step() || n_steps() == hurdles_.size()) return qr_.q().leftCols(0);
    guess_steps();
    return as_probes(qr_.q().rightCols(qr_.size() - first));
  }

  void absorb(const MatrixView& products, double) override {
    if (refreshing_) {
      all_.products = products.col(0);
      rss_at_refresh_ = residual_.squaredNorm();
      next_ = all_.best();
      return;
    }
    std::size_t right = 0;
    for (Index k = 0; k < products.cols(); ++k) {
      all_.advance(products.col(k), last_fall_);
      repair_norms();
      next_ = all_.best();
      if (right == guesses_.size() || next_ != guesses_[right] || !confirm_step()) break;
      ++right;
    }
    qr_.truncate(n_steps());
    // The first steps change every gain, so guesses fail; later steps change them little.
    depth_ = std::min(max_depth_, right == guesses_.size() ? 2 * depth_ : depth_);
  }

  void expect_shared_passes() override { max_depth_ = 1; }

  ForwardPath result() const override {
    Vector coef = qr_.z();
    qr_.solve(coef);
    return {Eigen::Map<const IndexVector>(order_.data(), n_steps()),
            Eigen::Map<const Vector>(rss_.data(), n_steps()), coef, residual_};
  }

 private:
  Index n_steps() const { return static_cast<Index>(order_.size()); }

  /// A pass reads x unprojected. A direction that came from a nearly spanned column has magnified
  /// rounding error along the basis, which would show in its products.
  MatrixView as_probes(const MatrixView& vectors) {
    probes_ = vectors;
    for (Index k = 0; k < probes_.cols(); ++k) x_.project(probes_.col(k));
    return probes_;
  }

  /// Records the step to column next_, which is already in the factorisation, if it is worth
  /// taking.
  bool confirm_step() {
    const double before = residual_.squaredNorm();
    if (before <= perfect_ || before < kLostDigits * kLostDigits * rss_at_refresh_) return false;
    const auto direction = qr_.q().col(n_steps());
    const double fall = direction.dot(residual_);
    column_ = residual_ - fall * direction;
    const double after = column_.squaredNorm();
    if (!(std::log(before / after) > hurdles_[n_steps()])) return false;
    residual_ = column_;
    if (after < 1e-4 * before) remove_span(residual_, n_steps() + 1);
    last_fall_ = fall;
    order_.push_back(next_);
    rss_.push_back(after);
    all_.retire(next_);
    return true;
  }

  bool take_step() {
    while (next_ >= 0 && n_steps() < hurdles_.size()) {
      x_.gather(&next_, 1, column_);
      if (qr_.append(column_, std::sqrt(kSpanned) * column_.norm())) {
        if (confirm_step()) return true;
        qr_.truncate(n_steps());
        return false;
      }
      all_.retire(next_);
      next_ = all_.best();
    }
    return false;
  }

  /// Extends the factorisation by the steps that are best among the most promising columns.
  void guess_steps() {
    guesses_.clear();
    const Index wanted = std::min(depth_, hurdles_.size() - n_steps()) - 1;
    if (wanted <= 0) return;
    const auto shortlist = detail::highest(
        x_.cols(), std::clamp<Index>(x_.cols() / 48, 16, 768), 0,
        [&](Index j) { return all_.gain(j); }, [](Index) { return false; });
    const auto size = static_cast<Index>(shortlist.size());
    Matrix columns(x_.rows(), size);
    x_.gather(shortlist.data(), size, columns);
    Candidates few{all_.products(shortlist), all_.norms(shortlist)};
    Vector along(size);
    while (static_cast<Index>(guesses_.size()) < wanted) {
      detail::vector_products(columns, qr_.q().col(qr_.size() - 1).data(), along.data());
      few.advance(along, qr_.z()[qr_.size() - 1]);
      const Index k = few.best();
      if (k < 0 || !qr_.append(columns.col(k), std::sqrt(kSpanned) * columns.col(k).norm())) return;
      few.retire(k);
      guesses_.push_back(shortlist[k]);
    }
  }

  void remove_span(Vector& v, Index n_directions) const {
    for (Index k = 0; k < n_directions; ++k) v -= qr_.q().col(k).dot(v) * qr_.q().col(k);
  }

  /// Recomputes, from the column itself, each distance that cancellation has eaten.
  void repair_norms() {
    if ((all_.norms - floors_).minCoeff() > 0) return;
    for (Index j = 0; j < x_.cols(); ++j) {
      if (all_.norms[j] > floors_[j]) continue;
      x_.gather(&j, 1, column_);
      const double whole = column_.squaredNorm();
      remove_span(column_, n_steps());
      all_.norms[j] = column_.squaredNorm();
      all_.products[j] = column_.dot(residual_);
      floors_[j] = kLostDigits * all_.norms[j];
      if (all_.norms[j] <= kSpanned * whole) all_.retire(j);
    }
  }

  const Design& x_;
  const Vector hurdles_;
  detail::UpdatedQr qr_;  // The steps taken, then those guessed.
  Vector residual_;
  Candidates all_;
  Vector floors_, column_;
  Matrix probes_;
  const double perfect_;
  double rss_at_refresh_, last_fall_ = 0;
  Index max_depth_;
  Index depth_ = 1, next_ = -1;
  bool refreshing_ = false;
  std::vector<Index> order_, guesses_;
  std::vector<double> rss_;
};

}  // namespace

ColumnNorms column_norms(const Design& x, const MatrixView& targets, Eigen::Ref<Matrix> products) {
  require(targets.rows() == x.rows() && products.rows() == x.cols() &&
              products.cols() == targets.cols(),
          "the targets or their products do not match the design");
  const Index n_basis = x.basis().cols(), n_targets = targets.cols();
  ColumnNorms norms;
  Matrix vectors(x.rows(), n_targets + n_basis);
  vectors.leftCols(n_targets) = targets;
  vectors.rightCols(n_basis) = x.basis();
  Matrix all(x.cols(), vectors.cols());
  x.products(vectors, all, &norms.raw);
  products = all.leftCols(n_targets);
  norms.projected = norms.raw;
  for (Index k = 0; k < n_basis; ++k) norms.projected -= all.col(n_targets + k).cwiseAbs2();
  return norms;
}

std::unique_ptr<ForwardSolver> forward_solver(const Design& x, const VectorView& y,
                                              const VectorView& hurdles, ColumnNorms norms,
                                              Vector products) {
  return std::make_unique<GuessingSolver>(x, y, hurdles, std::move(norms), std::move(products));
}

ForwardPath forward_select(const Design& x, const VectorView& y, const VectorView& hurdles) {
  Vector products(x.cols());
  ColumnNorms norms = column_norms(x, x.projected(y), products);
  GuessingSolver solver(x, y, hurdles, std::move(norms), std::move(products));
  run(x, solver);
  return solver.result();
}

ForwardPath forward_select(const StridedView& x, const VectorView& y, Index max_steps) {
  require(max_steps >= 0, "max_steps must not be negative");
  return forward_select(Design(x, true), y, Vector::Zero(std::min(max_steps, x.rows())));
}

}  // namespace panelinfer
