#include "panelinfer/forward.hpp"

#include <cmath>

#include "forward_rough.hpp"
#include "linalg/lanes.hpp"
#include "linalg/memory.hpp"
#include "linalg/products.hpp"
#include "linalg/rounded_design.hpp"
#include "linalg/updated_qr.hpp"
#include "linalg/working_set.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// All three apply to sums of squares.
constexpr double kSpanned = 1e-20;  // A column this close to the span is in it.
constexpr double kPerfect = 1e-24;  // A residual this far below y is zero.
constexpr double kTie = 1e-10;
// A pass over this few bytes stays in the cache, and costs too little for guessing to pay.
constexpr Index kCachedBytes = 1 << 23;
// Rounding a design repays its cost if it has this many cells, and there may be this many steps.
constexpr Index kLeastRoundedCells = 1 << 18, kLeastRoundedSteps = 8;
constexpr Index kGainBlock = 512;

/// The passes keep an upper bound on each column's gain, the fall in RSS that it offers. A step is
/// settled on the columns themselves, among the few whose bounds do not rule them out.
class GuessingSolver final : public ForwardSolver {
 public:
  GuessingSolver(const Design& x, const VectorView& y, const VectorView& hurdles,
                 detail::ColumnBounds bounds)
      : x_(x),
        hurdles_(hurdles),
        qr_(x.projected(y)),
        residual_(qr_.target()),
        squares_(std::move(bounds.squares)),
        errors_(std::move(bounds.errors)),
        column_(x.rows()),
        perfect_(kPerfect * y.squaredNorm()),
        is_rough_(bounds.is_rough) {
    detail::allocate(gains_, x.cols());
    peaks_.resize((x.cols() + kGainBlock - 1) / kGainBlock);
    const bool is_cached = x.rows() * x.cols() * (is_rough_ ? 2 : 8) <= kCachedBytes;
    max_depth_ = is_cached ? 1 : detail::probe_limit(x, 8);
  }

  /// Takes the columns' products with the residual.
  void refresh(Vector products) {
    products_ = std::move(products);
    drift_ = residual_.norm();
    bound_gains([](Index, double&, double&) {});
  }

  MatrixView probes() override {
    if (n_steps() == hurdles_.size() || residual_.squaredNorm() <= perfect_) return no_probes();
    if ((is_refreshing_ = is_stale())) return as_probes(residual_);
    const Index first = n_steps();
    // After the last step no other is chosen, so it needs no pass.
    if (!take_step() || n_steps() == hurdles_.size()) return no_probes();
    guess_steps();
    return as_probes(qr_.q().rightCols(qr_.size() - first));
  }

  void absorb(const MatrixView& products, double) override {
    if (is_refreshing_) return refresh(products.col(0));
    std::size_t right = 0;
    for (Index k = 0; k < products.cols(); ++k, ++right) {
      advance(products.col(k).data());
      if (right == guesses_.size() || residual_.squaredNorm() <= perfect_ || is_stale()) break;
      const Index guess = guesses_[right];
      if (challenge(guess, pending_gain()) != guess || !confirm_step(guess)) break;
    }
    qr_.truncate(n_steps());
    // The first steps change every gain, so guesses fail; later steps change them little.
    depth_ = std::min(max_depth_, right == guesses_.size() ? 2 * depth_ : depth_);
    if (is_rough_ && n_doubts_ > x_.cols() / 2) give_up_rough_passes();
  }

  double slack() const override { return is_rough_ ? detail::kInfinity : 0; }
  void expect_shared_passes() override { max_depth_ = 1; }

  ForwardPath result() const override {
    Vector coef = qr_.z();
    qr_.solve(coef);
    return {Eigen::Map<const IndexVector>(order_.data(), n_steps()),
            Eigen::Map<const Vector>(rss_.data(), n_steps()), coef, residual_};
  }

 private:
  Index n_steps() const { return static_cast<Index>(order_.size()); }
  MatrixView no_probes() const { return probes_.leftCols(0); }

