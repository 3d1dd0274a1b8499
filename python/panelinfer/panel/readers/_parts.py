"""A panel while it is being built, and the steps that long and wide tables share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import LISTED, advise, counted, first_few, quoted
from ..._result import label_text
from ..._types import BoolArray, FloatArray, IntArray
from .._treatment import Status
from .._units import tidy_all
from ..periods._calendar import as_calendar
from ..periods._order import is_declared, order_periods
from ._settings import Settings


@dataclass
class Parts:
    """Arrays that no caller holds yet, and that may therefore be changed in place."""

    values: FloatArray
    units: pd.Index
    times: pd.Index
    covariates: dict[Hashable, FloatArray] = field(default_factory=dict)
    status: Status | None = None
    filled: tuple[IntArray, ...] | None = None  # the periods and units of interpolated outcomes
    unit_codes: Mapping[str, Hashable] = field(default_factory=dict)


def read_periods(
    labels: pd.Index, settings: Settings, *, in_sequence: bool
) -> tuple[pd.Index, IntArray]:
    """The periods, and each label's position. `in_sequence` says that one series lists them so."""
    if settings.number_periods:
        keys = (
            labels.codes
            if is_declared(labels)
            else pd.factorize(np.array(tidy_all(labels.tolist()), dtype=object))[0]
        )
        distinct, positions = np.unique(keys, return_inverse=True)
        return pd.Index(np.arange(1, len(distinct) + 1)), positions
    times, positions = order_periods(
        labels, date_order=settings.date_order, time_format=settings.time_format
    )
    falls = np.flatnonzero(np.diff(positions) < 0)
    wraps = len(times) > 3 and len(falls) == 1 and positions[-1] < positions[0]
    if wraps and in_sequence and not is_declared(labels) and as_calendar(times) is None:
        warn(
            f"the periods start again at {quoted(labels[falls[0] + 1])}, after "
            f"{quoted(labels[falls[0]])}, and were sorted by their numbers"
            + advise("; if the table is already in time order, say `number_periods=True`"),
            DataWarning,
        )
    return times, positions


def spread(
    cells: IntArray,
    columns: list[FloatArray],
    units: pd.Index,
    times: pd.Index,
    settings: Settings,
    row_name: Callable[[int], str],
    series_advice: Callable[[], str],
) -> tuple[list[FloatArray], bool]:
    """Each column as periods × units, given each value's flat position, and whether any repeat."""
    shape, size = (len(times), len(units)), len(times) * len(units)
    seen = np.zeros(size, dtype=bool)
    seen[cells] = True
    n_filled = np.count_nonzero(seen)
    if n_filled < len(cells):
        _report_duplicates(cells, units, times, settings.duplicates, row_name, series_advice)
        return [_combine(cells, c, seen, settings.duplicates).reshape(shape) for c in columns], True
    arrays = []
    for column in columns:
        array = np.empty(size) if n_filled == size else np.full(size, np.nan)
        array[cells] = column
        arrays.append(array.reshape(shape))
    return arrays, False


def _report_duplicates(
    cells: IntArray,
    units: pd.Index,
    times: pd.Index,
    how: str,
    row_name: Callable[[int], str],
    series_advice: Callable[[], str],
) -> None:
    repeated = pd.unique(cells[pd.Index(cells).duplicated()])
    listed = []
    for cell in repeated[:LISTED]:
        period, unit = divmod(cell, len(units))
        rows = " and ".join(row_name(int(i)) for i in np.flatnonzero(cells == cell)[:2])
        where = f" ({rows})" if how == "error" else ""
        listed.append(f"{quoted(units[unit])} in {label_text(times[period])}{where}")
    found = f"{counted(len(repeated), 'cell')}: {first_few(listed, len(repeated))}"
    if how == "error":
        raise InputError(
            f"there are duplicate values for {found}"
            + (series_advice() or "; remove them")
            + advise(', or combine them with `duplicates="sum"` or `duplicates="mean"`')
        )
    warn(f"{'summed' if how == 'sum' else 'averaged'} the duplicate values of {found}", DataWarning)


def _combine(cells: IntArray, column: FloatArray, seen: BoolArray, how: str) -> FloatArray:
    if how == "sum":
        # A sum with a part missing would be too small, so it stays missing.
        return np.where(seen, np.bincount(cells, column, seen.size), np.nan)
    known = ~np.isnan(column)
    totals = np.bincount(cells[known], column[known], seen.size)
    with np.errstate(invalid="ignore"):
        return totals / np.bincount(cells[known], minlength=seen.size)
