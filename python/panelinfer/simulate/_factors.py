"""Designs in which common factors drive the donors."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_array, check_choice, check_flag, check_integer, check_number, check_seed
from .._errors import InputError
from .._messages import named
from .._types import FloatArray, Seed
from ._results import Study, treat
from ._series import (
    arma,
    autoregress,
    by_rows,
    check_autocorrelation,
    check_path,
    check_shape,
    row_blocks,
)

# By the number of factors: each one's autoregressive and moving-average coefficients.
_HSIAO_FACTORS: dict[int, list[tuple[float, tuple[float, ...]]]] = {
    1: [(0.95, ())],
    2: [(0.3, ()), (0.6, ())],
    3: [(0.8, ()), (-0.6, (0.8,)), (0.0, (0.9, 0.4))],
}


def weighted_donors(
    *,
    n_pre: int = 50,
    n_post: int = 1,
    n_donors: int = 20,
    weights: str | ArrayLike = "equal",
    trending: bool = False,
    autocorrelation: float = 0.0,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
) -> Study:
    """A weighted sum of donors plus noise (Chernozhukov, Wüthrich and Zhu 2021, appendix G).

    Donor j of J is j/J + F1 + (j/J)·F2 + noise. Both factors and all noise have variance 1.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors.
        weights: One for each donor, or the paper's designs 1 to 4: "equal" (1/J each), "sparse"
            (a third on each of the first three), "negative" (−1/J each), "contrast" (1, −1, 0, …).
        trending: Whether F2 has mean t instead of 0.
        autocorrelation: The first-order autocorrelation of all noise.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors)
    chosen = _donor_weights(weights, n_donors)
    rho, rng = check_autocorrelation(autocorrelation), check_seed(seed)
    common, loaded = rng.standard_normal((2, n_periods, 1))
    if check_flag(trending, "trending"):
        loaded += np.arange(1, n_periods + 1)[:, None]
    size = math.sqrt(1 - rho**2)
    values = by_rows((n_periods, n_units), lambda _, shape: size * rng.standard_normal(shape))
    autoregress(values, rho)
    for rows in row_blocks(n_periods, n_units):
        values[rows, 1:] += common[rows] + (1 + loaded[rows]) * np.arange(1, n_units) / n_donors
    values[:, 0] += values[:, 1:] @ chosen
    return treat("weighted_donors", values, n_pre, effect, weights=chosen)


def _donor_weights(weights: str | ArrayLike, n_donors: int) -> FloatArray:
    if not isinstance(weights, str):
        given = check_array(weights, "weights", ndim=1)
        if len(given) != n_donors:
            raise InputError(
                named("weights") + f" has {len(given)} values, but n_donors is {n_donors}"
            )
        return given.copy()
    equal = np.full(n_donors, 1 / n_donors)
    leading = {"equal": equal, "sparse": [1 / 3] * 3, "negative": -equal, "contrast": [1.0, -1.0]}
    first = np.asarray(leading[check_choice(weights, "weights", leading)])
    if len(first) > n_donors:
        raise InputError(f"weights {weights!r} needs n_donors of at least {len(first)}")
    return np.concatenate([first, np.zeros(n_donors - len(first))])


def common_factors(
    *,
    n_pre: int = 50,
    n_post: int = 20,
    n_donors: int = 11,
    n_factors: int = 3,
    noise_variance: float = 1.0,
    effect: ArrayLike = 0.0,
    random_effect: float = 0.0,
    seed: Seed = 0,
) -> Study:
    """Stationary ARMA factors with N(1, 1) loadings (Liu 2021, chapter 2, section 6).

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors.
        n_factors: 1, 2 or 3; each is a design of Hsiao, Ching and Wan (2012).
        noise_variance: The variance of every unit's independent normal noise.
        effect: The true effect: a number, or one for each treated period.
        random_effect: Adds this multiple (Liu's α₀) of a logistic AR(1) series, whose mean is ½.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors)
    processes = _HSIAO_FACTORS[check_integer(n_factors, "n_factors", low=1, high=3)]
    noise = math.sqrt(check_number(noise_variance, "noise_variance", low=0))
    scale, rng = check_number(random_effect, "random_effect"), check_seed(seed)
    factors = np.column_stack([arma(rng, n_periods, *process) for process in processes])
    loadings = rng.normal(1, 1, (n_factors, n_units))
    values = by_rows(
        (n_periods, n_units),
        lambda rows, shape: factors[rows] @ loadings + noise * rng.standard_normal(shape),
    )
    path = check_path(effect, n_post) + scale / (1 + np.exp(-0.5 * arma(rng, n_post, 0.5)))
    return treat("common_factors", values, n_pre, path)


def interactive_effects(
    *,
    n_pre: int = 50,
    n_post: int = 10,
    n_donors: int = 19,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
) -> Study:
    """Two factors, unit and time effects, and two covariates (Liu 2021, chapter 3, equation 25).

    The panel's covariates "x1" and "x2" have slopes 2 and 3, and are correlated with the factors
    and their loadings.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors, n_variables=3)
    rng = check_seed(seed)
    factors, time_effects = rng.standard_normal((n_periods, 2)), rng.standard_normal((n_periods, 1))
    uniform = rng.uniform(-math.sqrt(3), math.sqrt(3), (3, n_units))
    loadings, unit_effects = uniform[:2], uniform[2]

    def covariate(rows: slice, shape: tuple[int, int]) -> FloatArray:
        shared = 1 + factors[rows] @ loadings + loadings.sum(axis=0)
        return shared + factors[rows].sum(axis=1, keepdims=True) + rng.standard_normal(shape)

    def outcome(rows: slice, shape: tuple[int, int]) -> FloatArray:
        explained = 2 * first[rows] + 3 * second[rows] + factors[rows] @ loadings
        return explained + unit_effects + time_effects[rows] + 5 + rng.standard_normal(shape)

    first, second = (by_rows((n_periods, n_units), covariate) for _ in range(2))
    values = by_rows((n_periods, n_units), outcome)
    covariates: dict[Hashable, FloatArray] = {"x1": first, "x2": second}
    return treat("interactive_effects", values, n_pre, effect, covariates=covariates)


