#include "panelinfer/many.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "forward_rough.hpp"
#include "linalg/lockstep.hpp"
#include "linalg/memory.hpp"
#include "many_without.hpp"
#include "panelinfer/parallel.hpp"

namespace panelinfer {
namespace {

// With this many targets, preparing the design for them repays its cost.
constexpr Index kManyTargets = 8;
constexpr Index kMostPackedCells = 3 << 20;
// Solvers that probe with one vector need this many together before a pass stops waiting on memory.
constexpr Index kSingleProbeWidth = 32;
// A rough pass reads a quarter as much, and the lasso brings several probes to it.
constexpr Index kRoughWidth = 8, kLassoWidth = 4;

/// The design, copied into contiguous columns if it is small and will be read often. Gathering a
/// column from a row-major matrix misses the cache at every cell.
class PackedDesign {
 public:
  PackedDesign(const Design& x, const MatrixView& targets) : original_(x) {
    require(targets.rows() == x.rows(), "the targets need a value for each row of x");
    if (targets.cols() < kManyTargets || x.rows() * x.cols() > kMostPackedCells) return;
    constexpr Index block = 256;
    detail::allocate(cells_, x.rows(), x.cols());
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

using Rounded = std::optional<detail::RoundedDesign>;

Rounded rounded_for(const Design& x, const MatrixView& targets) {
  return targets.cols() >= kManyTargets ? Rounded(x) : std::nullopt;
}

/// One target's solver, on the columns that it keeps of a design whose passes it shares.
class Member final : public ProbingSolver {
 public:
  Member(const Design& x, const IndexMatrix& without, Index target) : all_(x) {
    if (without.cols() == 0) return;
    std::vector<bool> is_out(static_cast<std::size_t>(x.cols()), false);
    for (const Index j : without.row(target)) is_out[j] = true;
    kept_.resize(std::count(is_out.begin(), is_out.end(), false));
    for (Index j = 0, k = 0; j < x.cols(); ++j) {
      if (!is_out[j]) kept_[k++] = j;
    }
    narrower_.emplace(x.on_columns(kept_));
  }

  const Design& design() const { return narrower_ ? *narrower_ : all_; }
  /// From a value for each column of the whole design, if there are any, to those of its own.
  Vector own(const Vector& values) const {
    return narrower_ && values.size() > 0 ? Vector(values(kept_)) : values;
  }
  void renumber(SparseFit& fit) const {
    for (Index& j : fit.support) j = narrower_ ? kept_[j] : j;
  }

  MatrixView probes() override { return solver->probes(); }
  void absorb(const MatrixView& products, double error) override {
    if (!narrower_) return solver->absorb(products, error);
    solver->absorb(Matrix(products(kept_, Eigen::indexing::all)), error);
  }
  double slack() const override { return solver->slack(); }
  void expect_shared_passes() override { solver->expect_shared_passes(); }

 private:
  const Design& all_;
  IndexVector kept_;
  std::optional<Design> narrower_;

 public:
  LassoSettings settings;  // A lasso's solver refers to these.
  std::unique_ptr<ProbingSolver> solver;
};

/// Runs the Solver that `start` makes for each target, and keeps what `summarise` makes of it.
template <typename Solver, typename Start, typename Summarise>
std::vector<SparseFit> solve_each(const Design& x, const Rounded& rounded, Index width,
                                  const IndexMatrix& without, Start start, Summarise summarise) {
  const Index n_targets = without.rows();
  std::vector<SparseFit> fits(static_cast<std::size_t>(n_targets));
  const auto begin = [&](Index k) {
    auto member = std::make_unique<Member>(x, without, k);
    member->solver = start(k, *member);
    return member;
  };
  const auto finish = [&](Index k, const ProbingSolver& finished) {
    const auto& member = static_cast<const Member&>(finished);
    fits[k] = summarise(k, static_cast<const Solver&>(*member.solver).result());
    member.renumber(fits[k]);
  };
  detail::Lockstep{x, rounded ? &*rounded : nullptr, width, begin, finish}.run(n_targets);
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

}  // namespace

std::vector<SparseFit> detail::constrained_many(const Design& x, const MatrixView& targets,
                                                const IndexMatrix& without, Constraint constraint,
                                                double radius) {
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();
  return solve_each<ConstrainedSolver>(
      design, rounded_for(design, targets), kRoughWidth, without,
      [&](Index k, const Member& member) {
        return constrained_solver(member.design(), targets.col(k), constraint, radius);
      },
      [](Index, const ConstrainedFit& fit) {
        return nonzero_part(fit.weights, fit.residuals.squaredNorm(), [](Index j) { return j; });
      });
}

std::vector<SparseFit> detail::forward_many(const Design& x, const MatrixView& targets,
                                            const IndexMatrix& without, const VectorView& hurdles) {
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();
  const Rounded rounded = x.rows() <= kMostRoughRows ? rounded_for(design, targets) : std::nullopt;
  Matrix none(x.cols(), 0);
  const ColumnBounds bounds =
      rounded ? ColumnBounds{rounded->squares(), rounded->errors(), true}
              : exact_bounds(column_norms(design, targets.leftCols(0), none), x.rows());
  return solve_each<ForwardSolver>(
      design, rounded, rounded ? kRoughWidth : kSingleProbeWidth, without,
      [&](Index k, const Member& member) {
        return bounded_forward_solver(
            member.design(), targets.col(k), hurdles,
            {member.own(bounds.squares), member.own(bounds.errors), bounds.is_rough});
      },
      [](Index, const ForwardPath& path) {
        return SparseFit{path.order, path.coef, path.residuals.squaredNorm(), true};
      });
}

std::vector<SparseFit> detail::lasso_many(const Design& x, const MatrixView& targets,
                                          const IndexMatrix& without, const LassoSettings& settings,
                                          const VectorView& charges, const VectorView& floors) {
  require(charges.size() > std::min(settings.max_df, x.cols() - without.cols()) &&
              floors.size() == targets.cols(),
          "there must be a charge for each size and a floor for each target");
  const PackedDesign packed(x, targets);
  const Design& design = packed.get();

  const auto choose = [&](Index target, const LassoPath& path) {
    Index best = -1;
    double lowest = 0;
    const auto size_at = [&](Index k) { return (path.coef.col(k).array() != 0).count(); };
    for (Index k = 0, next_size = path.rss.size() ? size_at(0) : 0; k < path.rss.size(); ++k) {
      const Index size = next_size;
      next_size = k + 1 < path.rss.size() ? size_at(k + 1) : -1;
      // The RSS falls along a path, though at its end by less than the rounding error.
      if (next_size == size && path.rss[k] > floors[target]) continue;
      const double misfit = std::log(std::max(path.rss[k], floors[target]));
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
      design, rounded_for(design, targets), kLassoWidth, without,
      [&](Index k, Member& member) {
        member.settings = settings;
        member.settings.weights = member.own(settings.weights);
        return lasso_solver(member.design(), targets.col(k), member.settings);
      },
      choose);
}

std::vector<SparseFit> constrained_many(const Design& x, const MatrixView& targets,
                                        Constraint constraint, double radius) {
  return detail::constrained_many(x, targets, IndexMatrix(targets.cols(), 0), constraint, radius);
}

std::vector<SparseFit> forward_many(const Design& x, const MatrixView& targets,
                                    const VectorView& hurdles) {
  return detail::forward_many(x, targets, IndexMatrix(targets.cols(), 0), hurdles);
}

std::vector<SparseFit> lasso_many(const Design& x, const MatrixView& targets,
                                  const LassoSettings& settings, const VectorView& charges,
                                  const VectorView& floors) {
  return detail::lasso_many(x, targets, IndexMatrix(targets.cols(), 0), settings, charges, floors);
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
    Matrix columns(x.rows(), std::min<Index>(32, fit.support.size()));
    for (Index first = 0; first < fit.support.size(); first += columns.cols()) {
      const Index count = std::min(columns.cols(), fit.support.size() - first);
      x.gather(&fit.support[first], count, columns);
      for (Index m = 0; m < count; ++m) combined.col(k) += fit.weights[first + m] * columns.col(m);
    }
  });
  return combined;
}

}  // namespace panelinfer
