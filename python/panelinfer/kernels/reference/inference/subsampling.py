"""Refitting a linear model on many subsamples of its periods."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...._types import FloatArray, IntArray
from ..._design import Design
from ..regression.averaging import nested_average
from ..regression.simplex import constrained_fit

Problem: TypeAlias = tuple[FloatArray, IntArray, IntArray, FloatArray, FloatArray, int]


def _predictions(
    problem: Problem,
    subsamples: IntArray,
    solve: Callable[[Design, FloatArray, IntArray], tuple[IntArray, FloatArray]],
) -> FloatArray:
    matrix, rows, columns, y, fixed, n_pre = problem
    predictions = np.full((len(y) - n_pre, len(subsamples)), np.nan)
    least = 1e-7 * np.linalg.norm(fixed, axis=0)
    for draw, periods in enumerate(np.sort(subsamples, axis=1)):
        q, r = np.linalg.qr(fixed[periods])
        if len(r) < len(least) or (abs(r.diagonal()) <= least).any():
            continue
        used, coef = solve(Design(matrix, rows[periods], columns, q), y[periods], rows[periods])
        fitted = matrix[rows[:, None], columns[used]] @ coef
        fitted += fixed @ np.linalg.solve(r, (y - fitted)[periods] @ q)
        predictions[:, draw] = fitted[n_pre:]
    return predictions


def subsample_averages(
    problem: Problem, subsamples: IntArray, settings: tuple[str, str, int, int]
) -> FloatArray:
    """Predicted periods × draws, by model averaging."""

    def solve(design: Design, y: FloatArray, times: IntArray) -> tuple[IntArray, FloatArray]:
        columns, _, _, coef = nested_average(design, y, times, settings)
        return columns, coef

    return _predictions(problem, subsamples, solve)


def subsample_constrained(
    problem: Problem, subsamples: IntArray, constraint: str, radius: float
) -> FloatArray:
    """Predicted periods × draws, by constrained least squares."""

    def solve(design: Design, y: FloatArray, times: IntArray) -> tuple[IntArray, FloatArray]:
        weights = constrained_fit(design, y, constraint, radius)[0]
        return weights.nonzero()[0], weights[weights != 0]

    return _predictions(problem, subsamples, solve)
