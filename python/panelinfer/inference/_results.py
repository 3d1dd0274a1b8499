"""What the procedures return."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from .._result import Result, format_set, format_value
from .._types import FloatArray

Pieces = tuple[tuple[float, float], ...]


def hull(pieces: Pieces) -> tuple[float, float]:
    """The ends of a union of ordered intervals. The empty set runs from +inf to -inf."""
    return (pieces[0][0], pieces[-1][1]) if pieces else (math.inf, -math.inf)


def null_text(effect: FloatArray) -> str:
    """What follows a test's name to say which effect it tests: nothing, for no effect."""
    if not effect.any():
        return ""
    if effect.min() < effect.max():
        return " of the given effects"
    return f" of an effect of {format_value(float(effect.min()))}"


@dataclass(frozen=True, eq=False, repr=False)
class Test(Result):
    """A test by `method`: its `statistic` and `pvalue`, from `n_draws` reference values."""

    __test__ = False  # Keeps pytest from collecting the class in users' test files.

    method: str
    statistic: float
    pvalue: float
    n_draws: int
    # False when the null is another effect, or is not about the treated periods.
    _of_no_effect: bool = field(default=True, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """One row."""
        return pd.DataFrame([self._fields()]).set_index("method")

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("method", "statistic", "pvalue", "n_draws")}

    def _title(self) -> str:
        return self.method

    def _facts(self) -> dict[str, object]:
        return {"statistic": self.statistic, "p-value": self.pvalue, "draws": self.n_draws}

    def _table(self) -> None:
        return None


def is_of_no_effect(test: Test) -> bool:
    return test._of_no_effect


@dataclass(frozen=True, eq=False, repr=False)
class Band(Result):
    """For each treated period, the effects that a test by `method` accepts at `level`.

    `exact` is false when the bounds come from a search that may have missed a distant piece.
    """

    method: str
    level: float
    exact: bool
    _times: pd.Index
    _effects: FloatArray
    _pvalues: FloatArray
    _pieces: tuple[Pieces, ...]

    @property
    def lower(self) -> pd.Series:
        """The least effect accepted, by period: -inf if there is no bound, +inf if none is."""
        return pd.Series([hull(pieces)[0] for pieces in self._pieces], self._times, name="lower")

    @property
    def upper(self) -> pd.Series:
        """The greatest effect accepted, by period: +inf if there is no bound, -inf if none is."""
        return pd.Series([hull(pieces)[1] for pieces in self._pieces], self._times, name="upper")

    @property
    def pieces(self) -> dict[Hashable, Pieces]:
        """By period, the closed intervals that make up the set; `lower` and `upper` span them."""
        return dict(zip(self._times, self._pieces, strict=True))

    @property
    def effects(self) -> pd.Series:
        """The estimated effect, by period."""
        return pd.Series(self._effects, self._times, name="effect", copy=True)

    @property
    def pvalues(self) -> pd.Series:
        """The p-value of no effect, by period. It is at most 1 − level just when 0 is outside."""
        return pd.Series(self._pvalues, self._times, name="pvalue", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """By period: the effect, the bounds and the p-value."""
        return pd.concat([self.effects, self.lower, self.upper, self.pvalues], axis=1)

    def _fields(self) -> dict[str, Any]:
        names = ("method", "level", "exact", "effects", "lower", "upper", "pvalues", "pieces")
        return {name: getattr(self, name) for name in names}

    def _title(self) -> str:
        return f"{self.method}, {100 * self.level:g}% level"

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"bounds": "exact" if self.exact else "found by search"}
        counts = [len(pieces) for pieces in self._pieces]
        if split := sum(count > 1 for count in counts):
            facts["periods whose set has gaps"] = split
        if empty := counts.count(0):
            facts["periods whose set is empty"] = empty
        return facts


@dataclass(frozen=True, eq=False, repr=False)
class Interval(Result):
    """The average effects that a test by `method` accepts at `level`, and its `estimate`.

    The set is the union of the closed intervals in `pieces`: usually one, and none if it is empty.
    `effect in interval` asks whether it holds a value. 0 is outside it just when `pvalue`, for no
    effect, is at most 1 − level. `se` is the standard error, if the method has one. `exact` is
    false when the bounds come from a search that may have missed a distant piece.
    """

    method: str
    estimate: float
    pvalue: float
    level: float
    pieces: Pieces
    se: float | None = None
    exact: bool = True
    _details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def lower(self) -> float:
        """The least effect accepted: -inf if there is no bound, +inf if the set is empty."""
        return hull(self.pieces)[0]

    @property
    def upper(self) -> float:
        """The greatest effect accepted: +inf if there is no bound, -inf if the set is empty."""
        return hull(self.pieces)[1]

    @property
    def details(self) -> dict[str, Any]:
        """What the procedure used, such as the number of `lags` or the subsample `size`."""
        return dict(self._details)

    def __contains__(self, effect: float) -> bool:
        return any(low <= effect <= high for low, high in self.pieces)

    def to_frame(self) -> pd.DataFrame:
        """One row: the estimate, its standard error if any, the bounds, p-value and level."""
        names = ("method", "estimate", "se", "lower", "upper", "pvalue", "level")
        row = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        return pd.DataFrame([row]).set_index("method")

    def _fields(self) -> dict[str, Any]:
        names = ["method", "estimate", "se", "lower", "upper", "pvalue", "level"]
        return {name: getattr(self, name) for name in [*names, "pieces", "exact", "details"]}

    def _title(self) -> str:
        return self.method

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"average effect": self.estimate}
        if self.se is not None:
            facts["standard error"] = self.se
        found = "" if self.exact else ", found by search"
        facts[f"{100 * self.level:g}% interval"] = format_set(self.pieces) + found
        facts["p-value"] = self.pvalue
        return facts | {name.replace("_", " "): value for name, value in self._details.items()}

    def _table(self) -> None:
        return None
