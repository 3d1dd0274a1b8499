"""Refitting a linear model on many subsamples of its periods."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...._types import FloatArray, IntArray
from ..._design import Design
from ..regression.averaging import nested_average
from ..regression.repeated import Choice, repeat_forward, repeat_lasso
from ..regression.simplex import constrained_fit

Problem: TypeAlias = tuple[FloatArray, IntArray, IntArray, FloatArray, FloatArray, int]
# From a design, its y and the number of the draw: some donors and their weights, or None.
Solver: TypeAlias = Callable[[Design, FloatArray, int], tuple[IntArray, FloatArray] | None]


def _predictions(problem: Problem, subsamples: IntArray, solve: Solver) -> FloatArray:
    matrix, rows, columns, y, fixed, n_pre = problem
    predictions = np.full((len(y) - n_pre, len(subsamples)), np.nan)
    least = 1e-7 * np.linalg.norm(fixed, axis=0)
    for draw, periods in enumerate(np.sort(subsamples, axis=1)):
        q, r = np.linalg.qr(fixed[periods])
        if len(r) < len(least) or (abs(r.diagonal()) <= least).any():
            continue
        if (found := solve(Design(matrix, rows[periods], columns, q), y[periods], draw)) is None:
            continue
        used, coef = found
        fitted = matrix[rows[:, None], columns[used]] @ coef
        fitted += fixed @ np.linalg.solve(r, (y - fitted)[periods] @ q)
        predictions[:, draw] = fitted[n_pre:]
    return predictions


def subsample_averages(
    problem: Problem, subsamples: IntArray, settings: tuple[str, str, int, int]
) -> FloatArray:
    """Predicted periods × draws, by model averaging."""

    def solve(design: Design, y: FloatArray, _draw: int) -> tuple[IntArray, FloatArray]:
        assert design.rows is not None
        columns, _, _, coef = nested_average(design, y, design.rows, settings)
        return columns, coef

    return _predictions(problem, subsamples, solve)


def subsample_constrained(
    problem: Problem, subsamples: IntArray, constraint: str, radius: float
) -> FloatArray:
    """Predicted periods × draws, by constrained least squares."""

    def solve(design: Design, y: FloatArray, _draw: int) -> tuple[IntArray, FloatArray]:
        weights = constrained_fit(design, y, constraint, radius)[0]
        return weights.nonzero()[0], weights[weights != 0]

    return _predictions(problem, subsamples, solve)


def subsample_lasso(
    problem: Problem, subsamples: IntArray, choice: Choice, adaptive: bool
) -> FloatArray:
    """Predicted periods × draws, by the lasso."""
    penalties, relative, weights, l1_ratio, solver, charges, floors = choice

    def solve(design: Design, y: FloatArray, draw: int) -> tuple[IntArray, FloatArray] | None:
        if adaptive:
            plain = penalties, relative, weights, 1.0, solver, charges, floors[draw:]
            if (first := repeat_lasso(design, y, plain)) is None:
                return None
            own = np.full(design.shape[1], np.inf)
            own[first[0]] = 1 / abs(first[1])
        scales = own if adaptive else weights
        last = penalties, relative, scales, l1_ratio, solver, charges, floors[draw:]
        found = repeat_lasso(design, y, last)
        return None if found is None else found[:2]

    return _predictions(problem, subsamples, solve)


def subsample_forward(
    problem: Problem, subsamples: IntArray, hurdles: FloatArray
) -> tuple[FloatArray, IntArray, FloatArray]:
    """Predicted periods × draws by forward selection, and each draw's size and RSS."""
    sizes, rss = np.zeros(len(subsamples), np.intp), np.zeros(len(subsamples))

    def solve(design: Design, y: FloatArray, draw: int) -> tuple[IntArray, FloatArray]:
        order, coef, residuals = repeat_forward(design, y, hurdles)
        sizes[draw], rss[draw] = len(order), residuals @ residuals
        return order, coef

    return _predictions(problem, subsamples, solve), sizes, rss
