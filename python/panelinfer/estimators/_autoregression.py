"""Autoregression, alone or on another estimator's errors."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_integer, check_product
from .._errors import InferenceWarning, InputError, warn
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, orthonormal_basis
from ._base import Estimator, Model, Traits, fixed_part
from ._least_squares import independent_coefficients
from ._protocols import bound
from ._sample import Sample, resolution_of


def resolve_base(base: object) -> Estimator:
    """The method whose errors another one carries forward."""
    if not isinstance(estimator := base, Estimator):
        from ._registry import resolve_method  # The registry imports this module.

        estimator = resolve_method(base, "base")
    if estimator.traits.lags:
        raise InputError(advise("`base` must be a method without lags of its own"))
    return estimator


def lagged(sample: Sample, periods: IntArray, values: FloatArray, lags: IntArray) -> FloatArray:
    """Sample periods × lags (× columns): `values`, given for `periods`, that many periods earlier.

    It is NaN where that time is not among `periods`. Periods that the sample omits count as time.
    """
    check_product(len(lags), "lags", sample.n_periods * values[0].size, "values to lag")
    times = sample.rows[periods]
    wanted = sample.rows[:, None] - lags
    at = np.searchsorted(times, wanted).clip(max=len(times) - 1)
    result = values.take(at, axis=0)
    result[times[at] != wanted] = np.nan
    return result


@dataclass(frozen=True)
class Autoregression(Estimator):
    """Predicts from the treated unit's own past (Chernozhukov, Wüthrich and Zhu 2021).

    The outcome is regressed on an intercept and its last `lags` values, and forecast recursively.
    With `base`, a method as `fit` takes it, the same is done without an intercept to that method's
    errors, and the forecast is added to its prediction.
    """

    lags: int = 1
    _: KW_ONLY
    base: Any = None

    def __post_init__(self) -> None:
        check_integer(self.lags, "lags", low=1, high=2000)
        if self.base is not None:
            object.__setattr__(self, "base", resolve_base(self.base))

    def train(self, sample: Sample, periods: IntArray) -> Model:
        alone = self.base is None
        base = Model(np.zeros(sample.n_periods)) if alone else self.base.train(sample, periods)
        series = (sample.y - base.prediction)[periods]
        # With a base the regressors are its business.
        own = sample if alone else replace(sample, regressors=sample.regressors[:, :0])
        usable, history = self._history(own, periods, series)
        basis = orthonormal_basis(own.regressors[periods[usable]], intercept=alone)
        design = Design(history, None, None, basis)
        # After a perfect base the errors are rounding, and hold nothing to forecast.
        target = design.project(series[usable]) * (
            abs(series).max() > resolution_of(sample, periods)
        )
        slopes = independent_coefficients(design.dense(), target)
        level, coefficients = fixed_part(
            own, periods[usable], series[usable] - history @ slopes, intercept=alone
        )
        forecast = _forecast(sample, periods, series, slopes, level + own.regressors @ coefficients)

        lags = pd.RangeIndex(1, self.lags + 1, name="lag")
        details = {**base.details, "ar_coefficients": pd.Series(slopes, lags, name="coefficient")}
        if alone:
            return Model(forecast, None, float(level), coefficients, details)
        tuned = replace(self, base=base.tuned) if base.tuned else None
        return replace(base, prediction=base.prediction + forecast, details=details, tuned=tuned)

    def _history(
        self, sample: Sample, periods: IntArray, series: FloatArray
    ) -> tuple[IntArray, FloatArray]:
        """Which of `periods` have all their lags among them, and those lags."""
        needed = self.lags + sample.regressors.shape[1] + (self.base is None) + 1
        if len(periods) >= needed + self.lags:
            history = lagged(sample, periods, series, np.arange(1, self.lags + 1))[periods]
            usable = np.flatnonzero(~np.isnan(history).any(axis=1))
            if len(usable) >= needed:
                return usable, history[usable]
        raise InputError(
            f"an autoregression with {self.lags} lags needs {needed + self.lags} consecutive "
            f"training periods, which these {len(periods)} lack; use fewer lags"
        )

    @property
    def traits(self) -> Traits:
        lags = int(self.lags)
        if self.base is None:
            name = f"Autoregression of order {lags}"
            return Traits(name=name, lags=lags, least_periods=2 * lags + 2, uses_donors=False)
        base = self.base.traits
        name, least = f"{base.name} with AR({lags}) errors", max(2 * lags + 1, base.least_periods)
        return replace(
            base, name=name, lags=lags, least_periods=least, is_convex=False, weights="other"
        )

    def bind_labels(self, sample: Sample) -> Estimator:
        return self if self.base is None else replace(self, base=bound(self.base, sample))

    def review_fit(self, sample: Sample, model: Model) -> None:
        root = abs(np.roots([1, *-model.details["ar_coefficients"]])).max(initial=0)
        if root > 2 ** (1 / sample.n_post):
            warn(
                f"the autoregression is explosive (largest root {root:.3g}), so its errors more "
                "than double over the treated periods"
                + advise("; use a method with donors, or `end=`"),
                InferenceWarning,
            )


def _forecast(
    sample: Sample, periods: IntArray, series: FloatArray, slopes: FloatArray, fixed: FloatArray
) -> FloatArray:
    """Each period's value given the `series` in earlier training periods, and forecasts between."""
    times, n_lags = sample.rows - sample.rows[0], len(slopes)
    span = np.arange(times[-1] + 1)
    known = np.full(len(span), np.nan)
    known[times[periods]] = series
    # A period that the sample omits has no regressors, and takes their part from its neighbours.
    forecast = np.interp(span, times, fixed)
    # Up to here there is no history to predict from, so the series is taken as given.
    start = times[periods[0]] + n_lags
    forecast[:start] = np.interp(span[:start], times[periods], series)
    filled = np.where(np.isnan(known), forecast, known)
    with np.errstate(over="ignore", invalid="ignore"):
        for time in (start + np.flatnonzero(np.isnan(known[start:]))).tolist():
            filled[time] += filled[time - n_lags : time] @ slopes[::-1]
        forecast[start:] += np.convolve(filled[start - n_lags : -1], slopes, "valid")
    if not (abs(forecast) < 1e150).all():
        raise InputError("the autoregression is explosive, and its forecasts overflow")
    return forecast[times]
