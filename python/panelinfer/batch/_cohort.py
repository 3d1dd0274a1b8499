"""The task of `fit_many`: fit and test some units that have the same periods and donors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from .._errors import Collected, InputError, collected_warnings
from .._result import frozen
from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Fit,
    Model,
    Sample,
    bound,
    derived,
    gaps_of,
    resolution,
    warn_if_perfect,
)
from ..inference import conformal_band
from ..kernels.internal import block_pvalues, check_magnitude
from ..panel import require_complete
from ._study import Study, failure_text, fit_alone, ready_for_test, shared_predictions


@dataclass(frozen=True, eq=False)
class Plan:
    """What to do for every unit. `is_conformal` says that `test` is the test of no effect."""

    study: Study
    # For each unit of the pool, the number of periods in which it can be a donor.
    untreated_for: IntArray
    test: Callable[[Fit], Any]
    is_conformal: bool
    # If that test is by moving blocks, its q.
    block_q: float | Literal["mean"] | None
    keep_gaps: bool
    band_level: float | None


class Cohort(NamedTuple):
    units: IntArray
    n_pre: int
    n_periods: int


@dataclass(eq=False, slots=True)
class Outcome:
    """One unit's results. Those of the steps before an `error` stand."""

    att: float = np.nan
    pre_rmse: float = np.nan
    pvalue: float = np.nan
    gaps: FloatArray | None = None
    bounds: tuple[FloatArray, FloatArray] | None = None
    error: str | None = None
    warnings: Collected = field(default_factory=list)


def run_cohort(plan: Plan, cohort: Cohort) -> list[Outcome]:
    outcomes = [Outcome() for _ in cohort.units]
    units, n_pre, n_periods = cohort
    try:
        donors = plan.study.pool[plan.untreated_for >= n_periods]
        template = plan.study.sample(units[:1], donors, n_pre, n_periods)
        usable = _check_units(plan, cohort, outcomes)
        if not usable:
            return outcomes
        series = frozen(np.ascontiguousarray(plan.study.panel.values[:n_periods, units[usable]].T))
        estimator = bound(plan.study.estimator, template)
        # A user's own test may read the weights, which a shared prediction comes without.
        before = throughout = np.full(series.shape, np.nan)
        if plan.is_conformal:
            before = shared_predictions(estimator, template, series, n_pre)
            throughout = shared_predictions(estimator, template, series, n_periods)
    except InputError as error:
        return [Outcome(error=outcome.error or str(error)) for outcome in outcomes]

    settled = _settle_together(plan, n_pre, series, before, throughout)
    for row, k in enumerate(usable):
        if row in settled:
            outcomes[k] = settled[row]
            continue
        outcome, sample = outcomes[k], derived(template, y=series[row], treated=units[k : k + 1])
        with collected_warnings() as outcome.warnings:
            try:
                _record(plan, _fit(estimator, sample, before[row]), throughout[row], outcome)
            except MemoryError:
                raise
            except Exception as error:
                outcome.error = failure_text(error)
    return outcomes


def _fit(estimator: Estimator, sample: Sample, prediction: FloatArray) -> Fit:
    """The fit with a row of `shared_predictions`. It has weights only if it is trained alone."""
    if np.isfinite(prediction).all():
        return Fit(estimator, sample, Model(prediction))
    return fit_alone(estimator, sample)


def _record(plan: Plan, fit: Fit, under_null: FloatArray, outcome: Outcome) -> None:
    warn_if_perfect(fit)
    outcome.att, outcome.pre_rmse = fit.att, fit.pre_rmse
    if plan.keep_gaps:
        outcome.gaps = gaps_of(fit).values
    outcome.pvalue = float(plan.test(ready_for_test(fit, fit.sample, under_null)).pvalue)
    if plan.band_level is not None:
        band = conformal_band(fit, level=plan.band_level)
        outcome.bounds = band.lower.to_numpy(), band.upper.to_numpy()


def _settle_together(
    plan: Plan, n_pre: int, series: FloatArray, before: FloatArray, throughout: FloatArray
) -> dict[int, Outcome]:
    """By row, what `_record` would find for the units that need no warning, band or other test.

    Unit by unit, that work would take a share of the time which threads cannot shorten.
    """
    if plan.block_q is None or plan.band_level is not None:
        return {}
    gaps, residuals = series - before, series - throughout
    residuals *= abs(residuals) > resolution(series.T)[:, None]
    early, late = gaps[:, :n_pre], gaps[:, n_pre:]
    is_ordinary = abs(early).max(axis=1) > resolution(series[:, :n_pre].T)
    is_ordinary &= np.isfinite(late).all(axis=1) & np.isfinite(residuals).all(axis=1)
    rows = np.flatnonzero(is_ordinary)
    atts, rmses = late[rows].mean(axis=1), np.sqrt((early[rows] ** 2).mean(axis=1))
    pvalues = block_pvalues(residuals[rows], late.shape[1], plan.block_q)
    found = zip(rows.tolist(), atts.tolist(), rmses.tolist(), pvalues, strict=True)
    return {
        row: Outcome(att, rmse, pvalue, gaps[row] if plan.keep_gaps else None)
        for row, att, rmse, pvalue in found
    }


def _check_units(plan: Plan, cohort: Cohort, outcomes: list[Outcome]) -> list[int]:
    """The places in the cohort of the units with usable data. The rest get an error."""
    (units, _, n_periods), panel = cohort, plan.study.panel
    try:
        require_complete(panel, n_periods=n_periods, columns=units, treated=units)
        all_complete = True
    except InputError:
        all_complete = False
    for k, outcome in enumerate(outcomes):
        unit = units[k : k + 1]
        try:
            if not all_complete:
                require_complete(panel, n_periods=n_periods, columns=unit, treated=unit)
            check_magnitude(panel.values[:n_periods, units[k]], "the treated unit's outcome")
        except InputError as error:
            outcome.error = str(error)
    return [k for k, outcome in enumerate(outcomes) if outcome.error is None]
