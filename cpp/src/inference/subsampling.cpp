#include "panelinfer/subsampling.hpp"

#include <algorithm>
#include <functional>
#include <limits>
#include <optional>

#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/repeated.hpp"
#include "regression/shared_averaging.hpp"

namespace panelinfer {
namespace {

/// A fit from a design, its y, its rows' positions in time, and the number of the draw.
using SubsampleSolver =
    std::function<SparseFit(const Design&, const Vector&, const IndexVector&, Index)>;

void predict_from_subsample(const SubsampledProblem& problem, const IndexVector& periods,
                            Index draw, const SubsampleSolver& solve,
                            Eigen::Ref<Vector> prediction) {
  prediction.setConstant(std::numeric_limits<double>::quiet_NaN());
  const IndexVector rows = problem.rows(periods);
  Vector gaps = problem.y(periods), column;
  detail::UpdatedQr fixed(gaps);
  for (Index k = 0; k < problem.fixed.cols(); ++k) {
    column = problem.fixed.col(k)(periods);
    if (!fixed.append(column, 1e-7 * problem.fixed.col(k).norm())) return;
  }
  const SparseFit fit =
      solve(Design(problem.x, rows, problem.columns, fixed.q()), gaps, rows, draw);
  if (!fit.solved) return;
  const Vector& weights = fit.weights;

  const Index n_post = prediction.size();
  const Index* later_rows = problem.rows.data() + problem.n_pre;
  prediction.setZero();
  for (Index j = 0; j < weights.size(); ++j) {
    if (weights[j] == 0) continue;
    const auto donor = problem.x.col(problem.columns[fit.support[j]]);
    for (Index i = 0; i < rows.size(); ++i) gaps[i] -= weights[j] * donor[rows[i]];
    for (Index i = 0; i < n_post; ++i) prediction[i] += weights[j] * donor[later_rows[i]];
  }
  Vector coef(fixed.size());
  fixed.coordinates(gaps, coef);
  fixed.solve(coef);
  for (Index k = 0; k < coef.size(); ++k) prediction += coef[k] * problem.fixed.col(k).tail(n_post);
}

Matrix predict_from_subsamples(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                               const SubsampleSolver& solve) {
  const Index n = problem.y.size(), n_draws = subsamples.rows(), size = subsamples.cols();
  require(problem.rows.size() == n && problem.fixed.rows() == n && problem.n_pre > 0 &&
              problem.n_pre < n && problem.columns.size() > 0,
          "the rows, y and the fixed columns must match, with periods on both sides of n_pre");
  require(problem.rows.minCoeff() >= 0 && problem.rows.maxCoeff() < problem.x.rows(),
          "a chosen row is outside x");
  require(
      subsamples.size() > 0 && subsamples.minCoeff() >= 0 && subsamples.maxCoeff() < problem.n_pre,
      "subsamples must hold periods before n_pre");

  Matrix predictions(n - problem.n_pre, n_draws);
  const Index width = problem.columns.size();
  const double cost = 8.0 * static_cast<double>(size * width * std::min(size, width));
  const Index per_task = std::clamp<Index>(static_cast<Index>(4e6 / cost), 1, 16);
  const auto run_task = [&](Index task) {
    IndexVector periods;
    for (Index draw = task * per_task; draw < std::min(n_draws, (task + 1) * per_task); ++draw) {
      periods = subsamples.row(draw);
      std::sort(periods.begin(), periods.end());
      predict_from_subsample(problem, periods, draw, solve, predictions.col(draw));
    }
  };
  parallel_for((n_draws + per_task - 1) / per_task, cost * static_cast<double>(per_task), run_task);
  return predictions;
}

}  // namespace

Matrix subsample_averages(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                          const AveragingSettings& settings) {
  // Inner products halve the work of a factorisation that takes in most of the donors.
  const Index width = problem.columns.size();
  const bool uses_products = detail::averages_on_products(settings) &&
                             2 * std::min(settings.max_columns, subsamples.cols()) >= width;
  const auto solve = [&](const Design& x, const Vector& y, const IndexVector& times, Index) {
    if (uses_products) {
      if (SparseFit fit = RepeatedFits(x).average(y, settings).fit; fit.solved) return fit;
    }
    NestedAverage average = nested_average(x, y, times, settings);
    return SparseFit{std::move(average.order), std::move(average.coef), 0, true};
  };
  return predict_from_subsamples(problem, subsamples, solve);
}

Matrix subsample_constrained(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                             Constraint constraint, double radius) {
  const auto solve = [&](const Design& x, const Vector& y, const IndexVector&, Index) {
    return SparseFit{IndexVector::LinSpaced(x.cols(), 0, x.cols() - 1),
                     constrained_fit(x, y, constraint, radius).weights, 0, true};
  };
  return predict_from_subsamples(problem, subsamples, solve);
}

Matrix subsample_lasso(const SubsampledProblem& problem, const IndexMatrix& subsamples,
                       const LassoChoice& choice, bool adaptive) {
  require(choice.floors.size() == subsamples.rows(), "the choice needs a floor for each draw");
  const auto solve = [&](const Design& x, const Vector& y, const IndexVector&, Index draw) {
    std::optional<RepeatedFits> products;
    const auto choose = [&](const LassoSettings& settings) {
      if (settings.l1_ratio == 1) {
        if (!products) products.emplace(x);
        RepeatedFit found = products->lasso(y, settings, choice.charges, choice.floors[draw]);
        if (found.fit.solved) return found.fit;
      }
      return lasso_many(x, y, settings, choice.charges, choice.floors.segment(draw, 1))[0];
    };
    if (!adaptive) return choose(choice.settings);
    LassoSettings settings = choice.settings;
    settings.l1_ratio = 1;
    const SparseFit first = choose(settings);
    settings.l1_ratio = choice.settings.l1_ratio;
    settings.weights.setConstant(x.cols(), std::numeric_limits<double>::infinity());
    for (Index k = 0; k < first.support.size(); ++k) {
      settings.weights[first.support[k]] = 1 / std::abs(first.weights[k]);
    }
    return first.solved ? choose(settings) : first;
  };
  return predict_from_subsamples(problem, subsamples, solve);
}

SubsampledSelections subsample_forward(const SubsampledProblem& problem,
                                       const IndexMatrix& subsamples, const VectorView& hurdles) {
  SubsampledSelections found{
      {}, IndexVector::Zero(subsamples.rows()), Vector::Zero(subsamples.rows())};
  const auto solve = [&](const Design& x, const Vector& y, const IndexVector&, Index draw) {
    ForwardPath path = forward_select(x, y, hurdles);
    found.sizes[draw] = path.order.size();
    found.rss[draw] = path.residuals.squaredNorm();
    return SparseFit{std::move(path.order), std::move(path.coef), found.rss[draw], true};
  };
  found.predictions = predict_from_subsamples(problem, subsamples, solve);
  return found;
}

}  // namespace panelinfer
