"""A study in which an estimator predicts each treated unit, or cohort, from the never treated."""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, PerfectFitWarning, collected_warnings, warn
from .._messages import advise, counted, first_few, message_of, option, quoted
from .._progress import progress
from .._result import label_text
from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Gaps,
    Refits,
    Sample,
    Selection,
    SyntheticDiD,
    Treated,
    derived,
    is_out_of_reach,
    jobs_on,
    may_warn,
    mean_of_units,
    refit_columns,
    resolution_of,
    warn_of_totals,
    warn_out_of_reach,
)
from ..kernels.internal import TwoWay, check_magnitude
from ..panel import imputation_advice, require_complete, with_values
from ._estimands import Estimands, event_times
from ._imputation import require_independent
from ._layout import Layout
from ._results import Findings, Pretrend, held_out_test
from ._spread import Estimates, Resampling, deletions, spread_of

# The donors that the placebos of one call leave out, in all.
_MOST_LEFT_OUT = 1 << 22


class _Cohort(NamedTuple):
    """Units with one start, and their `gaps`, periods × units, which are NaN after the sample.

    Synthetic DiD fits the units' mean, and has a `contrast` of periods and `weights` by donor.
    """

    sample: Sample
    estimator: Estimator
    gaps: FloatArray
    contrast: FloatArray | None = None
    weights: FloatArray | None = None

    @property
    def units(self) -> IntArray:
        return self.sample.treated_columns

    def mean_gaps(
        self, units: IntArray, without: IntArray, executor: Any, donors: IntArray | None = None
    ) -> FloatArray:
        """Draws × periods, when each row of `units` is fitted `without` that row of donors."""
        sample = self.sample if donors is None else derived(self.sample, donors=donors)
        n_draws = len(units)
        if self.weights is None:
            units, without = units.reshape(-1, 1), without.repeat(units.shape[1], axis=0)
        jobs = jobs_on(sample, units=units, without=without)
        # The real fits have given whatever warnings the user can act on.
        with collected_warnings():
            gaps = refit_columns(self.estimator, [jobs], _gaps, executor=executor)[0]
        return _padded(gaps.reshape(len(gaps), n_draws, -1).mean(axis=2), len(self.gaps)).T


def _gaps(refits: Refits) -> FloatArray:
    return refits.jobs.targets - refits.predictions


def _padded(gaps: FloatArray, n_periods: int) -> FloatArray:
    return np.vstack([gaps, np.full((n_periods - len(gaps), gaps.shape[1]), np.nan)])


def _fit_cohort(estimator: Estimator, sample: Sample, n_periods: int, executor: Any) -> _Cohort:
    units = sample.treated_columns[:, None]
    try:
        if not isinstance(estimator, SyntheticDiD):
            jobs = jobs_on(sample, units=units)
            gaps = refit_columns(estimator, [jobs], _gaps, executor=executor)[0]
            return _Cohort(sample, estimator, _padded(gaps, n_periods))
        model = estimator.train(sample, np.arange(sample.n_pre))
    except InputError as error:
        start = label_text(sample.times[sample.n_pre])
        raise InputError(f"for the units treated from {start}: " + message_of(error)) from None
    contrast = np.append(model.details["time_weights"], np.zeros(sample.n_post))
    gaps = mean_of_units(sample.panel, sample.rows, units) - model.prediction[:, None]
    gaps = _padded(gaps - contrast @ gaps, n_periods)
    return _Cohort(sample, model.tuned or estimator, gaps, contrast, model.weights)


