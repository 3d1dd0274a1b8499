"""The prediction intervals of Cattaneo, Feng and Titiunik (2021), as scpi 4.0 makes them."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._checks import (
    check_flag,
    check_integer,
    check_level,
    check_number,
    check_product,
    check_seed,
    check_type,
)
from .._errors import ConvergenceError, InferenceWarning, InputError, warn
from .._messages import advise, named
from .._progress import progress
from .._types import FloatArray, Seed
from ..estimators import Fit, SyntheticControl, gaps_of, resolution_of
from ..kernels.internal import WeightErrors
from ._results import Band, Interval

_MOST_RHO = 0.2
_DRAWS_AT_ONCE = 256


def prediction_band(
    fit: Fit,
    *,
    level: float = 0.9,
    joint: bool = False,
    cointegrated: bool = False,
    rho: float | None = None,
    n_draws: int = 1000,
    seed: Seed = 0,
) -> Band:
    """For each treated period, a synthetic control's prediction interval for the effect.

    It adds two bounds, each with half of 1 − `level`: one on the error in the weights, from
    `n_draws` simulations from `seed`, and one on the period's own shock. `joint` covers all periods
    at once. `cointegrated` models the shocks on the donors' changes, not their levels. A weight
    below `rho` is taken to be truly zero; by default `rho` is chosen from the data.

    It warns, because on real panels it covers less often than `level`; `placebo_band` holds.
    """
    level, joint = check_level(level), check_flag(joint, "joint")
    errors = simulate_errors(fit, cointegrated, rho, n_draws, seed, average=False)
    effects, times = gaps_of(fit).after, fit.sample.times[fit.sample.n_pre :]
    pieces, pvalues = _invert(errors.jointly() if joint else errors, effects, level)
    warn(
        "on real panels this band is too short, since it does not widen as the gaps drift"
        + advise("; `placebo_band()` holds its level"),
        InferenceWarning,
    )
    name = "Joint prediction band" if joint else "Prediction band"
    return Band(name, level, True, times, effects, pvalues, tuple((piece,) for piece in pieces))


def prediction_att(
    fit: Fit,
    *,
    level: float = 0.9,
    cointegrated: bool = False,
    rho: float | None = None,
    n_draws: int = 1000,
    seed: Seed = 0,
) -> Interval:
    """A synthetic control's prediction interval for the average effect.

    `cointegrated`, `rho`, `n_draws` and `seed` are as in `prediction_band`. The bound on the shock
    does not shrink as more periods are averaged, so it allows for shocks that persist.
    """
    level = check_level(level)
    errors = simulate_errors(fit, cointegrated, rho, n_draws, seed, average=True)
    pieces, (pvalue,) = _invert(errors, np.array([fit.att]), level)
    details = {"rho": errors.rho, "draws": errors.draws.shape[1]}
    return Interval(
        "Prediction interval", fit.att, float(pvalue), level, tuple(pieces), _details=details
    )


class Shocks(NamedTuple):
    """The pre-period shocks' `variances`, and the `means` and `scales` of the predicted ones."""

    variances: FloatArray
    means: FloatArray
    scales: FloatArray


class Errors(NamedTuple):
    """The two errors in a prediction. `draws` are those of `WeightErrors.extremes`."""

    rho: float
    draws: FloatArray
    shocks: Shocks

    def jointly(self) -> "Errors":
        n_post = self.draws.shape[2]
        extremes = np.array([self.draws[0].min(axis=1), self.draws[1].max(axis=1)])
        factor = math.sqrt(math.log(n_post + 1)) if n_post > 1 else 1.0
        variances, means, scales = self.shocks
        shocks = Shocks(variances, factor * means, factor * scales)
        return Errors(self.rho, extremes[..., None].repeat(n_post, axis=2), shocks)


def simulate_errors(
    fit: Fit, cointegrated: bool, rho: Any, n_draws: int, seed: Seed, *, average: bool
) -> Errors:
    """The errors in each treated period's prediction, or in their `average`."""
    weights, intercept = _simplex_fit(check_type(fit, "fit", Fit))
    skipped = int(check_flag(cointegrated, "cointegrated"))
    n_draws, rng = check_integer(n_draws, "n_draws", low=1, high=10**6), check_seed(seed)
    if not average:
        check_product(n_draws, "n_draws", fit.sample.n_post, "treated periods", most=2 * 10**7)
    donors, n_pre, gaps = fit.sample.x, fit.sample.n_pre, gaps_of(fit).before
    n_coefficients = intercept + int((weights >= 1e-6).sum())
    if rho is None:
        rho = _threshold(donors[:n_pre], gaps, n_coefficients, intercept)
    elif (rho := check_number(rho, "rho", low=0)) >= 1:
        raise InputError(named("rho") + f" must be below 1, not {rho:g}")

    large = weights > rho
    large[weights.argmax()] = True
    design = np.diff(donors[:, large], skipped, axis=0)
    if n_pre - skipped <= design.shape[1] + 11:
        design = design[:, :0]
    (known, ahead), after = np.split(design, [n_pre - skipped]), donors[n_pre:]
    if average:
        ahead, after = ahead.mean(axis=0, keepdims=True), after.mean(axis=0, keepdims=True)
    rounding = resolution_of(fit.sample, slice(n_pre))
    shocks = _shocks(gaps[skipped:], known, ahead, n_coefficients, rounding)

    changes = WeightErrors(donors[skipped:n_pre], after, weights * (weights >= rho), intercept)
    draws = np.empty((2, n_draws, len(after)))
    with progress(n_draws, "draws") as advance:
        for first in range(0, n_draws, _DRAWS_AT_ONCE):
            noise = rng.standard_normal((min(_DRAWS_AT_ONCE, n_draws - first), len(known)))
            draws[:, first : first + len(noise)] = changes.extremes(noise * shocks.variances**0.5)
            advance(len(noise))
    return Errors(rho, draws, shocks)


