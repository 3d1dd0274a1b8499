#include "panelinfer/grouping.hpp"

#include <cmath>
#include <optional>
#include <utility>

#include "scans.hpp"

namespace panelinfer {
namespace grouping {
namespace {

// When at most one unit in kFewMovers wants to move, only the one in kBorder that is nearest to
// moving is watched until it has settled. Fewer than kLeastToNarrow units are not worth copying.
constexpr Index kFewMovers = 32;
constexpr Index kBorder = 8;
constexpr Index kLeastToNarrow = 256;
// Every step lowers the objective, so only rounding could make a descent this long.
constexpr int kMostSteps = 10000;
// Updated moments carry the rounding of their past, so they are recomputed after this large a fall.
constexpr double kStaleFall = 1e-3;
// A group that a sample missed has no more units than this number plus this share of them all.
constexpr double kRareUnits = 256, kRareShare = 1.0 / 512;

struct State {
  Labels labels;
  Summary summary;
  /// The largest loss of any unit when all were last assigned.
  double worst_loss = kNever;
};

Indices cheaper_than(const Vector& costs, double limit) {
  Indices found(static_cast<std::size_t>((costs.array() < limit).count()));
  // Written without a branch on the cost, which no predictor could guess.
  std::size_t next = 0;
  for (Index i = 0; next < found.size(); ++i) {
    found[next] = i;
    next += costs(i) < limit;
  }
  return found;
}

double select_rank(double* values, Index size, Index rank) {
  std::nth_element(values, values + rank, values + size);
  return values[rank];
}

/// The cost that one in kBorder comes before. A sample brackets it, so that few need be ordered.
double border_cost(const Vector& costs) {
  const Index size = costs.size(), rank = size / kBorder;
  const auto step = static_cast<Index>(std::cbrt(static_cast<double>(size)) * 1.6);
  Vector kept(size);
  Index count = 0;
  for (Index i = 0; i < size; i += step) kept(count++) = costs(i);
  const Index middle = count / kBorder, spread = static_cast<Index>(0.8 * std::sqrt(count));
  const double high = select_rank(kept.data(), count, middle + spread);
  const double low =
      middle > spread ? select_rank(kept.data(), middle + spread, middle - spread) : -kNever;
  Index below = count = 0;
  for (const double cost : costs) {
    kept(count) = cost;
    count += (cost >= low) & (cost <= high);
    below += cost < low;
  }
  if (below <= rank && rank < below + count) return select_rank(kept.data(), count, rank - below);
  kept = costs;
  return select_rank(kept.data(), size, rank);
}

/// The state once `movers` have all gone to their `targets`. `whole` says that `units` are all
/// those that the summary covers.
State moved(const Units& units, const State& from, const Indices& movers, const Labels& targets,
            bool whole) {
  State to = from;
  for (const Index i : movers) to.labels(i) = targets(i);
  const Index most_followed =
      units.size() / (units.time_effects() && units.is_held() ? 3 : kBorder);
  if (whole && static_cast<Index>(movers.size()) > most_followed) {
    to.summary = summarise(units, to.labels, from.summary.groups());
    return to;
  }
  std::optional<Units> copy;
  if (!units.is_held()) copy = units.take(movers);
  Transfers transfers(to.summary);
  Index position = 0;
  for (const Index i : movers) {
    const double* cells = copy ? copy->unit(position++) : units.unit(i);
    transfers.add(to.labels(i), 1, cells, kLanes);
    transfers.add(from.labels(i), -1, cells, kLanes);
  }
  transfers.finish();
  return to;
}

/// Makes all the moves at once, or failing that the better half of them, and so on. The best move
/// alone is sure to gain, rounding apart.
bool move_together(const Units& units, State& state, Indices movers, const Choices& moves,
                   bool whole) {
  const double goal = state.summary.objective() - state.summary.tolerance() / 2;
  while (!movers.empty()) {
    State trial = moved(units, state, movers, moves.group, whole);
    if (trial.summary.counts.minCoeff() > 0 && trial.summary.objective() < goal) {
      state = std::move(trial);
      return true;
    }
    std::sort(movers.begin(), movers.end(), [&](Index a, Index b) {
      return std::pair(moves.cost(a), a) < std::pair(moves.cost(b), b);
    });
    movers.resize(movers.size() / 2);
  }
  return false;
}

/// Moves units until no single move lowers the objective. Returns whether any did.
bool settle(const Units& units, State& state, bool whole = true) {
  double peak = state.summary.spread();
  int step = 0;
  for (; step < kMostSteps; ++step) {
    const Choices moves = best_moves(units, state.labels, state.summary);
    Indices movers = cheaper_than(moves.cost, -state.summary.tolerance());
    if (movers.empty()) break;
    if (units.size() >= kLeastToNarrow &&
        static_cast<Index>(movers.size()) * kFewMovers <= units.size()) {
      const Indices border = cheaper_than(moves.cost, border_cost(moves.cost));
      State near{state.labels(border), state.summary};
      if (!settle(units.take(border), near, false)) break;
      state.labels(border) = near.labels;
      state.summary = std::move(near.summary);
    } else if (!move_together(units, state, std::move(movers), moves, whole)) {
      break;
    }
    if (whole && state.summary.spread() < kStaleFall * peak) {
      state.summary = summarise(units, state.labels, state.summary.groups());
      peak = state.summary.spread();
    }
  }
  return step > 0;
}

/// Gives each unit its best-fitting curve, and a curve that none chose the worst-fitted unit.
State assign(const Units& units, const Curves& curves) {
  const Index n_groups = curves.weights.cols();
  Choices choices(units.size());
  Summary summary = summarise(units, choices.group, n_groups,
                              [&](const Units::Run& run) { find_nearest(run, curves, choices); });
  Vector counts = summary.counts;
  for (Index g = 0; g < n_groups; ++g) {
    if (counts(g) > 0) continue;
    Index worst = -1;
    for (Index i = 0; i < units.size(); ++i) {
      if (counts(choices.group(i)) < 2) continue;
      if (worst < 0 || choices.cost(i) > choices.cost(worst)) worst = i;
    }
    --counts(choices.group(worst));
    choices.group(worst) = static_cast<std::int32_t>(g);
  }
  if (summary.counts.minCoeff() == 0) summary = summarise(units, choices.group, n_groups);
  return {std::move(choices.group), std::move(summary), choices.cost.maxCoeff()};
}

/// Replaces a group's curve by one that fits `unit`.
void found_group(const Units& units, Index unit, Index group, Curves& curves) {
  const Units copy = units.take({unit});
  Vector cells =
      Eigen::Map<const Vector, 0, Eigen::InnerStride<kLanes>>(copy.unit(0), units.cells());
  if (units.time_effects()) return curves.set(group, curves.weights.col(group), cells.data());
  // One pooled observation's worth of shrinkage gives slopes even to a unit with too few periods.
  Summary alone(units, 1);
  alone.scatter.setIdentity();
  alone.add(0, 1, cells);
  curves.weights.col(group) = residual_weights(alone.scatter);
}

Index draw_index(Index size, double draw) {
  return std::min(static_cast<Index>(draw * static_cast<double>(size)), size - 1);
}

/// A unit drawn with probability proportional to its loss.
Index draw_unit(const Vector& losses, double draw) {
  double left = draw * losses.sum();
  Index unit = 0;
  while (unit + 1 < losses.size() && (left -= losses(unit)) >= 0) ++unit;
  return unit;
}

/// k-means++ seeds. Common slopes start within a residual standard deviation of the pooled ones.
Curves seed_curves(const Units& units, Index n_groups, const MatrixView& draws) {
  const Index covariates = units.variables() - 1;
  Vector weights = Vector::Ones(covariates + 1);
  weights.head(covariates) = 2 * draws.col(0).tail(covariates).array() - 1;
  Curves curves{Matrix::Zero(units.periods(), n_groups), weights.replicate(1, n_groups)};
  found_group(units, draw_index(units.size(), draws(1, 0)), 0, curves);
  Vector losses = Vector::Constant(units.size(), kNever);
  for (Index g = 1; g < n_groups; ++g) {
    const Curves latest{curves.effects.col(g - 1), curves.weights.col(g - 1)};
    losses = losses.cwiseMin(least_losses(units, latest));
    found_group(units, draw_unit(losses, draws(1, g)), g, curves);
  }
  return curves;
}

/// Moves the common slopes by up to two residual standard deviations. Groups and slopes can prop
/// each other up in a poor fit, as when a lagged outcome stands in for a difference in levels.
void shake_slopes(const Summary& summary, const VectorView& draws, Curves& curves) {
  Vector weights = curves.weights.col(0);
  const Index covariates = weights.size() - 1;
  weights.head(covariates).array() += 4 * draws.tail(covariates).array() - 2;
  for (Index g = 0; g < summary.groups(); ++g) curves.set(g, weights, summary.means.col(g).data());
}

bool improves(const State& trial, const State& best) {
  return trial.summary.objective() < best.summary.objective() - best.summary.tolerance();
}

State search_from(const Units& units, Index n_groups, const MatrixView& draws, Index patience) {
  State best = assign(units, seed_curves(units, n_groups, draws));
  settle(units, best);
  Curves curves;
  Vector losses;
  for (Index step = n_groups, failures = 0; step < draws.cols() && failures < patience; ++step) {
    if (failures++ == 0) {
      curves = best.summary.curves();
      losses = least_losses(units, curves);
    }
    Curves swapped = curves;
    if (step % 2 == 1 && units.time_effects()) shake_slopes(best.summary, draws.col(step), swapped);
    found_group(units, draw_unit(losses, draws(1, step)), draw_index(n_groups, draws(0, step)),
                swapped);
    State trial = assign(units, swapped);
    settle(units, trial);
    if (improves(trial, best)) {
      best = std::move(trial);
      failures = 0;
    }
  }
  return best;
}

/// Merges the two groups that cost least to merge and founds one on the worst-fitted unit, if that
/// lowers the objective.
bool regroup(const Units& units, State& state) {
  const Summary& now = state.summary;
  // A merger that costs more than the new group could gain is not tried.
  const double rare = kRareUnits + kRareShare * static_cast<double>(units.size());
  double least = now.objective() + std::min(now.objective(), rare * state.worst_loss);
  Curves curves;
  Index spare = -1;
  for (Index second = 1; second < now.groups(); ++second) {
    for (Index first = 0; first < second; ++first) {
      check_interrupt();
      Summary merged = now;
      merged.merge(first, second);
      if (const double objective = merged.objective(); objective < least) {
        least = objective;
        curves = merged.curves();
        spare = second;
      }
    }
  }
  if (spare < 0) return false;
  Index worst = 0;
  least_losses(units, now.curves()).maxCoeff(&worst);
  found_group(units, worst, spare, curves);
  State trial = assign(units, curves);
  if (!improves(trial, state)) return false;
  state = std::move(trial);
  return true;
}

Partition finish(const State& state) {
  return {state.labels.cast<Index>(), state.summary.objective()};
}

void check_problem(const GroupingProblem& problem, Index n_groups) {
  require(!problem.series.empty() && problem.series.front().size() > 0, "series must not be empty");
  const StridedView& first = problem.series.front();
  for (const StridedView& x : problem.series) {
    require(x.rows() == first.rows() && x.cols() == first.cols(), "series must have one shape");
  }
  const auto variables = static_cast<Index>(problem.series.size());
  require(problem.basis.rows() == variables && problem.basis.cols() == variables,
          "basis must have a row and a column for each series");
  require(n_groups >= 1 && n_groups <= first.cols() &&
              n_groups <= std::numeric_limits<std::int32_t>::max(),
          "the number of groups must be from 1 to the number of units");
}

}  // namespace
}  // namespace grouping

GroupMoments group_moments(const GroupingProblem& problem, const IndexView& assignment,
                           Index n_groups) {
  grouping::check_problem(problem, n_groups);
  require(assignment.size() == problem.series.front().cols() && assignment.minCoeff() >= 0 &&
              assignment.maxCoeff() < n_groups,
          "assignment must give each unit a group");
  auto summary =
      grouping::summarise(grouping::Units(problem), assignment.cast<std::int32_t>(), n_groups);
  for (Index fit = 0; fit < summary.fits(); ++fit) {
    summary.products(fit) = Matrix(summary.products(fit).selfadjointView<Eigen::Lower>());
  }
  return {std::move(summary.counts), std::move(summary.means), std::move(summary.scatter),
          std::move(summary.squares)};
}

std::vector<Partition> search_groups(const GroupingProblem& problem, Index n_groups,
                                     const MatrixView& draws, Index n_starts, Index patience) {
  grouping::check_problem(problem, n_groups);
  require(n_starts >= 1 && draws.cols() % n_starts == 0 && draws.cols() / n_starts >= n_groups &&
              draws.rows() == problem.basis.rows() + 1,
          "draws must have a step for each group of each start");
  require((draws.array() >= 0 && draws.array() <= 1).all(), "draws must lie between 0 and 1");
  const grouping::Units units(problem);
  const Index steps = draws.cols() / n_starts;
  std::vector<Partition> found(static_cast<std::size_t>(n_starts));
  const double cost = 10 * static_cast<double>(units.size() * units.cells()) *
                      static_cast<double>(n_groups * steps);
  parallel_for(n_starts, cost, [&](Index start) {
    found[static_cast<std::size_t>(start)] = grouping::finish(
        grouping::search_from(units, n_groups, draws.middleCols(start * steps, steps), patience));
  });
  return found;
}

Partition refine_groups(const GroupingProblem& problem, const MatrixView& effects,
                        const MatrixView& weights) {
  grouping::check_problem(problem, effects.cols());
  const grouping::Units units(problem);
  require(effects.rows() == units.periods() && weights.rows() == units.variables() &&
              weights.cols() == effects.cols(),
          "effects must be periods × groups, and weights variables × groups");
  grouping::State state = grouping::assign(units, {effects, weights});
  grouping::settle(units, state);
  for (Index round = 0; round < effects.cols() && grouping::regroup(units, state); ++round) {
    grouping::settle(units, state);
  }
  return grouping::finish(state);
}

}  // namespace panelinfer
