"""From the labels a user gives to positions in a panel."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._checks import all_finite
from .._errors import InputError
from .._messages import LISTED, advise, counted, first_few, named, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray, IntArray
from ._match import exact_positions, extent, place
from ._panel import Panel, first_filled
from ._units import find_unit, nearest_unit

_BLOCK_CELLS = 1 << 16


def locate_units(units: pd.Index, labels: Any, argument: str) -> IntArray:
    """The positions in `units` of one label or a list of distinct labels, in the order given."""
    is_one = isinstance(labels, str | int) or not pd.api.types.is_list_like(labels)
    if is_one or (isinstance(labels, tuple) and find_unit(units, labels) >= 0):
        return np.array([_locate_unit(units, labels, argument)], dtype=np.intp)
    wanted = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if not wanted:
        raise InputError(named(argument) + " must name at least one unit")
    positions = np.full(len(wanted), -1, dtype=np.intp)
    if len(wanted) > 32 and set(map(type, wanted)) in ({int}, {str}):
        positions = units.get_indexer(wanted)
    for i in np.flatnonzero(positions < 0).tolist():
        positions[i] = _locate_unit(units, wanted[i], argument)
    ordered = np.sort(positions)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(
            named(argument) + f" names the unit {quoted(units[repeated[0]])} more than once"
        )
    # A set has no order of its own, and Python's changes from run to run.
    return ordered if isinstance(labels, set | frozenset) else positions


def _locate_unit(units: pd.Index, label: Any, argument: str) -> int:
    if (position := find_unit(units, label)) < 0:
        raise InputError(
            named(argument) + f": there is no unit {quoted(label)}{nearest_unit(units, label)}"
        )
    return position


def locate_start(times: pd.Index, start: Any, argument: str = "start") -> int:
    """The position of the first period that begins at or after `start`, within the panel."""
    if (position := _plain_position(times, start)) >= 0:
        return position
    found = place(times, start, argument)
    if not found.inside or found.first == len(times):
        raise _outside(times, start, argument)
    return found.first


def locate_end(times: pd.Index, end: Any, argument: str = "end") -> int:
    """The position just past the last period that begins at or before the close of `end`."""
    if (position := _plain_position(times, end)) >= 0:
        return position + 1
    found = place(times, end, argument)
    if not found.inside:
        raise _outside(times, end, argument)
    return found.stop


def _plain_position(times: pd.Index, label: Any) -> int:
    """The position of a label that is of the panel's own type and among its periods, else -1."""
    if isinstance(times, pd.PeriodIndex):
        is_plain = type(label) is pd.Period
    elif isinstance(times, pd.DatetimeIndex):
        is_plain = type(label) is pd.Timestamp
    else:
        is_plain = type(label) in (int, np.int64) and times.dtype.kind == "i"
    try:
        return int(times.get_loc(label)) if is_plain else -1
    except (KeyError, OverflowError):
        return -1


def _outside(times: pd.Index, label: Any, argument: str) -> InputError:
    return InputError(
        named(argument) + f" {label_text(label)} is outside the panel ({extent(times)})"
    )


def locate_periods(times: pd.Index, labels: Any, argument: str) -> IntArray:
    """The position in `times` of each of `labels`, in any spelling, or -1 where there is none.

    Labels may repeat, and so then do their positions.
    """
    if isinstance(labels, pd.MultiIndex) or not pd.api.types.is_list_like(labels):
        raise InputError(named(argument) + " must be labelled by period alone")
    index = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), tupleize_cols=False)
    codes, distinct = index.factorize()
    if not len(distinct):
        return codes
    return np.append(exact_positions(times, distinct, argument), -1)[codes]


def require_complete(
    panel: Panel,
    *,
    n_periods: int | None = None,
    columns: IntArray | None = None,
    covariate: Hashable | None = None,
    treated: IntArray | None = None,
) -> None:
    """Raise unless the outcome, or `covariate`, is finite for these units in the first periods.

    The outcomes of the `treated` among them must also be observed, not interpolated.
    """
    values = (panel.values if covariate is None else panel.covariates[covariate])[:n_periods]
    if treated is not None and (filled := first_filled(panel)) is not None:
        for j in treated[filled[treated] < len(values)]:
            raise InputError(
                f"the treated unit {quoted(panel.units[j])} has no outcome in "
                f"{label_text(panel.times[filled[j]])}"
                + advise(
                    ', and `missing="interpolate"` is for donors only: a guess would pass for an '
                    "effect"
                )
            )
    # Reading everything in order beats picking out columns, unless they are few.
    if (columns is None or 8 * len(columns) > values.shape[1]) and all_finite(values):
        return
    used = np.arange(values.shape[1]) if columns is None else np.asarray(columns)
    counts = np.zeros(len(used), dtype=np.intp)
    for part, finite in _finite_blocks(values, used):
        counts[part] += len(finite) - finite.sum(axis=0)
    if counts.any():
        raise InputError(
            _gaps_message(panel, values, used[counts > 0], counts.sum(), covariate, treated)
        )


def _finite_blocks(values: FloatArray, used: IntArray) -> Iterator[tuple[slice, BoolArray]]:
    """Which cells of the used columns are finite, a small block at a time."""
    is_by_column = values.strides[0] < values.strides[1]
    width = max(1, _BLOCK_CELLS // max(len(values), 1)) if is_by_column else _BLOCK_CELLS // 16
    for left in range(0, len(used), width):
        part = slice(left, left + width)
        height = max(1, _BLOCK_CELLS // len(used[part]))
        for top in range(0, len(values), height):
            yield part, np.isfinite(values[top : top + height, used[part]])


def _gaps_message(
    panel: Panel,
    values: FloatArray,
    faulty: IntArray,
    total: int,
    covariate: Hashable | None,
    treated: IntArray | None,
) -> str:
    cells = (
        f"{quoted(panel.units[j])} in {label_text(panel.times[i])}"
        + ("" if np.isnan(values[i, j]) else f" ({values[i, j]})")
        for j in faulty
        for i in np.flatnonzero(~np.isfinite(values[:, j]))[:LISTED]
    )
    if treated is not None and np.isin(faulty, treated).any():
        advice = advise("a treated unit needs a value in every period up to `end=`")
    else:
        advice = advise('read the data with `missing="drop"` to leave such units out')
        if first_filled(panel) is None:
            advice += advise(', or `missing="interpolate"` to fill gaps between known values')
    what = "outcome" if covariate is None else f"covariate {quoted(covariate)}"
    return (
        f"the {what} is missing or infinite in {counted(total, 'cell')} of "
        f"{counted(len(faulty), 'unit')}: {first_few(cells, total)}; " + advice
    )