class CohortStudy:
    def __init__(self, layout: Layout, estimator: Estimator, plan: Resampling) -> None:
        starts = layout.status[:, layout.treated].argmax(axis=0)
        _require_usable(layout, starts)
        selection, self.details = _net_of_covariates(layout)
        n_periods = len(selection.rows)
        regressors = selection.regressors(n_periods)
        samples = [
            selection.sample(
                Treated(layout.treated[starts == start]),
                layout.donors,
                start,
                n_periods,
                regressors,
            )
            for start in np.unique(starts).tolist()
        ]
        for sample in samples:
            check_magnitude(sample.y, "the treated units' outcome")
        warn_of_totals(samples[0])
        self._estimator, self._plan = estimator, plan._replace(executor=None)
        self._cohorts = [_fit_cohort(estimator, each, n_periods, plan.executor) for each in samples]
        _caution(self._cohorts, layout.units)
        estimates, estimands = _estimates(self._cohorts, plan, by_event=True)
        self.findings = Findings(
            estimator.traits.name,
            estimates,
            estimands.events,
            estimands.starts,
            np.concatenate([cohort.units for cohort in self._cohorts]),
            np.hstack([cohort.gaps for cohort in self._cohorts]),
            len(layout.treated) + len(layout.donors),
            {},
            starts[:0],
        )

    def pretrend(self, leads: int, holdout: bool) -> Pretrend:
        cohorts = [
            _fit_cohort(
                self._estimator, sample.take(np.arange(n_pre), n_pre - leads), len(gaps), None
            )
            for sample, _, gaps, *_ in self._cohorts
            if (n_pre := sample.n_pre) >= leads + 2
        ]
        if not cohorts:
            raise InputError(
                f"no treated unit has 2 periods left to fit once {leads} are hidden"
                + advise("; use fewer `leads`")
            )
        return held_out_test(_estimates(cohorts, self._plan, by_event=False)[0], leads)


def _require_usable(layout: Layout, starts: IntArray) -> None:
    selection = layout.selection
    try:
        if not layout.donors.size:
            raise InputError("no unit is never treated, so there are no donors")
        if starts.min() < 2:
            early = layout.treated[starts.argmin()]
            raise InputError(
                f"{quoted(layout.units[early])} has {counted(starts.min(), 'period')} before its "
                "treatment, and a fit needs 2" + advise("; choose the other units with `treated=`")
            )
        units = np.concatenate([layout.treated, layout.donors])
        selection.require(units, len(selection.rows), layout.treated)
        for name in layout.covariates:
            require_complete(selection.panel, rows=selection.rows, columns=units, covariate=name)
    except InputError as error:
        included = layout.is_included
        values = np.sum([each[:, included] for each in layout.variables], axis=0)
        advice = imputation_advice(layout.status[:, included], values, is_called=True)
        raise InputError(message_of(error) + advice) from None


def _caution(cohorts: list[_Cohort], labels: pd.Index) -> None:
    """Give the warnings of `fit` once, for all the units that they concern."""
    perfect: list[int] = []
    beyond: list[int] = []
    for sample, estimator, values, _, _ in (each for each in cohorts if each.weights is None):
        units = sample.treated_columns
        y = mean_of_units(sample.panel, sample.rows, units[:, None])
        gaps = Gaps(y, values, sample.n_pre, estimator.traits.lags)
        perfect += units[may_warn(gaps)].tolist()
        beyond += units[is_out_of_reach(estimator, sample, gaps)].tolist()

    def listed(found: list[int]) -> str:
        return "each of " * (len(found) > 1) + first_few(map(quoted, labels[found]), len(found))

    if perfect:
        warn(
            f"before its start, {listed(perfect)} is constant or is fitted perfectly, so other "
            "weights may fit as well and give another effect" + advise('; use `method="sdid"`'),
            PerfectFitWarning,
        )
    if beyond:
        warn_out_of_reach(listed(beyond))


def _net_of_covariates(layout: Layout) -> tuple[Selection, dict[str, Any]]:
    """Take off the outcome what the covariates explain among the never treated."""
    if not layout.covariates:
        return layout.selection, {}
    variables = [each.take(layout.donors, axis=1) for each in layout.variables]
    used = np.ones(variables[0].shape, bool)
    fit = TwoWay(variables, used, np.ones(len(layout.donors)), used.sum(axis=0))
    require_independent(fit, layout.covariates)
    selection = copy.copy(layout.selection)
    panel, slopes = selection.panel, pd.Series(fit.model.slopes, list(layout.covariates))
    explained = sum(slope * panel.covariates[name] for name, slope in slopes.items())
    selection.panel = with_values(panel, panel.values - explained)
    return selection, {"slopes": slopes.rename("slope")}


