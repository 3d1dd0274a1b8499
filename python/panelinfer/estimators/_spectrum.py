"""Singular vectors of the donors, however many they are."""

from collections.abc import Iterable, Iterator

import numpy as np

from .._types import BoolArray, FloatArray
from ..kernels.internal import Design, check_magnitude

# For fewer rows or columns than this, one call to LAPACK is quicker.
LEAST_BY_PRODUCTS = 48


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
    if min(matrix.shape) < LEAST_BY_PRODUCTS:
        left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    elif len(matrix) >= matrix.shape[1]:
        left, singular, _ = _decomposed_by_products(matrix)
    else:
        _, singular, left = _decomposed_by_products(matrix.T)
    clear = is_clear(singular)
    return left[:, clear], singular[clear]


def _decomposed_by_products(tall: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """U, S and V down to rounding error, from symmetric eigenproblems at a third of the cost.

    Inner products settle only the singular values near the largest. So each round keeps those, and
    leaves the rest of the matrix, taken from the data, to the next.
    """
    left, right = np.zeros(tall.shape), np.eye(tall.shape[1])
    singular, rest, done = np.zeros(len(right)), tall, 0
    while np.linalg.norm(rest) > 1e-12 * singular[0]:
        turn = np.linalg.eigh(rest.T @ rest)[1][:, ::-1].copy()
        rest, right[:, done:] = rest @ turn, right[:, done:] @ turn if done else turn
        lengths = np.sqrt(np.einsum("ij,ij->j", rest, rest))
        count = int((lengths >= 3e-3 * lengths.max()).cumprod().sum())
        singular[done : done + count] = lengths[:count]
        left[:, done : done + count] = rest[:, :count] / lengths[:count]
        rest, done = rest[:, count:], done + count
        for _ in range(2):
            rest -= left[:, :done] @ (left[:, :done].T @ rest)
    order = np.argsort(-singular[:done], kind="stable")
    return left[:, order], singular[order], right[:, order]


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
