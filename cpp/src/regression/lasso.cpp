#include "panelinfer/lasso.hpp"

#include <cmath>
#include <numeric>

#include "linalg/gram.hpp"
#include "linalg/lanes.hpp"
#include "linalg/memory.hpp"
#include "linalg/rounded_design.hpp"
#include "panelinfer/parallel.hpp"
#include "penalised.hpp"

namespace panelinfer {
namespace {

// Up to this many columns and cells, pricing them all is quicker than passes that pick among them.
constexpr Index kFewLassoColumns = 256, kFewLassoCells = 1 << 16;
// With this many penalties, their passes repay the cost of rounding the design.
constexpr Index kLeastRoundedPenalties = 24;
constexpr Index kMostSquaredCells = 1 << 22;

bool is_small(const Design& x) {
  return x.cols() <= kFewLassoColumns && x.rows() * x.cols() <= kFewLassoCells;
}

bool has_free_column(const LassoSettings& settings) {
  return (settings.weights.array() == 0).any();
}

/// Pivoting holds every coefficient to a sign, and would trade near copies of a free column for
/// ever.
bool can_pivot(const LassoSettings& settings) {
  return settings.method == LassoMethod::fastest && settings.l1_ratio == 1 &&
         !has_free_column(settings);
}

class PathSolver final : public LassoSolver {
 public:
  PathSolver(const Design& x, const VectorView& y, const LassoSettings& settings)
      : x_(x),
        settings_(settings),
        penalties_(settings.penalties),
        problem_(x, x.projected(y)),
        solver_(can_pivot(settings) ? pivoting_solver(problem_) : descent_solver(problem_)),
        residuals_(x.rows(), detail::probe_limit(x, 8)) {
    const Index count = penalties_.size();
    require(count > 0 && penalties_.allFinite() && penalties_.minCoeff() >= 0 &&
                (penalties_.head(count - 1).array() >= penalties_.tail(count - 1).array()).all(),
            "penalties must be finite, not negative, and decreasing");
    require(settings.weights.size() == 0 ||
                (settings.weights.size() == x.cols() && (settings.weights.array() >= 0).all()),
            "weights needs a value for each column, none negative");
    require(settings.l1_ratio > 0 && settings.l1_ratio <= 1, "l1_ratio must be in (0, 1]");
    std::vector<Index> free;
    for (Index j = 0; j < settings.weights.size(); ++j) {
      if (settings.weights[j] == 0) free.push_back(j);
      if (settings.weights[j] > 0) least_weight_ = std::min(least_weight_, settings.weights[j]);
    }
    add(free);
  }

  MatrixView probes() override {
    if (!started_) {
      // The working set holds just the free columns, so this is the solution at every large λ.
      solver_->solve(0, 0);
      residuals_.col(0) = solver_->residual;
      return residuals_.leftCols(1);
    }
    if (!by_columns_ || probed_.empty()) solve_ahead();
    while (by_columns_ && !probed_.empty()) {
      if (const MatrixView columns = unmultiplied_columns(); columns.cols() > 0) return columns;
      check(implied_products(), 0);
      solve_ahead();
    }
    return residuals_.leftCols(static_cast<Index>(probed_.size()));
  }

  void absorb(const MatrixView& products, double error) override {
    error /= least_weight_;
    if (by_columns_) {
      multiplied_.conservativeResize(x_.cols(), multiplied_.cols() + products.cols());
      multiplied_.rightCols(products.cols()) = products;
    }
    if (!started_) return start(products.col(0), error);
    if (!by_columns_) check(products, error);
  }

  /// Every residual combines y and the active columns. If those are few, it takes fewer products to
  /// probe with them. There must be no free column, and the passes must be exact.
  void probe_by_columns() { by_columns_ = true; }

  // The columns that the error leaves in doubt are priced one by one, so they must be few.
  double slack() const override {
    if (!started_) return is_in_doubt_ ? 0 : detail::kInfinity;
    return 0.1 * least_weight_ * l1(penalties_[static_cast<Index>(probed_.back())]);
  }

  void expect_shared_passes() override { shared_ = true; }

