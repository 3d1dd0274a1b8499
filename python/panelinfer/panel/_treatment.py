"""From a 0/1 treatment indicator to the period in which each unit adopts."""

import math

import numpy as np
import pandas as pd

from .._errors import InputError
from .._messages import advise, counted, first_few, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray, IntArray
from ._numbers import MISSING
from ._settings import Settings
from ._table import Table

_FLAGS = (
    dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "verdadero"), 1.0)
    | dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "falso"), 0.0)
    | dict.fromkeys(map(str.lower, MISSING), math.nan)
)


def read_flags(table: Table, column: int, settings: Settings) -> FloatArray:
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


def first_treated(
    flags: FloatArray, values: FloatArray, units: pd.Index, times: pd.Index
) -> IntArray:
    """By unit, the position of the first 1 in `flags`, or else the number of periods."""

    def cells(faulty: BoolArray) -> tuple[str, str]:
        columns = np.flatnonzero(faulty.any(axis=0))
        listed = (
            f"{quoted(units[j])} in {label_text(times[faulty[:, j].argmax()])}" for j in columns
        )
        return counted(columns.size, "unit"), first_few(listed, columns.size)

    on, off, blank = flags == 1, flags == 0, np.isnan(flags)
    if (other := ~(on | off | blank)).any():
        raise InputError(f"the treatment must be 0 or 1, but is not for {cells(other)[1]}")
    started = np.logical_or.accumulate(on, axis=0)
    if (stopped := started & off).any():
        count, listed = cells(stopped)
        raise InputError(
            f"the treatment must stay on once it starts, but goes back to 0 for {count}: "
            f"{listed}"
            + advise(
                "; to study the periods before that, leave out `treatment=` and give `treated=`, "
                "`start=` and `end=`"
            )
        )
    # A blank is harmless before a 0 or after a 1, since treatment never stops.
    still_off = np.logical_or.accumulate(off[::-1], axis=0)[::-1]
    if (unknown := ~started & ~still_off & ~np.isnan(values)).any():
        count, listed = cells(unknown)
        raise InputError(
            f"the treatment is blank where it may have started, for {count}: {listed};"
            " fill in 0 or 1"
        )
    return len(times) - started.sum(axis=0, dtype=np.intp)