  /// A pass reads x unprojected. A direction that came from a nearly spanned column has magnified
  /// rounding error along the basis, which would show in its products.
  MatrixView as_probes(const MatrixView& vectors) {
    probes_ = vectors;
    for (Index k = 0; k < probes_.cols(); ++k) x_.project(probes_.col(k));
    return probes_;
  }

  /// Whether the error in the products has grown to a few percent of the largest to be expected.
  bool is_stale() const {
    return drift_ > (is_rough_ ? 8000 / static_cast<double>(x_.rows()) : 1e6) * residual_.norm();
  }

  Eigen::Map<const Vector> block(Index b) const {
    return {gains_.data() + b * kGainBlock, std::min(kGainBlock, gains_.size() - b * kGainBlock)};
  }

  /// Calls visit(j), in order, for each column whose bound exceeds `bar`.
  template <typename Visit>
  void for_bounds_above(double bar, const Visit& visit) const {
    for (Index b = 0; b < peaks_.size(); ++b) {
      if (!(peaks_[b] > bar)) continue;
      detail::for_each_above(block(b), bar, [&](Index k) { visit(b * kGainBlock + k); });
    }
  }

  /// The column with the highest bound.
  Index find_leader() {
    while (true) {
      const Index b = std::max_element(peaks_.begin(), peaks_.end()) - peaks_.begin();
      const double *first = block(b).data(), *end = first + block(b).size();
      if (const double* at = std::find(first, end, peaks_[b]); at < end) return at - gains_.data();
      peaks_[b] = *std::max_element(first, end);
      if (std::isnan(peaks_[b])) throw ConvergenceError("forward selection overflowed");
    }
  }

  double set_gain(Index j, double gain) {
    peaks_[j / kGainBlock] = std::max(peaks_[j / kGainBlock], gain);
    return gains_[j] = gain;
  }

  /// Bounds each gain, after update(j, product, squares).
  template <typename Update>
  void bound_gains(const Update& update) {
    double* __restrict products = products_.data();
    double* __restrict squares = squares_.data();
    double* gains = gains_.data();
    const double *errors = errors_.data(), drift = drift_;
    for (Index b = 0; b < peaks_.size(); ++b) {
      for (Index j = b * kGainBlock, end = j + block(b).size(); j < end; ++j) {
        double product = products[j], square = squares[j];
        update(j, product, square);
        products[j] = product;
        squares[j] = square;
        // Where the bound on the distance is not positive, a tiny divisor rules nothing out.
        const double most = std::abs(product) + drift * errors[j];
        const double least = 0.5 * (square + std::abs(square)) + std::numeric_limits<double>::min();
        gains[j] = most * (most / least);
      }
      peaks_[b] = block(b).maxCoeff();
    }
  }

  /// Follows the last step, given the columns' products with its direction.
  void advance(const double* along) {
    drift_ += std::abs(last_fall_);
    bound_gains([along, fall = last_fall_, errors = errors_.data()](Index j, double& product,
                                                                    double& square) {
      const double most = std::abs(along[j]) + errors[j];
      product -= fall * along[j];
      square -= most * most;
    });
  }

  void retire(Index j) {
    squares_[j] = detail::kInfinity;
    gains_[j] = 0;
  }

  /// Finds a column's gain from the column itself, which also makes its bounds tight again.
  double price(Index j) {
    x_.gather(&j, 1, column_);
    const double whole = column_.squaredNorm();
    remove_span(column_, n_steps());
    const double square = column_.squaredNorm();
    if (square <= kSpanned * whole) return retire(j), 0;
    if (++n_doubts_ % 256 == 0) check_interrupt();
    squares_[j] = square - detail::exact_error(x_.rows()) * std::sqrt(square) * std::sqrt(whole);
    products_[j] = column_.dot(residual_);
    return set_gain(j, products_[j] * (products_[j] / square));
  }

  /// The column with the highest gain, or -1 if none has any, given the gain of one of them.
  Index challenge(Index holder, double gain) {
    constexpr double margin = 1 - 10 * kTie;
    if (gain > 0) set_gain(holder, gain);
    rivals_.clear();
    for_bounds_above(margin * gain, [&](Index j) { rivals_.push_back(j); });
    if (gain > 0 && rivals_.size() == 1) return holder;
    Index best = -1;
    double highest = 0;
    for (const Index j : rivals_) {
      if (gains_[j] > margin * highest && price(j) > (1 + kTie) * highest) {
        best = j;
        highest = gains_[j];
      }
    }
    return best;
  }

