"""From trials to a ranking of candidates, on all windows or with some held out."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray


class Trials(NamedTuple):
    names: pd.Index
    effects: FloatArray
    pvalues: FloatArray  # candidates × windows × effects
    gaps: FloatArray  # candidates × windows × treated periods
    errors: Mapping[int, str]
    level: float
    target: float

    def ranked(
        self, chosen_on: slice, judged_on: slice
    ) -> tuple[pd.DataFrame, FloatArray, IntArray]:
        """The candidates' figures and power curves in some windows, in their order by others."""
        order = _best_first(self._figures(chosen_on)[0], self.level)
        figures, curves = self._figures(judged_on)
        ranking = figures.set_axis(self.names).iloc[order]
        ranking.insert(0, "rank", np.arange(1, len(order) + 1))
        return ranking, curves[order], order

    def _figures(self, windows: slice) -> tuple[pd.DataFrame, FloatArray]:
        pvalues, gaps, effects = self.pvalues[:, windows], self.gaps[:, windows], self.effects
        # As for the bands, rounding must not put 2/20 above 1 − 0.9.
        curves = np.where(np.isnan(pvalues), np.nan, pvalues <= 1 - self.level + 1e-12).mean(axis=1)
        figures = {
            "mde": [_smallest_detectable(effects, curve, self.target) for curve in curves],
            "false_positive_rate": curves[:, np.searchsorted(effects, 0)],
            "mean_power": curves[:, effects != 0].mean(axis=1),
            "rmse": np.sqrt((gaps**2).mean(axis=(1, 2))),
            "bias": gaps.mean(axis=(1, 2)),
            "error": pd.Series(map(self.errors.get, range(len(curves))), dtype=object),
        }
        return pd.DataFrame(figures), curves


def held_out_windows(starts: IntArray, duration: int) -> tuple[slice, slice] | None:
    """The earlier windows to choose on, and the later ones to judge on; None for a single window.

    As many as possible are on the smaller side, and no period is treated on both. If the windows
    all overlap, they are halved.
    """
    if len(starts) < 2:
        return None
    n_earlier = np.searchsorted(starts, starts - duration, side="right")
    counts = np.minimum(n_earlier, np.arange(len(starts), 0, -1))
    if not counts.any():
        return slice(len(starts) // 2), slice(len(starts) // 2, None)
    first = int(counts.argmax())
    return slice(int(n_earlier[first])), slice(first, None)


def _smallest_detectable(effects: FloatArray, curve: FloatArray, target: float) -> float:
    """The effect nearest to 0 that has the target power, as have all beyond it; else NaN."""
    found = []
    for side in (np.flatnonzero(effects > 0)[::-1], np.flatnonzero(effects < 0)):
        # Power need not rise with the effect, since a large one also distorts the fit.
        if (held := side[np.logical_and.accumulate(curve[side] >= target - 1e-12)]).size:
            found.append(float(effects[held[-1]]))
    return min(found, key=abs, default=math.nan)


def _best_first(ranking: pd.DataFrame, level: float) -> IntArray:
    # A set that is predicted badly rejects whatever the effect, and so only seems powerful.
    too_eager = ranking["false_positive_rate"] > 2 * (1 - level) + 1e-12
    keys = ranking["rmse"], -ranking["mean_power"], ranking["mde"].abs(), too_eager
    return np.lexsort((*keys, ranking["error"].notna()))
