"""A panel from a table with a row a period and a column a unit, or the other way round."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, counted, first_few, message_of, option, quoted
from ..._types import BoolArray, FloatArray, IntArray
from .._units import cell_text, distinct_units, folded
from ..periods._calendar import as_calendar
from ..periods._order import UnorderedError, fits_format, is_declared, looks_like_period
from ..periods._spelling import numbered, readings, unmarked
from ._columns import TIME_NAMES, Columns, columns_named
from ._numbers import NotNumberError
from ._parts import Parts, read_periods, spread
from ._rows import (
    blank_labels,
    blank_rows,
    data_rows,
    is_total,
    period_labels,
    unit_labels,
    where_advice,
)
from ._settings import Settings
from ._size import check_size
from ._table import Coded, Table

_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments", "footnote", "footnotes"}
_FOOTNOTE = re.compile(
    r"\s*(?:[*†‡©#]|\(?\d\)|(?:data )?(?:sources?|(?:foot)?notes?)\b)|.*:(?:\s|$)", re.I
)
_IF_LONG = advise("; if the table is long, give `unit=`, `time=` and `outcome=`")
_IF_NO_PERIODS = advise(
    "; name their column in `time=`, or if there is none, say `number_periods=True`"
)


def from_wide(table: Table, columns: Columns, settings: Settings) -> Parts:
    by_unit = columns.unit is not None
    if not settings.has_key:
        columns = _settle_periods(table, columns, settings)
    used = _period_columns(table, columns, settings) if by_unit else np.array(columns.numbers)
    if not used.size:
        raise InputError("the table has only one column; a panel needs periods and units")
    check_size(len(table.frame), len(used), 1, None, settings.max_cells)
    used, values = _values(table, columns, used, settings)
    table, down, values = _labelled_rows(table, columns, values, settings)
    across = Coded(np.arange(len(used)), table.names.take(used))
    if by_unit and table.column_order is not None:
        across = Coded(across.codes, across.labels.astype(table.column_order))
    time, unit = (across, down) if by_unit else (down, across)
    units, unit_positions = distinct_units(unit.labels, from_text=table.from_text)
    try:
        times, time_positions = read_periods(time.labels, settings, in_sequence=True)
    except UnorderedError as error:
        raise InputError(
            message_of(error)
            + advise(
                ". If they are units, name their column in `unit=`; a long table also needs "
                "`time=` and `outcome=`"
            )
        ) from None
    if not settings.has_key and columns.time:
        _check_default_periods(table.names[columns.time[0]], units, times)
    at_time, at_unit = time_positions[time.codes], unit_positions[unit.codes]
    if len(times) == len(at_time) and len(units) == len(at_unit):
        values = values.T if by_unit else values
        in_order = (np.diff(at_time) > 0).all()
        values = np.ascontiguousarray(values if in_order else values[at_time.argsort()])
    else:
        at_row = at_unit if by_unit else at_time
        repeats_rows = at_row.max() + 1 < len(at_row)

        def cell_name(cell: int) -> str:
            row, column = divmod(cell, len(used))
            return table.row_name(row) if repeats_rows else f"column {used[column] + 1}"

        def advice() -> str:
            return where_advice(table, settings, at_row) if repeats_rows and by_unit else ""

        cells = at_time[:, None] * len(units) + at_unit
        cells = (cells.T if by_unit else cells).ravel()
        try:
            (values,), _ = spread(
                cells, [values.ravel()], units, times, settings, cell_name, advice
            )
        except InputError as error:
            raise InputError(message_of(error) + ("" if by_unit else _IF_LONG)) from None
    if not by_unit and units.dtype.kind == "O" and (suspects := columns_named(units, TIME_NAMES)):
        warn(
            f"column {quoted(units[suspects[0]])} is read as a unit"
            + advise("; if it is part of the period, list it in `time=` with the other parts"),
            DataWarning,
        )
    return Parts(values, units, times)


def _settle_periods(table: Table, columns: Columns, settings: Settings) -> Columns:
    """With no column named, take a later one for the periods if the first plainly is not."""
    later, could_be_first = columns.other_time, True
    if columns.time and settings.time_format is None:
        name, labels = table.names[columns.time[0]], table.stored(columns.time[0]).labels
        could_be_first = _could_be_periods(labels)
        is_suspect = not could_be_first and later is None and folded(name) not in {"", *TIME_NAMES}
        is_text = is_suspect and not table.cells(columns.time[0], settings).has_numbers()
        heads = (label for label in table.names[1:20] if readings(unmarked(cell_text(label))))
        if is_text and (head := next(heads, None)):
            raise InputError(
                f"the columns, such as {quoted(head)}, look more like periods than the rows do"
                + advise("; if the rows are units, name their column in `unit=`, as in ")
                + option("unit", name)
            )
    if later is None:
        return columns
    periods = table.stored(later)
    if could_be_first or len(periods.labels) < 0.8 * len(periods.codes):
        raise _ask_for_time(table.names[later])
    others = [j for j in (*columns.time, *columns.numbers) if j != later]
    return columns._replace(time=[later], numbers=others)


def _could_be_periods(labels: pd.Index) -> bool:
    """Whether a column holds dates, or numbers at even steps as row numbers are."""
    if is_declared(labels) or labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        return True
    texts = [text for label in labels[:50].tolist() if (text := cell_text(label).strip())]
    if (
        2 * sum(bool(readings(unmarked(text)) or numbered(text)) for text in texts)
        >= len(texts)
        > 0
    ):
        return True
    try:
        steps = np.diff(np.array(texts, dtype=np.float64))
    except ValueError:
        return False
    return 2 * int((steps == steps[:1]).sum()) > len(steps)


def _period_columns(table: Table, columns: Columns, settings: Settings) -> IntArray:
    """The columns whose names are periods. Text before the first describes the unit."""
    names, others = table.names.tolist(), columns.numbers
    if table.column_order is not None:
        used = [
            j
            for j in others
            if names[j] in table.column_order.categories and not is_total(names[j])
        ]
    elif settings.time_format is not None:
        used = [j for j in others if fits_format(names[j], settings.time_format)]
    else:
        used = [j for j in others if looks_like_period(names[j])]
    used = used or [j for j in others if numbered(str(names[j]))]
    if not used and settings.number_periods:
        used = [
            j for j in others if table.cells(j, settings).has_numbers() and not is_total(names[j])
        ]
    if not used:
        raise InputError(
            advise(
                "with `unit=` alone, the other columns must be named by period, or numbered with "
                "`number_periods=True`; a long table also needs `time=` and `outcome=`"
            )
        )
    unused = [
        j
        for j in sorted(set(others) - set(used))
        if (j > used[0] and names[j] != "")
        or (table.cells(j, settings).has_numbers() and not (j == 0 and _is_unnamed(names[j])))
    ]
    _warn_of_columns(table, unused, "not named by a period")
    return np.array(used)


def _is_unnamed(name: object) -> bool:
    # pandas gives this name to the row numbers that it once wrote itself.
    return re.fullmatch(r"|Unnamed: \d+", str(name)) is not None


def _warn_of_columns(table: Table, columns: Sequence[int], why: str) -> None:
    if columns:
        names = (
            quoted(table.names[j]) if table.names[j] != "" else f"column {j + 1}" for j in columns
        )
        listed = first_few(names, len(columns))
        warn(f"left out {counted(len(columns), 'column')} {why}: {listed}", DataWarning)


def _values(
    table: Table, columns: Columns, used: IntArray, settings: Settings
) -> tuple[IntArray, FloatArray]:
    """The used columns other than remarks, and their values."""
    advice = advise("; if it is in the header, give `header_row=`") if table.from_text else ""
    by_name = used[columns_named(table.names.take(used), _REMARKS)].tolist()
    remarks = [
        j
        for j in by_name
        if len(used) > len(by_name) and not table.cells(j, settings).has_numbers()
    ]
    try:
        values = table.numbers(np.delete(used, used.searchsorted(remarks)), settings, advice)
    except NotNumberError as error:
        # Where periods repeat, a column of text is no remark: it names the units of a long table.
        periods = period_labels(table, columns.time, settings) if columns.time else None
        if periods is not None and len(periods.labels) < 0.6 * len(table.frame):
            raise InputError(message_of(error) + _IF_LONG) from None
        remarks = [
            j for j in used.tolist() if j in remarks or _is_remark(table, j, j in by_name, settings)
        ]
        if columns.unit is not None or len(remarks) == len(used):
            raise
        values = table.numbers(np.setdiff1d(used, remarks), settings, advice)
    _warn_of_columns(table, remarks, "of remarks")
    return _named_columns(table, np.delete(used, used.searchsorted(remarks)), values)


def _is_remark(table: Table, column: int, is_named_so: bool, settings: Settings) -> bool:
    cells, labels = table.cells(column, settings), table.stored(column).labels
    if cells.has_numbers():
        return is_named_so and cells.has_words()
    is_dated = len(labels) > 1 and all(readings(str(label).strip()) for label in labels[:20])
    if is_dated and not settings.has_key:
        raise _ask_for_time(table.names[column])
    return cells.has_words() or is_dated


def _ask_for_time(name: object) -> InputError:
    return InputError(
        f"column {quoted(name)} seems to hold the periods; if so, say "
        + option("time", name)
        + _IF_LONG
    )


def _named_columns(
    table: Table, columns: IntArray, values: FloatArray
) -> tuple[IntArray, FloatArray]:
    """Without the columns that have no name, which must be empty or number the rows."""
    names = table.names.take(columns)
    unnamed = blank_labels(names, are_periods=False)
    unnamed[0] |= _is_unnamed(names[0])
    for j in np.flatnonzero(unnamed):
        known = values[~np.isnan(values[:, j]), j]
        if known.size and not (columns[j] == 0 and (known == known.round()).all()):
            raise InputError(f"column {columns[j] + 1} has values but no name")
        if (np.diff(known) != 1).any():
            _warn_of_columns(table, [0], "of whole numbers with no name")
    if unnamed.all():
        raise InputError("the table has no named column of values")
    return (columns[~unnamed], values[:, ~unnamed]) if unnamed.any() else (columns, values)


def _labelled_rows(
    table: Table, columns: Columns, values: FloatArray, settings: Settings
) -> tuple[Table, Coded, FloatArray]:
    """The rows that are data, with their labels and values."""
    empty = np.logical_and.reduce(np.isnan(values), axis=1)
    if empty.all():
        raise InputError("the table has no rows of data")
    if columns.unit is not None:
        key = unit_labels(table, columns.unit)
        rows = data_rows(table, key, None, values, settings, _footer(key, empty))
    elif columns.time:
        key = period_labels(table, columns.time, settings)
        rows = data_rows(table, None, key, values, settings, _notes(key, empty))
    else:
        key = Coded(np.arange(len(values)), pd.RangeIndex(len(values)))
        rows = np.arange(np.flatnonzero(~empty)[-1] + 1)
    return (
        (table, key, values) if rows is None else (table.take(rows), key.take(rows), values[rows])
    )


def _notes(periods: Coded, empty: BoolArray) -> list[int]:
    """Empty rows whose text is unlike the other periods. An empty period is no note."""
    if is_declared(periods.labels):
        return []
    usual = numbered(str(periods.labels[periods.codes[empty.argmin()]]))
    notes = []
    for row in np.flatnonzero(empty & (periods.codes >= 0)).tolist():
        label = periods.labels[periods.codes[row]]
        alike = usual and (parts := numbered(str(label))) and parts[0] == usual[0]
        if isinstance(label, str) and not looks_like_period(label) and not alike:
            notes.append(row)
    return notes


def _footer(units: Coded, empty: BoolArray) -> list[int]:
    """The empty rows at the end, from a blank line or a footnote on. An empty unit is no footer."""
    first = len(empty) - int(empty[::-1].argmin())
    if first == len(empty):
        return []

    def is_footnote(label: object) -> bool:
        return isinstance(label, str) and _FOOTNOTE.match(label) is not None

    blank, last_unit = blank_rows(units, are_periods=False), units.codes[first - 1]
    are_alike = last_unit >= 0 and is_footnote(units.labels[last_unit])
    for row in range(first, len(empty)):
        if blank[row] or (not are_alike and is_footnote(units.labels[units.codes[row]])):
            return list(range(row, len(empty)))
    return []


def _check_default_periods(name: object, units: pd.Index, times: pd.Index) -> None:
    """Refuse numbers that were taken for periods only because their column comes first."""
    if times.dtype.kind not in "if" or folded(name) in TIME_NAMES:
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
                + _IF_NO_PERIODS
            )