def _estimates(
    cohorts: list[_Cohort], plan: Resampling, *, by_event: bool
) -> tuple[Estimates, Estimands]:
    """The means are of a table with a column a cohort, weighted by its units."""
    gaps: FloatArray = np.column_stack([cohort.gaps.mean(axis=1) for cohort in cohorts])
    on = np.arange(len(gaps))[:, None] >= [cohort.sample.n_pre for cohort in cohorts]
    events = event_times(on.astype(np.int8)) if by_event else None
    estimands = Estimands.of(on, ~np.isnan(gaps), events)
    sizes, counts = np.array([len(cohort.units) for cohort in cohorts]), estimands.by_column()
    n_units, source = sizes @ (counts > 0), _source(cohorts, plan.se)
    refits = {"placebo": _placebos, "jackknife": _jackknife, "bootstrap": _bootstrap}[source]
    draws = np.array([estimands.means(*each) for each in refits(cohorts, gaps, 1.0 * sizes, plan)])

    df, placebos = n_units - 1.0, {}
    if source == "placebo" and cohorts[0].weights is None:
        placebos = dict(enumerate(draws.T))
    elif source == "placebo":
        df[:] = math.inf
    else:
        # Resampling cannot judge a mean that rests on one unit, so each donor stands in for it.
        alone: dict[int, FloatArray] = {}
        for k in np.flatnonzero(n_units == 1).tolist():
            periods, c = estimands.place(k)
            if c not in alone:
                paths = _placebos([cohorts[c]], gaps, sizes[:1], plan)
                alone[c] = np.hstack([path for path, _ in paths])
            placebos[k] = alone[c][periods].mean(axis=0)
    estimates = Estimates(
        estimands.means(gaps, 1.0 * sizes),
        n_units,
        (sizes @ counts).astype(np.intp),
        source,
        len(draws),
        spread_of(draws, source),
        df,
        max(resolution_of(cohort.sample) for cohort in cohorts),
        placebos,
    )
    return estimates, estimands


def _source(cohorts: list[_Cohort], se: str | None) -> str:
    """The kind of standard error to use, if its requirements are met."""
    is_sdid, n_donors = cohorts[0].weights is not None, cohorts[0].sample.n_donors
    n_treated = sum(len(cohort.units) for cohort in cohorts)
    resampled = "bootstrap" if is_sdid else "jackknife"
    if n_donors < 2:
        raise InputError("an interval needs at least 2 never-treated units, but there is 1")
    # Placebos that leave few donors are far noisier than the real fits.
    se = se or ("placebo" if 2 * n_donors >= 3 * n_treated else resampled)
    if se == "clustered" or (se == "bootstrap" and not is_sdid):
        raise InputError(
            option("se", se)
            + f" is not for {cohorts[0].estimator.traits.name.lower()}"
            + advise('; use `se="placebo"` or ')
            + option("se", resampled)
        )
    if se == "placebo" and n_donors <= n_treated:
        raise InputError(
            f"placebos need more donors than treated units, but there are {n_donors:,} for "
            f"{n_treated:,}; use " + option("se", resampled)
        )
    if se != "placebo" and n_treated < 2:
        raise InputError(
            f"the {se} needs at least 2 treated units, but there is 1"
            + advise('; use `se="placebo"`')
        )
    for sample, _, gaps, _, weights in cohorts if se == "jackknife" else ():
        if weights is not None and min(gaps.shape[1], np.count_nonzero(weights)) < 2:
            raise InputError(
                "the jackknife needs 2 treated units and 2 donors with weight in every cohort, but "
                f"that of {label_text(sample.times[sample.n_pre])} has {gaps.shape[1]} and "
                f"{np.count_nonzero(weights)}" + advise('; use `se="bootstrap"`')
            )
    return se


