"""Comparing a period that a user names, in any spelling, with a panel's periods."""

import bisect
import math
import re
from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._messages import message_of, named, quoted
from ..._result import label_text
from ..._types import IntArray
from .._units import folded
from ._calendar import are_stata_weeks, as_calendar
from ._order import UnorderedError, order_periods, spoken
from ._spelling import Moment, numbered, readings, stata_week, unmarked, with_centuries

_TICK = timedelta(microseconds=1)
_PLAIN_FREQUENCIES = ("Y-DEC", "Q-DEC", "M", "D")


class Place(NamedTuple):
    """The periods that begin within a label's span are `times[first:stop]`."""

    first: int
    stop: int
    inside: bool  # whether the label lies within the panel


def place(times: pd.Index, label: Any, argument: str) -> Place:
    """Where `label` falls among `times`."""
    if isinstance(label, bool | np.bool_) or not pd.api.types.is_scalar(label) or pd.isna(label):
        raise InputError(named(argument) + f" must be one period, not {label!r}")
    if isinstance(label, str) and times.dtype.kind != "O":
        label = unmarked(label.strip())
    if times.dtype.kind in "iuf":
        found = _among_numbers(times, label)
    elif isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        found = _on_calendar(times, label, argument)
    else:
        found = _among_names(times, label)
    if found is None or (not found.inside and times.dtype.kind in "iuf"):
        # The numbers may be a calendar: 2013 and "Jan 2013" both begin at 201301.
        calendar = as_calendar(times) if times.dtype.kind in "iuf" else None
        if calendar is not None:
            found = _on_calendar(calendar, label, argument) or found
    if found is None:
        raise InputError(
            named(argument) + f" {quoted(label)} is not a period like the panel's ({extent(times)})"
        )
    return found


def extent(times: pd.Index) -> str:
    return f"{label_text(times[0])} to {label_text(times[-1])}"


def _among_numbers(times: pd.Index, label: Any) -> Place | None:
    if isinstance(label, str):
        try:
            label = int(label) if label.strip().lstrip("+-").isdecimal() else float(label)
        except ValueError:
            return None
    if not isinstance(label, int | float | Real) or label != label:
        return None
    values = times.to_numpy()
    if not values[0].item() <= label <= values[-1].item():
        return Place(0, 0, False)
    first = int(values.searchsorted(label))
    return Place(first, first + int(values[first] == label), True)


def _among_names(times: pd.Index, label: Any) -> Place | None:
    if isinstance(times, pd.TimedeltaIndex):
        try:
            label = pd.Timedelta(label) if isinstance(label, str | timedelta) else None
        except ValueError:
            return None
        return None if label is None else _in_sorted(times, label)
    text = str(label).strip()
    for spelling in (label, text):
        if spelling in times:
            position = int(times.get_loc(spelling))
            return Place(position, position + 1, True)
    if len(alike := [i for i, name in enumerate(times) if folded(name) == folded(text)]) == 1:
        return Place(alike[0], alike[0] + 1, True)
    found = [parts for name in times if (parts := numbered(str(name)))]
    keys = [numbers for _, numbers in found]
    if len(found) < len(times) or keys != sorted(set(keys)):
        return None
    if text.isdecimal():
        return _in_sorted([numbers[0] for numbers in keys], int(text))
    wanted = numbered(text)
    return _in_sorted(keys, wanted[1]) if wanted and wanted[0] == found[0][0] else None


def _in_sorted(keys: Any, key: Any) -> Place:
    inside = keys[0] <= key <= keys[-1]
    return Place(bisect.bisect_left(keys, key), bisect.bisect_right(keys, key), inside)


def _on_calendar(times: pd.Index, label: Any, argument: str) -> Place | None:
    if isinstance(times, pd.PeriodIndex):
        if isinstance(label, pd.Period) and label.freq == times.freq:
            return _in_sorted(times.asi8, label.ordinal)
        if times.freqstr not in _PLAIN_FREQUENCIES and not isinstance(label, pd.Period | date):
            # A fiscal 2013Q1 is not the calendar's.
            text = str(label).strip().upper()
            for position in np.flatnonzero(times.astype(str) == text):
                return Place(int(position), int(position) + 1, True)
    try:
        if isinstance(label, pd.Period):
            return _span(times, label.start_time, label.end_time.floor("us"))
        moments = _stata_week(times, label) or _moments(label)
        places = [_span(times, moment.start, _last_instant(moment)) for moment in moments]
    except (OverflowError, ValueError):
        return Place(0, 0, False)  # beyond the dates that Python or pandas can hold
    # Of the readings of 01/02/2013, one that names a period beats one that falls between two.
    best = [p for p in places if p.stop > p.first] or [p for p in places if p.inside] or places[:1]
    if len(set(best)) > 1:
        one, other = (moments[places.index(found)] for found in list(dict.fromkeys(best))[:2])
        raise InputError(
            named(argument)
            + f" {quoted(label)} could be {spoken(one)} or {spoken(other)}; write it as "
            f"{one.start:%Y-%m-%d} or {other.start:%Y-%m-%d}"
        )
    return best[0] if best else None


