"""How well each unit can be forecast, judged from earlier origins in the pre-period."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._checks import all_finite
from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Jobs,
    Refits,
    Sample,
    at_origin,
    derived,
    placebo_jobs,
    refit_columns,
    resolve_method,
    without_rounding,
)

_N_ORIGINS = 10
# A scale is at least this share of the median, since a few errors can be small by luck.
_FLOOR = 0.25
# For an estimator that cannot be trained on a shorter pre-period.
_STAND_IN = resolve_method("anchored_sc")


class Forecasts(NamedTuple):
    """For forecasts from each of the `origins` up to its stop: the sum of squared errors by job.

    `gaps` has the `later_gaps` from the real start, if they were asked for and nothing went wrong.
    """

    origins: IntArray
    stops: IntArray
    squares: FloatArray
    gaps: FloatArray | None = None

    def rmse(self, until: int | None = None) -> FloatArray:
        """Over the forecasts that end by then. Without any, all jobs count as alike."""
        lengths, squares = self.stops - self.origins, self.squares
        if until is not None:
            lengths, squares = lengths[self.stops <= until], squares[self.stops <= until]
        if not len(lengths):
            return np.ones(squares.shape[1])
        return np.sqrt(squares.sum(axis=0) / sum(lengths.tolist()))


def spread(first: int, last: int, count: int) -> IntArray:
    """Up to `count` distinct periods, evenly spaced from `first` to `last`."""
    step = (last - first) / (count - 1)
    return np.array(sorted({round(first + k * step) for k in range(count) if step >= 0}), np.intp)


def floored(scales: FloatArray, rounding: float) -> FloatArray:
    ordered, middle = np.sort(scales), len(scales) // 2
    median = (ordered.item(middle) + ordered.item(-1 - middle)) / 2
    return np.maximum(scales, max(_FLOOR * median, rounding, 1e-150))


def later_gaps(refits: Refits) -> FloatArray:
    """The gaps in the treated periods, less any that are rounding error."""
    y, n_pre = refits.jobs.targets, refits.jobs.sample.n_pre
    return without_rounding(y[n_pre:] - refits.predictions[n_pre:], y[:n_pre])


def forecasts(
    estimator: Estimator, batches: list[Jobs], executor: Any = None, *, with_gaps: bool = False
) -> Forecasts:
    """Forecast the jobs of all batches from each origin at which they can all be fitted.

    `with_gaps` fits the last batch at its real start too, which costs least right after those.
    """
    n_pre, n_post = batches[0].sample.n_pre, batches[0].sample.n_post
    first = min(max(5, n_pre // 2), n_pre - 1)
    origins = spread(max(2, first), n_pre - 1, _N_ORIGINS)
    if (until := estimator.traits.judged_until) == "origin":
        stops = np.append(origins[1:], n_pre)[: len(origins)]
    else:
        stops = np.minimum(origins + (n_post if until == "treated" else 1), n_pre)
    spans = zip(origins.tolist(), stops.tolist(), strict=True)
    earlier = [at_origin(jobs, *span) for span in spans for jobs in batches]
    settings = {"description": "placebos", "keep_going": True, "executor": executor}
    real, reduce = batches[-1:] if with_gaps else [], functools.partial(_errors, n_pre)
    found = refit_columns(estimator, earlier + real, reduce, **settings)
    gaps = found.pop() if with_gaps else None
    if gaps is not None and not all_finite(gaps):
        gaps = None
    squares = np.concatenate([np.empty(0), *found]).reshape(len(origins), sum(map(len, batches)))
    if not all_finite(squares):
        usable = np.isfinite(squares).all(axis=1)
        origins, stops, squares = origins[usable], stops[usable], squares[usable]
    if not len(origins) and estimator is not _STAND_IN:
        return forecasts(_STAND_IN, batches, executor)._replace(gaps=gaps)
    return Forecasts(origins, stops, squares, gaps)


def _errors(start: int, refits: Refits) -> FloatArray:
    """Sums of squares before the real `start`. At it the gaps, or NaN if a warning was kept."""
    n_pre = refits.jobs.sample.n_pre
    if n_pre == start:
        gaps = later_gaps(refits)
        return gaps * np.nan if any(refits.warnings.values()) else gaps
    errors = refits.jobs.targets[n_pre:] - refits.predictions[n_pre:]
    return np.einsum("tj,tj->j", errors, errors)


_remembered: ContextVar[dict[Any, Forecasts] | None] = ContextVar("remembered", default=None)


@contextmanager
def remembering_scales() -> Iterator[None]:
    """For placebos on one panel, start and estimator: whichever unit is treated, they agree."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def remembered_forecasts(estimator: Estimator, pooled: Sample, sets: IntArray) -> Forecasts | None:
    """`forecasts` for these placebos, if they are every unit and scales are being remembered."""
    memory, pool = _remembered.get(), pooled.donor_columns
    if memory is None or sets.shape != (len(pool), 1):
        return None
    units = np.sort(pool)
    if (key := (id(pooled.panel), pooled.n_pre, pooled.n_post, units.tobytes())) not in memory:
        each = np.arange(len(pool))[:, None]
        memory[key] = forecasts(estimator, [placebo_jobs(derived(pooled, donors=units), each)])
    places = units.searchsorted(pool[sets[:, 0]])
    return memory[key]._replace(squares=memory[key].squares[:, places])
