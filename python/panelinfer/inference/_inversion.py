"""The constant effects that the moving-block conformal test accepts."""

import functools
import math
from typing import Literal, NamedTuple

import numpy as np

from .._types import FloatArray
from ..estimators import Estimator, Sample, residual_path, residuals_by_effect, resolution_of
from ..kernels.internal import ResidualPath, block_pvalue, rank_set
from ._levels import settle_zero
from ._results import Pieces
from ._search import Trial, Verdicts, search_set

# Slopes are pure numbers, of order 1 for the treated periods. Below this they are rounding error.
_FLAT = 1e-12
_CHUNK_CELLS = 1 << 19


class Accepted(NamedTuple):
    pieces: Pieces
    rank_at_zero: int  # the p-value of no effect, times the number of residuals
    exact: bool


def accepted_effects(
    estimator: Estimator,
    sample: Sample,
    min_rank: int,
    *,
    estimate: float,
    rmse: float,
    q: float | Literal["mean"] = 1,
) -> Accepted:
    """The effects at which `min_rank` shifts are as extreme as the treated periods.

    The set is exact if the statistic is piecewise linear in the effect. Otherwise a search starts
    from `estimate`, in steps of `rmse`.
    """
    n_post, direction = sample.n_post, np.zeros(sample.n_periods)
    direction[sample.n_pre :] = 1
    linear = n_post == 1 or q in (1, "mean")
    if not linear or (path := residual_path(estimator, sample, direction)) is None:
        return _searched(estimator, sample, min_rank, estimate, rmse, q)
    resolution = resolution_of(sample)
    if n_post == 1:
        ends, rank = rank_set(path, min_rank, resolution)
        return Accepted(tuple(map(tuple, ends.tolist())), rank, True)
    at_zero = path.residuals[:, np.searchsorted(path.knots, 0)]
    rank = round(block_pvalue(at_zero * (abs(at_zero) > resolution), n_post, q) * len(at_zero))
    pieces = _block_set(path, n_post, min_rank, resolution, absolute=q == 1)
    return Accepted(settle_zero(pieces, accepted=rank >= min_rank), rank, True)


