"""How well each unit can be forecast, judged from earlier origins in the pre-period."""

import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Jobs,
    Refits,
    at_origin,
    derived,
    placebo_jobs,
    refit_columns,
    resolve_method,
)

_N_ORIGINS = 10
# A scale is at least this share of the median, since a few errors can be small by luck.
_FLOOR = 0.25
# For an estimator that cannot be trained on a shorter pre-period.
_STAND_IN = resolve_method("anchored_sc")


class Forecasts(NamedTuple):
    """For forecasts from each of the `origins` up to its stop: the sum of squared errors by job."""

    origins: IntArray
    stops: IntArray
    squares: FloatArray

    def rmse(self, until: int | None = None) -> FloatArray:
        """Over the forecasts that end by then. Without any, all jobs count as alike."""
        used = np.full(len(self.stops), True) if until is None else self.stops <= until
        if not used.any():
            return np.ones(self.squares.shape[1])
        return np.sqrt(self.squares[used].sum(axis=0) / (self.stops - self.origins)[used].sum())


def spread(first: int, last: int, count: int) -> IntArray:
    """Up to `count` distinct periods, evenly spaced from `first` to `last`."""
    step = (last - first) / (count - 1)
    return np.array(sorted({round(first + k * step) for k in range(count) if step >= 0}), np.intp)


def floored(scales: FloatArray, rounding: float) -> FloatArray:
    return np.maximum(scales, max(_FLOOR * statistics.median(scales.tolist()), rounding, 1e-150))


def forecasts(estimator: Estimator, batches: list[Jobs], executor: Any = None) -> Forecasts:
    """Forecast the jobs of all batches from each origin at which they can all be fitted."""
    n_pre, n_post = batches[0].sample.n_pre, batches[0].sample.n_post
    first = min(max(5, n_pre // 2), n_pre - 1)
    origins = spread(max(2, first), n_pre - 1, _N_ORIGINS)
    stops = {
        "treated": np.minimum(origins + n_post, n_pre),
        "step": origins + 1,
        "origin": np.append(origins[1:], n_pre)[: len(origins)],
    }[estimator.traits.judged_until]
    spans = zip(origins.tolist(), stops.tolist(), strict=True)
    earlier = [at_origin(jobs, *span) for span in spans for jobs in batches]
    settings = {"description": "scales", "keep_going": True, "executor": executor}
    found = refit_columns(estimator, earlier, _squared_errors, **settings)
    squares = np.concatenate([np.empty(0), *found]).reshape(len(origins), sum(map(len, batches)))
    usable = np.isfinite(squares).all(axis=1)
    if not usable.any() and estimator is not _STAND_IN:
        return forecasts(_STAND_IN, batches, executor)
    return Forecasts(origins[usable], stops[usable], squares[usable])


def _squared_errors(refits: Refits) -> FloatArray:
    n_pre = refits.jobs.sample.n_pre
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


def pool_forecasts(estimator: Estimator, jobs: Jobs) -> Forecasts:
    """`forecasts` for jobs that each leave out their own target."""
    memory, pool = _remembered.get(), jobs.sample.donor_columns
    if memory is None or jobs.without.shape != (len(pool), 1):
        return forecasts(estimator, [jobs])
    units = np.sort(pool)
    if (
        key := (id(jobs.sample.panel), jobs.sample.n_pre, jobs.sample.n_post, units.tobytes())
    ) not in memory:
        each = np.arange(len(pool))[:, None]
        memory[key] = forecasts(estimator, [placebo_jobs(derived(jobs.sample, donors=units), each)])
    places = units.searchsorted(pool[jobs.without[:, 0]])
    return memory[key]._replace(squares=memory[key].squares[:, places])
