"""The noise in a mean of effects that may be serially correlated."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from .._errors import InputError
from .._messages import advise, option
from .._types import FloatArray, IntArray
from ..estimators import Fit, gaps_of, resolution_of

# Nearer to 1 the long-run variance explodes, and a short series cannot tell how near it is.
_MOST_PERSISTENT = 0.9


def gap_persistence(fit: Fit) -> float:
    """The coefficient of an AR(1) with at least the pre-period gaps' long-run variance.

    The first autocorrelation alone understates a slow factor under white noise, so the sum of the
    first ∛T0 is tried too. Each has Kendall's (1954) correction for bias.
    """
    n_pre = fit.sample.n_pre
    gaps = gaps_of(fit).values[:n_pre] - gaps_of(fit).values[:n_pre].mean()
    if abs(gaps).max() <= resolution_of(fit.sample, slice(n_pre)):
        return 0.0
    lags = range(1, int(math.cbrt(n_pre) + 1e-9) + 1)
    correlations = np.array([gaps[lag:] @ gaps[:-lag] for lag in lags]) / (gaps @ gaps)
    correlations += (1 + 3 * correlations) / n_pre
    # An AR(1)'s autocorrelations sum to ρ/(1 − ρ).
    total = max(float(correlations.sum()), 0.0)
    return min(max(float(correlations[0]), total / (1 + total)), _MOST_PERSISTENT)


def autocorrelations(persistence: float, count: int) -> FloatArray:
    """Those of a first-order autoregression, from lag 0."""
    return np.power(persistence, np.arange(count), dtype=np.float64)


def variances_of_sums(autocovariances: FloatArray) -> FloatArray:
    """The variance of the sum of 1, 2, … consecutive terms of a stationary series."""
    return (2 * autocovariances.cumsum() - autocovariances[0]).cumsum()


class Noise(NamedTuple):
    """A stationary normal series whose scale was estimated with `df` degrees of freedom."""

    autocovariances: FloatArray
    df: float

    def draw(self, horizons: IntArray, n_draws: int, rng: np.random.Generator) -> FloatArray:
        """Horizons × draws of the mean over that many periods, which needs no simulated path."""
        deviations = np.sqrt(variances_of_sums(self.autocovariances)[horizons - 1]) / horizons
        draws, step = np.empty((len(horizons), n_draws)), max(1, 2**20 // len(horizons))
        for block in (draws[:, first : first + step] for first in range(0, n_draws, step)):
            count, known = block.shape[1], math.isinf(self.df)
            standard = rng.standard_normal(count) if known else rng.standard_t(self.df, count)
            np.outer(deviations, standard, out=block)
        return draws


def effect_noise(
    deviations: FloatArray, order: int, persistence: float, as_published: bool
) -> Noise:
    """An autoregression of this `order` for the effects' `deviations` from their mean.

    With order 0 only the variance is fitted, and the autocorrelation is `persistence`. The paper
    treats the fitted variance as known, and divides its sum of squares by more periods.
    """
    n_post, df = len(deviations), len(deviations) - 2 * order - 1
    if df < 1:
        given = " with " + option("ar_order", order) if order else ""
        raise InputError(
            advise("`subsampling_att()` needs ")
            + f"{2 * order + 2} treated periods to measure their noise"
            + given
            + f", but there are {n_post}"
            + advise("; use `conformal_att()`")
        )
    if order == 0:
        shape, errors = autocorrelations(persistence, n_post), deviations
        # Taking out the mean takes out its variance too.
        divisor = n_post if as_published else n_post - variances_of_sums(shape)[-1] / n_post
    else:
        runs = np.lib.stride_tricks.sliding_window_view(deviations, order + 1)[:, ::-1]
        coefficients = np.asarray(np.linalg.lstsq(runs[:, 1:], runs[:, 0], rcond=None)[0], float)
        shape, errors = _autocovariances(coefficients, n_post), runs @ np.append(1, -coefficients)
        divisor = len(errors) - 1 if as_published else df
    return Noise(shape * (errors @ errors) / divisor, math.inf if as_published else df)


def _autocovariances(coefficients: FloatArray, count: int) -> FloatArray:
    """Those of an autoregression with innovations of variance 1, from lag 0."""
    order = len(coefficients)
    companion = np.vstack([coefficients, np.eye(order - 1, order)])
    if abs(np.linalg.eigvals(companion)).max() > 1 - 1e-8:
        raise InputError(
            f"the effects' autoregression of order {order} is not stationary, so they have no "
            "mean to estimate" + advise("; use `crossfit_att()` or `conformal_band()`")
        )
    shock, result = np.zeros((order, order)), np.empty(count)
    shock[0, 0] = 1
    result[:order] = scipy.linalg.solve_discrete_lyapunov(companion, shock)[0]
    for lag in range(order, count):
        result[lag] = coefficients[::-1] @ result[lag - order : lag]
    return result
