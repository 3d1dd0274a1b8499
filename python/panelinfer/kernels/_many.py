"""One design and many targets, a column each.

`design` holds the rows to train on, and `whole` the same columns in the rows to predict.
"""

from typing import NamedTuple

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._design import Design
from ._simplex import Constraint
from .reference.regression import many as twin


class ManyFits(NamedTuple):
    combined: FloatArray  # `whole` times each target's weights; NaN where the solver failed
    sizes: IntArray  # the number of non-zero weights
    rss: FloatArray


def constrained_many(
    design: Design, whole: Design, targets: FloatArray, constraint: Constraint, radius: float
) -> ManyFits:
    """`constrained_fit` for each target."""
    return ManyFits(*kernel(twin.constrained_many)(design, whole, targets, constraint, radius))


def forward_many(
    design: Design, whole: Design, targets: FloatArray, hurdles: FloatArray
) -> ManyFits:
    """`forward_steps` for each target."""
    return ManyFits(*kernel(twin.forward_many)(design, whole, targets, hurdles))


def lasso_many(
    design: Design,
    whole: Design,
    targets: FloatArray,
    penalties: FloatArray,
    *,
    relative: bool,
    weights: FloatArray | None,
    l1_ratio: float,
    charges: FloatArray,
    floors: FloatArray,
) -> ManyFits:
    """On each target's lasso path, the solution with the least n·log(RSS) + charges[size].

    The path ends where `charges` does. An RSS counts as at least the target's entry of `floors`.
    """
    solve = kernel(twin.lasso_many)
    return ManyFits(
        *solve(design, whole, targets, penalties, relative, weights, l1_ratio, charges, floors)
    )
