"""One fit and one test for each of many treated units."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._checks import check_choice, check_flag, check_integer, check_level, check_seed
from .._errors import InputError, PanelInferWarning, warn
from .._executor import check_executor
from .._messages import advise, first_few, message_of, quoted
from .._types import IntArray, Seed
from ..estimators import (
    Fit,
    Jobs,
    ReviewsFits,
    Selection,
    Treated,
    has,
    jobs_on,
    mean_of_units,
    refit,
    resolve_method,
    warn_of_totals,
    warn_out_of_reach,
)
from ..inference import own_interval
from ..kernels.internal import check_magnitude, check_norm
from ..panel import Panel
from ._adjust import ADJUSTMENTS, adjust_pvalues
from ._outcomes import Outcome, Plan
from ._results import Batch
from ._schedule import Schedule, schedule


def fit_many(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    method: Any = "sc",
    donors: Any = None,
    end: Any = None,
    duration: int | None = None,
    not_yet_treated: bool = False,
    regressors: Any = None,
    q: float | Literal["mean"] = 1,
    permutations: str = "moving_block",
    seed: Seed = 0,
    test: Callable[[Fit], Any] | None = None,
    adjust: str = "bh",
    effects: bool = False,
    bands: bool = False,
    level: float = 0.9,
    executor: Any = None,
    begin: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
) -> pd.DataFrame | Batch:
    """Fit each treated unit on its own, and test that the intervention had no effect on it.

    The answers are those of a loop over `fit` and `conformal_test`. A unit that cannot be fitted
    gets a message in `error`, and the others finish.

    Args:
        panel: The data. If it has a treatment column, that stands in for `treated` and `start`.
        treated: The treated units.
        start: Their first treated period: one for all, a list in the order of `treated`, or a dict
            or Series by unit, which may stand in for `treated`.
        method: A name, an estimator or a regressor, as for `fit`.
        donors: The units to compare with. By default, those never treated up to `end`.
        end: The last period to use.
        duration: The most treated periods to use for a unit, counted from its own start.
        not_yet_treated: Whether a treated unit is a donor to those whose `duration` ends before it
            starts.
        regressors: Extra series, indexed by period, that are neither penalised nor selected.
        q: The norm in the statistic of `conformal_test`.
        permutations: The permutations of `conformal_test`.
        seed: For "iid" permutations. Every unit uses the same ones.
        test: In place of `conformal_test`, a function from a `Fit` to a result with a `pvalue`.
            An estimator that conformal inference cannot refit has its own default, as `sdid` has
            `sdid_att`.
        adjust: How `adjusted_pvalue` allows for the number of tests. "bh" (Benjamini and Hochberg)
            and "by" (Benjamini and Yekutieli, under any dependence) bound the expected share of
            false discoveries; "holm" and "bonferroni" bound the chance of any.
        effects: Whether to return a `Batch`, which adds the effects by period and their average by
            time since treatment.
        bands: Whether to return a `Batch` that also has each unit's `conformal_band`.
        level: The confidence level of the bands.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to spread the units over.
        begin: The first period to use.
        skip: Periods to leave out, as for `fit`.
        exclude_donors: Units that are not to be donors.
        log: Whether to fit logarithms. The frame then has a column `lift`, exp(att) − 1.

    Returns:
        A frame by unit with the columns start, att, pvalue, adjusted_pvalue, pre_rmse, error and
        warning; or a `Batch`, whose `units` is that frame.
    """
    estimator = resolve_method(method)
    check_choice(adjust, "adjust", ADJUSTMENTS)
    check_executor(executor)
    band_level = check_level(level)
    keep_gaps = check_flag(effects, "effects") | check_flag(bands, "bands")
    if duration is not None:
        duration = check_integer(duration, "duration", low=1)
    if check_flag(not_yet_treated, "not_yet_treated") and duration is None:
        raise InputError(
            advise(
                "`not_yet_treated=True` needs `duration=`, since by the end every treated unit is "
                "treated"
            )
        )
    if test is None and (own := own_interval(estimator)):
        test = functools.partial(own, seed=_check_test(None, q, permutations, seed))
    number = _check_test(test, q, permutations, seed)
    plan = Plan(test, q, permutations, number, keep_gaps, band_level if bands else None)

    selection = Selection(
        panel,
        begin=begin,
        end=end,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
        regressors=regressors,
    )
    planned, n_periods = schedule(selection, treated, start), len(selection.rows)
    starts = selection.rows.searchsorted(planned.starts)
    stops = np.minimum(n_periods, starts + min(duration or n_periods, n_periods))
    ready = np.flatnonzero([error is None for error in planned.errors])
    pool, untreated_for = _donor_pool(selection, planned.units, starts, donors, not_yet_treated)
    if ready.size:
        n_periods = int(stops[ready].max())
        _require_donors(selection, pool, untreated_for, np.unique(stops[ready]))

    outcomes = [Outcome(error=error) for error in planned.errors]
    spans = np.column_stack([starts, stops])
    cohorts = list(_cohorts(selection, planned.units, spans, pool, untreated_for, outcomes))
    if cohorts:
        warn_of_totals(cohorts[0][1].sample)
    batches = [jobs for _, jobs in cohorts]
    if test is None:
        batches += [replace(jobs, periods=np.arange(jobs.sample.n_periods)) for jobs in batches]
    # A user's own test may read the weights, and an estimator's review its details.
    whole_fits = test is not None or bands or has(estimator, ReviewsFits)
    settings = {"keep_going": True, "whole_fits": whole_fits, "executor": executor}
    done = iter(refit(estimator, batches, plan, **settings))
    for (members, _), parts in zip(cohorts, done, strict=False):
        for k, outcome in zip(members, itertools.chain(*parts), strict=True):
            outcomes[k] = outcome
    for (members, _), parts in zip(cohorts, done, strict=False):
        for k, tested in zip(members, itertools.chain(*parts), strict=True):
            if not math.isnan(outcomes[k].att):
                outcomes[k].pvalue = tested.pvalue
                outcomes[k].error = tested.error or outcomes[k].error

    frame = _frame(panel, planned, outcomes, adjust)
    if log:
        frame.insert(2, "lift", np.expm1(frame["att"]))
    _warn_once(frame.index, outcomes)
    if not keep_gaps:
        return frame
    gaps, lower, upper = (np.full((n_periods, len(frame)), np.nan) for _ in range(3))
    for k, outcome in enumerate(outcomes):
        if outcome.gaps is not None:
            gaps[: stops[k], k] = outcome.gaps
        if outcome.bounds is not None:
            after = slice(starts[k], stops[k])
            lower[after, k], upper[after, k] = outcome.bounds
    times, bounds = panel.times.take(selection.rows[:n_periods]), (lower, upper) if bands else None
    return Batch(estimator.traits.name, plan.band_level, frame, times, starts, gaps, bounds)


def _check_test(test: Any, q: Any, permutations: Any, seed: Any) -> int:
    """Returns the seed as a number: a generator's draws would depend on the order of the units."""
    check_norm(q)
    check_choice(permutations, "permutations", ("moving_block", "iid"))
    generator = check_seed(seed)
    if test is None:
        return int(generator.integers(2**63)) if generator is seed else seed
    if not callable(test):
        raise InputError(
            advise("`test` must be a function, such as `resampling_test()`") + f", not {test!r}"
        )
    if q != 1 or permutations != "moving_block":
        raise InputError(
            advise("`q=` and `permutations=` apply to the default test, not to `test=`")
        )
    return 0


