"""Permutation p-values, and the effects that a permutation test accepts."""

import numpy as np

from ...._types import BoolArray, FloatArray
from ..._design import Design
from ..regression.simplex import constrained_path

TIE_TOLERANCE = 1e-10


def as_extreme(blocks: FloatArray, observed: FloatArray, q: float) -> BoolArray:
    """Which rows of `blocks` have a q-norm (for q = 0, an absolute mean) at least the observed."""
    unit = abs(observed).max()
    if unit == 0:
        return np.ones(len(blocks), dtype=bool)
    blocks, observed = blocks / unit, observed / unit
    if q == 0:
        return abs(blocks.sum(axis=1)) >= abs(observed.sum()) - TIE_TOLERANCE * abs(observed).sum()
    if q == np.inf:
        return abs(blocks).max(axis=1) >= 1 - TIE_TOLERANCE
    with np.errstate(over="ignore"):
        return (abs(blocks) ** q).sum(axis=1) >= (abs(observed) ** q).sum() * (1 - TIE_TOLERANCE)


def block_pvalue(residuals: FloatArray, n_post: int, q: float) -> float:
    """The share of cyclic shifts whose last `n_post` residuals are as extreme as the observed."""
    wrapped = np.append(residuals, residuals[: n_post - 1])
    blocks = np.lib.stride_tricks.sliding_window_view(wrapped, n_post)
    parts = np.array_split(blocks, 1 + blocks.size // 2**20)
    count = sum(as_extreme(part, residuals[-n_post:], q).sum() for part in parts)
    return float(count / len(residuals))


def rank_set(
    knots: FloatArray, residuals: FloatArray, slopes: FloatArray, min_rank: int, tolerance: float
) -> tuple[FloatArray, int]:
    """The intervals of θ where the last residual's rank is at least `min_rank`; its rank at 0."""

    def rank(values: FloatArray) -> int:
        return int((abs(values) >= abs(values[-1]) - tolerance).sum())

    ends = np.concatenate([[-np.inf], knots, [np.inf]])
    rates = np.column_stack([slopes[:, 0], np.diff(residuals) / np.diff(knots), slopes[:, 1]])
    pieces: list[list[float]] = []
    for k, slope in enumerate(rates.T):
        nearer = k if ends[k] < 0 else k - 1
        anchor, values = knots[nearer], residuals[:, nearer]
        gaps = np.append(values[:-1] - values[-1], values[:-1] + values[-1])
        closing = np.append(slope[:-1] - slope[-1], slope[:-1] + slope[-1])
        meetings = anchor - gaps[abs(closing) > 1e-12] / closing[abs(closing) > 1e-12]
        inner = np.sort(meetings[(meetings > ends[k]) & (meetings < ends[k + 1])])
        for low, high in zip([ends[k], *inner], [*inner, ends[k + 1]], strict=True):
            inside = (low + high) / 2
            if np.isinf(inside):
                end = high if np.isinf(low) else low
                far = abs(end) + abs(values).max() + 1e6 * tolerance
                inside = end + np.copysign(far or 1, inside)
            if rank(values + (inside - anchor) * slope) >= min_rank:
                piece = [low, high]
            elif high < np.inf and rank(values + (high - anchor) * slope) >= min_rank:
                piece = [high, high]
            else:
                continue
            if pieces and piece[0] <= pieces[-1][1] + tolerance:
                piece[0] = pieces.pop()[0]
            pieces.append(piece)
    return np.reshape(pieces, (-1, 2)), rank(residuals[:, np.searchsorted(knots, 0)])


def period_sets(
    donors: Design,
    y: FloatArray,
    fixed: FloatArray,
    n_pre: int,
    constraint: str,
    radius: float,
    min_rank: int,
    tolerances: FloatArray,
) -> list[tuple[FloatArray, int]]:
    """For each period from `n_pre` on, `rank_set` of the fit to the first periods and that one."""
    assert donors.rows is not None
    sets, direction = [], np.append(np.zeros(n_pre), 1.0)
    for period, tolerance in enumerate(tolerances.tolist(), n_pre):
        periods = np.append(np.arange(n_pre), period)
        design = donors._replace(rows=donors.rows[periods], basis=np.linalg.qr(fixed[periods])[0])
        path = constrained_path(design, y[periods], direction, constraint, radius)
        sets.append(rank_set(*path, min_rank, tolerance))
    return sets
