"""Stationary series, and the checks that the designs share."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_array, check_integer, check_number
from .._errors import InputError
from .._types import FloatArray

# The most persistent factor of any design has coefficient 0.95, and 0.95^400 is 1e-9.
_MEMORY = 400
_MOST_CELLS = 2**28
# The factors, loadings and true effects take as much room as this many more periods and units.
_MARGIN = 5
_CELLS_AT_ONCE = 2**20


def row_blocks(n_rows: int, row_size: int) -> Iterator[slice]:
    """Runs of rows that are quick to draw. Drawn in turn, they get the numbers of one draw."""
    step = max(1, _CELLS_AT_ONCE // row_size)
    return (slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step))


def by_rows(shape: tuple[int, int], make: Callable[[slice, tuple[int, int]], Any]) -> FloatArray:
    """An array from `make(rows, their shape)`, with no large temporary and open to Ctrl-C."""
    if shape[0] * shape[1] <= _CELLS_AT_ONCE:
        return make(slice(None), shape)
    values = np.empty(shape)
    for rows in row_blocks(*shape):
        values[rows] = make(rows, values[rows].shape)
    return values


def autoregress(series: FloatArray, coefficient: float | FloatArray) -> FloatArray:
    """Turn shocks, in place, into x_t = coefficient·x_{t−1} + shock_t, stationary throughout."""
    if np.any(coefficient):
        series[0] /= np.sqrt(1 - np.square(coefficient))
        for t in range(1, len(series)):
            series[t] += coefficient * series[t - 1]
    return series


def arma(
    rng: "np.random.Generator", n_periods: int, ar: float = 0.0, ma: Sequence[float] = ()
) -> FloatArray:
    """A stationary ARMA(1, q) series with standard normal shocks."""
    response = np.convolve(ar ** np.arange(_MEMORY if ar else 1), [1.0, *ma])
    shocks, series = rng.standard_normal(n_periods + len(response) - 1), np.empty(n_periods)
    for rows in row_blocks(n_periods, len(response)):
        window = shocks[rows.start : rows.stop + len(response) - 1]
        series[rows] = np.correlate(window, response[::-1])
    return series


def check_cells(n_periods: int, n_units: int, n_variables: int = 1) -> None:
    most = _MOST_CELLS // n_variables // (n_periods + _MARGIN) - _MARGIN
    if n_units > most:
        raise InputError(
            f"{n_periods:,} periods of {n_units:,} units are more cells than the 2 GiB that a "
            "simulated panel may take; "
            + (f"so many periods allow {most:,} units" if most > 1 else "use fewer periods")
        )


def check_shape(
    n_pre: int, n_post: int, n_donors: int, *, fewest: int = 1, n_variables: int = 1
) -> tuple[int, int]:
    """The numbers of periods and units of a study with at least `fewest` donors."""
    n_periods = check_integer(n_pre, "n_pre", low=2) + check_integer(n_post, "n_post", low=1)
    n_units = 1 + check_integer(n_donors, "n_donors", low=fewest)
    check_cells(n_periods, n_units, n_variables)
    return n_periods, n_units


def check_autocorrelation(value: float, name: str = "autocorrelation") -> float:
    return check_number(value, name, low=-1, high=1, strict=True)


def check_path(effect: ArrayLike, n_post: int, name: str = "effect") -> FloatArray:
    """An effect for each treated period, from one number or as many as there are periods."""
    values = check_array(effect, name, ndim=(0, 1))
    if values.ndim and len(values) != n_post:
        raise InputError(f"{name} has {len(values)} values for {n_post} treated periods")
    return values + np.zeros(n_post)
