"""Who is treated when, within the periods and units that a study uses."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice
from .._errors import DataWarning, InputError, warn
from .._messages import advise, counted, named, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray, IntArray
from ..batch import schedule
from ..estimators import Selection, is_empty_list
from ..panel import Panel, Status, carried_forward, locate_units, treatment_status


@dataclass(frozen=True, eq=False)
class Layout:
    """`status` is periods × units. The `treated` are on in some period, the `donors` in none."""

    selection: Selection
    status: Status
    treated: IntArray
    donors: IntArray
    covariates: tuple[Hashable, ...]

    @property
    def times(self) -> pd.Index:
        return self.selection.panel.times.take(self.selection.rows)

    @property
    def units(self) -> pd.Index:
        return self.selection.panel.units

    @property
    def variables(self) -> list[FloatArray]:
        """The outcome and then each covariate, copied only if periods are skipped."""
        panel, rows = self.selection.panel, _as_run(self.selection.rows)
        return [panel.values[rows], *(panel.covariates[name][rows] for name in self.covariates)]

    @property
    def is_included(self) -> BoolArray:
        included = np.zeros(self.status.shape[1], bool)
        included[self.treated] = included[self.donors] = True
        return included

    def first_cell(self, marked: BoolArray) -> str:
        period, unit = np.unravel_index(marked.argmax(), marked.shape)
        return f"{quoted(self.units[unit])} in {label_text(self.times[period])}"


def _as_run(rows: IntArray) -> IntArray | slice:
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def lay_out(
    panel: Panel, selection: Selection, treated: Any, start: Any, donors: Any, covariates: Any
) -> Layout:
    """`selection` may be of the panel without its treatment column."""
    rows, given = selection.rows, treatment_status(panel)
    if given is None:
        status = np.zeros((len(rows), panel.values.shape[1]), np.int8)
    else:
        status = carried_forward(given)[_as_run(rows)]
    is_marked = status.max(axis=0) == 1

    if start is not None or given is None:
        if treated is None and is_marked.any() and not pd.api.types.is_list_like(start):
            treated = panel.units[is_marked]
        chosen, starts = _starts(selection, treated, start)
        status = status.copy()
        status[:, chosen] = rows[:, None] >= starts
        is_marked[chosen] = starts <= rows[-1]
        if not (chosen := chosen[is_marked[chosen]]).size:
            raise InputError(advise("every `start` is after `end`, so no period is treated"))
    elif treated is not None:
        chosen = locate_units(panel.units, treated, "treated")
        for unit in chosen[~is_marked[chosen]]:
            raise InputError(
                f"the treatment column never marks {quoted(panel.units[unit])} in these periods"
                + advise("; give `start=`")
            )
    elif not (chosen := np.flatnonzero(is_marked)).size:
        raise InputError("the treatment column marks no unit as treated in these periods")

    pool = selection.pool(donors)
    for unit in pool[is_marked[pool]] if donors is not None else ():
        raise InputError(
            named("donors") + f" includes the treated unit {quoted(panel.units[unit])}"
        )
    layout = Layout(
        selection, status, np.sort(chosen), pool[~is_marked[pool]], _names(panel, covariates)
    )
    if start is None and given is not None and selection.adopted is None and given.min() < 0:
        _warn_of_blanks(layout, (given[rows] < 0) & layout.is_included)
    return layout


def _warn_of_blanks(layout: Layout, is_blank: BoolArray) -> None:
    """Say where a status that was carried forward bears on the result."""
    if (guessed := is_blank & ~np.isnan(layout.variables[0])).any():
        warn(
            f"the treatment is blank in {counted(guessed.sum(), 'cell')} with an outcome, such as "
            f"{layout.first_cell(guessed)}; each takes the unit's last known status, or is left "
            "out if there is none",
            DataWarning,
        )
    if (unsure := is_blank[:-1] & (layout.status[:-1] == 0) & (layout.status[1:] == 1)).any():
        warn(
            f"the treatment is unknown just before {counted(unsure.sum(), 'start')}, as for "
            f"{layout.first_cell(unsure)}, so time is counted from the first period known to be "
            "treated" + advise("; if it began earlier, give `start=`"),
            DataWarning,
        )


def _starts(selection: Selection, treated: Any, start: Any) -> tuple[IntArray, IntArray]:
    planned = schedule(selection, treated, start)
    for k in np.flatnonzero(planned.starts < 0):
        unit = quoted(selection.panel.units[planned.units[k]])
        raise InputError(f"for {unit}: " + (planned.errors[k] or ""))
    return planned.units, planned.starts


def _names(panel: Panel, covariates: Any) -> tuple[Hashable, ...]:
    if covariates is None:
        return tuple(panel.covariates)
    if is_empty_list(covariates):
        return ()
    if not panel.covariates:
        raise InputError(advise("`covariates` names some, but the panel was read without any"))
    known = {str(name): name for name in panel.covariates}
    names = covariates if pd.api.types.is_list_like(covariates) else [covariates]
    return tuple(known[check_choice(str(name), "covariates", known)] for name in names)


def cell_states(status: Status, is_missing: BoolArray) -> Status:
    """Periods × units: 1 if treated, 0 if not, and −1 if the outcome or the status is missing."""
    return np.where(is_missing, np.int8(-1), carried_forward(status))
