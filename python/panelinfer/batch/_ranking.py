"""From trials to a ranking of candidates, on all windows or with some held out."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._types import FloatArray, IntArray

# By name, a value for each candidate.
Figures: TypeAlias = dict[str, Any]


class Trials(NamedTuple):
    names: pd.Index
    effects: FloatArray
    pvalues: FloatArray  # candidates × windows × effects
    gaps: FloatArray  # candidates × windows × treated periods
    errors: Mapping[int, str]
    level: float
    target: float
    # The p-values had each window's gaps had the other sign, for a test that gets them for nothing.
    mirrored: FloatArray | None = None

    def ranked(self) -> tuple[pd.DataFrame, FloatArray, IntArray]:
        """The candidates' figures and power curves in all windows, best first, and their order."""
        figures, curves = self.figures(slice(None))
        order = best_first(figures, self.level)
        return self._in_order(figures, order), curves[order], order

    def held_out(self, earlier: slice, later: slice) -> "HeldOut":
        order = best_first(self.figures(earlier)[0], self.level)
        figures, curves = self.promises(later)
        return HeldOut(self._in_order(figures, order), curves[order])

    def _in_order(self, figures: Figures, order: IntArray) -> pd.DataFrame:
        ranked = {name: values[order] for name, values in figures.items()}
        return as_table({"rank": np.arange(1, len(order) + 1)} | ranked, self.names[order])

    def promises(self, windows: slice) -> tuple[Figures, FloatArray]:
        """`figures` for a window that is yet to come, with the `power` that `mde` will have in it.

        Each window has a least effect that it detects. The next window's is below the k-th smallest
        of n with probability k/(n + 1), so k/n would promise too much. A set that drifts the way of
        the effect seems powerful, but a drift's sign does not last. So where the `mirrored` windows
        do worse, they count as much as the real ones.
        """
        count = self.pvalues[:, windows].shape[1]
        rates = self._rejected(self.pvalues[:, windows])
        if self.mirrored is not None:
            rates = np.minimum(rates, (rates + self._rejected(self.mirrored[:, windows])) / 2)
        curves, promised = rates * count / (count + 1), min(self.target, count / (count + 1))
        figures = self._judged(windows, curves, promised)
        # `mde` is where a noisy curve first passes the target, so the curve there is too high.
        power = np.where(np.isnan(figures["mde"]), np.nan, promised)
        return {"mde": figures["mde"], "power": power} | figures, curves

    def figures(self, windows: slice) -> tuple[Figures, FloatArray]:
        """By candidate, its figures and its power curve in these windows."""
        curves = self._rejected(self.pvalues[:, windows])
        return self._judged(windows, curves, self.target), curves

    def _rejected(self, pvalues: FloatArray) -> FloatArray:
        # As for the bands, rounding must not put 2/20 above 1 − 0.9.
        return np.where(np.isnan(pvalues), np.nan, pvalues <= 1 - self.level + 1e-12).mean(axis=1)

    def _judged(self, windows: slice, curves: FloatArray, target: float) -> Figures:
        gaps, effects = self.gaps[:, windows], self.effects
        without_effect = self.pvalues[:, windows, np.searchsorted(effects, 0)]
        return {
            "mde": _smallest_detectable(effects, curves, target),
            "false_positive_rate": self._rejected(without_effect),
            "mean_power": curves[:, effects != 0].mean(axis=1),
            "rmse": np.sqrt((gaps**2).mean(axis=(1, 2))),
            "bias": gaps.mean(axis=(1, 2)),
            "error": np.fromiter(map(self.errors.get, range(len(curves))), object),
        }


class HeldOut(NamedTuple):
    """What the later windows promise, in the order that the earlier ones gave."""

    ranking: pd.DataFrame
    curves: FloatArray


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


def _smallest_detectable(effects: FloatArray, curves: FloatArray, target: float) -> FloatArray:
    """By curve, the effect nearest to 0 with the target power, as have all beyond it; else NaN."""
    found = np.full(curves.shape[:-1], np.nan)
    for side in (np.flatnonzero(effects > 0)[::-1], np.flatnonzero(effects < 0)):
        # Power need not rise with the effect, since a large one also distorts the fit.
        n_held = np.logical_and.accumulate(curves[..., side] >= target - 1e-12, axis=-1).sum(-1)
        nearest = np.append(np.nan, effects[side])[n_held]
        found = np.where(np.isnan(found) | (abs(nearest) < abs(found)), nearest, found)
    return found


def as_table(figures: Figures, index: pd.Index) -> pd.DataFrame:
    # Given bare objects, pandas would turn None among strings into NaN.
    error = pd.Series(figures["error"], index, dtype=object)
    return pd.DataFrame(figures | {"error": error}, index)


def best_first(figures: Figures, level: float) -> IntArray:
    # A set that is predicted badly rejects whatever the effect, and so only seems powerful.
    too_eager = figures["false_positive_rate"] > 2 * (1 - level) + 1e-12
    keys = figures["rmse"], -figures["mean_power"], abs(figures["mde"]), too_eager
    return np.lexsort((*keys, pd.notna(figures["error"])))
