"""Nuclear-norm completion of one series, which `cpp/include/panelinfer/completion.hpp` states."""

from typing import NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from .reference.regression import completion as twin


class CompletedSeries(NamedTuple):
    low_rank: FloatArray
    rank: int
    chosen: int  # the position of the penalty that was used


def complete_series(
    axes: FloatArray,
    singular: FloatArray,
    y: FloatArray,
    fixed: FloatArray,
    periods: IntArray,
    penalties: FloatArray,
) -> CompletedSeries:
    """y's low-rank part beside a panel with these singular vectors and values."""
    solve = kernel(twin.complete_series)
    return CompletedSeries(*solve(axes, singular, y, fixed, periods, penalties))
