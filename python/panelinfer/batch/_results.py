"""What `fit_many` and `power` return."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._format import share, sized
from .._messages import counted
from .._result import Result
from .._types import FloatArray, IntArray
from ._ranking import HeldOut


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Result):
    """Many units' fits by `method`, with their effects by period and any bands at `level`."""

    method: str
    level: float | None
    _units: pd.DataFrame
    _times: pd.Index
    _starts: IntArray
    # Periods × units, NaN where a unit has no result.
    _gaps: FloatArray
    _bounds: tuple[FloatArray, FloatArray] | None

    @property
    def units(self) -> pd.DataFrame:
        """By unit: start, att, pvalue, adjusted_pvalue, pre_rmse, error and warning."""
        return self._units.copy()

    @property
    def effects(self) -> pd.DataFrame:
        """Periods × units, from the first treated period on; NaN outside a unit's own."""
        return self._wide(self._gaps)

    @property
    def lower(self) -> pd.DataFrame | None:
        """The bands' lower bounds, shaped as `effects`. None without bands."""
        return None if self._bounds is None else self._wide(self._bounds[0])

    @property
    def upper(self) -> pd.DataFrame | None:
        """The bands' upper bounds, shaped as `effects`. None without bands."""
        return None if self._bounds is None else self._wide(self._bounds[1])

    @property
    def by_period(self) -> pd.DataFrame:
        """A row for each unit and treated period: event_time, effect, and any lower and upper."""
        since = self._event_times
        units, rows = np.nonzero(((since >= 0) & ~np.isnan(self._gaps)).T)
        columns = {"event_time": since, "effect": self._gaps}
        if self._bounds is not None:
            columns["lower"], columns["upper"] = self._bounds
        labels = [self._units.index.take(units), self._times.take(rows)]
        index = pd.MultiIndex.from_arrays(labels, names=["unit", "time"])
        return pd.DataFrame({name: cells[rows, units] for name, cells in columns.items()}, index)

    @property
    def event_study(self) -> pd.DataFrame:
        """By periods since the start: the mean `effect`, its `sd` over units, and `n_units`.

        0 is the first treated period. Before it the rows hold the gaps that the fits left. Units
        share their donors' noise, so sd/√n_units understates the error of the mean.
        """
        known = ~np.isnan(self._gaps)
        gaps = pd.Series(self._gaps[known]).groupby(self._event_times[known])
        return gaps.agg(effect="mean", sd="std", n_units="size").rename_axis("event_time")

    @property
    def _event_times(self) -> IntArray:
        return np.arange(len(self._times))[:, None] - self._starts

    def _wide(self, cells: FloatArray) -> pd.DataFrame:
        treated = (self._event_times >= 0) & ~np.isnan(self._gaps)
        first = int(treated.any(axis=1).argmax())
        cells = np.where(treated, cells, np.nan)[first:]
        return pd.DataFrame(cells, self._times[first:].rename("time"), self._units.index)

    def to_frame(self) -> pd.DataFrame:
        """The same as `units`."""
        return self.units

    def _fields(self) -> dict[str, Any]:
        names = ("method", "level", "event_study", "effects", "lower", "upper")
        units = self._units.astype(object).where(self._units.notna(), None)
        return {"units": units} | {name: getattr(self, name) for name in names}

    def _title(self) -> str:
        return f"{self.method} for each of {counted(len(self._units), 'unit')}"

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"mean of the average effects": float(self._units["att"].mean())}
        if failed := int(self._units["error"].notna().sum()):
            facts["units with an error"] = failed
        return facts

    def _table(self) -> pd.DataFrame:
        return self._units.drop(columns=["error", "warning"])


def promise(figures: pd.Series, *, relative: bool) -> str:
    """A candidate's smallest detectable effect and its power, in words."""
    if np.isnan(figures["mde"]):
        return "none of the effects tried"
    return f"{sized(figures['mde'], relative=relative)} with {share(figures['power'])} power"


