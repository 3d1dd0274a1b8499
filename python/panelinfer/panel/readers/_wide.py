"""A panel from a table with a row a period and a column a unit, or the other way round."""

import re

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, counted, first_few, message_of, option, quoted
from ..._types import FloatArray, IntArray
from .._units import distinct_units, folded
from ..periods._calendar import as_calendar
from ..periods._order import UnorderedError, looks_like_period, order_periods
from ..periods._spelling import numbered
from ._parts import Parts, blank_labels, blank_rows, keep_rows, spread, warn_of_notes
from ._settings import Settings
from ._size import check_size
from ._table import Coded, Table, key_column

_TIME_NAMES = {"time", "period", "year", "quarter", "month", "week", "date", "day", "timestamp"}
_IF_LONG = advise("; if the table is long, give `unit=`, `time=` and `outcome=`")


def from_wide(table: Table, settings: Settings) -> Parts:
    by_unit = settings.unit is not None
    key = key_column(table.names, settings)
    if not len(table.frame):
        raise InputError("the table has no rows of data")
    columns = _period_columns(table, key) if by_unit else _unit_columns(table, key, settings)
    check_size(len(table.frame), len(columns), 1, None, settings.max_cells)
    if_title = advise("; if it is in the header, give `header_row=`") if table.from_text else ""
    values = table.numbers(columns, settings, if_title + _IF_LONG)
    columns, values = _named_columns(table, columns, values)
    rows, labels = _rows_with_data(table, table.labels(key), values, are_periods=not by_unit)
    values = values if len(rows) == len(values) else values[rows]
    down, across = labels, Coded(np.arange(len(columns)), table.names.take(columns))
    time, unit = (across, down) if by_unit else (down, across)
    units, unit_positions = distinct_units(unit.labels, from_text=table.from_text)
    try:
        times, time_positions = order_periods(
            time.labels, date_order=settings.date_order, time_format=settings.time_format
        )
    except UnorderedError as error:
        raise InputError(
            message_of(error)
            + advise(
                ". If they are units, name their column in `unit=`; a long table also needs "
                "`time=` and `outcome=`"
            )
        ) from None
    if not settings.names:
        _check_default_periods(table.names[key], units, times)
    at_time, at_unit = time_positions[time.codes], unit_positions[unit.codes]
    if len(times) == len(at_time) and len(units) == len(at_unit):
        values = values.T if by_unit else values
        in_order = (np.diff(at_time) > 0).all()
        return Parts(
            np.ascontiguousarray(values if in_order else values[at_time.argsort()]), units, times
        )

    def cell_name(cell: int) -> str:
        row, column = divmod(cell, len(columns))
        repeats_rows = len(units) < len(at_unit) if by_unit else len(times) < len(at_time)
        return table.row_name(int(rows[row])) if repeats_rows else f"column {columns[column] + 1}"

    cells = at_time[:, None] * len(units) + at_unit
    cells = (cells.T if by_unit else cells).ravel()
    try:
        (values,), _ = spread(cells, [values.ravel()], units, times, settings, cell_name)
    except InputError as error:
        raise InputError(message_of(error) + _IF_LONG) from None
    return Parts(values, units, times)


def _unit_columns(table: Table, key: int, settings: Settings) -> IntArray:
    columns = np.delete(np.arange(len(table.names)), key)
    if not columns.size:
        raise InputError("the table has only one column; a panel needs periods and units")
    if settings.time is None and folded(table.names[key]) not in _TIME_NAMES:
        # Otherwise row numbers would be taken for the periods, and the years for a unit.
        spellings = [form(name) for name in _TIME_NAMES for form in (str, str.title, str.upper)]
        for name in table.names[table.names.isin(spellings)]:
            raise InputError(
                f"column {quoted(name)} seems to hold the periods; if so, say "
                + option("time", name)
                + _IF_LONG
            )
    return columns