def _donor_pool(
    selection: Selection, units: IntArray, starts: IntArray, donors: Any, not_yet_treated: bool
) -> tuple[IntArray, IntArray]:
    """The units that may be donors, and for how many periods each one may."""
    n_periods, adopted = len(selection.rows), selection.adopted
    if not_yet_treated:
        pool = selection.pool(donors)
        untreated_for = (
            np.full(len(selection.panel.units), n_periods) if adopted is None else adopted.copy()
        )
        untreated_for[units] = np.minimum(untreated_for[units], starts)
        return pool, untreated_for[pool]
    if not (pool := selection.donors(donors, units)).size:
        raise InputError(
            advise(
                "there are no donors: every unit of the panel is treated; if they start at "
                "different times, use `not_yet_treated=True` with `duration=`"
            )
        )
    return pool, np.broadcast_to(n_periods, pool.shape)


def _require_donors(
    selection: Selection, pool: IntArray, untreated_for: IntArray, stops: IntArray
) -> None:
    """Raise unless each donor is complete up to the last of the `stops` that it serves."""
    last = np.searchsorted(stops, untreated_for, side="right") - 1
    for k in np.flatnonzero(np.bincount(last + 1)[1:]):
        selection.require(pool[last == k], int(stops[k]))


def _cohorts(
    selection: Selection,
    units: IntArray,
    spans: IntArray,
    pool: IntArray,
    untreated_for: IntArray,
    outcomes: list[Outcome],
) -> Iterator[tuple[list[int], Jobs]]:
    """For each start and stop, the units with usable data and their jobs. Others get an error."""
    ready = np.flatnonzero([outcome.error is None for outcome in outcomes])
    distinct = np.unique(spans[ready], axis=0).tolist()
    regressors = selection.regressors(distinct[-1][1] if distinct else len(selection.rows))
    for n_pre, n_periods in distinct:
        members = ready[spans[ready, 0] == n_pre].tolist()
        eligible = untreated_for >= n_periods
        donors = pool if eligible.all() else pool[eligible]
        faults = _faults(selection, units[members], n_periods)
        try:
            sample = selection.sample(
                Treated(units[members[:1]]), donors, n_pre, n_periods, regressors
            )
        except InputError as error:
            faults = [fault or message_of(error) for fault in faults]
        for k, fault in zip(members, faults, strict=True):
            outcomes[k].error = fault
        if usable := [k for k in members if outcomes[k].error is None]:
            yield usable, jobs_on(sample, units=units[usable, None])


