"""Standard errors for imputation."""

from collections.abc import Iterator

import numpy as np

from .._errors import ConvergenceError, InferenceWarning, InputError, warn
from .._messages import advise, option
from .._progress import progress
from .._types import FloatArray, IntArray
from ..kernels.internal import CellModel
from ._estimands import NO_EVENT, Estimands
from ._imputation import Cells
from ._spread import Estimates, Resampling, deletions, spread_of

_MANY_TREATED = 50
# Clustered errors lose one cell's noise in each period of a cohort, so they need this many there.
_LEAST_PER_GROUP = 10
_MOST_PLACEBOS = 999
_ROUNDING = 1e-11


def imputed_estimates(
    cells: Cells,
    model: CellModel,
    gaps: FloatArray,
    events: IntArray,
    estimands: Estimands,
    plan: Resampling,
) -> Estimates:
    has_factors, n_cells = bool(model.factors.size), np.bincount(estimands.owners)
    n_units = np.count_nonzero(estimands.by_column(), axis=0)
    # The treated cells that share a period and an event time.
    periods, since = cells.targets.nonzero()[0], events[cells.targets]
    groups = periods * 2 * len(gaps) + np.where(since == NO_EVENT, 0, since + len(gaps))
    source = plan.se
    if source is None and n_units[0] < _MANY_TREATED:
        source = "jackknife"
    elif source is None and has_factors:
        source = "bootstrap"
    elif source is None:
        is_thick = _LEAST_PER_GROUP * np.count_nonzero(np.bincount(groups)) <= len(groups)
        source = "clustered" if is_thick else "jackknife"
    if source == "placebo" or (source == "clustered" and has_factors):
        raise InputError(
            option("se", source)
            + f" is not for imputation{' with factors' * has_factors}"
            + advise('; use `se="jackknife"` or `se="bootstrap"`')
        )

    values, df = estimands.means(gaps, np.ones(len(cells.treated))), n_units - 1.0
    if source == "clustered":
        errors = np.where(cells.own[1], gaps, 0)
        sizes = np.bincount(groups)[groups]
        effects = gaps[cells.targets]
        errors[cells.targets] = effects - np.bincount(groups, effects)[groups] / sizes
        se, n_draws = _clustered(cells, estimands, errors, n_cells), 0
        # Each group's mean costs one degree of freedom.
        errors[:] = 1
        errors[cells.targets] = 1 - 1 / sizes
        kept = np.bincount(estimands.owners, errors.ravel()[estimands.cells]) / n_cells
        df = np.minimum(df, np.round(n_units * kept))
        if df[0] < 1:
            raise InputError(
                "clustered errors compare the treated units that start together, and too few do"
                + advise('; use `se="jackknife"`')
            )
    else:
        draws = _refits(cells, model, estimands, source, plan)
        se, n_draws = spread_of(draws, source), len(draws)
    placebos = _lone_placebos(cells, model, estimands, np.flatnonzero(n_units == 1))
    resolution = _ROUNDING * float(np.max(abs(cells.own[0][0]), where=cells.own[1], initial=0))
    return Estimates(values, n_units, n_cells, source, n_draws, se, df, resolution, placebos)


def _clustered(
    cells: Cells, estimands: Estimands, errors: FloatArray, n_cells: IntArray
) -> FloatArray:
    """Each mean is Σ v·y over all cells, and its variance the sum over units of (Σ v·error)²."""
    variables, used = cells.own
    shares = estimands.by_column() / n_cells
    shares /= cells.n_used[cells.treated, None]
    # How each mean depends on the period effects and slopes, directly and through unit effects.
    by_period = estimands.by_period(len(used)) / n_cells - used @ shares
    by_covariate = np.empty((len(variables) - 1, estimands.size))
    for row, covariate in zip(by_covariate, variables[1:], strict=True):
        direct = estimands.by_column(covariate).sum(axis=0) / n_cells
        row[:] = direct - covariate.sum(axis=0, where=used) @ shares
    del shares
    direct, variances = estimands.by_column(errors), np.zeros(estimands.size)
    for part, moves in cells.plain.influences(by_period, by_covariate):
        inside = slice(*cells.treated.searchsorted([part.start, part.stop]))
        moves[cells.treated[inside] - part.start] -= direct[inside] / n_cells
        variances += np.einsum("ik,ik->k", moves, moves)
    return np.sqrt(variances)


def _refits(
    cells: Cells, model: CellModel, estimands: Estimands, source: str, plan: Resampling
) -> FloatArray:
    """Draws × means, from the panel without some units or with a resample of them."""
    n_units, units = len(cells.n_used), np.flatnonzero(cells.n_used)
    others = np.setdiff1d(units, cells.treated)
    omitted = [
        group[part]
        for group in (cells.treated, others)
        for part in deletions(len(group), plan.n_draws)
    ]
    total = len(omitted) if source == "jackknife" else plan.n_draws

    def samples() -> Iterator[FloatArray]:
        rng = np.random.default_rng(plan.seed)
        for k in range(total):
            if source == "jackknife":
                counts = np.ones(n_units)
                counts[omitted[k]] = 0
            else:
                counts = np.bincount(rng.choice(units, len(units)), minlength=n_units).astype(float)
            yield counts

    draws = []
    with progress(total, "refits") as advance:
        for counts in samples():
            advance(1)
            try:
                has_factors = model.factors.size
                refitted = (
                    cells.settle(model, counts) if has_factors else cells.two_way(counts).model
                )
            except ConvergenceError:
                continue
            draws.append(estimands.means(cells.gaps(refitted), counts[cells.treated]))
    if failed := total - len(draws):
        problem = f"the factors did not settle in {failed} of the {source}'s {total} refits"
        advice = "; use " + option("n_factors", model.factors.shape[1] - 1)
        if 2 * failed > total:
            raise ConvergenceError(problem + advice)
        warn(f"{problem}, so the intervals may be too narrow" + advice, InferenceWarning)
    if np.count_nonzero(~np.isnan(np.array(draws)[:, 0])) < 2:
        raise InputError(f"the {source} has too few units to compare with; add untreated units")
    return np.array(draws)


def _lone_placebos(
    cells: Cells, model: CellModel, estimands: Estimands, lone: IntArray
) -> dict[int, FloatArray]:
    """Errors for the means that rest on one treated unit, which resampling cannot judge.

    Each never-treated unit is given that unit's untreated periods, and is imputed in the others.
    """
    donors = cells.layout.donors[cells.n_used[cells.layout.donors] > 0]
    if not (len(lone) and len(donors)):
        return {}
    variables, used = cells.of_units(donors[:: 1 + (len(donors) - 1) // _MOST_PLACEBOS])
    # A donor helped to fit the model, which shrinks its residuals by its leverage.
    loadings = model.fit_units(variables, used)[1].T.copy()
    loadings[:, 0] = 1
    leverages = (np.linalg.qr(np.nan_to_num(loadings))[0] ** 2).sum(axis=1)
    shrinkage = (1 - leverages * len(loadings) / len(donors)).clip(1e-12)
    placebos: dict[int, FloatArray] = {}
    gaps: dict[int, FloatArray] = {}
    for k in lone.tolist():
        periods, unit = estimands.place(k)
        if unit not in gaps:
            shared = used & cells.own[1][:, unit, None]
            gaps[unit] = model.fit_units(variables, shared)[0] / shrinkage
            gaps[unit][~used | ~shared.any(axis=0)] = np.nan
        some = gaps[unit][periods]
        placebos[k] = np.nanmean(some[:, ~np.isnan(some).all(axis=0)], axis=0)
    return placebos
