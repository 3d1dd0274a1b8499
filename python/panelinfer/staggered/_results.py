"""What `fit_staggered` returns."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._checks import check_flag, check_integer
from .._errors import collected_warnings
from .._messages import counted
from .._result import Result, Summarised
from .._types import FloatArray, IntArray
from ..inference import Interval
from ..panel import Status
from ._layout import Layout, cell_states
from ._spread import Estimates


@dataclass(frozen=True, eq=False, repr=False)
class Pretrend(Result):
    """A test by `method` of no effect just before the start, on `n_units` treated units.

    A small `pvalue` speaks against the model, or for an effect that began early. The `statistic`
    is an F ratio, or the mean gap in the periods that were hidden.
    """

    method: str
    statistic: float
    pvalue: float
    n_units: int
    _gaps: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The effect of each lead, or of the hidden periods together, with its standard error."""
        return self._gaps.copy()

    def _fields(self) -> dict[str, Any]:
        names = ("method", "statistic", "pvalue", "n_units")
        return {name: getattr(self, name) for name in names} | {"gaps": self._gaps}

    def _title(self) -> str:
        return f"Pre-trend check: {self.method[0].lower()}{self.method[1:]}"

    def _facts(self) -> dict[str, object]:
        return {"statistic": self.statistic, "p-value": self.pvalue, "units": self.n_units}


def held_out_test(found: Estimates, leads: int) -> Pretrend:
    with collected_warnings():
        row = found.table(0.9).iloc[:1]
    span = pd.Index([f"{-leads} to -1" if leads > 1 else "-1"], name="event_time")
    return Pretrend(
        f"Mean gap in {counted(leads, 'hidden period')}",
        float(found.values[0]),
        float(row["pvalue"].iloc[0]),
        int(found.n_units[0]),
        row[["effect", "se"]].set_axis(span),
    )


def lift_of(effect: float) -> float:
    """An effect in logarithms as a share."""
    return math.expm1(effect) if effect < 700 else math.inf


class Findings(NamedTuple):
    """A study by position. The `estimates` are overall, for the `events`, and for the `starts`."""

    method: str
    estimates: Estimates
    events: IntArray
    starts: IntArray
    treated: IntArray
    gaps: FloatArray
    n_units: int
    dropped: Mapping[int, str]
    dropped_periods: IntArray


class Fitted(Protocol):
    findings: Findings

    @property
    def details(self) -> dict[str, Any]: ...

    def pretrend(self, leads: int, holdout: bool) -> Pretrend: ...


@dataclass(frozen=True, eq=False, repr=False)
class Staggered(Summarised):
    """The effects of a treatment that starts at different times. `interval` is for `att`.

    The tables give each `effect` with its `se` (NaN if placebos are ranked instead), `lower` and
    `upper` bounds, `pvalue`, and the treated `n_units` and `n_cells` behind it. Each interval
    holds on its own, not jointly with the others.
    """

    interval: Interval
    _study: Fitted
    _layout: Layout

    @property
    def method(self) -> str:
        """The estimator's name."""
        return self._study.findings.method

    @property
    def att(self) -> float:
        """The mean effect over all observed treated cells."""
        return self.interval.estimate

    @property
    def lift(self) -> float | None:
        """With `log=True`, exp(att) − 1. Otherwise None."""
        return lift_of(self.att) if self._layout.selection.is_log else None

    @property
    def event_study(self) -> pd.DataFrame:
        """The effect by periods since the start, which is 0. Earlier rows are errors of the fit."""
        events = self._study.findings.events
        rows = self._means().iloc[1 : 1 + len(events)]
        return rows.set_axis(pd.Index(events, name="event_time"))

    @property
    def cohorts(self) -> pd.DataFrame:
        """The effect by the period in which the treatment started."""
        found = self._study.findings
        rows = self._means().iloc[1 + len(found.events) :]
        return rows.set_axis(self._layout.times.take(found.starts).rename("start"))

    @property
    def gaps(self) -> pd.DataFrame:
        """Observed less counterfactual outcomes, periods × treated units; NaN in unused cells."""
        found, layout = self._study.findings, self._layout
        return pd.DataFrame(found.gaps, layout.times, layout.units.take(found.treated), copy=True)

    @property
    def n_units(self) -> int:
        """The number of units that were used, treated or not."""
        return self._study.findings.n_units

    @property
    def n_treated(self) -> int:
        """The number of treated units that were used."""
        return len(self._study.findings.treated)

    @property
    def dropped(self) -> pd.Series:
        """By unit, the reason why it has no part in the estimate."""
        dropped = self._study.findings.dropped
        units = self._layout.units.take(list(dropped)).rename("unit")
        return pd.Series(list(dropped.values()), units, dtype=object, name="reason")

    @property
    def dropped_periods(self) -> pd.Index:
        """The periods whose treated cells are left out, for want of an untreated one."""
        return self._layout.times.take(self._study.findings.dropped_periods)

    @property
    def details(self) -> dict[str, Any]:
        """The `slopes` of any covariates; for imputation, `n_factors`, `rss` and `cv_errors`."""
        return copy.deepcopy(self._study.details)

    def pretrend(self, leads: int = 3, *, holdout: bool = False) -> Pretrend:
        """Test for an effect in the `leads` periods before each start.

        Imputation without factors adds a dummy for each lead and tests them jointly, which needs
        more treated units than leads. Every other method, and that one with `holdout`, hides those
        periods, refits, and tests their mean gap as it does the effect.
        """
        leads = check_integer(leads, "leads", low=1, high=len(self._layout.status))
        return self._study.pretrend(leads, check_flag(holdout, "holdout"))

    def to_frame(self) -> pd.DataFrame:
        """The event study."""
        return self.event_study

    def _means(self) -> pd.DataFrame:
        return self._study.findings.estimates.table(self.interval.level)

    def _fields(self) -> dict[str, Any]:
        names = ["method", "att", "lift", "interval", "n_units", "n_treated", "event_study"]
        names += ["cohorts", "dropped", "dropped_periods", "details"]
        return {name: getattr(self, name) for name in names}

    def _title(self) -> str:
        return f"{self.method}: {self.n_treated:,} of {counted(self.n_units, 'unit')} treated"


def states_of(study: Staggered) -> pd.DataFrame:
    """The `cell_states` of the study's periods and units."""
    layout = study._layout
    included = layout.is_included
    is_missing = np.any([np.isnan(each) for each in layout.variables], axis=0)
    states: Status = cell_states(layout.status, is_missing)[:, included]
    return pd.DataFrame(states, layout.times, layout.units[included], copy=False)
