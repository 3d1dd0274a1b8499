"""Forward selection."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._backend import kernel
from .._checks import check_integer
from .._types import FloatArray, IntArray
from ._design import CheckedProblem, Design
from .reference.regression import forward as twin


@dataclass(frozen=True, eq=False)
class ForwardPath:
    """The columns in the `order` chosen, the `rss` after each step, and their final `coef`."""

    order: IntArray
    rss: FloatArray
    coef: FloatArray


def forward_steps(design: Design, y: FloatArray, hurdles: FloatArray) -> ForwardPath:
    """Forward selection that takes step k only if it lowers log RSS by more than hurdles[k]."""
    return ForwardPath(*kernel(twin.forward_steps)(design, y, hurdles))


def forward_select(X: ArrayLike, y: ArrayLike, max_steps: int = 20) -> ForwardPath:
    """With an intercept, add the column of X that lowers the residual sum of squares most.

    There are `max_steps` steps, or fewer if the fit becomes perfect or the chosen columns span all
    the others. Of tied columns the first is chosen.
    """
    max_steps = check_integer(max_steps, "max_steps")
    with CheckedProblem(X, y, intercept=True) as (design, target):
        return forward_steps(design, target, np.zeros(min(max_steps, *design.shape)))
