"""Least squares on the simplex, the non-negative orthant or an l1 ball."""

from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from .._backend import kernel
from .._types import FloatArray
from ._design import CheckedProblem, Design
from ._permutation import ResidualPath
from .reference.inference import permutation
from .reference.regression import simplex as twin

Constraint: TypeAlias = Literal["simplex", "nonnegative", "l1_ball"]


def constrained_fit(
    design: Design, y: FloatArray, constraint: Constraint, radius: float = 1.0
) -> tuple[FloatArray, FloatArray]:
    """The least-squares weights under the constraint, and the residuals."""
    return kernel(twin.constrained_fit)(design, y, constraint, radius)


def constrained_path(
    design: Design, y: FloatArray, direction: FloatArray, constraint: Constraint, radius: float
) -> ResidualPath:
    """The residuals of `constrained_fit` for y − θ·direction, for every θ."""
    return ResidualPath(*kernel(twin.constrained_path)(design, y, direction, constraint, radius))


def period_sets(
    donors: Design,
    y: FloatArray,
    fixed: FloatArray,
    n_pre: int,
    constraint: Constraint,
    radius: float,
    min_rank: int,
    tolerances: FloatArray,
) -> list[tuple[FloatArray, int]]:
    """For each later period, the `rank_set` of the fit to the first `n_pre` periods and that one.

    The columns of `fixed` are fitted freely, and are orthonormal in those first periods.
    """
    solve = kernel(permutation.period_sets)
    return solve(donors, y, fixed, n_pre, constraint, radius, min_rank, tolerances)


def simplex_weights(X: ArrayLike, y: ArrayLike) -> FloatArray:
    """The weights w ≥ 0 with Σw = 1 that minimise ‖y − X·w‖², found exactly.

    X has a row for each value of y, in any memory layout, and is not copied if it is float64.
    """
    with CheckedProblem(X, y, intercept=False) as (design, target):
        return kernel(twin.simplex_weights)(design.matrix, target)