def _stata_week(times: pd.Index, label: Any) -> list[Moment]:
    """The week that `label` names, if the panel's weeks are Stata's."""
    match = re.fullmatch(r"(\d{4})([- ]?)w(\d\d?)", str(label).strip(), re.IGNORECASE)
    if match is None or not 1 <= int(match[3]) <= 52 or not are_stata_weeks(times):
        return []
    # Within one year, these dates may as well be any weekly series, and 2016-W10 is ISO's spelling.
    if match[2] == "-" and times.day_of_week.nunique() == 1:
        return []
    return [Moment(stata_week(int(match[1]), int(match[3])), "W")]


def _moments(label: Any) -> list[Moment]:
    if isinstance(label, np.datetime64):
        label = str(label)
    elif isinstance(label, datetime):
        return [Moment(label, "T")]
    elif isinstance(label, float):
        if not (math.isfinite(label) and label.is_integer()):
            return []
        label = int(label)
    found = dict.fromkeys(readings(str(label).strip()).values())
    return [with_centuries([moment])[0] for moment in found]


def _last_instant(moment: Moment) -> datetime:
    start, span, _ = moment
    if span == "T":
        return start
    if span in "DW":
        return start + timedelta(days=1 if span == "D" else 7) - _TICK
    years, month = divmod(start.month - 1 + {"Y": 12, "Q": 3, "M": 1}[span], 12)
    return datetime(start.year + years, month + 1, 1) - _TICK


def _span(times: pd.Index, begin: datetime, end: datetime) -> Place:
    if isinstance(times, pd.PeriodIndex):
        before, low, high = (
            pd.Period(instant.replace(tzinfo=None), freq=times.freq).ordinal
            for instant in (begin - _TICK, begin, end)
        )
        ordinals = times.asi8
        first, stop = ordinals.searchsorted((before, high), "right").tolist()
        return Place(first, stop, bool(high >= ordinals[0] and low <= ordinals[-1]))
    if times.tz is not None and begin.tzinfo is not None:
        stamps = times.tz_convert(None).to_numpy()
        begin, end = (pd.Timestamp(instant).tz_convert(None) for instant in (begin, end))
    else:
        # Without a zone on both sides, clocks are compared as they read.
        stamps = (times if times.tz is None else times.tz_localize(None)).to_numpy()
    low, high = (pd.Timestamp(i.replace(tzinfo=None)).to_datetime64() for i in (begin, end))
    if stamps.dtype != low.dtype:
        stamps, low, high = (item.astype("M8[us]") for item in (stamps, low, high))
    # Not a binary search: a clock that is put back reads out of order for an hour.
    reached, begun = np.flatnonzero(stamps >= low), np.flatnonzero(stamps <= high)
    first = int(reached[0]) if reached.size else len(stamps)
    return Place(first, int(begun[-1]) + 1 if begun.size else 0, bool(reached.size and begun.size))


def exact_positions(times: pd.Index, labels: pd.Index, argument: str) -> IntArray:
    """The position in `times` of each label, or -1."""
    if labels.dtype == times.dtype and (found := times.get_indexer(labels)).min() >= 0:
        return found
    attempts, failure = [], None
    for date_order in (None, "dmy", "mdy"):
        try:
            periods, positions = order_periods(labels, date_order=date_order)
        except UnorderedError:
            return times.astype(str).get_indexer(labels.astype(str).str.strip())
        except InputError as error:
            failure = failure or error
            continue
        attempts.append(_same_periods(times, periods)[positions])
        if date_order is None:
            break
    if not attempts:
        raise InputError(named(argument) + ": " + message_of(failure))
    # Of day-first and month-first, the panel's own dates may bear out only one.
    attempts.sort(key=lambda found: -np.count_nonzero(found >= 0))
    best, other = attempts[0], attempts[-1]
    if (best >= 0).sum() == (other >= 0).sum() and (best != other).any():
        raise InputError(
            named(argument)
            + f": day and month cannot be told apart in {quoted(labels[np.argmax(best != other)])}"
            "; write dates like 2013-01-15"
        )
    return best


def _same_periods(times: pd.Index, periods: pd.Index) -> IntArray:
    both_numbers = times.dtype.kind in "iuf" and periods.dtype.kind in "iuf"
    ours, theirs = as_calendar(times), as_calendar(periods)
    if both_numbers or ours is None or theirs is None:
        if both_numbers or times.dtype == periods.dtype:
            found = times.get_indexer(periods)
        else:
            found = times.astype(str).get_indexer(periods.astype(str))
        if ours is None or theirs is None or found.max() >= 0:
            return found
    if isinstance(ours, pd.DatetimeIndex) and isinstance(theirs, pd.DatetimeIndex):
        if ours.tz is not None and theirs.tz is not None:
            return ours.get_indexer(theirs.tz_convert(ours.tz))
        ours, theirs = ours.tz_localize(None), theirs.tz_localize(None)
    elif isinstance(ours, pd.DatetimeIndex):
        ours = ours.tz_localize(None).to_period(theirs.freq)
    elif isinstance(theirs, pd.DatetimeIndex):
        theirs = theirs.tz_localize(None).to_period(ours.freq)
    # A date stands for its month only if no other date shares that month.
    if ours.is_unique and theirs.is_unique and ours.dtype.kind == theirs.dtype.kind:
        return ours.get_indexer(theirs)
    return np.full(len(periods), -1, dtype=np.intp)