def factor_forecast(
    *,
    n_pre: int = 100,
    n_post: int = 1,
    n_donors: int = 100,
    signal: float = 1.0,
    moving_average: float = 0.0,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
    parameter_seed: Seed = 0,
) -> Study:
    """An outcome led by the donors' factors (Liu 2021, chapter 3, equations 26 to 28).

    The donors load on four AR(1) factors. The outcome depends on the second and the fourth as they
    stood `n_post` periods earlier, and on two more lags of each.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods, which is the horizon of the last forecast.
        n_donors: The number of donors.
        signal: The multiple (Liu's c) of the coefficients 0.5, 0.2 and 0.1 on the three lags.
        moving_average: The outcome's error is Σ β^j·shock_{t−j} over 0 ≤ j < `n_post`; this is β.
            Liu prints the sum from j = 1, which would leave no error at horizon 1.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
        parameter_seed: Draws the autoregressive coefficients, which the design holds fixed.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors)
    # Each period's error sums n_post shocks.
    check_integer(n_post, "n_post", low=1, high=10**6)
    signal = check_number(signal, "signal")
    beta = check_number(moving_average, "moving_average", low=-1, high=1)
    fixed, rng = check_seed(parameter_seed), check_seed(seed)
    factor_rho, noise_rho = fixed.uniform(0.2, 0.8, 4), fixed.uniform(0.3, 0.8, n_donors)
    factors = autoregress(rng.standard_normal((n_post + 2 + n_periods, 4)), factor_rho)
    loadings, values = rng.normal(0, 2, (4, n_donors)), np.empty((n_periods, n_units))
    donors = values[:, 1:]
    for rows in row_blocks(n_periods, n_donors):
        donors[rows] = rng.standard_normal(donors[rows].shape)
    autoregress(donors, noise_rho)
    for rows in row_blocks(n_periods, n_donors):
        donors[rows] = factors[-n_periods:][rows] @ loadings + 2 * donors[rows]
    leading = np.convolve(factors[:-n_post, 1] + factors[:-n_post, 3], [0.5, 0.2, 0.1], "valid")
    values[:, 0] = signal * leading + arma(rng, n_periods, ma=[beta**j for j in range(1, n_post)])
    return treat("factor_forecast", values, n_pre, effect)


def weak_donors(
    *,
    n_pre: int = 100,
    n_post: int = 100,
    n_donors: int = 100,
    dependent: bool = False,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
) -> Study:
    """Four useful donors among many nearly useless ones (Shi and Huang 2023, the dense design).

    Loadings on four factors are U(1, 2) for the treated unit and the first four donors, and
    U(−0.1, 0.1) for the rest. The noise has standard deviation 0.5.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors, at least 4.
        dependent: Whether the factors are white noise, AR(1), MA(2) and ARMA(1, 1), instead of
            white noise with standard deviations 1 to 4.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors, fewest=4)
    rng = check_seed(seed)
    if check_flag(dependent, "dependent"):
        processes = [(0.0, ()), (0.9, ()), (0.0, (0.8, 0.4)), (0.5, (0.5,))]
        factors = np.column_stack([arma(rng, n_periods, *process) for process in processes])
    else:
        factors = rng.standard_normal((n_periods, 4)) * np.arange(1, 5)
    loadings = np.hstack([rng.uniform(1, 2, (4, 5)), rng.uniform(-0.1, 0.1, (4, n_units - 5))])
    values = by_rows(
        (n_periods, n_units),
        lambda rows, shape: factors[rows] @ loadings + rng.normal(0, 0.5, shape),
    )
    return treat("weak_donors", values, n_pre, effect)


def spillovers(
    *,
    n_pre: int = 50,
    n_post: int = 1,
    n_donors: int = 9,
    n_exposed: int = 3,
    effect: ArrayLike = 5.0,
    spillover: ArrayLike = 3.0,
    seed: Seed = 0,
) -> Study:
    """An intervention that also reaches some donors (Cao and Dowd 2019, the stationary design).

    Each unit is a shared AR(1) series, plus three ARMA factors with U(0, 1) loadings, plus standard
    normal noise.

    Args:
        n_pre: The number of periods before the intervention.
        n_post: The number of treated periods.
        n_donors: The number of donors.
        n_exposed: How many of them, from the first, receive `spillover`.
        effect: The true effect on the treated unit: a number, or one for each treated period.
        spillover: The true effect on each exposed donor, likewise.
        seed: An integer or a NumPy generator.
    """
    n_periods, n_units = check_shape(n_pre, n_post, n_donors)
    n_exposed, rng = check_integer(n_exposed, "n_exposed", high=n_donors), check_seed(seed)
    processes = [(0.5, ()), (0.0, (0.5,)), (0.5, (0.5,))]
    factors = np.column_stack([arma(rng, n_periods, *process) for process in processes])
    factors[:, 1] += 1
    shared, loadings = 2 + arma(rng, n_periods, 0.5)[:, None], rng.uniform(0, 1, (3, n_units))
    values = by_rows(
        (n_periods, n_units),
        lambda rows, shape: shared[rows] + factors[rows] @ loadings + rng.standard_normal(shape),
    )
    values[n_pre:, 1 : 1 + n_exposed] += check_path(spillover, n_post, "spillover")[:, None]
    return treat("spillovers", values, n_pre, effect, n_exposed=n_exposed)
