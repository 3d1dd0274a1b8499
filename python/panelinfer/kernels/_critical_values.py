"""Critical values for one-sided tests of several correlated moments."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._backend import kernel
from .._checks import check_array, check_finite, check_number
from .._errors import InputError
from .._types import FloatArray
from .reference.distributions import max_distribution, qlr
from .reference.distributions.correlation import first_correlation_fault

MAX_DIMENSION = 24
QLR_DIMENSION = 12
_SMALLEST_TAIL = 1e-100
_FAULTS = {
    1: "must have ones on its diagonal",
    2: "must be symmetric",
    3: "must be positive semidefinite",
    4: "is singular, but must be positive definite",
}


def max_quantile(corr: ArrayLike, *, tail: ArrayLike, df: float = math.inf) -> float | FloatArray:
    """The c with P(max X > c) = `tail`, for a multivariate normal or t vector X.

    The error is relative to the tail, however small that is: below 1e-8 up to dimension 3 and below
    1e-3 above. The same call always gives the same answer.

    Args:
        corr: A correlation matrix of dimension up to 24, which may be singular; or a stack of them.
        tail: The upper tail probability, from 1e-100; or one for each matrix.
        df: The degrees of freedom, at least 1. The default is the normal law.

    Returns:
        A float, or an array with an entry for each matrix or tail.
    """
    matrices = _check_correlations(corr, MAX_DIMENSION, singular=True)
    return _quantiles(kernel(max_distribution.max_quantile), matrices, tail, df)


def qlr_quantile(corr: ArrayLike, *, tail: ArrayLike, df: float = math.inf) -> float | FloatArray:
    """The critical value of the QLR statistic, min over t ≤ 0 of (X − t)ᵀ corr⁻¹ (X − t).

    It is the c with Σ_j w_j·P(j·F(j, df) > c) = `tail`, where w is `chibar_weights(corr)`; and 0 if
    the statistic is positive with no more than that probability.

    Args:
        corr: A positive definite correlation matrix of dimension up to 12, or a stack of them.
        tail: The upper tail probability, from 1e-100; or one for each matrix.
        df: The degrees of freedom, at least 1. The default gives the chi-bar-squared law.

    Returns:
        A float, or an array with an entry for each matrix or tail.
    """
    matrices = _check_correlations(corr, QLR_DIMENSION, singular=False)
    return _quantiles(kernel(qlr.qlr_quantile), matrices, tail, df)


def chibar_weights(corr: ArrayLike) -> FloatArray:
    """The probabilities that the QLR statistic of X ~ N(0, corr) has 0, 1, … degrees of freedom.

    Args:
        corr: A positive definite correlation matrix of dimension up to 12, or a stack of them.

    Returns:
        One more weight than the dimension, and for a stack a row a matrix. Each is exact to
        1e-9 unless an eigenvalue is below 1e-6.
    """
    matrices = _check_correlations(corr, QLR_DIMENSION, singular=False)
    weights = kernel(qlr.chibar_weights)(matrices.reshape(-1, *matrices.shape[-2:]))
    return weights if matrices.ndim == 3 else weights[0]


def _quantiles(
    solve: Callable[[FloatArray, FloatArray, float], FloatArray],
    matrices: FloatArray,
    tail: ArrayLike,
    df: float,
) -> float | FloatArray:
    df = check_number(df, "df", low=1, infinite=True)
    tails = check_array(tail, "tail", ndim=(0, 1), finite=False)
    for end in (tails.min(), tails.max()) if tails.ndim else (float(tails),):
        if not _SMALLEST_TAIL <= end < 1:
            raise InputError(f"tail must be at least {_SMALLEST_TAIL:g} and below 1, not {end:g}")
    if matrices.ndim == 2 and tails.ndim == 0:
        return float(solve(matrices[None], tails[None], df)[0])
    if matrices.ndim == 3 and tails.ndim == 1 and len(matrices) != len(tails):
        raise InputError(f"tail has {len(tails)} entries, but corr has {len(matrices)} matrices")
    count = len(tails) if tails.ndim else len(matrices)
    stack = np.broadcast_to(matrices, (count, *matrices.shape[-2:]))
    return solve(stack, np.broadcast_to(tails, count), df)


def _check_correlations(corr: ArrayLike, limit: int, *, singular: bool) -> FloatArray:
    matrices = check_array(corr, "corr", ndim=(2, 3), finite=False)
    dim = matrices.shape[-1]
    if matrices.shape[-2] != dim:
        raise InputError(f"corr must be square, but its shape is {matrices.shape}")
    if dim > limit:
        raise InputError(f"corr has dimension {dim}, but the limit is {limit}")
    if not (fault := kernel(first_correlation_fault)(matrices.reshape(-1, dim, dim), singular)):
        return matrices
    check_finite(matrices, "corr")
    position, kind = fault
    name = f"corr[{position}]" if matrices.ndim == 3 else "corr"
    raise InputError(f"{name} {_FAULTS[kind]}")
