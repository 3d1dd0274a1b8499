"""Twins of cpp/include/panelinfer/imputation.hpp."""

from collections.abc import Sequence

import numpy as np

from ...._errors import ConvergenceError
from ...._types import BoolArray, FloatArray

_LEAST_PIVOT = 1e-12
_BLOCK_CELLS = 1 << 15


def column_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Runs of columns, each small enough to copy."""
    width = max(1, _BLOCK_CELLS // shape[0])
    return [slice(first, first + width) for first in range(0, shape[1], width)]


def mask_overlap(used: BoolArray, weights: FloatArray) -> FloatArray:
    total = np.zeros((len(used), len(used)))
    for part in column_blocks(used.shape):
        total += (used[:, part] * weights[part]) @ used[:, part].T
    return total


def _solve(grams: FloatArray, sides: FloatArray) -> FloatArray:
    """Gauss–Jordan on a stack of systems, with 0 for a variable that earlier ones explain."""
    n = grams.shape[1]
    system = np.concatenate([grams, sides], axis=2)
    for a in range(n):
        pivot = system[:, a, a]
        row = system[:, a] / np.where(pivot > _LEAST_PIVOT * grams[:, a, a], pivot, np.inf)[:, None]
        system -= system[:, :, a, None] * row[:, None]
        system[:, a] = row
    return system[:, :, n:]


def _regress(
    variables: Sequence[FloatArray],
    used: BoolArray,
    row_weights: FloatArray,
    weights: FloatArray,
    basis: FloatArray,
    offset: FloatArray,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    (n_rows, p), m = basis.shape, len(variables)
    coefficients = np.zeros((p * m, len(weights)))
    products, row_sums = np.zeros((m, m)), np.zeros((n_rows, m))
    pairs = (basis[:, :, None] * basis[:, None]).reshape(n_rows, -1)
    for part in column_blocks(used.shape):
        counted = used[:, part] * row_weights[:, None] * (weights[part] != 0)
        values = np.where(counted != 0, [variable[:, part] for variable in variables], 0)
        values[0] -= offset[:, None]
        solution = _solve((counted.T @ pairs).reshape(-1, p, p), (basis.T @ (counted * values)).T).T
        coefficients[:, part] = solution.reshape(p * m, -1)
        values -= basis @ solution
        weighted = values * (counted * weights[part])
        row_sums += weighted.sum(axis=2).T
        products += weighted.reshape(m, -1) @ values.reshape(m, -1).T
    return coefficients, products, row_sums


def regress_columns(
    variables: Sequence[FloatArray], used: BoolArray, weights: FloatArray, basis: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    return _regress(variables, used, np.ones(len(used)), weights, basis, np.zeros(len(used)))


def _best_columns(
    variables: Sequence[FloatArray],
    used: BoolArray,
    row_weights: FloatArray,
    weights: FloatArray,
    given: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    basis = np.column_stack([np.ones(len(given)), given[:, 1:]])
    found, products, _ = _regress(variables, used, row_weights, weights, basis, given[:, 0])
    slopes = _solve(products[None, 1:, 1:], products[None, 1:, :1])[0, :, 0]
    by_variable = found.reshape(len(variables), given.shape[1], -1)
    return by_variable.T @ np.append(1, -slopes), slopes


def alternate_factors(
    variables: Sequence[FloatArray],
    used: BoolArray,
    weights: FloatArray,
    start: FloatArray,
    tolerance: float,
    max_sweeps: int,
) -> tuple[FloatArray, FloatArray, int]:
    ones, turned = np.ones(len(used)), [variable.T for variable in variables]
    judged = np.isfinite(variables[0]) & (weights != 0) & (used @ weights > 0)[:, None]
    periods, old = start, None
    for sweep in range(1, max_sweeps + 1):
        units, _ = _best_columns(variables, used, ones, weights, periods)
        periods, slopes = _best_columns(turned, used.T, weights, ones, units)
        if not np.isfinite(periods).all():
            break
        fitted = periods[:, :1] + units[:, 0] + periods[:, 1:] @ units[:, 1:].T
        for slope, covariate in zip(slopes, variables[1:], strict=True):
            fitted += slope * covariate
        if old is not None and not (abs(fitted[judged] - old) > tolerance).any():
            return periods, slopes, sweep
        old = fitted[judged]
    raise ConvergenceError("the factors did not settle")
