#include "panelinfer/ridge_simplex.hpp"

#include "linalg/products.hpp"
#include "linalg/updated_qr.hpp"
#include "panelinfer/parallel.hpp"
#include "panelinfer/simplex.hpp"
#include "ridge_face.hpp"
#include "simplex_dual.hpp"

namespace panelinfer {
namespace {

using detail::Atoms;
using detail::RidgeFace;
using detail::SimplexProblem;

// Jobs that share inner products and warm starts. They are one task.
constexpr Index kJobsInTask = 64;
// As a share of the data: a distance, or a gain, that may be a tie but for rounding.
constexpr double kTiedShare = 1e-11;
// The most columns for which a ridge is written out as further rows.
constexpr Index kMostStacked = 4096;

SimplexProblem problem_of(const Design& x, const Atoms& atoms, const SimplexJobs& jobs, Index job) {
  SimplexProblem problem;
  problem.target =
      x.projected(jobs.targets.col(jobs.targets.cols() > 1 ? job : 0)) - atoms.origin();
  problem.ridge = jobs.ridges[job];
  problem.is_barred.resize(static_cast<std::size_t>(x.cols()));
  for (const Index j : jobs.without_columns.row(job)) problem.is_barred[j] = true;
  // To leave a row out is to fit a dummy for it.
  problem.dropped.resize(x.rows(), 0);
  for (const Index i : jobs.without_rows.row(job)) {
    Vector dummy = x.projected(Vector::Unit(x.rows(), i));
    for (int round = 0; round < 2; ++round) problem.project(dummy);
    if (dummy.norm() < 1e-7) continue;
    problem.dropped.conservativeResize(Eigen::NoChange, problem.dropped.cols() + 1);
    problem.dropped.rightCols(1) = dummy.normalized();
  }
  problem.project(problem.target);
  return problem;
}

Vector best_on_simplex(const Matrix& x, const Vector& y) { return simplex_weights(strided(x), y); }

/// The last resort: √ridge·I as further rows, with a target of zero.
Vector stacked_weights(const Matrix& x, const Vector& y, double ridge) {
  if (x.cols() > kMostStacked)
    throw ConvergenceError("the weights on the simplex did not converge");
  Matrix stacked = Matrix::Zero(x.rows() + x.cols(), x.cols());
  stacked.topRows(x.rows()) = x;
  stacked.bottomRows(x.cols()).diagonal().setConstant(std::sqrt(ridge));
  Vector target = Vector::Zero(stacked.rows());
  target.head(y.size()) = y;
  return best_on_simplex(stacked, target);
}

/// Moves optimal `weights` to those of least norm with the same fitted values. `level` is the size
/// of the data before they were shifted, to which their rounding errors are proportional.
void spread_over_ties(const Matrix& x, const Vector& y, double level, Vector& weights) {
  const Vector lengths = x.colwise().norm();
  Vector residual = y, gains(x.cols());
  for (Index j = 0; j < x.cols(); ++j) residual -= weights[j] * x.col(j);
  detail::vector_products(x, residual.data(), gains.data());
  const double size = level + weights.dot(lengths), face_gain = weights.dot(gains);
  const double misfit = residual.norm();
  std::vector<Index> tied;
  for (Index j = 0; j < x.cols(); ++j) {
    const double slack = (lengths[j] + size) * (kTiedShare * misfit + 1e-14 * size);
    if (weights[j] > 0 || misfit <= kTiedShare * size || gains[j] >= face_gain - slack) {
      tied.push_back(j);
    }
  }

  // The sum and the fitted values fix the weights' coordinates in the span of these rows.
  const auto count = static_cast<Index>(tied.size());
  detail::UpdatedQr span(weights(tied));
  span.append(Vector::Ones(count), 0);
  const double floor = kTiedShare * (level + lengths(tied).norm());
  for (Index i = 0; i < x.rows() && span.size() < count; ++i) {
    span.append(x.row(i)(tied).transpose(), floor);
    if (i % 16 == 15) check_interrupt();
  }
  if (span.size() == count) return;
  Vector least = Vector::Constant(count, 1 / static_cast<double>(count));
  if (const Index rank = span.size() - 1; rank > 0) {
    const Matrix rows = span.q().rightCols(rank).transpose();
    const Vector fixed = span.z().tail(rank);
    if (!detail::solve_simplex_dual(Atoms(rows), fixed, 0, least)) {
      least = stacked_weights(rows, fixed, 1e-13);
    }
  }
  weights(tied) = (least.array() > 1e-13).select(least, 0.0);
}

/// A job's own columns, for the solvers that share nothing.
Matrix own_columns(const Atoms& atoms, const SimplexProblem& problem,
                   const std::vector<Index>& kept) {
  Matrix cells(atoms.rows(), static_cast<Index>(kept.size()));
  Vector scratch;
  for (Index k = 0; k < cells.cols(); ++k) {
    cells.col(k) = atoms.column(kept[k], scratch);
    problem.project(cells.col(k));
  }
  return cells;
}

/// Solves one job into `result`, which is zero. `start` becomes a start for a job like it.
void solve_job(const Atoms& atoms, const SimplexProblem& problem, RidgeFace& face, Vector& start,
               Eigen::Ref<Vector> result) {
  const auto kept_columns = [&] {
    std::vector<Index> kept;
    for (Index j = 0; j < atoms.cols(); ++j) {
      if (!problem.is_barred[j]) kept.push_back(j);
    }
    return kept;
  };
  Vector weights;
  if (problem.ridge > 0 && atoms.cols() > 2 * atoms.rows() + 32) {
    const std::vector<Index> kept = kept_columns();
    const auto solve = [&](const Atoms& own) {
      return detail::solve_simplex_dual(own, problem.target, problem.ridge, weights);
    };
    const bool is_whole = Index(kept.size()) == atoms.cols() && problem.dropped.cols() == 0;
    if (is_whole ? solve(atoms) : solve(Atoms(own_columns(atoms, problem, kept)))) {
      result(kept) = weights;
      return;
    }
  }
  const auto outcome = face.solve(problem, start);
  if (outcome == RidgeFace::Outcome::solved) {
    result = start;
    return;
  }
  const std::vector<Index> kept = kept_columns();
  const Matrix own = own_columns(atoms, problem, kept);
  if (problem.ridge > 0) {
    weights = stacked_weights(own, problem.target, problem.ridge);
  } else {
    const bool is_perfect = outcome == RidgeFace::Outcome::perfect;
    weights = is_perfect ? start(kept) : best_on_simplex(own, problem.target);
    start.setZero();
    start(kept) = weights;
    spread_over_ties(own, problem.target, atoms.origin().norm() + atoms.typical(), weights);
  }
  result(kept) = weights;
}

void check_jobs(const Design& x, const SimplexJobs& jobs) {
  const Index n_jobs = jobs.ridges.size();
  const auto leaves_some = [&](const IndexMatrix& without, Index size) {
    return without.rows() == n_jobs && without.cols() < size &&
           (without.array() >= 0 && without.array() < size).all();
  };
  require(jobs.targets.rows() == x.rows() &&
              (jobs.targets.cols() == 1 || jobs.targets.cols() == n_jobs),
          "the targets need a row for each row of x, and one column or one for each job");
  require(jobs.ridges.allFinite() && (jobs.ridges.array() >= 0).all(),
          "a ridge must be finite and not negative");
  require(leaves_some(jobs.without_rows, x.rows()) && leaves_some(jobs.without_columns, x.cols()),
          "each job must leave out some of the rows and columns, and not all");
  require(jobs.starts.cols() == 0 || (jobs.starts.rows() == x.cols() &&
                                      jobs.starts.cols() == n_jobs && jobs.starts.allFinite()),
          "the starts need a finite weight for each column and job");
}

}  // namespace

Matrix ridge_simplex(const Design& x, const SimplexJobs& jobs, Index most_copied) {
  check_jobs(x, jobs);
  const Atoms atoms(x, most_copied);
  const Index n_jobs = jobs.ridges.size(), n_tasks = (n_jobs + kJobsInTask - 1) / kJobsInTask;
  Matrix weights = Matrix::Zero(x.cols(), n_jobs);
  const auto cost = static_cast<double>(8 * kJobsInTask * x.rows() * x.cols());
  parallel_for(n_tasks, cost, [&](Index task) {
    RidgeFace face(atoms);
    Vector start = Vector::Zero(x.cols());
    for (Index job = task * n_jobs / n_tasks; job < (task + 1) * n_jobs / n_tasks; ++job) {
      if (jobs.starts.cols() > 0) {
        start = jobs.starts.col(job);
      } else if (jobs.targets.cols() > 1) {
        start.setZero();
      }
      solve_job(atoms, problem_of(x, atoms, jobs, job), face, start, weights.col(job));
      check_interrupt();
    }
  });
  return weights;
}

}  // namespace panelinfer
