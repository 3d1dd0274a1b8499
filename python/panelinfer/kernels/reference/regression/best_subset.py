"""Best-subset least squares."""

import numpy as np

from ...._types import FloatArray, IntArray
from ..._design import Design

# A node here is far slower than a compiled one, and counts as this many.
_NODE_COST = 100


def _fit(x: FloatArray, y: FloatArray) -> tuple[float, FloatArray | None]:
    """The RSS and, if the unit columns are independent, what dropping each adds to it."""
    left, singular, right = np.linalg.svd(x, full_matrices=False)
    spanning = singular > 1e-10
    z = y @ left[:, spanning]
    rss = float(((y - left[:, spanning] @ z) ** 2).sum())
    if spanning.sum() < x.shape[1]:
        return rss, None
    inverse = right / singular[:, None]
    return rss, (z @ inverse) ** 2 / (inverse**2).sum(axis=0)


def _distinct_columns(x: FloatArray) -> list[int]:
    """The unit columns that are not zero or a multiple of an earlier one."""
    kept: list[int] = []
    for j in np.flatnonzero(x.any(axis=0)).tolist():
        apart = np.linalg.norm(x[:, [j]] - x[:, kept] * (x[:, j] @ x[:, kept]), axis=0)
        if not (apart <= 1e-10).any():
            kept.append(j)
    return kept


def best_subsets(
    design: Design, y: FloatArray, charges: FloatArray, each_size: bool, max_nodes: int
) -> tuple[IntArray, FloatArray, bool]:
    """By size: the best subset found, padded with −1, and its RSS. And whether the search ended."""
    x, target = design.dense(), design.project(y)
    lengths = np.linalg.norm(x, axis=0)
    x /= np.where(lengths > 0, lengths, 1)
    floor, max_size = float(1e-24 * (y @ y) + np.finfo(float).tiny), len(charges) - 1
    sizes = np.arange(max_size + 1)
    subsets, best = np.full((max_size + 1, max_size), -1), np.full(max_size + 1, np.inf)
    best[0] = max(target @ target, floor)
    to_beat = np.where(sizes > 0, np.inf, 0)

    def offer(subset: list[int], rss: float) -> None:
        size = len(subset)
        if size <= max_size and rss < to_beat[size]:
            subsets[size, :size], best[size] = sorted(subset), rss
            if each_size:
                equal = np.where((sizes == size) | ((sizes > size) & (rss == floor)), rss, np.inf)
            else:
                equal = rss * np.exp(charges[size] - charges)
            # A smaller subset wins a tie; any other must be better by more than rounding.
            np.minimum(to_beat, equal * np.where(sizes < size, 1 + 1e-10, 1 - 1e-10), out=to_beat)

    # A node stands for `kept` with any of `free`, and carries a lower bound on their RSS.
    stack: list[tuple[list[int], list[int], float]] = [([], _distinct_columns(x), floor)]
    while stack:
        kept, free, bound = stack.pop()
        if not bound < to_beat[len(kept) : len(kept) + len(free) + 1].max(initial=0):
            continue
        if (max_nodes := max_nodes - _NODE_COST) < 0:
            return subsets, best, False
        if len(kept) == max_size:
            free = []
        rss, costs = _fit(x[:, kept + free], target)
        rss = max(rss, floor)
        if costs is not None:
            offer(kept + free, rss)
        costs = np.zeros(len(free)) if costs is None else costs[len(kept) :]
        order = np.argsort(-costs, kind="stable")
        ranked = [free[k] for k in order]
        # Child i drops the column that is i-th most costly to drop, and keeps those before it.
        for i, cost in enumerate(costs[order][: max_size - len(kept) + 1]):
            stack.append((kept + ranked[:i], ranked[i + 1 :], rss + cost))
    return subsets, best, True
