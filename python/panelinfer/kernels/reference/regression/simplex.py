"""Least squares on the simplex, the non-negative orthant or an l1 ball."""

import contextlib

import numpy as np
import scipy

from ...._errors import ConvergenceError
from ...._types import FloatArray
from ..._design import Design
from .nonnegative import nnls


def _atoms(design: Design, constraint: str, radius: float) -> FloatArray:
    """The columns whose convex hull, or cone, holds the fitted values."""
    x = design.dense()
    return np.hstack([radius * x, -radius * x]) if constraint == "l1_ball" else x


def _nnls(columns: FloatArray, target: FloatArray) -> FloatArray:
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    size = np.linalg.norm(target) or 1.0
    columns, target = columns / norms, target / size

    def is_optimal(weights: FloatArray) -> bool:
        gains = (target - columns @ weights) @ columns
        return bool(np.where(weights > 0, abs(gains), gains).max() <= 1e-11 * (1 + weights.sum()))

    with contextlib.suppress(RuntimeError):
        weights = nnls(columns, target, maxiter=50 * sum(columns.shape))
        if is_optimal(weights):
            return weights * size / norms
    # On tied, degenerate data SciPy's nnls can stop short of the optimum without saying so.
    weights = scipy.optimize.lsq_linear(columns, target, (0, np.inf), "bvls", tol=1e-14).x
    weights[weights < 1e-14] = 0
    if not is_optimal(weights):
        raise ConvergenceError("the constrained least-squares solver did not converge")
    return weights * size / norms


def _nearest(atoms: FloatArray, target: FloatArray, cone: bool) -> tuple[FloatArray, FloatArray]:
    if cone:
        weights = _nnls(atoms, target)
        return weights, target - atoms @ weights
    # Up to scale, the nearest point of the hull solves one NNLS of [atoms − target; 1] on [0; 1].
    offsets = atoms - target[:, None]
    distances = np.linalg.norm(offsets, axis=0)
    lifted = np.vstack([offsets / (distances.min() or 1.0), np.ones(len(distances))])
    weights = _nnls(lifted, np.append(np.zeros(len(target)), 1.0))
    if distances.min() == 0:
        weights = 1.0 * (np.arange(len(distances)) == distances.argmin())
    weights /= weights.sum()
    return weights, -(offsets @ weights)


def constrained_fit(
    design: Design, y: FloatArray, constraint: str, radius: float
) -> tuple[FloatArray, FloatArray]:
    """The weights and the residuals."""
    atoms = _atoms(design, constraint, radius)
    weights, residuals = _nearest(atoms, design.project(y), constraint == "nonnegative")
    if constraint == "l1_ball":
        positive, negative = np.split(weights, 2)
        weights = radius * (positive - negative)
    return weights, residuals


def _follow(
    atoms: FloatArray, start: FloatArray, direction: FloatArray, cone: bool
) -> tuple[list[float], list[FloatArray], FloatArray]:
    """From `start` along `direction`: the knots, the residuals at them, and the final slope."""
    length = np.linalg.norm(direction)
    shortest = 1e-10 * (np.linalg.norm(start) or 1.0) / (length or 1.0)
    knots, residuals = [0.0], [_nearest(atoms, start, cone)[1]]
    at, step = 0.0, shortest
    for _ in range(100_000):
        weights, residual = _nearest(atoms, start + at * direction, cone)
        face = np.flatnonzero(weights)
        edges = atoms if cone else atoms - atoms[:, face[:1]]
        sizes = np.linalg.norm(edges, axis=0)
        moving = face if cone else face[1:]
        rates = np.linalg.lstsq(edges[:, moving] / sizes[moving], direction, rcond=1e-12)[0]
        rates = np.where(abs(rates) > 1e-12 * length, rates, 0) / sizes[moving]
        slope = direction - edges[:, moving] @ rates
        if not cone:
            total = rates.sum()
            rates = np.append(-total if abs(total) > 1e-12 * abs(rates).sum() else 0, rates)
        # The face holds until a weight falls to zero or another edge starts to improve the fit.
        closing = edges.T @ slope
        nearing = (closing > 1e-11 * length * sizes) & (weights == 0)
        slack = np.append(weights[face][rates < 0], -(residual @ edges)[nearing])
        reach = (slack.clip(0) / np.append(-rates[rates < 0], closing[nearing])).min(initial=np.inf)
        if reach == np.inf:
            return knots, residuals, slope
        if at + reach > knots[-1]:
            knots.append(at + reach)
            residuals.append(residual + reach * slope)
        step = max(shortest, 1e-10 * at) if reach > step else 4 * step
        at += reach + step
    raise ConvergenceError("the path of the constrained fit could not be followed")


def simplex_weights(x: FloatArray, y: FloatArray) -> FloatArray:
    return constrained_fit(Design(x, None, None, x[:, :0]), y, "simplex", 1.0)[0]


def constrained_path(
    design: Design, y: FloatArray, direction: FloatArray, constraint: str, radius: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For y − θ·direction: the knots in θ, the residuals at each, and the two outer slopes."""
    atoms, cone = _atoms(design, constraint, radius), constraint == "nonnegative"
    start, shift = design.project(y), design.project(direction)
    below, below_residuals, below_slope = _follow(atoms, start, shift, cone)
    above, above_residuals, above_slope = _follow(atoms, start, -shift, cone)
    return (
        np.append(-np.array(below[:0:-1]), above),
        np.column_stack(below_residuals[:0:-1] + above_residuals),
        np.column_stack([-below_slope, above_slope]),
    )
