"""A panel from a table with a row for each unit and period."""

import functools
import math
from typing import Literal

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import advise, named, quoted
from ..._result import label_text
from ..._types import FloatArray, IntArray
from .._treatment import as_status
from .._units import cell_text, distinct_units, warn_of_lookalikes
from ..periods._order import is_declared
from ._columns import Columns
from ._numbers import MISSING
from ._parts import Parts, read_periods, spread
from ._rows import data_rows, period_labels, unit_labels, where_advice
from ._settings import Settings
from ._size import check_size
from ._table import Coded, Table

_FLAGS = (
    dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"), 1.0)
    | dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "falso"), 0.0)
    | dict.fromkeys(map(str.lower, MISSING), math.nan)
)


def from_long(table: Table, columns: Columns, settings: Settings) -> Parts:
    assert columns.unit is not None
    unit = unit_labels(table, columns.unit)
    time = period_labels(table, columns.time, settings) if columns.time else None
    numbers = table.numbers(columns.numbers, settings)
    if (rows := data_rows(table, unit, time, numbers, settings)) is not None:
        table, unit, numbers = table.take(rows), unit.take(rows), numbers[rows]
        time = None if time is None else time.take(rows)
    units, unit_positions = distinct_units(
        unit.labels, from_text=table.from_text, are_distinct=True
    )
    if settings.number_periods:
        time = _numbered(unit_positions[unit.codes], units, time)
    assert time is not None
    # Before the periods are parsed, of which a row id would make millions.
    check_size(len(time.labels), len(units), numbers.shape[1], len(numbers), settings.max_cells)
    first_rows = unit.codes[: len(time.labels)], time.codes[:: len(unit.labels)]
    in_sequence = not first_rows[0].any() or np.array_equal(first_rows[1], range(len(time.labels)))
    times, time_positions = read_periods(time.labels, settings, in_sequence=in_sequence)
    variables = list(numbers.T)
    flags = None if columns.treatment is None else _read_flags(table, columns.treatment, settings)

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
        advice = functools.partial(where_advice, table, settings, cells)
        (values, *others), repeats = spread(
            cells, variables, units, times, settings, table.row_name, advice
        )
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


def _numbered(unit: IntArray, units: pd.Index, time: Coded | None) -> Coded:
    """Periods in the order of each unit's rows, on which all units must agree."""
    if time is not None:
        steps = pd.Series(time.codes).groupby(unit).diff()
        if not is_declared(time.labels) and (steps < 0).any():
            raise InputError(
                named("number_periods") + " takes the periods as they first appear, but "
                f"{quoted(units[unit[steps < 0][0]])} lists them in another order; put a unit that "
                "has them all first"
            )
        return time
    counts = np.bincount(unit)
    if counts.min() < counts.max():
        raise InputError(
            named("number_periods")
            + f" needs as many rows for each unit, but {quoted(units[counts.argmin()])} has "
            f"{counts.min():,} and {quoted(units[counts.argmax()])} has {counts.max():,}"
        )
    return Coded(pd.Series(unit).groupby(unit).cumcount().to_numpy(), pd.RangeIndex(counts[0]))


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
    codes, labels = table.stored(column)
    flags = np.full(len(labels) + 1, np.nan)
    for code, label in enumerate(labels):
        text = cell_text(label).strip()
        if text in settings.na_values or str(label) in settings.na_values:
            continue
        if text in settings.recode and not text.isdecimal():
            table.recoded.add(text)
            text = str(settings.recode[text])
        whole, _, decimals = text.lower().replace(",", ".").partition(".")
        key = whole if whole.isdigit() and not decimals.strip("0") else text.lower()
        if key not in _FLAGS:
            raise InputError(
                f"the treatment must be 0 or 1, or true or false, but column"
                f" {quoted(table.names[column])} has {quoted(text)} in"
                f" {table.row_name(int(np.argmax(codes == code)))}"
                + (
                    ""
                    if text[0].isdecimal()
                    else advise("; give words their 0 or 1 with `recode=`")
                )
            )
        flags[code] = _FLAGS[key]
    if "" in settings.recode and (codes < 0).any():
        table.recoded.add("")
        flags[-1] = settings.recode[""]
    return flags[codes]
