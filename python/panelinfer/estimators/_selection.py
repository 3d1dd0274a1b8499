"""The part of a panel that a study uses: its periods, units, scale and regressors."""

from collections.abc import Hashable, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_flag, check_number, check_type
from .._errors import DataWarning, InputError, warn
from .._messages import advise, named, option, quoted
from .._result import frozen, label_text
from .._types import FloatArray, IntArray
from ..panel import (
    Panel,
    adoption,
    find_unit,
    locate_span,
    locate_units,
    require_complete,
    with_values,
)
from ._regressors import align_regressors, check_identified
from ._sample import Sample, mean_of_units


class Treated(NamedTuple):
    """Units by position in the panel, and their shares in their mean unless those are equal."""

    units: IntArray
    shares: FloatArray | None = None


def has_weights(units: pd.Index, treated: Any) -> bool:
    """Whether `treated` goes from unit to weight. A Series of units is a list of them."""
    if not isinstance(treated, pd.Series) or treated.dtype.kind not in "iuf":
        return isinstance(treated, Mapping)
    is_labelled = not treated.index.equals(pd.RangeIndex(len(treated)))
    if not all(find_unit(units, value) >= 0 for value in treated.tolist()):
        return is_labelled or treated.dtype.kind == "f"
    if is_labelled and treated.index.isin(units).all() and list(treated.index) != list(treated):
        warn(
            advise(
                "`treated` is a Series whose values are taken as the units; give a dict if they "
                "are weights, or a list"
            ),
            DataWarning,
        )
    return False


def locate_treated(units: pd.Index, treated: Any) -> Treated:
    """From a unit, a list of units, or their weights by unit."""
    if not has_weights(units, treated):
        return Treated(locate_units(units, treated, "treated"))
    found = locate_units(units, list(treated.keys()), "treated")
    weights = np.array(
        [
            check_number(
                weight,
                named("treated") + f": the weight of {quoted(unit)}",
                low=0,
                high=1e100,
                strict=True,
            )
            for unit, weight in treated.items()
        ]
    )
    return Treated(found, None if weights.min() == weights.max() else weights / weights.sum())


class Selection:
    """A study's `rows` of the panel, in which its periods are counted, and the units it may use.

    `panel` holds the outcome on the scale that is fitted. `adopted` has each unit's number of
    periods before its treatment column turns on.
    """

    def __init__(
        self,
        panel: Panel,
        *,
        begin: Any = None,
        end: Any = None,
        skip: Any = None,
        exclude_donors: Any = None,
        log: bool = False,
        regressors: Any = None,
    ) -> None:
        self._given, self._regressors = check_type(panel, "panel", Panel), regressors
        self.rows = locate_span(panel.times, begin=begin, end=end, skip=skip)
        self.is_log = check_flag(log, "log")
        self.panel = panel
        if log:
            with np.errstate(divide="ignore", invalid="ignore"):
                self.panel = with_values(panel, np.log(panel.values))
        self.first_treated = adoption(panel, self.rows)
        self.adopted = (
            None if self.first_treated is None else self.rows.searchsorted(self.first_treated)
        )
        self._excluded = None
        if exclude_donors is not None and not is_empty_list(exclude_donors):
            self._excluded = locate_units(panel.units, exclude_donors, "exclude_donors")

    def pool(self, donors: Any, untreated_for: int = 0) -> IntArray:
        """The `donors`, or else all units that stay untreated so long; less those excluded."""
        if donors is not None:
            pool = locate_units(self.panel.units, donors, "donors")
        elif self.adopted is None:
            pool = np.arange(self.panel.values.shape[1])
        else:
            pool = np.flatnonzero(self.adopted >= untreated_for)
        if self._excluded is None:
            return pool
        if not (kept := pool[~np.isin(pool, self._excluded)]).size:
            raise InputError(advise("`exclude_donors` leaves no donor"))
        return kept

    def donors(self, donors: Any, treated: IntArray) -> IntArray:
        """The `pool` that is untreated throughout, which must not name a treated unit."""
        pool, is_treated = (
            self.pool(donors, len(self.rows)),
            np.zeros(self.panel.values.shape[1], bool),
        )
        is_treated[treated] = True
        if donors is not None and (both := pool[is_treated[pool]]).size:
            unit = quoted(self.panel.units[both[0]])
            raise InputError(named("donors") + f" includes the treated unit {unit}")
        return pool[~is_treated[pool]]

    def require(self, columns: IntArray, n_periods: int, treated: IntArray | None = None) -> None:
        """Raise unless these units have a usable outcome in the first periods."""
        panel, rows = self._given, self.rows[:n_periods]
        require_complete(panel, rows=rows, columns=columns, treated=treated)
        for row in rows.tolist() if self.is_log else ():
            for unit in columns[panel.values[row, columns] <= 0].tolist():
                is_donor = treated is None or unit not in treated
                raise InputError(
                    advise("`log=True` needs positive outcomes, but ")
                    + f"{quoted(panel.units[unit])} has {panel.values[row, unit]:g} in "
                    f"{label_text(panel.times[row])}; leave out that period with "
                    + option("skip", label_text(panel.times[row]))
                    + (
                        ", or that unit with "
                        + option("exclude_donors", [label_text(panel.units[unit])])
                        if is_donor
                        else ""
                    )
                )

    def regressors(self, n_periods: int) -> tuple[FloatArray, tuple[Hashable, ...]]:
        return align_regressors(self._regressors, self.panel.times, self.rows[:n_periods])

    def sample(
        self,
        treated: Treated,
        donors: IntArray,
        n_pre: int,
        n_periods: int,
        regressors: tuple[FloatArray, tuple[Hashable, ...]],
    ) -> Sample:
        """The sample of the first periods, whose cells the caller has checked."""
        rows, (extra, names) = self.rows[:n_periods], regressors
        check_identified(extra[:n_periods], names, n_pre)
        y = frozen(mean_of_units(self.panel, rows, treated.units[None], treated.shares)[:, 0])
        return Sample(
            y,
            n_pre,
            extra[:n_periods],
            names,
            self.panel,
            rows,
            treated.units,
            donors,
            treated.shares,
            self.is_log,
        )


def is_empty_list(labels: Any) -> bool:
    return isinstance(labels, Sized) and not isinstance(labels, str) and not len(labels)
