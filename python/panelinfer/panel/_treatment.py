"""A 0/1 treatment indicator, and the period in which each unit adopts."""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._errors import InputError
from .._messages import advise, counted, first_few, option, quoted
from .._result import index_texts, label_text
from .._types import BoolArray, FloatArray, IntArray
from ._imputable import imputation_advice

# Periods × units: 1 for treated, 0 for untreated and -1 for unknown.
Status = NDArray[np.int8]


def as_status(flags: FloatArray, units: pd.Index, times: pd.Index) -> Status:
    """The status that flags of 0, 1 and NaN stand for."""
    on, blank = flags == 1, np.isnan(flags)
    if (other := ~(on | blank | (flags == 0))).any():
        raise InputError(
            f"the treatment must be 0 or 1, but is not for {_cells(other, units, times)}"
        )
    return on.astype(np.int8) - blank


def first_on(status: Status) -> IntArray:
    """By unit, the position of the first 1, or else the number of periods."""
    on = status == 1
    return np.where(on.any(axis=0), on.argmax(axis=0), len(status))


def staggered(first: IntArray, n_periods: int) -> Status:
    """The status of units that stay treated from these positions on."""
    return (np.arange(n_periods)[:, None] >= first).view(np.int8)


def carried_forward(status: Status) -> Status:
    """The status with each blank replaced by the unit's last known status, if it has one."""
    if status.min() >= 0:
        return status
    filled = status.copy()
    for before, row in itertools.pairwise(filled):
        np.copyto(row, before, where=row < 0)
    return filled


def require_one_start(
    status: Status, values: FloatArray, units: pd.Index, times: pd.Index, rows: IntArray | None
) -> None:
    """Raise unless, in these rows, each unit is untreated before its first 1 and treated after."""
    judged = np.zeros((len(times), 1), dtype=bool)
    judged[slice(None) if rows is None else rows] = True
    off, started = status == 0, np.logical_or.accumulate(status == 1, axis=0)
    if (stopped := started & off & judged).any():
        last = index_texts(times)[stopped.any(axis=1).argmax() - 1]
        raise InputError(
            "the treatment must stay on once it starts, but goes back to 0 for "
            f"{_cells(stopped, units, times)}; to study the periods before that, give "
            + option("end", last)
            + imputation_advice(carried_forward(status)[judged[:, 0]], values[judged[:, 0]])
        )
    # A blank is harmless before a 0 or after a 1, since treatment never stops.
    still_off = np.logical_or.accumulate((off & ~started)[::-1], axis=0)[::-1]
    if (unknown := ~started & ~still_off & ~np.isnan(values) & judged).any():
        raise InputError(
            f"the treatment is blank where it may have started, for {_cells(unknown, units, times)}"
            + advise("; fill in 0 or 1, or leave such periods out with `skip=`")
        )


def _cells(faulty: BoolArray, units: pd.Index, times: pd.Index) -> str:
    """How many units have a faulty cell, and the first of each."""
    columns = np.flatnonzero(faulty.any(axis=0))
    listed = (f"{quoted(units[j])} in {label_text(times[faulty[:, j].argmax()])}" for j in columns)
    return f"{counted(columns.size, 'unit')}: {first_few(listed, columns.size)}"