  LassoPath result() const override {
    const auto count = static_cast<Index>(solutions_.size()) - (too_large() ? 1 : 0);
    const auto& indices = problem_.set.indices();
    std::vector<Index> row(indices.size(), -1), used;
    for (Index k = 0; k < count; ++k) {
      for (const Index position : solutions_[k].active) {
        if (std::exchange(row[position], 0) < 0) used.push_back(position);
      }
    }
    std::sort(used.begin(), used.end(), [&](Index a, Index b) { return indices[a] < indices[b]; });
    const auto size = static_cast<Index>(used.size());
    LassoPath path{penalties_.head(count), Vector(count), IndexVector(size),
                   Matrix::Zero(size, count)};
    for (Index m = 0; m < size; ++m) {
      row[used[m]] = m;
      path.support[m] = indices[used[m]];
    }
    for (Index k = 0; k < count; ++k) {
      const Solution& solution = solutions_[k];
      path.rss[k] = solution.rss;
      for (std::size_t m = 0; m < solution.active.size(); ++m) {
        path.coef(row[solution.active[m]], k) = solution.coef[m];
      }
    }
    return path;
  }

 private:
  struct Solution {
    std::vector<Index> active;
    std::vector<double> coef;
    double rss;
  };

  double weight(Index j) const { return settings_.weights.size() ? settings_.weights[j] : 1; }
  double half_n() const { return 0.5 * static_cast<double>(x_.rows()); }
  double l1(double penalty) const { return half_n() * penalty * settings_.l1_ratio; }
  /// How many columns to take from a pass on the chance that they enter: more if passes are dear.
  Index batch() const {
    const auto by_cost = static_cast<Index>(0.2 * std::sqrt(x_.cols()));
    return std::max({Index{8}, by_cost, static_cast<Index>(solver_->active.size()) / 3});
  }

  bool too_large() const {
    return !solutions_.empty() &&
           static_cast<Index>(solutions_.back().active.size()) > settings_.max_df;
  }
  bool finished() const {
    return static_cast<Index>(solutions_.size()) == penalties_.size() || too_large();
  }

  /// Whether the solutions from `first` to the latest share their active set and signs.
  bool on_one_line(std::size_t first) const {
    const Solution& latest = solutions_.back();
    const auto same_sign = [](double a, double b) { return a * b > 0; };
    return settings_.l1_ratio == 1 &&
           std::all_of(solutions_.begin() + static_cast<Index>(first), solutions_.end(),
                       [&](const Solution& other) {
                         return other.active == latest.active &&
                                std::equal(other.coef.begin(), other.coef.end(),
                                           latest.coef.begin(), same_sign);
                       });
  }

  void solve_ahead() {
    // Over a stretch with the same active set and signs, the lasso's optimality conditions are
    // linear in λ. So they need checking at its two ends only.
    probed_.clear();
    while (!finished() && (complete_ || static_cast<Index>(probed_.size()) < stride_)) {
      solve(penalties_[static_cast<Index>(solutions_.size())]);
      if (complete_) continue;
      if (probed_.size() > 1 && on_one_line(probed_[probed_.size() - 2])) probed_.pop_back();
      if (!by_columns_) residuals_.col(static_cast<Index>(probed_.size())) = solver_->residual;
      probed_.push_back(solutions_.size() - 1);
    }
  }

  /// The columns that are active in a solution to be checked, and have had no pass yet.
  MatrixView unmultiplied_columns() {
    slots_.resize(static_cast<std::size_t>(problem_.set.size()), 0);
    Index count = 0;
    for (const std::size_t k : probed_) {
      for (const Index position : solutions_[k].active) {
        if (slots_[position] > 0 || count == residuals_.cols()) continue;
        slots_[position] = multiplied_.cols() + count;
        residuals_.col(count++) = problem_.set.column(position);
      }
    }
    return residuals_.leftCols(count);
  }

