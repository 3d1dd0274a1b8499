"""One design and many targets, solved one at a time."""

from collections.abc import Callable

import numpy as np

from ...._errors import PanelInferError
from ...._types import FloatArray, IntArray
from ..._design import Design
from .forward import forward_steps
from .lasso import sparse_lasso_path
from .simplex import constrained_fit

Combined = tuple[FloatArray, IntArray, FloatArray]


def _solve_each(
    design: Design,
    whole: Design,
    targets: FloatArray,
    solve: Callable[[int], tuple[IntArray, FloatArray] | None],
) -> Combined:
    """For each target's weights: their combination of `whole` (NaN on failure), number and RSS."""
    count = targets.shape[1]
    combined = np.full((whole.shape[0], count), np.nan)
    sizes, rss = np.zeros(count, dtype=np.intp), np.zeros(count)
    for k in range(count):
        try:
            solution = solve(k)
        except PanelInferError:
            continue
        if solution is not None:
            support, weights = (part[solution[1] != 0] for part in solution)
            combined[:, k], sizes[k] = whole.take(support) @ weights, len(support)
            rss[k] = (design.project(targets[:, k] - design.take(support) @ weights) ** 2).sum()
    return combined, sizes, rss


def constrained_many(
    design: Design, whole: Design, targets: FloatArray, constraint: str, radius: float
) -> Combined:
    def solve(k: int) -> tuple[IntArray, FloatArray]:
        weights = constrained_fit(design, targets[:, k], constraint, radius)[0]
        return np.arange(len(weights)), weights

    return _solve_each(design, whole, targets, solve)


def forward_many(
    design: Design, whole: Design, targets: FloatArray, hurdles: FloatArray
) -> Combined:
    def solve(k: int) -> tuple[IntArray, FloatArray]:
        order, _, coef = forward_steps(design, targets[:, k], hurdles)
        return order, coef

    return _solve_each(design, whole, targets, solve)


def lasso_many(
    design: Design,
    whole: Design,
    targets: FloatArray,
    penalties: FloatArray,
    relative: bool,
    weights: FloatArray | None,
    l1_ratio: float,
    charges: FloatArray,
    floors: FloatArray,
) -> Combined:
    def solve(k: int) -> tuple[IntArray, FloatArray] | None:
        _, rss, support, coef = sparse_lasso_path(
            design, targets[:, k], penalties, relative, weights, l1_ratio, len(charges) - 1, "auto"
        )
        misfit = len(targets) * np.log(np.maximum(rss, floors[k]))
        scores = misfit + charges[np.count_nonzero(coef, axis=0)]
        return (support, coef[:, np.argmin(scores)]) if len(scores) else None

    return _solve_each(design, whole, targets, solve)