def _period_columns(table: Table, key: int) -> IntArray:
    """The columns whose names are periods. Those before the first describe the unit."""
    names = table.names.tolist()
    others = [i for i in range(len(names)) if i != key]
    columns = [i for i in others if looks_like_period(names[i])]
    columns = columns or [i for i in others if numbered(str(names[i]))]
    if not columns:
        raise InputError(
            advise(
                "with `unit=` alone, the other columns must be named by period; a long table also "
                "needs `time=` and `outcome=`"
            )
        )
    kept = set(columns)
    unused = [names[i] for i in others if i > columns[0] and i not in kept and names[i] != ""]
    if unused:
        warn(
            f"left out {counted(len(unused), 'column')} not named by a period:"
            f" {first_few(map(quoted, unused), len(unused))}",
            DataWarning,
        )
    return np.array(columns)


def _named_columns(
    table: Table, columns: IntArray, values: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Without the columns that have no name, which must be empty or number the rows."""
    names = table.names.take(columns)
    unnamed = blank_labels(names, are_periods=False)
    # pandas gives this name to the row numbers that it once wrote itself.
    unnamed[0] |= re.fullmatch(r"Unnamed: \d+", str(names[0])) is not None
    for j in np.flatnonzero(unnamed):
        known = values[~np.isnan(values[:, j]), j]
        if known.size and not (columns[j] == 0 and (known == known.round()).all()):
            raise InputError(f"column {columns[j] + 1} has values but no name")
    if unnamed.all():
        raise InputError("the table has no named column of values")
    return (columns[~unnamed], values[:, ~unnamed]) if unnamed.any() else (columns, values)


def _rows_with_data(
    table: Table, key: Coded, values: FloatArray, *, are_periods: bool
) -> tuple[IntArray, Coded]:
    """The rows other than blank ones and notes, and their labels."""
    empty, blank = np.isnan(values).all(axis=1), blank_rows(key, are_periods=are_periods)
    if (stray := np.flatnonzero(blank & ~empty)).size:
        lacking = "period" if are_periods else "unit"
        raise InputError(f"{table.row_name(int(stray[0]))} has values but no {lacking}")
    if empty.all():
        raise InputError("the table has no rows of data")
    notes = []
    if are_periods:
        # An empty period stays, as missing cells; text unlike the other periods is a note.
        usual = numbered(str(key.labels[key.codes[empty.argmin()]]))
        for row in np.flatnonzero(empty & ~blank).tolist():
            label = key.labels[key.codes[row]]
            alike = usual and (parts := numbered(str(label))) and parts[0] == usual[0]
            is_text = isinstance(label, str) and not isinstance(key.labels, pd.CategoricalIndex)
            if is_text and not looks_like_period(label) and not alike:
                notes.append((row, label))
                blank[row] = True
    warn_of_notes(notes, table.row_name)
    rows = np.flatnonzero(~blank)
    return rows, keep_rows(key, rows)


def _check_default_periods(name: object, units: pd.Index, times: pd.Index) -> None:
    """Refuse numbers that were taken for periods only because their column comes first."""
    if times.dtype.kind not in "if" or folded(name) in _TIME_NAMES:
        return

    def are_years(labels: pd.Index) -> bool:
        return labels.dtype.kind == "i" and labels.min() >= 1900 and labels.max() < 2100

    if len(units) > 2 and are_years(units) and times.dtype.kind == "i" and not are_years(times):
        raise InputError(
            f"the columns ({units[0]} to {units[-1]}) look more like periods than the rows do"
            + advise(
                "; name the first column in `unit=` if it holds units, or in `time=` if periods"
            )
        )
    if name != "" and len(times) > 3 and as_calendar(times) is None:
        steps = np.diff(times.to_numpy(dtype=np.float64))
        if np.isclose(steps, steps.min(), rtol=0.01, atol=0).sum() < max(2, len(steps) / 4):
            raise InputError(
                f"the first column, {quoted(name)}, is too irregular to be taken for the periods"
                + advise("; name their column in `time=`")
            )
