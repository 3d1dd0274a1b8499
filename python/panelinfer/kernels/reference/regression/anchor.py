"""Predictions with their last gap carried forward."""

from collections.abc import Sequence

import numpy as np

from ...._types import FloatArray, IntArray


def anchor(
    times: IntArray, batches: Sequence[tuple[IntArray, FloatArray, FloatArray]]
) -> list[FloatArray]:
    results = []
    for periods, targets, predictions in batches:
        gaps, adjacent = (targets - predictions)[periods], np.diff(times[periods]) == 1
        earlier, later = gaps[:-1][adjacent], gaps[1:][adjacent]
        squares = (earlier**2).sum(axis=0)
        squares[squares <= 1e-24 * (targets[periods] ** 2).sum(axis=0)] = np.inf
        persistence = ((later * earlier).sum(axis=0) / squares).clip(0, 1)
        latest = np.searchsorted(periods, np.arange(len(targets))) - 1
        steps = np.where(latest < 0, 0, times[: len(targets)] - times[periods[latest]])
        predictions[:] += gaps[latest.clip(0)] * persistence ** steps[:, None]
        results.append(persistence)
    return results