@dataclass(frozen=True, eq=False, repr=False)
class Power(Result):
    """How often a `test` at `level` finds an effect that lasts `duration` periods, by `method`.

    An effect is detectable if its power reaches `target`; it is a share of the outcome if
    `relative`. Of several candidate sets, the single figures describe the best on all windows.
    """

    method: str
    duration: int
    level: float
    target: float
    relative: bool
    _treated: pd.Index
    _effects: FloatArray
    _starts: pd.Index
    _pvalues: FloatArray
    _curves: FloatArray
    _ranking: pd.DataFrame
    test: str = "conformal"
    _held_out: HeldOut | None = None

    @property
    def treated(self) -> list[Hashable]:
        """The units to treat."""
        return self._treated.tolist()

    @property
    def curve(self) -> pd.Series:
        """By effect, the share of windows in which the test rejects."""
        return pd.Series(self._curves[0], self._effect_index, name="power", copy=True)

    @property
    def false_positive_rate(self) -> float:
        """The share of windows in which the test rejects with no effect injected."""
        return float(self._ranking["false_positive_rate"].iloc[0])

    @property
    def mde(self) -> float:
        """The smallest detectable effect tried, all larger ones being detectable too; else NaN."""
        return float(self._ranking["mde"].iloc[0])

    @property
    def pvalues(self) -> pd.DataFrame:
        """The p-value by the start of the window and the effect."""
        starts = self._starts.rename("start")
        return pd.DataFrame(self._pvalues, starts, self._effect_index, copy=True)

    @property
    def curves(self) -> pd.DataFrame:
        """Power by effect and candidate, best first."""
        return pd.DataFrame(self._curves.T, self._effect_index, self._ranking.index, copy=True)

    @property
    def ranking(self) -> pd.DataFrame:
        """By candidate, best first: rank, mde, false_positive_rate, mean_power, rmse, bias, error.

        The order is by the size of `mde`, then by mean power, then by `rmse`; but sets whose
        false-positive rate is over twice 1 − level come last. `rmse` and `bias` are of the gaps in
        the windows with no effect injected.
        """
        return self._ranking.copy()

    @property
    def held_out(self) -> pd.DataFrame | None:
        """As `ranking`, but ordered by the earlier windows, with figures from the later ones.

        The later windows play no part in the choice, so they do not flatter the winners: plan on
        these figures. A further column has the `power` to expect against `mde`: `target`, or less
        if the later windows are too few to vouch for that. None if there is one window.
        """
        return None if self._held_out is None else self._held_out.ranking.copy()

    @property
    def held_out_curves(self) -> pd.DataFrame | None:
        """The power to expect, by effect and candidate, in the order of `held_out`.

        An effect that is detected in k of the n later windows has k/(n + 1). For `analyze`, k is
        averaged with the count for gaps of the other sign if that is lower.
        """
        if self._held_out is None:
            return None
        ranking, curves = self._held_out
        return pd.DataFrame(curves.T, self._effect_index, ranking.index, copy=True)

    @property
    def _effect_index(self) -> pd.Index:
        return pd.Index(self._effects, name="effect", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Power, with a row for each candidate and effect."""
        index = pd.MultiIndex.from_product([self._ranking.index, self._effect_index])
        return pd.DataFrame({"power": self._curves.flatten()}, index)

    def _fields(self) -> dict[str, Any]:
        names = ["method", "duration", "level", "target", "relative", "treated", "mde"]
        names += [
            "false_positive_rate",
            "curve",
            "curves",
            "ranking",
            "test",
            "held_out",
            "held_out_curves",
        ]
        return {name: getattr(self, name) for name in names}

    def _title(self) -> str:
        periods = counted(self.duration, "treated period")
        return f"{self.method}: power over {periods}, {100 * self.level:g}% level"

    def _facts(self) -> dict[str, object]:
        name = "treated" if len(self._ranking) == 1 else f"best of {len(self._ranking)} sets"
        detectable = f"smallest effect with {100 * self.target:g}% power"
        mde = f"{100 * self.mde:g}%" if self.relative else self.mde
        facts = {
            name: self._ranking.index[0],
            detectable: "none of those tried" if np.isnan(self.mde) else mde,
            "false-positive rate": self.false_positive_rate,
            "windows": len(self._starts),
        }
        if self._held_out is not None:
            best = self._held_out.ranking.iloc[0]
            chosen = f"{best.name}: " if len(self._ranking) > 1 else ""
            facts["to plan on (held out)"] = chosen + promise(best, relative=self.relative)
        return facts

    def _table(self) -> pd.DataFrame:
        if len(self._ranking) == 1:
            return self.curve.to_frame()
        return self._ranking.drop(columns="error")
