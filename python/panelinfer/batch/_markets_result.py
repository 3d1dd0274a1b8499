"""What `select_markets` returns."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._checks import check_integer
from .._format import label
from .._result import Summarised
from ._readout import Readout


@dataclass(frozen=True, eq=False, repr=False)
class Markets(Summarised):
    """The best of `n_searched` sets of markets for an experiment, and how to read it out.

    The plan is for a `test` at `level` by `method`, with `target` power. Effects are shares of the
    outcome if `relative`. The single figures describe the first of `ranking`.
    """

    method: str
    test: str
    level: float
    target: float
    relative: bool
    budget: float | None
    n_searched: int
    _ranking: pd.DataFrame
    _curves: pd.DataFrame
    _windows: pd.DataFrame
    _readout: Readout

    @property
    def ranking(self) -> pd.DataFrame:
        """By rank in the earlier windows: the `markets` and `duration`, and later windows' figures.

        `mde`, `power`, `false_positive_rate`, `rmse` and `error` are as in `Power.held_out`.
        `investment` buys an effect of `mde`. With that effect, `att` and `lift` are the mean
        estimates and `pvalue` the median. `share` is the markets' part of the panel's total, and
        `correlation` is between their total and that of the rest.
        """
        return self._ranking.copy()

    @property
    def curves(self) -> pd.DataFrame:
        """The power to expect, by effect and rank, as in `Power.held_out_curves`."""
        return self._curves.copy()

    @property
    def windows(self) -> pd.DataFrame:
        """The windows of the longest duration: `start`, `end`, and whether each is `held_out`."""
        return self._windows.copy()

    @property
    def treated(self) -> list[Hashable]:
        """The markets to treat."""
        return self._choice(1)[0]

    @property
    def duration(self) -> int:
        """The number of periods to treat them for."""
        return self._choice(1)[1]

    @property
    def mde(self) -> float:
        """The smallest effect that the experiment should detect; NaN if none of those tried."""
        return float(self._ranking["mde"].iloc[0])

    @property
    def power(self) -> float:
        """The power to expect against `mde`."""
        return float(self._ranking["power"].iloc[0])

    def arguments(self, rank: int = 1) -> dict[str, Any]:
        """The keywords for `analyze` after the experiment; for `fit` if the test is conformal.

        `start` and `end` suppose that the experiment follows straight on the periods that were
        used. They are left out if the labels of those periods cannot be told.
        """
        return copy.deepcopy(self._readout.arguments(*self._choice(rank)))

    def call(self, rank: int = 1) -> str:
        """The Python call that runs the planned test after the experiment."""
        return self._readout.call(*self._choice(rank))

    def command(self, rank: int = 1) -> str | None:
        """The same for the command line; None for an estimator that has no name."""
        return self._readout.command(*self._choice(rank))

    def _choice(self, rank: int) -> tuple[list[Hashable], int]:
        row = self._ranking.iloc[check_integer(rank, "rank", low=1, high=len(self._ranking)) - 1]
        return list(row["markets"]), int(row["duration"])

    def to_frame(self) -> pd.DataFrame:
        """`ranking`, with each set's markets as one text."""
        return self._ranking.assign(markets=self._ranking["markets"].map(label))

    def _fields(self) -> dict[str, Any]:
        names = ["method", "test", "level", "target", "relative", "budget", "n_searched"]
        names += ["treated", "duration", "mde", "power", "ranking", "curves", "windows"]
        calls = {"call": self.call(), "command": self.command()}
        return {name: getattr(self, name) for name in names} | calls

    def _title(self) -> str:
        return "Markets for an experiment"


def read_from(markets: Markets, source: list[str]) -> Markets:
    """The result, with the words by which its command reads the panel."""
    return replace(markets, _readout=markets._readout._replace(source=tuple(source)))
