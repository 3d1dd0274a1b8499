"""The result of `spillover`, with its tests and bands."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array, check_level
from .._errors import InputError
from .._messages import advise, counted, first_few, named, quoted
from .._result import Result, label_text
from .._types import FloatArray, IntArray
from ..panel import locate_units
from ._levels import settle_zero
from ._reference import Reference
from ._results import Band


def by_unit(value: Any, units: pd.Index, name: str) -> FloatArray:
    """An array with a row for each unit, from one in order or by label. Units left out get 0."""
    if isinstance(value, Mapping):
        value = pd.Series(value, dtype=object)
    given = check_array(value, name, ndim=(1, 2))
    given = given.reshape(len(given), -1)
    if isinstance(value, pd.Series | pd.DataFrame):
        rows = np.zeros((len(units), given.shape[1]))
        rows[locate_units(units, value.index, name)] = given
        return rows
    if len(given) != len(units):
        raise InputError(
            named(name)
            + f" covers {counted(len(given), 'unit')}, but the panel has {len(units)}; give them "
            "all in the panel's order, or label them"
        )
    return given


@dataclass(frozen=True, eq=False, repr=False)
class Spillover(Result):
    """The effects on the treated and the exposed units, in each treated period."""

    _units: pd.Index
    _affected: IntArray
    _n_treated: int
    _times: pd.Index
    _n_pre: int
    # Periods × affected units. Before the intervention the estimates are errors: the reference.
    _estimates: FloatArray
    _patterns: FloatArray
    _resolution: float
    _as_published: bool
    # The treated units' weights in their mean, if not equal.
    _shares: FloatArray | None = None
    _is_log: bool = False

    @property
    def treated(self) -> list[Hashable]:
        """The treated units."""
        return self._units.take(self._affected[: self._n_treated]).tolist()

    @property
    def exposed(self) -> list[Hashable]:
        """The other units that may be affected."""
        return self._units.take(self._affected[self._n_treated :]).tolist()

    @property
    def start(self) -> Hashable:
        """The first treated period."""
        return self._times[self._n_pre]

    @property
    def effects(self) -> pd.DataFrame:
        """The estimated effects, treated periods × units: the treated, then the exposed."""
        after, units = slice(self._n_pre, None), self._units.take(self._affected)
        return pd.DataFrame(self._estimates[after], self._times[after], units, copy=True)

    @property
    def att(self) -> pd.Series:
        """The average effect over the treated periods, by unit."""
        return self.effects.mean().rename("att")

    @property
    def lift(self) -> pd.Series | None:
        """With `log=True`, the average effect as a share, exp(att) − 1, by unit; else None."""
        return self.att.map(math.expm1).rename("lift") if self._is_log else None

    @property
    def pvalues(self) -> pd.DataFrame:
        """By period, for `no_effect` on the treated units and `no_spillover` to any exposed."""
        treated, exposed = np.split(self._estimates, [self._n_treated], axis=1)
        columns = {"no_effect": self._test(treated, np.zeros(1))[1]}
        if exposed.size:
            columns["no_spillover"] = self._test(exposed, np.zeros(1))[1]
        return pd.DataFrame(columns, self._times[self._n_pre :])

    def test(self, contrasts: Any, values: ArrayLike = 0.0) -> pd.DataFrame:
        """By period, the statistic ‖C·Δ − d‖² and the p-value of C·Δ = d, for the effects Δ.

        `contrasts` is C: a dict or Series from unit to coefficient for one restriction; for
        several, a frame with a column for each unit involved; or an array with a column for every
        unit of the panel. `values` is d: a number, or one for each restriction.
        """
        if isinstance(contrasts, pd.DataFrame):
            contrasts = contrasts.T
        elif not isinstance(contrasts, Mapping | pd.Series):
            contrasts = check_array(contrasts, "contrasts", ndim=(1, 2)).T
        columns = by_unit(contrasts, self._units, "contrasts")[self._affected]
        wanted = check_array(values, "values", ndim=(0, 1))
        if wanted.ndim and len(wanted) != columns.shape[1]:
            restrictions = counted(columns.shape[1], "restriction")
            raise InputError(
                named("values") + f" has {counted(len(wanted), 'number')} for {restrictions}"
            )
        size = abs(columns).max()
        if abs(self._patterns.T @ columns).max() <= 1e-10 * size:
            raise InputError(
                "there is nothing to test: the exposure already makes these contrasts 0; name a "
                "unit whose effect is estimated"
            )
        distances, pvalues = self._test(self._estimates @ (columns / size), wanted / size)
        table = {"statistic": (size * distances) ** 2, "pvalue": pvalues}
        return pd.DataFrame(table, self._times[self._n_pre :])

    def _test(self, estimates: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By treated period, the distance of `estimates` from `values`, and its p-value."""
        distances = np.linalg.norm(estimates[self._n_pre :] - values, axis=1)
        errors = np.linalg.norm(estimates[: self._n_pre], axis=1)
        reference = Reference(errors, self._resolution, as_published=self._as_published)
        return distances, reference.pvalues(distances)

    def band(self, unit: Any = None, *, level: float = 0.9) -> Band:
        """By period, the effects on `unit` that the test accepts at `level`.

        The default is the treated unit; a list of units, or several treated ones, are averaged.
        With `as_published` the band is equal-tailed, between interpolated quantiles of the errors,
        and its p-values are those that go with it.
        """
        level = check_level(level)
        columns = np.arange(self._n_treated)
        if unit is not None:
            positions = locate_units(self._units, unit, "unit")
            for position in positions[~np.isin(positions, self._affected)]:
                raise InputError(
                    f"{quoted(self._units[position])} is taken to be unaffected, so it has no "
                    "band" + advise("; add it to `exposed=`")
                )
            columns = np.isin(self._affected, positions).nonzero()[0]
        shares = self._shares if unit is None else None
        mean = np.average(self._estimates[:, columns], axis=1, weights=shares)
        errors, effects = np.split(mean, [self._n_pre])
        names = first_few(map(str, self._units.take(self._affected[columns])), len(columns))
        method = f"Spillover-adjusted band for {'the mean of ' * (len(columns) > 1)}{names}"
        times = self._times[self._n_pre :]
        if not self._as_published:
            reference = Reference(abs(errors), self._resolution, as_published=False)
            return reference.band(method, level, times, effects)
        # Hazen's quantiles, and the distribution function that inverts them.
        errors, levels = np.sort(errors), (np.arange(len(errors)) + 0.5) / len(errors)
        low, high = np.interp([(1 - level) / 2, (1 + level) / 2], levels, errors).tolist()
        below = np.interp(effects, errors, levels, left=0, right=1)
        pvalues = 2 * np.minimum(below, 1 - below)
        pieces = tuple(
            settle_zero(((effect - high, effect - low),), accepted=pvalue > 1 - level)
            for effect, pvalue in zip(effects.tolist(), pvalues.tolist(), strict=True)
        )
        return Band(method, level, True, times, effects, pvalues, pieces)

    def to_frame(self) -> pd.DataFrame:
        """By treated period: each unit's effect, then the p-values."""
        return pd.concat([self.effects, self.pvalues.add_prefix("p_")], axis=1)

    def _fields(self) -> dict[str, Any]:
        names = ("treated", "exposed", "start", "att", "effects", "pvalues")
        return {name: getattr(self, name) for name in names + ("lift",) * self._is_log}

    def _title(self) -> str:
        treated = first_few(map(str, self.treated), self._n_treated)
        return f"Effects with spillovers for {treated}, treated from {label_text(self.start)}"

    def _facts(self) -> dict[str, object]:
        averages = self._estimates[self._n_pre :].mean(axis=0)
        att = float(np.average(averages[: self._n_treated], weights=self._shares))
        facts: dict[str, object] = {"average effect": att}
        if self._is_log:
            facts["lift"] = f"{math.expm1(att):+.1%}"
        if exposed := self.exposed:
            facts["average spillover"] = float(averages[self._n_treated :].mean())
            facts["exposed"] = first_few(map(str, exposed), len(exposed))
        return facts

    def _table(self) -> pd.DataFrame:
        effects = self.effects.iloc[:, : self._n_treated]
        return pd.concat([effects, self.pvalues.add_prefix("p_")], axis=1)