def _simplex_fit(fit: Fit) -> tuple[FloatArray, bool]:
    """The weights, and whether there is an intercept, of a fit that the theory covers."""
    intercept, weights = fit.estimator == SyntheticControl(intercept=True), fit.model.weights
    if weights is None or not (intercept or fit.estimator == SyntheticControl()):
        raise InputError(
            "prediction intervals need least squares on the simplex, not "
            + fit.estimator.traits.name.lower()
            + advise('; use `method="sc"` or `method="demeaned_sc"`, or `placebo_in_space()`')
        )
    if fit.sample.regressors.shape[1]:
        raise InputError(
            advise("prediction intervals take no `regressors=`; use `conformal_band()`")
        )
    return weights, intercept


def _threshold(donors: FloatArray, gaps: FloatArray, n_coefficients: int, intercept: bool) -> float:
    """ρ, the size below which a weight cannot be told from zero."""
    (n_pre, n_donors), spreads = donors.shape, donors.std(axis=0, ddof=1)
    if spreads.min() <= 1e-14 * spreads.max():
        return _MOST_RHO
    rate = n_coefficients * math.log(n_donors + intercept) * math.log(n_pre) / n_pre
    rho = gaps.std() / spreads.min() * spreads.max() / spreads.min() * math.sqrt(rate)
    return float(rho) if 0.001 <= rho < _MOST_RHO else _MOST_RHO


def _shocks(
    gaps: FloatArray, known: FloatArray, ahead: FloatArray, n_coefficients: int, rounding: float
) -> Shocks:
    """Model the gaps' mean and spread on a constant and `known`, and predict them at `ahead`."""
    # An orthonormal basis leaves out repeated columns, and suits the quantile regression.
    n, centre, sizes = len(gaps), known.mean(axis=0), abs(known).max(axis=0).clip(1e-300)
    left, values, right = np.linalg.svd((known - centre) / sizes, full_matrices=False)
    kept = values > 1e-12 * math.sqrt(n)
    later = (ahead - centre) / sizes @ right[kept].T / values[kept]
    basis, later = (np.insert(x, 0, n**-0.5, axis=1) for x in (left[:, kept], later))

    residuals = gaps - basis @ (gaps @ basis)
    if (size := abs(residuals).max()) <= rounding:
        raise InputError(
            "the pre-period's gaps hold no noise, as after a perfect fit, so they cannot show the "
            "size of a shock" + advise("; use fewer `donors=`, or `placebo_in_space()`")
        )
    squares = (residuals / size) ** 2
    logs = later @ (np.log(squares.clip(1e-30 * squares.mean())) @ basis)
    low, high = _quartile_fits(basis, residuals / size) @ later.T
    scales = size * np.minimum(np.exp(logs.clip(max=1400) / 2), abs(high - low) / 1.34)
    variances = residuals**2 * n / (n - min(n_coefficients, n) + 1)
    return Shocks(variances, later @ (gaps @ basis), scales)


def _quartile_fits(basis: FloatArray, y: FloatArray) -> FloatArray:
    """A row of coefficients for each quartile's regression: the multipliers of its dual."""
    shares = np.array([0.25, 0.75])
    if basis.shape[1] == 1:
        return np.quantile(y, shares, method="averaged_inverted_cdf")[:, None] / basis[0]
    # The two programs go side by side, since a call costs more than its solving.
    both, bounds = np.kron(np.eye(2), basis.T), shares.repeat(len(y))[:, None] - [1, 0]
    solved = scipy.optimize.linprog(
        -np.tile(y, 2), A_eq=both, b_eq=np.zeros(len(both)), bounds=bounds
    )
    if not solved.success:
        raise ConvergenceError(f"the quantile regression of the shocks failed: {solved.message}")
    return -solved.eqlin.marginals.reshape(2, -1)


def _invert(
    errors: Errors, effects: FloatArray, level: float
) -> tuple[list[tuple[float, float]], FloatArray]:
    """Each effect's interval, and its p-value: the least 1 − level that leaves 0 outside."""
    # For each end, how far the weights' error goes in that direction, the furthest draw first.
    reaches = -np.sort([-errors.draws[1], errors.draws[0]], axis=1)
    last, periods = reaches.shape[1] - 1, np.arange(len(effects))
    centres = effects - errors.shocks.means

    def bounds(size: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Each tail of each error gets a quarter of the size; the shock's is sub-Gaussian.
        place = last * size / 4
        at = place.astype(np.intp)
        far, near = reaches[:, at, periods], reaches[:, np.minimum(at + 1, last), periods]
        shock = errors.shocks.scales * np.sqrt(2 * np.log(4 / size))
        below, above = far + (place - at) * (near - far) + shock
        return centres - below, centres + above

    low, high = np.full(len(effects), 1e-300), np.ones(len(effects))
    size = np.full(len(effects), 1 - level)
    ends = bounds(size)
    for _ in range(45):
        lower, upper = bounds(size)
        excludes = (lower > 0) | (upper < 0)
        low, high = np.where(excludes, low, size), np.where(excludes, size, high)
        size = np.sqrt(low) * np.sqrt(high)
    return list(zip(ends[0].tolist(), ends[1].tolist(), strict=True)), high