  /// The columns are too near the span for the rounded ones to tell them apart.
  void give_up_rough_passes() {
    Matrix none(x_.cols(), 0);
    errors_ = detail::exact_bounds(column_norms(x_, no_probes(), none), x_.rows()).errors;
    for (Index j = 0; j < x_.cols(); ++j) price(j);
    drift_ = residual_.norm();
    is_rough_ = false;
  }

  /// The gain of the first column in the factorisation that is not yet a step.
  double pending_gain() const {
    const double fall = qr_.q().col(n_steps()).dot(residual_);
    return fall * fall;
  }

  /// Records the step to that column, if it is worth taking.
  bool confirm_step(Index j) {
    const double before = residual_.squaredNorm();
    const auto direction = qr_.q().col(n_steps());
    const double fall = direction.dot(residual_);
    column_ = residual_ - fall * direction;
    const double after = column_.squaredNorm();
    if (!(std::log(before / after) > hurdles_[n_steps()])) return false;
    residual_ = column_;
    if (after < 1e-4 * before) remove_span(residual_, n_steps() + 1);
    last_fall_ = fall;
    order_.push_back(j);
    rss_.push_back(after);
    retire(j);
    return true;
  }

  /// Makes a column the pending one, or retires it if the steps span it.
  bool propose(Index j) {
    qr_.truncate(n_steps());
    x_.gather(&j, 1, column_);
    if (qr_.append(column_, std::sqrt(kSpanned) * column_.norm())) return true;
    retire(j);
    return false;
  }

  bool take_step() {
    const double needed = -std::expm1(-hurdles_[n_steps()]) * (1 - 1e-6) * residual_.squaredNorm();
    for (Index leader; gains_[leader = find_leader()] > std::max(needed, 0.0);) {
      const Index best = challenge(leader, propose(leader) ? pending_gain() : 0);
      if (best < 0) break;
      if (best != leader && !propose(best)) continue;
      if (confirm_step(best)) return true;
      break;
    }
    qr_.truncate(n_steps());
    return false;
  }

  /// Extends the factorisation by the steps that are best among the most promising columns.
  void guess_steps() {
    guesses_.clear();
    const Index wanted = std::min(depth_, hurdles_.size() - n_steps()) - 1;
    if (wanted <= 0) return;
    const auto shortlist = detail::highest(
        x_.cols(), std::clamp<Index>(x_.cols() / 48, 16, 64 * depth_), 0,
        [&](Index j) { return gains_[j]; }, [](Index) { return false; });
    const auto size = static_cast<Index>(shortlist.size());
    Matrix columns(x_.rows(), size);
    x_.gather(shortlist.data(), size, columns);
    Vector products(size), squares(size), along(size);
    for (Index k = 0; k < size; ++k) {
      products[k] = products_[shortlist[k]];
      squares[k] = squares_[shortlist[k]];
    }
    while (static_cast<Index>(guesses_.size()) < wanted) {
      detail::vector_products(columns, qr_.q().col(qr_.size() - 1).data(), along.data());
      Index best = -1;
      double highest = 0;
      for (Index k = 0; k < size; ++k) {
        products[k] -= qr_.z()[qr_.size() - 1] * along[k];
        squares[k] -= along[k] * along[k];
        const double gain = squares[k] > 0 ? products[k] * (products[k] / squares[k]) : 0;
        if (gain > (1 + kTie) * highest) best = k, highest = gain;
      }
      if (best < 0) return;
      if (!qr_.append(columns.col(best), std::sqrt(kSpanned) * columns.col(best).norm())) return;
      squares[best] = 0;
      guesses_.push_back(shortlist[best]);
    }
  }

  void remove_span(Vector& v, Index n_directions) const {
    for (Index k = 0; k < n_directions; ++k) {
      v -= detail::inner_product(qr_.q().col(k).data(), v.data(), v.size()) * qr_.q().col(k);
    }
  }

