"""Singular vectors of the donors, however many they are."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._types import BoolArray, FloatArray
from ..kernels.internal import Design, check_magnitude


def projected_blocks(design: Design, name: str = "the donors' outcomes") -> Iterator[FloatArray]:
    """The design's projected columns, a few megabytes at a time."""
    for block in design.blocks():
        check_magnitude(block, name)
        yield design.project(block)


def compress(blocks: Iterable[FloatArray]) -> FloatArray:
    """A matrix A with A·Aᵀ = X·Xᵀ and at most twice as many columns as rows, for X in blocks.

    The periods' side of a singular value decomposition depends on X only through that product.
    """
    held: list[FloatArray] = []
    gram = None
    for block in blocks:
        held.append(block)
        if gram is not None or sum(part.shape[1] for part in held) > 2 * len(block):
            gram = sum((part @ part.T for part in held), 0.0 if gram is None else gram)
            held = []
    if gram is None:
        return np.hstack(held)
    # Rows may differ in their unit of measurement, and each must keep its own digits.
    scales = np.sqrt(np.diagonal(gram))
    divisors = np.where(scales > 0, scales, 1)
    values, vectors = np.linalg.eigh(gram / divisors / divisors[:, None])
    clear = values >= 1e-14 * values[-1]
    return scales[:, None] * vectors[:, clear] * np.sqrt(values[clear])


def principal_axes(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The left singular vectors and falling singular values that stand clear of rounding."""
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    clear = is_clear(singular)
    return left[:, clear], singular[clear]


def is_clear(singular: FloatArray) -> BoolArray:
    return singular > 1e-12 * singular.max(initial=0)


def donor_products(blocks: Iterable[FloatArray], vector: FloatArray) -> FloatArray:
    """Xᵀ·vector for X in blocks."""
    return np.concatenate([vector @ block for block in blocks])


def choose_n_factors(rss: FloatArray, n_periods: int, n_units: int) -> int:
    """The number of factors by Bai and Ng's (2002) IC_p2, given the RSS with 0, 1, 2, … of them."""
    return int(np.argmin(factor_criterion(rss, n_periods, n_units)))


def factor_criterion(rss: FloatArray, n_periods: int, n_units: int) -> FloatArray:
    """IC_p2 along the last axis."""
    charge = (n_units + n_periods) / (n_units * n_periods) * np.log(min(n_units, n_periods))
    floor = 1e-22 * rss[..., :1] + np.finfo(float).tiny
    return np.log(np.maximum(rss, floor)) + charge * np.arange(rss.shape[-1])


def rss_by_rank(singular: FloatArray, most: int) -> FloatArray:
    """What the first 0, 1, …, `most` principal components leave unexplained."""
    return np.append(np.cumsum(singular[::-1] ** 2)[::-1], 0.0)[: most + 1]


def stands_out(scores: FloatArray, slack: FloatArray) -> BoolArray:
    """For each row: whether its least score is the only one within `slack` of that."""
    return (scores <= (scores.min(axis=1) + slack)[:, None]).sum(axis=1) == 1
