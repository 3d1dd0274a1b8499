"""Designs with trending units."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_array, check_choice, check_integer, check_seed
from .._errors import InputError
from .._types import FloatArray, Seed
from ._results import Study, treat
from ._series import autoregress, by_rows, check_autocorrelation, check_shape, row_blocks


def common_trend(
    *,
    n_pre: int = 97,
    n_post: int = 3,
    n_donors: int = 199,
    n_relevant: int = 5,
    trend: str = "deterministic",
    drift: ArrayLike | None = None,
    shocks: str = "normal",
    autocorrelation: float = 0.0,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
) -> Study:
    """A trend that a few of many donors share (Masini and Medeiros 2021, section 5).

    The treated unit and the relevant donors are a factor plus noise; the rest are noise alone.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors.
        n_relevant: How many of them, from the first, follow a trend.
        trend: "deterministic": the factor is `drift` plus a shock. "stochastic": it is the running
            sum of these. "mixed": the treated unit and half the relevant donors (rounded down)
            follow a deterministic factor, and the other relevant donors a driftless random walk.
        drift: A number, or one for each period. By default 1, 2, … for a deterministic factor and
            0 for a stochastic one.
        shocks: The law of all shocks, scaled to mean 0 and variance 1: "normal", "chi2" (1 degree
            of freedom), "t" (3 degrees) or "mixture" (0.3·N(−10, 2) + 0.7·N(10, 1)).
        autocorrelation: The AR(1) coefficient of the factor's and the treated unit's shocks.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors)
    check_choice(trend, "trend", ("deterministic", "stochastic", "mixed"))
    check_choice(shocks, "shocks", ("normal", "chi2", "t", "mixture"))
    check_integer(n_relevant, "n_relevant", low=2 if trend == "mixed" else 1, high=n_donors)
    rho, rng = check_autocorrelation(autocorrelation), check_seed(seed)
    if drift is None:
        drift = 0.0 if trend == "stochastic" else np.arange(1, n_periods + 1)
    path = check_array(drift, "drift", ndim=(0, 1))
    if path.ndim and len(path) != n_periods:
        raise InputError(f"drift has {len(path)} values for {n_periods} periods")

    values = _standardised(rng, shocks, (n_periods, n_units))
    autoregress(values[:, 0], rho)
    first, second = autoregress(_standardised(rng, shocks, (n_periods, 2)), rho).T
    factor = (path + first).cumsum() if trend == "stochastic" else path + first
    n_sharing = n_relevant // 2 if trend == "mixed" else n_relevant
    values[:, : 1 + n_sharing] += factor[:, None]
    values[:, 1 + n_sharing : 1 + n_relevant] += second.cumsum()[:, None]
    weights = (np.arange(n_donors) < n_sharing) / n_sharing
    return treat("common_trend", values, n_pre, effect, weights=weights)


def _standardised(rng: "np.random.Generator", law: str, shape: tuple[int, int]) -> FloatArray:
    if law == "t":
        return by_rows(shape, lambda _, part: rng.standard_t(3, part) / math.sqrt(3))
    if law == "chi2":
        return by_rows(shape, lambda _, part: (rng.standard_normal(part) ** 2 - 1) / math.sqrt(2))
    values = by_rows(shape, lambda _, part: rng.standard_normal(part))
    for rows in row_blocks(*shape) if law == "mixture" else ():
        normal = values[rows]
        mixed = np.where(rng.random(normal.shape) < 0.3, math.sqrt(2) * normal - 10, normal + 10)
        # The mean is 4, and the variance 0.3·2 + 0.7·1 + 10² − 4².
        values[rows] = (mixed - 4) / math.sqrt(85.3)
    return values
