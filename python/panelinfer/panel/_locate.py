"""From the labels a user gives to positions in a panel."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataWarning, InputError, warn
from .._messages import named, quoted
from .._result import label_text
from .._types import IntArray
from ._units import find_unit, nearest_unit
from .periods._match import exact_positions, extent, place


def locate_units(units: pd.Index, labels: Any, argument: str) -> IntArray:
    """The positions in `units` of one label or a list of distinct labels, in the order given."""
    is_one = isinstance(labels, str | int) or not pd.api.types.is_list_like(labels)
    if is_one or (isinstance(labels, tuple) and find_unit(units, labels) >= 0):
        return np.array([_locate_unit(units, labels, argument)], dtype=np.intp)
    if isinstance(labels, Mapping):
        warn(named(argument) + " takes units alone, so the dict's values are not used", DataWarning)
    # Of more labels than units, one is unknown or repeated, so the rest of a range is not needed.
    wanted = labels.tolist() if hasattr(labels, "tolist") else list(islice(labels, len(units) + 1))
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


def locate_span(
    times: pd.Index, *, begin: Any = None, end: Any = None, skip: Any = None
) -> IntArray:
    """The increasing positions of the periods from `begin` to `end`, less those in `skip`.

    `skip` is a period, a range as `slice(first, last)` or "FIRST..LAST", or a list of these.
    """
    first = 0 if begin is None else locate_start(times, begin, "begin")
    stop = len(times) if end is None else locate_end(times, end)
    if first >= stop:
        raise InputError(
            named("begin")
            + f" {label_text(begin)} is after "
            + named("end")
            + f" {label_text(end)}"
        )
    if skip is None:
        return np.arange(first, stop)
    kept = np.ones(len(times), dtype=bool)
    for item in skip if pd.api.types.is_list_like(skip) else [skip]:
        kept[_skipped(times, item)] = False
    if not kept[first:stop].any():
        raise InputError(named("skip") + " leaves no period to study")
    return first + np.flatnonzero(kept[first:stop])


def _skipped(times: pd.Index, item: Any) -> slice:
    if isinstance(item, str) and ".." in item and not (times.dtype.kind == "O" and item in times):
        item = slice(*(part.strip() or None for part in item.split("..", 1)))
    if not isinstance(item, slice):
        if (position := _plain_position(times, item)) >= 0:
            return slice(position, position + 1)
        first, stop, _ = place(times, item, "skip")
        text = label_text(item)
    elif item.step is not None:
        raise InputError(named("skip") + f" takes a slice without a step, not {item}")
    else:
        first = 0 if item.start is None else locate_start(times, item.start, "skip")
        stop = len(times) if item.stop is None else locate_end(times, item.stop, "skip")
        text = "..".join("" if end is None else label_text(end) for end in (item.start, item.stop))
    if first >= stop:
        raise InputError(
            named("skip") + f" {text} matches no period of the panel ({extent(times)})"
        )
    return slice(first, stop)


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
