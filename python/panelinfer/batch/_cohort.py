"""The task of `fit_many`: fit and test some units that have the same periods and donors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from .._errors import Collected, InputError, collected_warnings
from .._result import frozen
from .._types import FloatArray, IntArray
from ..estimators._fit import Fit, warn_if_perfect
from ..estimators._sample import Sample
from ..inference._conformal import null_residuals
from ..inference._conformal_band import conformal_band
from ..kernels._design import check_magnitude
from ..kernels._permutation import block_pvalue
from ..panel._locate import require_complete
from ._study import Study, failure_text, finish_fit, ready_for_test, shared_predictions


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
    try:
        samples = _samples(plan, cohort, outcomes)
        if not samples:
            return outcomes
        usable = list(samples.values())
        estimator = plan.study.estimator._bind(usable[0])
        # A user's own test may read the weights, which a shared prediction comes without.
        together = usable if plan.is_conformal else []
        before = shared_predictions(estimator, together, cohort.n_pre)
        throughout = shared_predictions(estimator, together, cohort.n_periods)
    except InputError as error:
        return [Outcome(error=outcome.error or str(error)) for outcome in outcomes]

    for k, sample in samples.items():
        outcome, prediction, under_null = outcomes[k], next(before, None), next(throughout, None)
        with collected_warnings() as outcome.warnings:
            try:
                _record(plan, finish_fit(estimator, sample, prediction), under_null, outcome)
            except MemoryError:
                raise
            except Exception as error:
                outcome.error = failure_text(error)
    return outcomes


def _record(plan: Plan, fit: Fit, under_null: FloatArray | None, outcome: Outcome) -> None:
    warn_if_perfect(fit)
    outcome.att, outcome.pre_rmse = fit.att, fit.pre_rmse
    if plan.keep_gaps:
        outcome.gaps = fit._gaps
    ready = ready_for_test(fit, fit.sample, under_null)
    if under_null is None or plan.block_q is None:
        outcome.pvalue = float(plan.test(ready).pvalue)
    else:
        # The test's own checks and statistic would take a share of the time that threads cannot.
        residuals = null_residuals(ready.estimator, ready.sample)
        outcome.pvalue = block_pvalue(residuals, ready.sample.n_post, plan.block_q)
    if plan.band_level is not None:
        band = conformal_band(fit, level=plan.band_level)
        outcome.bounds = band.lower.to_numpy(), band.upper.to_numpy()


def _samples(plan: Plan, cohort: Cohort, outcomes: list[Outcome]) -> dict[int, Sample]:
    """By place in the cohort, the samples of the units with usable data. The rest get an error."""
    (units, n_pre, n_periods), panel = cohort, plan.study.panel
    donors = plan.study.pool[plan.untreated_for >= n_periods]
    template = plan.study.sample(units[:1], donors, n_pre, n_periods)
    series = frozen(np.ascontiguousarray(panel.values[:n_periods, units].T))
    try:
        require_complete(panel, n_periods=n_periods, columns=units, treated=units)
        all_complete = True
    except InputError:
        all_complete = False
    samples = {}
    for k, y in enumerate(series):
        unit = units[k : k + 1]
        try:
            if not all_complete:
                require_complete(panel, n_periods=n_periods, columns=unit, treated=unit)
            check_magnitude(y, "the treated unit's outcome")
        except InputError as error:
            outcomes[k].error = str(error)
        else:
            samples[k] = replace(template, y=y, _treated=unit)
    return samples
