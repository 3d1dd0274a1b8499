"""Which of a table's rows are data, and which unit and period each one holds."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._checks import suggestion
from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, counted, first_few, named, option, quoted
from ..._types import BoolArray, FloatArray, IntArray
from .._units import cell_text, distinct_units, find_unit, folded, tidy, tidy_all, with_codes
from ..periods._joined import joined_periods, names_a_part
from ..periods._order import looks_like_period
from ._columns import Columns
from ._numbers import MISSING
from ._settings import Settings
from ._table import Coded, Table

_TOTAL = re.compile(
    r"(?:(?:grand |sub-?)?totals?\b.*|.* total|totale|totaal|sum|summe|(?:ins)?gesamt|overall"
    r"|all(?: \w+)?|average|mean"
    # The BLS lists a year's average as its thirteenth month.
    r"|(?:\d{4} )?(?:annual(?: average| avg\.?)?|m13|q05|s03)):?",
    re.IGNORECASE,
)
_MOST_SERIES = 2000


def filtered(table: Table, columns: Columns, settings: Settings) -> Table:
    """The rows that `where` asks for."""
    if not settings.where:
        return table
    kept = np.ones(len(table.frame), dtype=bool)
    for column, wanted in zip(columns.filters, settings.where.values(), strict=True):
        coded = table.labels(column)
        values, positions = distinct_units(coded.labels, from_text=table.from_text)
        values = with_codes(values, table.names_by_code(column))
        blanks = [
            pd.api.types.is_scalar(value) and (pd.isna(value) or value == "") for value in wanted
        ]
        chosen = blank_labels(coded.labels, are_periods=False) & any(blanks)
        for value in (value for value, blank in zip(wanted, blanks, strict=True) if not blank):
            if (position := find_unit(values, value)) < 0:
                hint = suggestion(value, values[:_MOST_SERIES])
                raise InputError(
                    named("where")
                    + f": column {quoted(table.names[column])} has no value {quoted(value)}"
                    + (hint or f"; it has {first_few(map(quoted, values), len(values))}")
                )
            chosen |= positions == position
        kept &= coded.rows_with(chosen, or_nothing=any(blanks))
    if not kept.any():
        raise InputError("no row meets every condition of " + named("where"))
    return table.take(np.flatnonzero(kept))


def where_advice(table: Table, settings: Settings, cells: IntArray) -> str:
    """If the rows, which fill these `cells`, hold several series, how to pick the first."""
    try:
        whole = table if table.whole is None else table.whole()
    except InputError:  # a column that was not needed until now cannot be converted
        return ""
    n_cells, asked = len(pd.unique(cells)), set(map(folded, settings.names))
    series = []
    for j, name in enumerate(whole.names):
        if folded(name) not in asked and name != "" and not looks_like_period(name):
            with suppress(InputError):  # a column of lists, say
                column = whole.labels(j)
                if 1 < len(column.labels) <= _MOST_SERIES:
                    series.append((name, column))
    finer = [name for name, _ in series if names_a_part(name)]
    if finer and settings.is_long and settings.time_columns:
        keys = [cells, *(column.codes for name, column in series if name in finer)]
        if pd.MultiIndex.from_arrays(keys).nunique() > 1.5 * n_cells:
            return (
                f"; they differ in column {quoted(finer[0])}, so make that part of the period with "
                + option("time", [*settings.time_columns, *finer])
            )
    kept, chosen, found = np.ones(len(cells), dtype=bool), {}, []
    n_repeats = len(cells) - n_cells
    for name, column in sorted(series, key=lambda item: len(item[1].labels)):
        code = column.codes[kept.argmax()]
        narrower = kept & (column.codes == code)
        n_left = len(pd.unique(cells[narrower]))
        # A series has most units and periods. A flag or another measurement would lose them.
        if code >= 0 and n_left > 0.6 * n_cells and narrower.sum() - n_left < n_repeats:
            kept, n_repeats = narrower, narrower.sum() - n_left
            chosen[name] = cell_text(column.labels[code]).strip()
            listed = first_few(map(quoted, column.labels), len(column.labels))
            found.append(f"column {quoted(name)} ({listed})")
    if not chosen:
        return ""
    return f"; they differ in {' and '.join(found)}, so pick one series, as in " + option(
        "where", chosen
    )


def unit_labels(table: Table, column: int) -> Coded:
    units, given = table.labels(column), table.value_labels.get(column, {})
    if given:
        counts = Counter(given.get(code) for code in table.stored(column).labels.tolist())
        if shared := [name for name, count in counts.items() if name and count > 1]:
            example = next(
                name for name in units.labels if str(name).startswith(f"{tidy(shared[0])} (")
            )
            warn(
                f"several units share a label: {first_few(map(quoted, shared), len(shared))}; each"
                f" has its code added, as in {quoted(example)}",
                DataWarning,
            )
    return units


def period_labels(table: Table, columns: Sequence[int], settings: Settings) -> Coded:
    """Each row's period, from one column or several. A row that lacks a part has none."""
    parts = [_period_part(table, column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    rows = np.flatnonzero(~np.any([blank_rows(part, are_periods=True) for part in parts], axis=0))
    if not rows.size:
        raise InputError("no row has every part of its period")
    keys = np.zeros(len(rows), dtype=np.intp)
    for part in parts:
        keys = pd.factorize(keys * len(part.labels) + part.codes[rows])[0]
    first = rows[~pd.Index(keys).duplicated()]
    labels = joined_periods(
        [table.names[column] for column in columns],
        [part.labels.take(part.codes[first]) for part in parts],
        verbatim=settings.time_format is not None,
    )
    codes = np.full(len(table.frame), -1)
    codes[rows] = keys
    return Coded(codes, labels)


def _period_part(table: Table, column: int) -> Coded:
    """A column of periods. If all have value labels, their codes declare their order."""
    stored, given = table.stored(column), table.value_labels.get(column)
    if not given or not all(code in given for code in stored.labels.tolist()):
        return stored
    names = table.labels(column).labels
    declared = names.take(stored.labels.argsort())
    return Coded(stored.codes, pd.CategoricalIndex(names, declared, ordered=True))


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
    return column.rows_with(blank_labels(column.labels, are_periods=are_periods), or_nothing=True)


def is_total(label: object) -> bool:
    return isinstance(label, str) and len(label) < 100 and _TOTAL.fullmatch(tidy(label)) is not None


def data_rows(
    table: Table,
    unit: Coded | None,
    time: Coded | None,
    values: FloatArray,
    settings: Settings,
    notes: Sequence[int] = (),
) -> IntArray | None:
    """The rows other than blank ones, totals and `notes`, or None if that is all of them.

    Any other row that lacks its unit or period is an error, unless missing cells are dropped.
    """
    keys = [column for column in (unit, time) if column is not None]
    no_unit = (
        np.zeros(len(values), dtype=bool) if unit is None else blank_rows(unit, are_periods=False)
    )
    left_out = no_unit.copy()
    if time is not None:
        left_out |= blank_rows(time, are_periods=True)
        if time.labels.dtype.kind == "O" and not isinstance(time.labels, pd.PeriodIndex):
            left_out |= time.rows_with(np.array(list(map(is_total, time.labels.tolist())), bool))
    left_out[list(notes)] = True
    if not (rows := np.flatnonzero(left_out)).size:
        return None

    def described(row: int) -> str:
        labels = (key.labels[key.codes[row]] for key in keys if key.codes[row] >= 0)
        shown = ", ".join(quoted(label) for label in labels if str(label).strip())
        return table.row_name(row) + (f" ({shown})" if shown else "")

    empty = np.isnan(values[rows]).all(axis=1)
    totals, labelled = np.zeros((2, len(rows)), dtype=bool)
    for key in keys:
        own = key.take(rows)
        totals |= own.rows_with(np.array(list(map(is_total, own.labels.tolist())), bool))
        labelled |= ~blank_rows(own, are_periods=key is time)
    stray = rows[~empty & ~totals]
    lacking = (
        "unit" if no_unit[stray].all() else "unit or period" if no_unit[stray].any() else "period"
    )
    if stray.size and settings.missing != "drop":
        others = f", the first of {stray.size:,} such rows" if stray.size > 1 else ""
        raise InputError(
            f"{described(stray[0])} has a value but no {lacking}{others}"
            + advise('; fill it in, or leave such rows out with `missing="drop"`')
        )
    if left_out.all():
        raise InputError("the table has no rows of data")
    for found, what in (
        (rows[empty & labelled], "without data"),
        (rows[totals & ~empty], "of totals or averages"),
        (stray, f"with no {lacking}"),
    ):
        if found.size:
            listed = first_few(map(described, found), found.size)
            warn(f"left out {counted(found.size, 'row')} {what}: {listed}", DataWarning)
    return np.flatnonzero(~left_out)