# Each draw is a table of gaps, periods × cohorts, and the number of units in each cohort.
_Draws = Iterator[tuple[FloatArray, FloatArray]]


def _placebos(cohorts: list[_Cohort], _: FloatArray, sizes: FloatArray, plan: Resampling) -> _Draws:
    """Never-treated units get the real starts, and leave the pool."""
    donors, ends = cohorts[0].sample.donor_columns, np.cumsum([len(c.units) for c in cohorts])
    n_treated, rng = int(ends[-1]), np.random.default_rng(plan.seed)
    if n_treated < 12 and math.perm(len(donors), n_treated) <= plan.n_draws:
        sets = np.array(list(itertools.permutations(range(len(donors)), n_treated)))
    else:
        sets = np.array([rng.choice(len(donors), n_treated, False) for _ in range(plan.n_draws)])
    step = max(1, _MOST_LEFT_OUT // n_treated**2)
    with progress(len(sets) * len(cohorts), "placebos") as advance:
        for some in np.split(sets, range(step, len(sets), step)):
            paths, without = [], np.sort(some, axis=1)
            for cohort, units in zip(cohorts, np.split(donors[some], ends[:-1], 1), strict=True):
                paths.append(cohort.mean_gaps(units, without, plan.executor))
                advance(len(some))
            yield from ((table, sizes) for table in np.stack(paths, axis=2))


def _jackknife(
    cohorts: list[_Cohort], gaps: FloatArray, sizes: FloatArray, plan: Resampling
) -> _Draws:
    for c, cohort in enumerate(cohorts):
        for own in cohort.gaps.T:
            table, fewer = gaps.copy(), sizes.copy()
            fewer[c] -= 1
            table[:, c] += (gaps[:, c] - own) / max(1, fewer[c])
            yield table, fewer
    paths = [_without_each_donor(cohort, plan) for cohort in cohorts]
    yield from ((table, sizes) for table in np.stack(paths, axis=2))


def _without_each_donor(cohort: _Cohort, plan: Resampling) -> FloatArray:
    """Draws × periods. Synthetic DiD keeps its weights, scaled up to one; the others refit."""
    sample, weights = cohort.sample, cohort.weights
    if weights is None or cohort.contrast is None:
        groups = [np.arange(sample.n_donors)[p] for p in deletions(sample.n_donors, plan.n_draws)]
        paths = []
        for _, alike in itertools.groupby(groups, len):
            without = np.array(list(alike))
            units = np.tile(cohort.units, (len(without), 1))
            paths.append(cohort.mean_gaps(units, without, plan.executor))
        return np.vstack(paths)
    changes = sample.x
    changes -= cohort.contrast @ changes
    shifts = (changes - (changes @ weights)[:, None]) * weights / (1 - weights)
    return cohort.gaps.mean(axis=1) + _padded(shifts, len(cohort.gaps)).T


def _bootstrap(
    cohorts: list[_Cohort], gaps: FloatArray, sizes: FloatArray, plan: Resampling
) -> _Draws:
    donors, rng = cohorts[0].sample.donor_columns, np.random.default_rng(plan.seed)
    ends, whole = np.cumsum(sizes).astype(int), np.empty((1, 0), np.intp)
    n_units = ends[-1] + len(donors)
    with progress(plan.n_draws, "draws") as advance:
        for _ in range(plan.n_draws):
            counts = np.zeros(n_units, np.intp)
            while not (counts[: ends[-1]].any() and counts[ends[-1] :].any()):
                counts = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
            *by_cohort, by_donor = np.split(counts, ends)
            table, pool = gaps.copy(), donors.repeat(by_donor)
            for c, (cohort, drawn) in enumerate(zip(cohorts, by_cohort, strict=True)):
                if drawn.any():
                    units = cohort.units.repeat(drawn)[None]
                    table[:, c] = cohort.mean_gaps(units, whole, None, pool)[0]
            advance(1)
            yield table, np.array([drawn.sum() for drawn in by_cohort], float)