def _block_set(
    path: ResidualPath, n_post: int, min_rank: int, tolerance: float, *, absolute: bool
) -> Pieces:
    """Where the last window's sum of residuals, or of their absolute values, is not extreme.

    Once the residuals' zeros are knots too, the window sums are a piecewise linear path of their
    own. It has about a knot a period, so it is built a stretch at a time.
    """
    path = path._replace(slopes=path.slopes * (abs(path.slopes) > _FLAT))
    knots, slopes = path.knots, path.slopes
    if absolute:
        knots, slopes = np.union1d(knots, _zeros(path)), abs(slopes) * [-1, 1]
    slopes = _window_sums(slopes, n_post)
    width = max(1, _CHUNK_CELLS // len(slopes))
    pieces: list[tuple[float, float]] = []
    for first in range(0, max(1, len(knots) - 1), width):
        stretch = knots[first : first + width + 1]
        start = stretch[0] if first else -math.inf
        stop = stretch[-1] if stretch[-1] < knots[-1] else math.inf
        residuals = _evaluate(path, stretch)
        sums = _window_sums(abs(residuals) if absolute else residuals, n_post)
        # The kernel wants a knot at 0. Shifting can merge knots that differ by rounding alone.
        origin = stretch[abs(stretch).argmin()]
        shifted, kept = np.unique(stretch - origin, return_index=True)
        ends, _ = rank_set(ResidualPath(shifted, sums[:, kept], slopes), min_rank, tolerance)
        for low, high in (ends + origin).tolist():
            low, high = max(low, float(start)), min(high, float(stop))
            if low <= high:
                joins = pieces and low <= pieces[-1][1] + tolerance
                pieces.append((pieces.pop()[0] if joins else low, high))
    return tuple(pieces)


def _zeros(path: ResidualPath) -> FloatArray:
    """The effects at which some residual changes sign."""
    knots, residuals, slopes = path
    rows, left = np.nonzero(np.sign(residuals[:, :-1]) * np.sign(residuals[:, 1:]) < 0)
    before, after = residuals[rows, left], residuals[rows, left + 1]
    zeros = [(knots[left] * after - knots[left + 1] * before) / (after - before)]
    for end, outwards in ((0, -1), (-1, 1)):
        closing = outwards * slopes[:, end] * residuals[:, end] < 0
        zeros.append(knots[end] - residuals[closing, end] / slopes[closing, end])
    return np.concatenate(zeros)


def _evaluate(path: ResidualPath, effects: FloatArray) -> FloatArray:
    """The residuals at these effects, a column each."""
    knots, residuals, slopes = path
    rates = np.hstack([slopes[:, :1], np.diff(residuals) / np.diff(knots), slopes[:, 1:]])
    # Far knots carry fewer digits, so measure from the end of a segment that is nearer to 0.
    segment = np.where(
        effects < 0, np.searchsorted(knots, effects), np.searchsorted(knots, effects, "right")
    )
    anchor = segment - (effects >= 0)
    return residuals[:, anchor] + rates[:, segment] * (effects - knots[anchor])


def _window_sums(terms: FloatArray, width: int) -> FloatArray:
    """Row t is the sum of the `width` rows that end at t, wrapping round."""
    totals = np.cumsum(np.vstack([terms[-width:], terms]), axis=0)
    return totals[width:] - totals[:-width]


def _searched(
    estimator: Estimator,
    sample: Sample,
    min_rank: int,
    estimate: float,
    rmse: float,
    q: float | Literal["mean"],
) -> Accepted:
    n_post, residuals_without = sample.n_post, residuals_by_effect(estimator, sample)

    @functools.cache
    def probe(effect: float) -> tuple[int, float, float]:
        """The rank, the treated periods' mean residual, and the margin."""
        residuals = residuals_without(effect)
        rank = round(block_pvalue(residuals, n_post, q) * len(residuals))
        return (
            rank,
            float(residuals[-n_post:].sum()) / n_post,
            _margin(residuals, n_post, q, min_rank),
        )

    verdicts = Verdicts(lambda effect: Trial(probe(effect)[0] >= min_rank, probe(effect)[2]))
    rank_at_zero = probe(0.0)[0]
    if min_rank == 1:
        return Accepted(((-math.inf, math.inf),), rank_at_zero, True)
    # Start where the treated periods' residuals are smallest: that is where the p-value is highest.
    centre, best, effect = estimate, 0, estimate
    for _ in range(8):
        rank, residual, _ = probe(effect)
        if rank > best:
            centre, best = effect, rank
        if 2 * best > sample.n_periods - estimator.traits.lags:
            break
        effect += residual
    scale = max(rmse, 1e-3 * float(sample.y[: sample.n_pre].std())) or abs(estimate) or 1.0
    if best < min_rank:
        # Before calling the set empty, look on both sides, near and far.
        offsets = scale * np.outer(2 ** np.arange(-3, 8, 0.5), [-1, 1]).ravel()
        centre = next(filter(verdicts.accepts, (estimate + offsets).tolist()), centre)
    pieces = search_set(verdicts, float(centre), scale)
    return Accepted(settle_zero(pieces, accepted=rank_at_zero >= min_rank), rank_at_zero, False)


def _margin(residuals: FloatArray, n_post: int, q: float | Literal["mean"], min_rank: int) -> float:
    """By how much the last window's statistic could grow and keep `min_rank`; NaN if not known."""
    if n_post == 1:
        sizes = abs(residuals)
    elif q == "mean":
        sizes = abs(_window_sums(residuals[:, None], n_post)[:, 0])
    elif q <= 8 and (unit := abs(residuals).max()):
        sums = _window_sums(abs(residuals[:, None] / unit) ** q, n_post)[:, 0]
        sizes = unit * (sums / n_post) ** (1 / q)
    else:
        return math.nan
    return float(np.partition(sizes[:-1], 1 - min_rank)[1 - min_rank] - sizes[-1])
