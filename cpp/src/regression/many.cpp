#include "panelinfer/many.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "linalg/lockstep.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// With this many targets, preparing the design for them repays its cost.
constexpr Index kManyTargets = 8;
constexpr Index kMostPackedCells = 3 << 20;
// Solvers that probe with one vector need this many together before a pass stops waiting on memory.
constexpr Index kSingleProbeWidth = 32;
// A rough pass reads a quarter as much, and the lasso brings several probes to it.
constexpr Index kRoughWidth = 16, kLassoWidth = 4;

/// The design, copied into contiguous columns if it is small and will be read often. Gathering a
/// column from a row-major matrix misses the cache at every cell.
class PackedDesign {
 public:
  PackedDesign(const Design& x, const MatrixView& targets) : original_(x) {
    require(targets.rows() == x.rows(), "the targets need a value for each row of x");
    if (targets.cols() < kManyTargets || x.rows() * x.cols() > kMostPackedCells) return;
    constexpr Index block = 256;
    cells_.resize(x.rows(), x.cols());
    const IndexVector all = IndexVector::LinSpaced(x.cols(), 0, x.cols() - 1);
    const auto cost = static_cast<double>(8 * block * x.rows());
    parallel_for((x.cols() + block - 1) / block, cost, [&](Index task) {
      const Index first = task * block, count = std::min(block, x.cols() - first);
      x.gather(all.data() + first, count, cells_.middleCols(first, count));
    });
    packed_.emplace(strided(cells_), IndexVector(), IndexVector(), x.basis());
  }

  const Design& get() const { return packed_ ? *packed_ : original_; }

 private:
  const Design& original_;
  Matrix cells_;
  std::optional<Design> packed_;
};

/// Whether a solver can work with products that have a known error.
enum class Passes { exact, rough };

/// Runs the Solver that `start` makes for each target, and keeps what `summarise` makes of it.
template <typename Solver, typename Start, typename Summarise>
std::vector<SparseFit> solve_each(const Design& x, Passes passes, Index width, Index n_targets,
                                  Start start, Summarise summarise) {
  std::vector<SparseFit> fits(static_cast<std::size_t>(n_targets));
  const auto finish = [&](Index k, const ProbingSolver& solver) {
    fits[k] = summarise(k, static_cast<const Solver&>(solver).result());
  };
  std::optional<detail::RoundedDesign> rounded;
  if (passes == Passes::rough && n_targets >= kManyTargets) rounded.emplace(x);
  detail::Lockstep{x, rounded ? &*rounded : nullptr, width, start, finish}.run(n_targets);
  return fits;
}

/// The fit with the non-zero `weights`, where weight m is that of column(m).
template <typename Column>
SparseFit nonzero_part(const VectorView& weights, double rss, Column column) {
  const Index size = (weights.array() != 0).count();
  SparseFit fit{IndexVector(size), Vector(size), rss, true};
  for (Index m = 0, k = 0; k < size; ++m) {
    if (weights[m] == 0) continue;
    fit.support[k] = column(m);
    fit.weights[k++] = weights[m];
  }
  return fit;
}

/// Forward selection whose first pass, for the target's products, is shared like the others.
class LateForwardSolver final : public ForwardSolver {
 public:
  LateForwardSolver(const Design& x, const VectorView& y, const VectorView& hurdles,
                    const ColumnNorms& norms)
      : x_(x), y_(y), projected_(x.projected(y)), hurdles_(hurdles), norms_(norms) {}

  MatrixView probes() override {
    if (solver_) return solver_->probes();
    return Eigen::Map<const Matrix>(projected_.data(), projected_.size(), 1);
  }

  void absorb(const MatrixView& products, double error) override {
    if (solver_) return solver_->absorb(products, error);
    solver_ = forward_solver(x_, y_, hurdles_, norms_, products.col(0));
    solver_->expect_shared_passes();
  }

  ForwardPath result() const override { return solver_->result(); }

 private:
  const Design& x_;
  const Vector y_, projected_;
  const VectorView& hurdles_;
  const ColumnNorms& norms_;
  std::unique_ptr<ForwardSolver> solver_;
};

}  // namespace

std::vector<SparseFit> constrained_many(const Design& x, const MatrixView& targets,
                                        Constraint constraint, double radius) {
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();
  return solve_each<ConstrainedSolver>(
      design, Passes::rough, kRoughWidth, targets.cols(),
      [&](Index k) { return constrained_solver(design, targets.col(k), constraint, radius); },
      [](Index, const ConstrainedFit& fit) {
        return nonzero_part(fit.weights, fit.residuals.squaredNorm(), [](Index j) { return j; });
      });
}

std::vector<SparseFit> forward_many(const Design& x, const MatrixView& targets,
                                    const VectorView& hurdles) {
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();
  Matrix no_products(x.cols(), 0);
  const ColumnNorms norms = column_norms(design, targets.leftCols(0), no_products);
  return solve_each<ForwardSolver>(
      design, Passes::exact, kSingleProbeWidth, targets.cols(),
      [&](Index k) {
        return std::make_unique<LateForwardSolver>(design, targets.col(k), hurdles, norms);
      },
      [](Index, const ForwardPath& path) {
        return SparseFit{path.order, path.coef, path.residuals.squaredNorm(), true};
      });
}

std::vector<SparseFit> lasso_many(const Design& x, const MatrixView& targets,
                                  const LassoSettings& settings, const VectorView& charges,
                                  const VectorView& floors) {
  require(charges.size() > std::min(settings.max_df, x.cols()) && floors.size() == targets.cols(),
          "there must be a charge for each size and a floor for each target");
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();

  const auto choose = [&](Index target, const LassoPath& path) {
    Index best = -1;
    double lowest = 0;
    for (Index k = 0; k < path.rss.size(); ++k) {
      const double misfit = std::log(std::max(path.rss[k], floors[target]));
      const Index size = (path.coef.col(k).array() != 0).count();
      const double score = static_cast<double>(x.rows()) * misfit + charges[size];
      if (best < 0 || score < lowest) {
        best = k;
        lowest = score;
      }
    }
    if (best < 0) return SparseFit{};
    return nonzero_part(path.coef.col(best), path.rss[best],
                        [&](Index m) { return path.support[m]; });
  };
  return solve_each<LassoSolver>(
      design, Passes::rough, kLassoWidth, targets.cols(),
      [&](Index k) { return lasso_solver(design, targets.col(k), settings); }, choose);
}

Matrix combine(const Design& x, const std::vector<SparseFit>& fits) {
  const auto n_fits = static_cast<Index>(fits.size());
  Matrix combined = Matrix::Zero(x.rows(), n_fits);
  parallel_for(n_fits, 100.0 * static_cast<double>(x.rows()), [&](Index k) {
    const SparseFit& fit = fits[k];
    require(fit.support.size() == fit.weights.size() &&
                (fit.support.array() >= 0 && fit.support.array() < x.cols()).all(),
            "a fit does not match the design");
    if (!fit.solved) combined.col(k).setConstant(std::numeric_limits<double>::quiet_NaN());
    Vector column(x.rows());
    for (Index m = 0; m < fit.support.size(); ++m) {
      x.gather(&fit.support[m], 1, column);
      combined.col(k) += fit.weights[m] * column;
    }
  });
  return combined;
}

}  // namespace panelinfer
