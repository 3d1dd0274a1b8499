"""Slopes on covariates in the presence of common factors (Bai 2009)."""

from collections.abc import Iterable

import numpy as np

from .._errors import ConvergenceError
from .._messages import advise
from .._types import FloatArray

_MAX_STEPS = 2000


def interactive_slopes(
    outcome: FloatArray, covariates: FloatArray, counts: Iterable[int]
) -> list[tuple[FloatArray, float]]:
    """For each number of factors: the β that minimises ‖Y − Σ β_k·X_k − F·Λᵀ‖², and that minimum.

    The problem is not convex, so each is the best of three descents. They start from the solution
    before (at first, pooled least squares); from zero, where the factors are the outcome's own; and
    from least squares without the leading factors of the outcome and covariates together.
    """
    size = float(np.linalg.norm(outcome)) or 1.0
    lengths = np.linalg.norm(covariates, axis=(1, 2))
    lengths[lengths == 0] = 1
    outcome, covariates = outcome / size, covariates / lengths[:, None, None]
    shared = np.linalg.svd(np.hstack([outcome, *covariates]), full_matrices=False)[0]
    slopes, fits = _regress(covariates, outcome), []
    for count in counts:
        factors = shared[:, :count]
        defactored = _regress(covariates - factors @ (factors.T @ covariates), outcome)
        rss = np.inf
        for start in (slopes, 0 * slopes, defactored):
            reached = _descend(outcome, covariates, count, start)
            if reached[1] < (1 - 1e-9) * rss:
                slopes, rss = reached
        if np.isinf(rss):
            raise ConvergenceError(
                f"the covariates' slopes did not settle with {count}"
                + advise(" factors; give FactorModel another `n_factors`, or `covariates=False`")
            )
        fits.append((slopes * size / lengths, rss * size**2))
    return fits


def _regress(covariates: FloatArray, outcome: FloatArray) -> FloatArray:
    """Least squares that leaves alone any direction in which the unit covariates vanish."""
    flat = covariates.reshape(len(covariates), -1)
    values, vectors = np.linalg.eigh(flat @ flat.T)
    return vectors @ (flat @ outcome.ravel() @ vectors / np.where(values > 1e-13, values, np.inf))


def _descend(
    outcome: FloatArray, covariates: FloatArray, count: int, slopes: FloatArray
) -> tuple[FloatArray, float]:
    """A local minimum and its RSS, which is infinite if none was reached."""

    def decompose(slopes: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        net = outcome - np.tensordot(slopes, covariates, 1)
        left, singular, right = np.linalg.svd(net, full_matrices=False)
        rest = (left[:, count:] * singular[count:]) @ right[count:]
        return left[:, :count], right[:count], rest, float(singular[count:] @ singular[count:])

    factors, loadings, rest, rss = decompose(slopes)
    for _ in range(_MAX_STEPS):
        gradient = np.tensordot(covariates, rest, 2)
        if abs(gradient).max() <= 1e-11 * rss**0.5 + 1e-15:
            return slopes, rss
        # Bai's step holds the factors fixed. It always descends, but slowly, so a Gauss-Newton step
        # that lets them move too is tried first.
        off_factors = covariates - factors @ (factors.T @ covariates)
        for directions in (off_factors - (off_factors @ loadings.T) @ loadings, off_factors):
            step = _regress(directions, rest)
            trial = decompose(slopes + step)
            if trial[3] <= rss * (1 + 1e-13) and abs(step).max() > 1e-14:
                break
        else:
            return slopes, rss
        slopes, (factors, loadings, rest, rss) = slopes + step, trial
    return slopes, np.inf
