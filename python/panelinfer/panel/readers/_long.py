"""A panel from a table with a row for each unit and period."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import quoted
from ..._result import label_text
from ..._types import FloatArray, IntArray
from .._treatment import as_status
from .._units import distinct_units, warn_of_lookalikes
from ..periods._order import order_periods
from ._numbers import MISSING
from ._parts import Parts, blank_rows, keep_rows, spread, warn_of_notes
from ._settings import Settings
from ._size import check_size
from ._table import Coded, Table, long_columns

_FLAGS = (
    dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"), 1.0)
    | dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "falso"), 0.0)
    | dict.fromkeys(map(str.lower, MISSING), math.nan)
)


def from_long(table: Table, settings: Settings) -> Parts:
    columns = long_columns(table.names, settings)
    if not len(table.frame):
        raise InputError("the table has no rows of data")
    unit, time = table.labels(columns.unit), table.labels(columns.time)
    numbers = table.numbers(columns.numbers, settings)
    rows = _rows_with_data(table, unit, time, numbers)
    if rows is not None:
        unit, time, numbers = keep_rows(unit, rows), keep_rows(time, rows), numbers[rows]
    # Before the periods are parsed, of which a row id would make millions.
    check_size(
        len(time.labels), len(unit.labels), numbers.shape[1], len(numbers), settings.max_cells
    )
    units, unit_positions = distinct_units(
        unit.labels, from_text=table.from_text, are_distinct=True
    )
    times, time_positions = order_periods(
        time.labels, date_order=settings.date_order, time_format=settings.time_format
    )
    variables = list(numbers.T)
    flags = None
    if columns.treatment is not None:
        flags = _read_flags(table, columns.treatment, settings)
        flags = flags if rows is None else flags[rows]

    def row_name(row: int) -> str:
        return table.row_name(row if rows is None else int(rows[row]))

    are_distinct = len(units) == len(unit.labels) and len(times) == len(time.labels)
    if are_distinct and (order := _sorted_order(unit, time)):
        # The rows already form the grid, and only the periods may need sorting.
        def grid(column: FloatArray) -> FloatArray:
            array = np.ascontiguousarray(column.reshape((len(times), len(units)), order=order))
            return array if (np.diff(time_positions) > 0).all() else array[time_positions.argsort()]

        values, *others = map(grid, variables)
        flags = None if flags is None else grid(flags)
    else:
        cells = (time_positions * len(units))[time.codes]
        cells += unit.codes if len(units) == len(unit.labels) else unit_positions[unit.codes]
        (values, *others), repeats = spread(cells, variables, units, times, settings, row_name)
        flags = None if flags is None else _spread_flags(flags, cells, units, times, repeats)
        if len(cells) != values.size:
            warn_of_lookalikes(units, np.logical_or.reduce(np.isnan(values)))
    covariates = dict(zip(settings.covariates, others, strict=True))
    status = None if flags is None else as_status(flags, units, times)
    return Parts(values, units, times, covariates, status)


def _sorted_order(unit: Coded, time: Coded) -> Literal["C", "F"] | None:
    """The memory order in which the rows list each cell once, by period or by unit, if they do."""
    shape = len(time.labels), len(unit.labels)
    orders: tuple[Literal["C", "F"], ...] = (
        ("F", "C") if len(unit.codes) == shape[0] * shape[1] else ()
    )
    periods, units = np.indices(shape, sparse=True)
    for order in orders:
        across, down = (codes.reshape(shape, order=order) for codes in (unit.codes, time.codes))
        if (down[:, :1] == periods).all() and (across == units).all() and (down == periods).all():
            return order
    return None


def _rows_with_data(table: Table, unit: Coded, time: Coded, numbers: FloatArray) -> IntArray | None:
    """The rows that have a unit and a period, or None if all do. The others must hold no number."""
    no_unit, no_time = blank_rows(unit, are_periods=False), blank_rows(time, are_periods=True)
    unlabelled = np.flatnonzero(no_unit | no_time)
    if not unlabelled.size:
        return None
    stray = unlabelled[~np.isnan(numbers[unlabelled]).all(axis=1)]
    if stray.size:
        row = int(stray[0])
        lacking, other = ("unit", time) if no_unit[row] else ("period", unit)
        label = (
            "" if no_unit[row] and no_time[row] else f" ({quoted(other.labels[other.codes[row]])})"
        )
        others = f", the first of {stray.size:,} such rows" if stray.size > 1 else ""
        raise InputError(
            f"{table.row_name(row)}{label} has a value but no {lacking}{others}; fill it in, or"
            " remove the row if it is a total"
        )
    if unlabelled.size == len(numbers):
        raise InputError("the table has no rows of data")
    notes = [
        (int(row), column.labels[column.codes[row]])
        for column, blank in ((unit, no_unit), (time, no_time))
        for row in unlabelled[~blank[unlabelled]]
    ]
    warn_of_notes(notes, table.row_name)
    return np.flatnonzero(~(no_unit | no_time))


def _spread_flags(
    flags: FloatArray, cells: IntArray, units: pd.Index, times: pd.Index, repeats: bool
) -> FloatArray:
    known = ~np.isnan(flags)
    flags, cells = flags[known], cells[known]
    grid = np.full(len(times) * len(units), np.nan)
    grid[cells] = flags
    if repeats and (clashes := cells[grid[cells] != flags]).size:
        period, unit = divmod(clashes[0], len(units))
        raise InputError(
            f"the duplicate rows of {quoted(units[unit])} in {label_text(times[period])} disagree"
            " on the treatment"
        )
    return grid.reshape(len(times), len(units))


def _read_flags(table: Table, column: int, settings: Settings) -> FloatArray:
    """A treatment column as 0, 1 and NaN."""
    codes, labels = table.labels(column)
    flags = np.full(len(labels) + 1, np.nan)
    for code, label in enumerate(labels):
        text = str(label).strip()
        if text in settings.na_values:
            continue
        whole, _, decimals = text.lower().replace(",", ".").partition(".")
        key = whole if whole.isdigit() and not decimals.strip("0") else text.lower()
        if key not in _FLAGS:
            raise InputError(
                f"the treatment must be 0 or 1, or true or false, but column"
                f" {quoted(table.names[column])} has {quoted(text)} in"
                f" {table.row_name(int(np.argmax(codes == code)))}"
            )
        flags[code] = _FLAGS[key]
    return flags[codes]