def _faults(selection: Selection, units: IntArray, n_periods: int) -> list[str | None]:
    """What is wrong with each unit's own outcomes. Halving finds the few among many."""
    try:
        selection.require(units, n_periods, units)
        sizes = abs(mean_of_units(selection.panel, selection.rows[:n_periods], units[:, None])).max(
            axis=0
        )
        for extreme in (sizes.max(), sizes[sizes > 0].min(initial=1)):
            check_magnitude(np.array([extreme]), "the treated unit's outcome")
    except InputError as error:
        if len(units) == 1:
            return [message_of(error)]
        halves = np.array_split(units, 2)
        return [fault for half in halves for fault in _faults(selection, half, n_periods)]
    return [None] * len(units)


def _frame(panel: Panel, planned: Schedule, outcomes: list[Outcome], adjust: str) -> pd.DataFrame:
    index = panel.units.take(planned.units).rename("unit")
    pvalues = np.array([outcome.pvalue for outcome in outcomes])
    known = (planned.starts >= 0) & (planned.starts < len(panel.times))
    start = pd.Series(panel.times.take(planned.starts * known), index)
    if not known.all():
        start = start.convert_dtypes().where(known)
    notes = ["; ".join(text for _, text in outcome.warnings) or None for outcome in outcomes]
    columns = {
        "start": start,
        "att": [outcome.att for outcome in outcomes],
        "pvalue": pvalues,
        "adjusted_pvalue": adjust_pvalues(pvalues, adjust),
        "pre_rmse": [outcome.pre_rmse for outcome in outcomes],
        "error": pd.Series([outcome.error for outcome in outcomes], index, dtype=object),
        "warning": pd.Series(notes, index, dtype=object),
    }
    return pd.DataFrame(columns, index)


def _warn_once(units: pd.Index, outcomes: list[Outcome]) -> None:
    """Give one warning of each kind, in place of one for each unit."""
    found: dict[type[PanelInferWarning], dict[int, str]] = {}
    for k, outcome in enumerate(outcomes):
        for category, text in outcome.warnings:
            found.setdefault(category, {}).setdefault(k, text)
    for category, texts in found.items():
        first, text = next(iter(texts.items()))
        warn(
            f"for {len(texts)} of {len(units)} units (see the warning column), starting with "
            f"{quoted(units[first])}: " + text,
            category,
        )
    if len(beyond := units[[outcome.is_out_of_reach for outcome in outcomes]]):
        listed = first_few(map(quoted, beyond), len(beyond))
        warn_out_of_reach(f"each of {listed}" if len(beyond) > 1 else listed)
