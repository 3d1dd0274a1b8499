"""Stationary series, and the checks that the designs share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_array, check_integer, check_number
from .._errors import InputError
from .._types import FloatArray

# The most persistent factor of any design has coefficient 0.95, and 0.95^400 is 1e-9.
_MEMORY = 400
_MOST_CELLS = 2**30


def autoregress(shocks: FloatArray, coefficient: float | FloatArray) -> FloatArray:
    """x_t = coefficient·x_{t−1} + shock_t down the rows, from the stationary variance on."""
    series = shocks.copy()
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
    return np.convolve(rng.standard_normal(n_periods + len(response) - 1), response, "valid")


def check_cells(n_periods: int, n_units: int) -> None:
    if n_periods * n_units > _MOST_CELLS:
        raise InputError(
            f"{n_periods:,} periods of {n_units:,} units are more than the {_MOST_CELLS:,} cells "
            "that a simulated panel may have"
        )


def check_shape(n_pre: int, n_post: int, n_donors: int, *, fewest: int = 1) -> tuple[int, int]:
    """The numbers of periods and units of a study with at least `fewest` donors."""
    n_periods = check_integer(n_pre, "n_pre", low=2) + check_integer(n_post, "n_post", low=1)
    n_units = 1 + check_integer(n_donors, "n_donors", low=fewest)
    check_cells(n_periods, n_units)
    return n_periods, n_units


def check_autocorrelation(value: float, name: str = "autocorrelation") -> float:
    return check_number(value, name, low=-1, high=1, strict=True)


def check_path(effect: ArrayLike, n_post: int, name: str = "effect") -> FloatArray:
    """An effect for each treated period, from one number or as many as there are periods."""
    values = check_array(effect, name, ndim=(0, 1))
    if values.ndim and len(values) != n_post:
        raise InputError(f"{name} has {len(values)} values for {n_post} treated periods")
    return values + np.zeros(n_post)
