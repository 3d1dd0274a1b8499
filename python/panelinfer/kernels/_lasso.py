"""The weighted lasso and elastic net."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._backend import kernel
from .._checks import check_array, check_choice, check_number
from .._errors import InputError
from .._messages import advise, named
from .._types import FloatArray, IntArray
from ._design import CheckedProblem, Design
from .reference.regression import lasso as twin

# Multiples of the least penalty that keeps every coefficient at zero: from 1 down to 1e-8.
GRID = 10.0 ** (-4 / 99 * np.arange(199))
SOLVERS = ("auto", "coordinate_descent")


class SparsePath(NamedTuple):
    penalties: FloatArray
    rss: FloatArray
    support: IntArray
    coef: FloatArray  # support × penalties


@dataclass(frozen=True, eq=False)
class LassoPath:
    """For each of the `penalties`: a row of `coef`, an `intercept` and the `rss`."""

    coef: FloatArray
    intercept: FloatArray
    penalties: FloatArray
    rss: FloatArray


def sparse_lasso_path(
    design: Design,
    y: FloatArray,
    penalties: FloatArray,
    *,
    relative: bool = False,
    weights: FloatArray | None = None,
    l1_ratio: float = 1.0,
    max_df: int = 2**62,
    solver: str = "auto",
) -> SparsePath:
    """Solve decreasing penalties until more than `max_df` coefficients are non-zero."""
    solve = kernel(twin.sparse_lasso_path)
    return SparsePath(*solve(design, y, penalties, relative, weights, l1_ratio, max_df, solver))


def check_penalty_weights(weights: object) -> FloatArray:
    array = check_array(weights, "weights", ndim=1, finite=False)
    usable = (array == 0) | (array == np.inf) | ((array > 1e-150) & (array < 1e150))
    if not usable.all():
        at = np.argmin(usable)
        raise InputError(
            named("weights")
            + f" must be 0, inf or from 1e-150 to 1e150, but weights[{at}] is {array[at]}"
        )
    return array


def check_l1_ratio(l1_ratio: object) -> float:
    if check_number(l1_ratio, "l1_ratio", low=0, high=1) == 0:
        raise InputError(
            advise("`l1_ratio` must be above 0; for a pure ridge penalty use method 'ridge'")
        )
    return check_number(l1_ratio, "l1_ratio", low=1e-6)


def lasso_path(
    X: ArrayLike,
    y: ArrayLike,
    penalties: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    *,
    l1_ratio: float = 1.0,
    solver: str = "auto",
) -> LassoPath:
    """Minimise RSS/n + λ·Σ w_j·(ρ·|b_j| + (1 − ρ)·b_j²/2) with a free intercept, for each λ.

    `penalties` are the values of λ, in any order. By default there are 100, falling geometrically
    from the least that keeps every coefficient at zero to 1e-4 of it. `weights` are the w_j: 1 by
    default, 0 for a free column and infinity to leave one out. `l1_ratio` is ρ. `solver` is
    "coordinate_descent", or "auto" for the fastest; the answers are equally exact.
    """
    l1_ratio = check_l1_ratio(l1_ratio)
    check_choice(solver, "solver", SOLVERS)
    values = GRID[:100] if penalties is None else check_array(penalties, "penalties", ndim=(0, 1))
    values = np.atleast_1d(values)
    if values.min() < 0:
        raise InputError(f"penalties must not be negative, but one is {values.min()}")
    scales = None if weights is None else check_penalty_weights(weights)
    order = np.argsort(-values, kind="stable")
    with CheckedProblem(X, y, intercept=True) as (design, target):
        n_columns = design.shape[1]
        if scales is not None and len(scales) != n_columns:
            raise InputError(
                named("weights") + f" has {len(scales)} values, but X has {n_columns} columns"
            )
        path = sparse_lasso_path(
            design,
            target,
            values[order],
            relative=penalties is None,
            weights=scales,
            l1_ratio=l1_ratio,
            solver=solver,
        )
    given = np.argsort(order)
    coef = np.zeros((len(values), n_columns))
    coef[:, path.support] = path.coef.T[given]
    intercept = target.mean() - design.take(path.support).mean(axis=0) @ path.coef
    return LassoPath(coef, intercept[given], path.penalties[given], path.rss[given])