  const Design& x_;
  const Vector hurdles_;
  detail::UpdatedQr qr_;  // The steps taken, then those guessed.
  Vector residual_;
  // By column: its product with the residual, off by at most drift_ times its error; a lower bound
  // on its squared distance from the span; and an upper bound on its gain.
  Vector products_, squares_, errors_, gains_;
  Vector peaks_;  // By block of columns, an upper bound on those bounds.
  Vector column_;
  Matrix probes_;
  const double perfect_;
  double drift_ = detail::kInfinity, last_fall_ = 0;
  Index max_depth_, depth_ = 1, n_doubts_ = 0;
  bool is_rough_, is_refreshing_ = false;
  std::vector<Index> order_, guesses_, rivals_;
  std::vector<double> rss_;
};

}  // namespace

ColumnNorms column_norms(const Design& x, const MatrixView& targets, Eigen::Ref<Matrix> products) {
  require(targets.rows() == x.rows() && products.rows() == x.cols() &&
              products.cols() == targets.cols(),
          "the targets or their products do not match the design");
  const Index n_basis = x.basis().cols(), n_targets = targets.cols();
  ColumnNorms norms;
  Matrix vectors(x.rows(), n_targets + n_basis), all;
  vectors.leftCols(n_targets) = targets;
  vectors.rightCols(n_basis) = x.basis();
  detail::allocate(all, x.cols(), vectors.cols());
  detail::allocate(norms.raw, x.cols());
  detail::allocate(norms.projected, x.cols());
  x.products(vectors, all, &norms.raw);
  products = all.leftCols(n_targets);
  norms.projected = norms.raw;
  for (Index k = 0; k < n_basis; ++k) norms.projected -= all.col(n_targets + k).cwiseAbs2();
  return norms;
}

detail::ColumnBounds detail::exact_bounds(ColumnNorms norms, Index n) {
  const double error = exact_error(n);
  double* __restrict raw = norms.raw.data();
  double* __restrict projected = norms.projected.data();
  for (Index j = 0, size = norms.raw.size(); j < size; ++j) {
    projected[j] -= 4 * error * raw[j];
    raw[j] = error * std::sqrt(raw[j]);
  }
  return {std::move(norms.projected), std::move(norms.raw)};
}

std::unique_ptr<ForwardSolver> detail::bounded_forward_solver(const Design& x, const VectorView& y,
                                                              const VectorView& hurdles,
                                                              ColumnBounds bounds) {
  return std::make_unique<GuessingSolver>(x, y, hurdles, std::move(bounds));
}

std::unique_ptr<ForwardSolver> forward_solver(const Design& x, const VectorView& y,
                                              const VectorView& hurdles, ColumnNorms norms,
                                              Vector products) {
  require(products.size() == x.cols() && norms.raw.size() == x.cols() &&
              norms.projected.size() == x.cols(),
          "the norms and products need a value for each column");
  auto solver = std::make_unique<GuessingSolver>(x, y, hurdles,
                                                 detail::exact_bounds(std::move(norms), x.rows()));
  solver->refresh(std::move(products));
  return solver;
}

ForwardPath forward_select(const Design& x, const VectorView& y, const VectorView& hurdles) {
  if (hurdles.size() >= kLeastRoundedSteps && x.rows() * x.cols() >= kLeastRoundedCells &&
      x.rows() <= detail::kMostRoughRows && detail::RoundedDesign::is_affordable(x)) {
    const detail::RoundedDesign rounded(x, 4);
    GuessingSolver solver(x, y, hurdles, {rounded.squares(), rounded.errors(), true});
    detail::run_with(x, &rounded, solver);
    return solver.result();
  }
  Vector products;
  detail::allocate(products, x.cols());
  ColumnNorms norms = column_norms(x, x.projected(y), products);
  const auto solver = forward_solver(x, y, hurdles, std::move(norms), std::move(products));
  run(x, *solver);
  return solver->result();
}

ForwardPath forward_select(const StridedView& x, const VectorView& y, Index max_steps) {
  require(max_steps >= 0, "max_steps must not be negative");
  return forward_select(Design(x, true), y, Vector::Zero(std::min(max_steps, x.rows())));
}

}  // namespace panelinfer
