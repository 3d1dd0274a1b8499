"""Upper tails of Student's t and of the length of a spherical t vector; df may be infinite."""

import math
from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...._types import FloatArray

_NORMAL_DF = 1e14


def radial_tail(dim: ArrayLike, square: ArrayLike, df: float) -> FloatArray:
    """P(|X|² > square) for a spherical vector X of dimension `dim`."""
    if df > _NORMAL_DF:
        return scipy.special.chdtrc(dim, square)
    return scipy.special.fdtrc(dim, df, np.divide(square, dim))


def student_tail(x: ArrayLike, df: float) -> FloatArray:
    if df > _NORMAL_DF:
        return scipy.special.ndtr(np.negative(x))
    return scipy.special.stdtr(df, np.negative(x))


def student_quantile(tail: float, df: float) -> float:
    if tail > 0.5:
        return -student_quantile(1 - tail, df)
    # SciPy's own inverse gives up far out. Twice the tail at x is at most (1 + x²/df)^(−df/2).
    normal = -2 * math.log(2 * tail)
    high = math.sqrt(normal if df > _NORMAL_DF else df * math.expm1(normal / df))
    return invert_tail(lambda x: student_tail(x, df), tail, 0, high)


def invert_tail(
    tail: Callable[[float], float | FloatArray], target: float, low: float, high: float
) -> float:
    """The x in [low, high] where the decreasing function equals `target`, or the nearer end."""

    def excess(point: float) -> float:
        return math.log(max(float(tail(math.sinh(point))), 1e-300) / target)

    ends = math.asinh(low), math.asinh(high)
    if excess(ends[0]) <= 0:
        return low
    if excess(ends[1]) >= 0:
        return high
    return math.sinh(scipy.optimize.brentq(excess, *ends, xtol=1e-14))