  /// The products of the residuals to be checked, from those of y and of the active columns.
  Matrix implied_products() const {
    Matrix products(x_.cols(), static_cast<Index>(probed_.size()));
    for (Index k = 0; k < products.cols(); ++k) {
      const Solution& solution = solutions_[probed_[k]];
      products.col(k) = multiplied_.col(0);
      detail::subtract_combination(
          [&](Index m) { return multiplied_.col(slots_[solution.active[m]]).data(); },
          solution.coef.data(), static_cast<Index>(solution.coef.size()), products.col(k).data(),
          x_.cols());
    }
    return products;
  }

  /// Given the products of the probed solutions' residuals, drops those that are wrong.
  void check(const MatrixView& products, double error) {
    const auto threshold = [&](Index k) { return l1(penalties_[static_cast<Index>(probed_[k])]); };
    // The first solution with a column to admit is wrong. The later ones are nearly right, so they
    // show what else is missing.
    const Index last = products.cols() - 1;
    Index wrong = last + 1;
    for (Index k = 0; k <= last; ++k) {
      const double bar = (1 + 1e-11) * threshold(k);
      shortlist(products.col(k), bar - error);
      const auto is_below = [&](Index j) {
        return score(products.col(k), j) <= bar + error && exact_score(k, j) <= bar;
      };
      if (error > 0)
        candidates_.erase(std::remove_if(candidates_.begin(), candidates_.end(), is_below),
                          candidates_.end());
      if (admit(products.col(k), 16)) wrong = std::min(wrong, k);
    }
    if (wrong <= last) solutions_.resize(wrong > 0 ? probed_[wrong - 1] + 1 : probed_[0]);
    stride_ =
        std::min(residuals_.cols(), wrong <= last ? std::max<Index>(4, wrong + 2) : stride_ + 4);
    // When passes are shared, it pays to look less far ahead.
    if (shared_) stride_ = std::min<Index>(stride_, 3);
    // The columns nearest their threshold are the likeliest to enter next.
    if (finished()) return;
    shortlist(products.col(last), 0.85 * threshold(last));
    admit(products.col(last), batch());
  }

  void solve(double penalty) {
    check_interrupt();
    solver_->solve(l1(penalty), half_n() * penalty * (1 - settings_.l1_ratio));
    solutions_.push_back({solver_->active, solver_->coef, solver_->residual.squaredNorm()});
  }

  /// A column's product with a residual, per unit of weight.
  double score(const VectorView& products, Index j) const {
    return std::abs(products[j]) / weight(j);
  }
  double exact_score(Index probe, Index j) const {
    return std::abs(x_.product(j, residuals_.col(probe))) / weight(j);
  }

  void start(const VectorView& products, double error) {
    if (settings_.relative) {
      const auto rough = [&](Index j) { return score(products, j); };
      const auto exact = [&](Index j) { return exact_score(0, j); };
      const auto first = detail::highest_from_rough(x_.cols(), 1, 0, error, rough, exact,
                                                    [&](Index j) { return weight(j) == 0; });
      if ((is_in_doubt_ = !first)) return;
      // A pass reads the column with its level, which would put this just off its threshold.
      Vector column = Vector::Zero(x_.rows());
      x_.gather(first->data(), static_cast<Index>(first->size()), column);
      const double product = std::abs(column.dot(residuals_.col(0)));
      penalties_ *= first->empty() ? 0 : product / weight(first->front()) / l1(1);
    }
    started_ = true;
    require(std::isfinite(l1(penalties_[0])), "the penalties are too large for the weights");
    complete_ = is_small(x_);
    shortlist(products, -1);
    admit(products, complete_ ? x_.cols() : 2 * batch());
    stride_ = std::min<Index>(4, residuals_.cols());
  }

  /// Makes candidates of the columns outside the working set whose scores exceed `bar`.
  void shortlist(const VectorView& products, double bar) {
    candidates_.clear();
    const auto consider = [&](Index j) {
      if (!problem_.set.holds(j) && !std::isinf(weight(j))) candidates_.push_back(j);
    };
    if (settings_.weights.size() == 0) return detail::for_each_above(products, bar, consider);
    for (Index j = 0; j < x_.cols(); ++j) {
      if (std::abs(products[j]) > bar * weight(j)) consider(j);
    }
  }

