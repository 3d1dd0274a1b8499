"""A simulated panel together with the truth behind it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._result import Result, frozen
from .._types import FloatArray, IntArray
from ..panel import Panel
from ._series import check_path


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """A panel whose unit 0 is treated. Units and periods are numbered from 0.

    Attributes:
        design: The name of the function that drew it.
        panel: The outcomes as observed.
        start: The first treated period.
    """

    design: str
    panel: Panel
    start: int
    _untreated: FloatArray
    _effects: FloatArray
    _weights: FloatArray | None
    _n_exposed: int

    @property
    def treated(self) -> int:
        """The treated unit."""
        return 0

    @property
    def exposed(self) -> list[int]:
        """The other units that the intervention may reach."""
        return list(range(1, 1 + self._n_exposed))

    @property
    def att(self) -> float:
        """The true average effect over the treated periods."""
        return float(self._effects.mean())

    @property
    def effects(self) -> pd.Series:
        """The true effect, by treated period."""
        return pd.Series(self._effects, self.panel.times[self.start :], name="effect", copy=True)

    @property
    def counterfactual(self) -> pd.Series:
        """The treated unit's outcome without the intervention, noise included, by period."""
        return pd.Series(self._untreated, self.panel.times, name="counterfactual", copy=True)

    @property
    def weights(self) -> pd.Series:
        """The true weight on each donor. Empty if the design does not fix any."""
        if self._weights is None:
            return pd.Series([], self.panel.units[:0], dtype=float, name="weight")
        return pd.Series(self._weights, self.panel.units[1:], name="weight", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """By period: the treated unit's outcome, its counterfactual and the effect."""
        columns = {"observed": self.panel.values[:, 0], "counterfactual": self._untreated}
        effects = np.concatenate([np.zeros(self.start), self._effects])
        return pd.DataFrame(columns | {"effect": effects}, self.panel.times)

    def _fields(self) -> dict[str, Any]:
        names = ["design", "treated", "start", "exposed", "att", "effects", "counterfactual"]
        return {name: getattr(self, name) for name in [*names, "weights"]}

    def _title(self) -> str:
        return f"Simulated study ({self.design}): unit 0 is treated from period {self.start}"

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "true average effect": self.att,
            "periods": f"{self.start} before, {len(self._effects)} after",
            "donors": self.panel.values.shape[1] - 1,
        }
        return facts | ({"exposed donors": self._n_exposed} if self._n_exposed else {})

    def _table(self) -> None:
        return None


def treat(
    design: str,
    values: FloatArray,
    n_pre: int,
    effect: ArrayLike,
    *,
    weights: FloatArray | None = None,
    covariates: Mapping[Hashable, FloatArray] | None = None,
    n_exposed: int = 0,
) -> Study:
    """The study that adds `effect`, in place, to the first column of `values`."""
    untreated, effects = values[:, 0].copy(), check_path(effect, len(values) - n_pre)
    values[n_pre:, 0] += effects
    panel = Panel(values, covariates=covariates)
    return Study(design, panel, int(n_pre), untreated, effects, weights, n_exposed)


@dataclass(frozen=True, eq=False, repr=False)
class GroupStudy(Result):
    """A panel whose units follow their group's time effects. Groups are numbered from 0.

    Attributes:
        design: The name of the function that drew it.
        panel: The outcomes.
    """

    design: str
    panel: Panel
    _groups: IntArray
    _time_effects: FloatArray
    _noise: FloatArray

    @property
    def groups(self) -> pd.Series:
        """The true group, by unit."""
        return pd.Series(self._groups, self.panel.units, name="group", copy=True)

    @property
    def time_effects(self) -> FloatArray:
        """The true time effects, periods × groups, as `GroupFit.from_coefficients` takes them."""
        return frozen(self._time_effects)

    @property
    def noise(self) -> pd.Series:
        """The standard deviation of the errors, by unit."""
        return pd.Series(self._noise, self.panel.units, name="noise", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """By unit: the group and the standard deviation of the errors."""
        return pd.concat([self.groups, self.noise], axis=1)

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("design", "groups", "time_effects", "noise")}

    def _title(self) -> str:
        return f"Simulated groups ({self.design})"

    def _facts(self) -> dict[str, object]:
        n_periods, n_groups = self._time_effects.shape
        sizes = np.bincount(self._groups, minlength=n_groups)
        return {"periods": n_periods, "units by group": ", ".join(map(str, sizes))}

    def _table(self) -> None:
        return None
