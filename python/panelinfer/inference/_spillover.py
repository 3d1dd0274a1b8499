"""Effects on treated and exposed units at once (Cao and Dowd 2019; Liu 2021, chapter 4)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_flag
from .._errors import InputError, PerfectFitWarning, warn
from .._messages import advise, first_few, option, quoted
from .._types import FloatArray, IntArray
from ..estimators import (
    Refits,
    Sample,
    Selection,
    SyntheticControl,
    build_sample,
    contiguous_folds,
    derived,
    is_empty_list,
    placebo_jobs,
    refit_columns,
    resolution,
    unequal_shares,
)
from ..panel import Panel, locate_units
from ._spillover_result import Spillover, by_unit

_ESTIMATOR = SyntheticControl(intercept=True)
# Weights are of order 1, so a smaller singular value of (I − B)·A is the solver's rounding.
_SINGULAR = 1e-8


def spillover(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    exposed: Any = None,
    structure: Any = None,
    donors: Any = None,
    end: Any = None,
    as_published: bool = False,
    begin: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
) -> Spillover:
    """Estimate the effects on the treated units and on others that the intervention may reach.

    Every unit gets a demeaned synthetic control from all the others. In each treated period, the
    effects are those that best explain all their gaps. `treated`, `start`, `begin`, `end`, `skip`,
    `exclude_donors` and `log` are as in `fit`, but each treated unit has its own effect, and so has
    each unit in `exposed`.

    `structure` restricts the effects instead: they are a combination of its columns. It is a frame
    indexed by unit, in which units left out are unaffected, or an array with a row for each unit
    of `panel`. `donors` lists the unaffected units to use, by default all. The tests refer to
    held-out residuals; `as_published` takes the fits' own, and the p-value k/n.
    """
    selection = Selection(
        panel, begin=begin, end=end, skip=skip, exclude_donors=exclude_donors, log=log
    )
    sample = build_sample(selection, treated, start, donors)
    check_flag(as_published, "as_published")
    affected, patterns = _patterns(sample, exposed, structure)
    selection.require(affected, sample.n_periods, affected)
    units = np.concatenate(
        [affected, sample.donor_columns[~np.isin(sample.donor_columns, affected)]]
    )
    basis = np.zeros((len(units), patterns.shape[1]))
    basis[: len(affected)] = patterns

    n_pre = sample.n_pre
    before = np.arange(n_pre)
    folds = [] if as_published else contiguous_folds(before)
    if folds and n_pre < 3:
        raise InputError("spillover needs 3 periods before the intervention, to hold one out")
    whole, *partial = _systems(sample, units, basis, [before, *(part for part, _ in folds)])
    _require_identified(whole.responses, patterns, panel.units.take(affected))
    estimates = whole.solve(slice(None))
    if (perfect := abs(whole.gaps[:n_pre]).max(axis=0) <= whole.resolutions).any():
        names = first_few(map(quoted, panel.units.take(units[perfect])), int(perfect.sum()))
        warn(
            f"the fit is perfect before the intervention for {names}, so other weights may fit as "
            "well and give other effects; use fewer donors",
            PerfectFitWarning,
        )
    for system, (_, held_out) in zip(partial, folds, strict=True):
        estimates[held_out] = system.solve(held_out)
    return Spillover(
        panel.units,
        affected,
        len(sample.treated_columns),
        sample.times,
        n_pre,
        estimates @ patterns.T,
        patterns,
        float(whole.resolutions[: len(affected)].max()),
        as_published,
        unequal_shares(sample),
        log,
    )


def _patterns(sample: Sample, exposed: Any, structure: Any) -> tuple[IntArray, FloatArray]:
    """The affected units, the treated first, and orthonormal columns that span their effects."""
    units, treated = sample.panel.units, sample.treated_columns
    if (exposed is None) == (structure is None):
        raise InputError(
            advise(
                "spillover needs one of `exposed=`, the units that the intervention may reach, "
                "and `structure=`"
            )
        )
    if structure is None:
        if is_empty_list(exposed):
            return treated, np.eye(len(treated))
        others = locate_units(units, exposed, "exposed")
        if (both := others[np.isin(others, treated)]).size:
            raise InputError(
                option("exposed") + f" includes the treated unit {quoted(units[both[0]])}"
            )
        return np.concatenate([treated, others]), np.eye(len(treated) + len(others))

    rows = by_unit(structure, units, "structure")
    reached = np.count_nonzero(rows, axis=1) > 0
    for unit in treated[~reached[treated]]:
        raise InputError(
            option("structure") + f" gives the treated unit {quoted(units[unit])} no effect"
        )
    reached[treated] = False
    affected = np.concatenate([treated, reached.nonzero()[0]])
    sizes = abs(rows).max(axis=0)
    left, singular, _ = np.linalg.svd(
        rows[affected] / np.where(sizes > 0, sizes, 1), full_matrices=False
    )
    if len(singular) < rows.shape[1] or singular[-1] <= _SINGULAR * singular[0]:
        raise InputError(
            advise(
                "the effects are not identified: a column of `structure=` is zero or a "
                "combination of the others; drop it, or list the units with `exposed=` instead"
            )
        )
    return affected, left


class _System(NamedTuple):
    """All units' synthetic controls, from one set of training periods."""

    gaps: FloatArray  # periods × units: (I − B)·y − a
    responses: FloatArray  # units × patterns: (I − B)·A, each gap's response to each pattern
    resolutions: FloatArray

    def solve(self, periods: IntArray | slice) -> FloatArray:
        """By period, the combination of patterns that best explains the gaps."""
        solution = np.linalg.lstsq(self.responses, self.gaps[periods].T, rcond=_SINGULAR)[0]
        return np.asarray(solution.T, float)


def _systems(
    sample: Sample, units: IntArray, basis: FloatArray, trainings: list[IntArray]
) -> list[_System]:
    def reduce(refits: Refits) -> FloatArray:
        # The rows of B are used as they are found, so no units × units matrix is held.
        assert refits.weights is not None
        gaps, own = refits.gaps, basis[refits.jobs.without[:, 0]]
        rounding = resolution(gaps.y[: gaps.n_pre])
        return np.vstack([rounding, gaps.values, own.T - basis.T @ refits.weights])

    pooled, each = derived(sample, donors=units, shares=None), np.arange(len(units))[:, None]
    batches = [replace(placebo_jobs(pooled, each, rows), wants_weights=True) for rows in trainings]
    found = refit_columns(_ESTIMATOR, batches, reduce, description="units")
    stop = 1 + sample.n_periods
    return [_System(rows[1:stop], rows[stop:].T, rows[0]) for rows in found]


def _require_identified(responses: FloatArray, patterns: FloatArray, affected: pd.Index) -> None:
    """Refuse a pattern of effects that would leave every gap unchanged."""
    _, singular, right = np.linalg.svd(responses, full_matrices=False)
    if singular[-1] > _SINGULAR:
        return
    hidden = abs(patterns @ right[singular <= _SINGULAR].T).max(axis=1) > 1e-6
    if hidden.sum() == len(responses):
        cause = "every unit may be affected, and an effect common to all leaves no trace"
    else:
        names = first_few(map(quoted, affected[hidden]), int(hidden.sum()))
        cause = (
            f"the synthetic controls link {names} only to each other, so a shared effect cancels"
        )
    raise InputError(
        f"the effects are not identified: {cause}"
        + advise("; take a unit out of `exposed=`, or tie the effects together with `structure=`")
    )