  /// Adds up to `count` candidates with the highest scores. Returns whether there were any.
  bool admit(const VectorView& products, Index count) {
    std::vector<Index> indices = detail::highest(
        static_cast<Index>(candidates_.size()), count, -1,
        [&](Index k) { return score(products, candidates_[k]); }, [](Index) { return false; });
    for (Index& k : indices) k = candidates_[k];
    add(indices);
    return !indices.empty();
  }

  void add(const std::vector<Index>& indices) {
    Index k = problem_.set.size();
    problem_.set.add(indices);
    const double noise = 4e-15 * problem_.y.norm();
    for (const Index j : indices) {
      problem_.weights.push_back(weight(j));
      problem_.norms.push_back(problem_.set.column(k++).norm());
      problem_.noise.push_back(noise * problem_.norms.back());
    }
  }

  const Design& x_;
  const LassoSettings& settings_;
  Vector penalties_;
  detail::PenalisedProblem problem_;
  std::unique_ptr<detail::PenalisedSolver> solver_;
  Matrix residuals_;
  // When probing by columns: x's products with y and some columns, and where each one's are.
  Matrix multiplied_;
  std::vector<Index> slots_;
  std::vector<Index> candidates_;
  std::vector<Solution> solutions_;
  std::vector<std::size_t> probed_;  // The solutions that the pending pass checks.
  Index stride_ = 1;                 // How many it may check.
  double least_weight_ = settings_.weights.size() ? detail::kInfinity : 1;
  bool started_ = false, is_in_doubt_ = false, complete_ = false, shared_ = false,
       by_columns_ = false;
};

LassoPath path_on_data(const Design& x, const VectorView& y, const LassoSettings& settings) {
  PathSolver solver(x, y, settings);
  std::optional<detail::RoundedDesign> rounded;
  if (settings.penalties.size() >= kLeastRoundedPenalties && x.cols() > kFewLassoColumns &&
      detail::RoundedDesign::is_affordable(x)) {
    rounded.emplace(x);
  }
  detail::run_with(x, rounded ? &*rounded : nullptr, solver);
  return solver.result();
}

/// The path depends on x and y through their inner products alone, which a square matrix can share
/// with a tall one. Returns nothing if their columns are too near dependence for that.
std::optional<LassoPath> path_on_square(const Design& x, const VectorView& y,
                                        const LassoSettings& settings) {
  const Index p = x.cols();
  std::vector<Index> all(static_cast<std::size_t>(p));
  std::iota(all.begin(), all.end(), Index{0});
  Matrix columns;
  detail::allocate(columns, x.rows(), p + 1);
  x.gather(all.data(), p, columns);
  columns.col(p) = x.projected(y);
  columns = detail::square_equivalent(columns);
  if (columns.size() == 0) return std::nullopt;
  // The loss is the mean over the rows.
  const double share = static_cast<double>(p + 1) / static_cast<double>(x.rows());
  columns *= std::sqrt(share);
  LassoPath path =
      path_on_data(Design(strided(columns.leftCols(p)), false), columns.col(p), settings);
  path.rss /= share;
  return path;
}

}  // namespace

std::unique_ptr<LassoSolver> lasso_solver(const Design& x, const VectorView& y,
                                          const LassoSettings& settings) {
  return std::make_unique<PathSolver>(x, y, settings);
}

LassoPath lasso_path(const Design& x, const VectorView& y, const LassoSettings& settings) {
  // A tall design is worth making square once this many of its columns are active.
  const Index enough = x.cols() / 12;
  if (x.rows() < 2 * x.cols() + 64 || x.rows() * x.cols() > kMostSquaredCells ||
      settings.max_df <= enough) {
    return path_on_data(x, y, settings);
  }
  if (enough > 5) {
    LassoSettings sparse = settings;
    sparse.max_df = enough;
    PathSolver solver(x, y, sparse);
    if (!has_free_column(settings)) solver.probe_by_columns();
    run(x, solver);
    LassoPath path = solver.result();
    if (path.rss.size() == settings.penalties.size()) return path;
  }
  std::optional<LassoPath> path = path_on_square(x, y, settings);
  return path ? std::move(*path) : path_on_data(x, y, settings);
}

}  // namespace panelinfer
