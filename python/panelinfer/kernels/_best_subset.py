"""Best-subset least squares."""

import math

import numpy as np

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._design import Design
from ._forward import forward_steps
from .reference.regression import best_subset as twin


def best_subsets(
    design: Design, y: FloatArray, charges: FloatArray, *, each_size: bool, max_nodes: int
) -> list[tuple[IntArray, float]] | None:
    """Subsets and their RSS, by size; None if the search needs more than `max_nodes` nodes.

    They include the one that minimises log RSS + charges[size], or with `each_size` the best of
    every size. The empty subset is listed only if there is no other.
    """
    if len(charges) <= 2:
        # One forward step is exact, and copies nothing.
        path, target = forward_steps(design, y, np.zeros(len(charges) - 1)), design.project(y)
        return [(path.order, float(path.rss.min(initial=float(target @ target))))]
    if _is_out_of_reach(design, len(charges) - 1, max_nodes):
        return None
    subsets, rss, finished = kernel(twin.best_subsets)(design, y, charges, each_size, max_nodes)
    if not finished:
        return None
    sizes = (1 + np.flatnonzero(np.isfinite(rss[1:]))).tolist() or [0]
    return [(subsets[size, :size], float(rss[size])) for size in sizes]


def _is_out_of_reach(design: Design, max_size: int, max_nodes: int) -> bool:
    """Whether the nodes that no bound can prune, as their columns fit perfectly, are too many."""
    n_rows, n_columns = design.shape
    excess = n_columns - (n_rows - design.basis.shape[1])
    if excess <= 0:
        return False
    # A node's worth of time lists 64 subsets of up to 200 columns, with no bound at all.
    sizes = range(max_size + 1)
    if n_columns <= 200 and sum(math.comb(n_columns, size) for size in sizes) <= 64 * max_nodes:
        return False
    # Each of these nodes reads every column that it has left.
    n_nodes = math.comb(excess + max_size - 2, max_size - 1)
    return n_nodes * (4 + n_rows * n_columns // 128) > max_nodes
