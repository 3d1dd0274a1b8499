"""A panel while it is being built, and the steps that long and wide tables share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import LISTED, advise, counted, first_few, quoted
from ..._result import label_text
from ..._types import BoolArray, FloatArray, IntArray
from .._treatment import Status
from .._units import tidy_all
from ._numbers import MISSING
from ._settings import Settings
from ._table import Coded


@dataclass
class Parts:
    """Arrays that no caller holds yet, and that may therefore be changed in place."""

    values: FloatArray
    units: pd.Index
    times: pd.Index
    covariates: dict[Hashable, FloatArray] = field(default_factory=dict)
    status: Status | None = None
    filled: tuple[IntArray, ...] | None = None  # the periods and units of interpolated outcomes


def blank_labels(labels: pd.Index, *, are_periods: bool) -> BoolArray:
    """Which labels are empty. A unit may be called NA, but a period may not."""
    if labels.dtype.kind not in "OU" or isinstance(labels, pd.PeriodIndex):
        return np.asarray(labels.isna())
    blanks = set(MISSING) if are_periods else {""}
    items = tidy_all(labels.tolist())
    if blanks.isdisjoint(items) if are_periods else all(items):
        return np.asarray(labels.isna())
    return np.array([item in blanks for item in items]) | labels.isna()


def blank_rows(column: Coded, *, are_periods: bool) -> BoolArray:
    blank = blank_labels(column.labels, are_periods=are_periods)
    return np.append(blank, True)[column.codes] if blank.any() else column.codes < 0


def keep_rows(column: Coded, rows: IntArray) -> Coded:
    codes, used = pd.factorize(column.codes[rows])
    return Coded(codes, column.labels.take(used))


def warn_of_notes(notes: list[tuple[int, object]], row_name: Callable[[int], str]) -> None:
    """Report rows that were left out because they hold text but no data."""
    if notes:
        listed = (
            f"{row_name(row)} ({quoted(text)})" for row, text in sorted(notes, key=lambda n: n[0])
        )
        warn(
            f"left out {counted(len(notes), 'row')} without data: {first_few(listed, len(notes))}",
            DataWarning,
        )


def spread(
    cells: IntArray,
    columns: list[FloatArray],
    units: pd.Index,
    times: pd.Index,
    settings: Settings,
    row_name: Callable[[int], str],
) -> tuple[list[FloatArray], bool]:
    """Each column as periods × units, given each value's flat position, and whether any repeat."""
    shape, size = (len(times), len(units)), len(times) * len(units)
    seen = np.zeros(size, dtype=bool)
    seen[cells] = True
    n_filled = np.count_nonzero(seen)
    if n_filled < len(cells):
        _report_duplicates(cells, units, times, settings.duplicates, row_name)
        return [_combine(cells, c, seen, settings.duplicates).reshape(shape) for c in columns], True
    arrays = []
    for column in columns:
        array = np.empty(size) if n_filled == size else np.full(size, np.nan)
        array[cells] = column
        arrays.append(array.reshape(shape))
    return arrays, False


def _report_duplicates(
    cells: IntArray, units: pd.Index, times: pd.Index, how: str, row_name: Callable[[int], str]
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
            + advise(
                '; remove them, or combine them with `duplicates="sum"` or `duplicates="mean"`'
            )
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
