"""The regressors of a least-squares problem, described without copying them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_array, check_finite
from .._errors import InputError
from .._types import FloatArray, IntArray

# Sums of squares of values within these bounds neither overflow nor underflow.
_SMALLEST, _LARGEST = 1e-100, 1e100
_LEAST_SQUARE, _GREATEST_SQUARE = _SMALLEST**2, _LARGEST**2
_BLOCK_CELLS = 1 << 18


class Design(NamedTuple):
    """Chosen rows and columns of a matrix (None chooses all), with a basis projected out.

    The orthonormal `basis` spans what is neither penalised nor selected, such as an intercept.
    """

    matrix: FloatArray
    rows: IntArray | None
    columns: IntArray | None
    basis: FloatArray

    @property
    def shape(self) -> tuple[int, int]:
        n_columns = self.matrix.shape[1] if self.columns is None else len(self.columns)
        return len(self.basis), n_columns

    def take(self, indices: IntArray | slice) -> FloatArray:
        """Some of the columns, not projected."""
        columns = indices if self.columns is None else self.columns[indices]
        if self.rows is None or isinstance(columns, slice):
            return self.matrix[slice(None) if self.rows is None else self.rows, columns]
        first, stop = self.rows[0], self.rows[-1] + 1
        if len(columns) * len(self.rows) < 1024 or not (
            stop - first == len(self.rows) and (self.rows[1:] > self.rows[:-1]).all()
        ):
            return self.matrix[self.rows[:, None], columns]
        if len(columns) > 32 and self.matrix.flags.c_contiguous:
            return self.matrix[first:stop].take(columns, axis=1)
        return self.matrix[first:stop, columns]

    def blocks(self) -> Iterator[FloatArray]:
        """All the columns, not projected, a few megabytes at a time."""
        n_rows, n_columns = self.shape
        width = max(1, _BLOCK_CELLS // n_rows)
        return (self.take(slice(first, first + width)) for first in range(0, n_columns, width))

    def project(self, values: FloatArray) -> FloatArray:
        """A vector or columns less their part in the basis; zero where only rounding is left."""
        rest = values - self.basis @ (self.basis.T @ values)
        rest -= self.basis @ (self.basis.T @ rest)
        rest *= np.linalg.norm(rest, axis=0) > 1e-14 * np.linalg.norm(values, axis=0)
        return rest

    def dense(self) -> FloatArray:
        """A projected copy of all the columns."""
        values = self.take(slice(None))
        check_finite(values, "X")
        check_magnitude(values, "X")
        return self.project(values)


def orthonormal_basis(regressors: FloatArray, *, intercept: bool) -> FloatArray:
    """Orthonormal columns that span the regressors, which may be collinear, and any intercept."""
    n_rows, n_regressors = regressors.shape
    constant = np.empty((n_rows, 1 if intercept else 0))
    if intercept:
        constant.fill(1 / math.sqrt(n_rows))
    if n_regressors == 0:
        return constant
    rest = Design(regressors, None, None, constant).project(regressors)
    norms = np.linalg.norm(rest, axis=0)
    left, singular, _ = np.linalg.svd(rest / np.where(norms > 0, norms, 1), full_matrices=False)
    return np.hstack([constant, left[:, singular > 1e-10]])


def _is_moderate(series: FloatArray) -> bool:
    """One product shows most series to be finite and within the bounds, in a fifth of the time."""
    return len(series) * _LEAST_SQUARE < float(np.vdot(series, series)) < _GREATEST_SQUARE


def check_magnitude(values: FloatArray, name: str) -> None:
    if values.ndim == 1 and _is_moderate(values):
        return
    largest = max(values.max(), -values.min())
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        raise InputError(
            f"the largest magnitude in {name} is {largest:.3g}; change its unit of measurement so "
            f"that this lies between {_SMALLEST:g} and {_LARGEST:g}"
        )


def _as_array(value: ArrayLike, name: str, ndim: int) -> FloatArray:
    """`check_array` but for finiteness, and quicker on an array that needs nothing done."""
    if (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.ndim == ndim
        and value.flags.carray
        and min(value.shape) > 1
    ):
        return value
    return check_array(value, name, ndim=ndim, finite=False)


class CheckedProblem:
    """A `with` block on a user's X and y, as a design and a vector.

    The kernels notice a cell that is not finite as they read it, which saves a pass over X. This
    then finds the cell, to name it.
    """

    def __init__(self, X: ArrayLike, y: ArrayLike, *, intercept: bool) -> None:
        self._x = x = _as_array(X, "X", 2)
        self._y = y = _as_array(y, "y", 1)
        if not _is_moderate(y):
            check_finite(y, "y")
            check_magnitude(y, "y")
        if len(y) != len(x):
            raise InputError(f"y has {len(y)} values, but X has {len(x)} rows")
        self._basis = orthonormal_basis(x[:, :0], intercept=True) if intercept else x[:, :0]

    def __enter__(self) -> tuple[Design, FloatArray]:
        return Design(self._x, None, None, self._basis), self._y

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if isinstance(error, InputError):
            check_finite(self._x, "X")
            check_magnitude(self._x, "X")
