"""From a column of period labels to periods in time order."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import advise, joined, option, quoted
from ..._result import label_text
from ..._types import IntArray
from .._units import plain_labels
from ._calendar import as_calendar
from ._spelling import (
    DATE_ORDERS,
    Moment,
    by_format,
    numbered,
    readings,
    stata_week,
    unmarked,
    with_centuries,
)

_INTEGER = r"[-+]?\d{1,18}(?:[.,]0+)?"
_DECIMAL = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?"
_GROUPED_YEAR = r"1[.,' \xa0\u202f][89]\d\d|2[.,' \xa0\u202f]0\d\d"
_DAY_AND_MONTH = r"(?:[12]\d|3[01]|0?[1-9])\.(?:0[1-9]|1[0-2])"
_SPAN_NAMES = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "date", "T": "date"}


class UnorderedError(InputError):
    """The labels are not periods of any known kind."""


def order_periods(
    labels: pd.Index, *, date_order: str | None = None, time_format: str | None = None
) -> tuple[pd.Index, IntArray]:
    """The distinct periods in time order, and the position among them of each label.

    Two spellings of one period get one position. An ordered categorical declares its own order.
    """
    if is_declared(labels):
        periods, keys = _declared(labels, date_order, time_format)
    else:
        periods, keys = _interpret(plain_labels(labels), date_order, time_format)
    _, first, positions = np.unique(keys, return_index=True, return_inverse=True)
    return periods.take(first), positions


def is_declared(labels: pd.Index) -> bool:
    return isinstance(labels, pd.CategoricalIndex) and bool(labels.ordered)


def _declared(
    labels: pd.CategoricalIndex, date_order: str | None, time_format: str | None
) -> tuple[pd.Index, Any]:
    """The periods that the labels name if these are in the declared order, else the labels."""
    plain, order = plain_labels(labels), labels.codes.argsort(kind="stable")
    names = plain.take(order).unique().tolist()
    # What Stata's encode, R and pandas give text when nobody has said what its order is.
    is_alphabetical = set(map(type, names)) == {str} and names == sorted(names)
    try:
        periods, keys = _interpret(plain, date_order, time_format)
    except InputError as error:
        is_undeclared = is_alphabetical and not isinstance(error, UnorderedError)
        if is_undeclared or date_order is not None or time_format is not None:
            raise
    else:
        if not (falls := np.flatnonzero(np.diff(keys[order]) < 0)).size:
            return periods, keys
        one, other = (quoted(label_text(plain[i])) for i in order[falls[0] : falls[0] + 2])
        conflict = f"the declared order of the periods has {one} before {other}"
        if is_alphabetical:
            if pd.api.types.is_string_dtype(periods):
                warn(f"{conflict}; it is only alphabetical, so their numbers decide", DataWarning)
            return periods, keys
        if as_calendar(periods) is not None:
            warn(f"{conflict}, and is followed although the calendar differs", DataWarning)
    texts = [_text(label_text(label) if isinstance(label, date) else label) for label in plain]
    names = list(dict.fromkeys(texts[i] for i in order))
    declared = pd.CategoricalIndex(texts, names, ordered=True)
    return declared, declared.codes


def looks_like_period(label: object) -> bool:
    """Whether `label` could be a period, judged on its own."""
    text = unmarked(str(label).strip())
    return bool(re.fullmatch(_DECIMAL, text) or readings(text))


def _interpret(
    labels: pd.Index, date_order: str | None, time_format: str | None
) -> tuple[pd.Index, Any]:
    """The period that each label names, and keys that sort them."""
    if isinstance(labels.dtype, pd.ArrowDtype) or labels.dtype == object:
        # Python objects of one kind, such as dates, get their own type.
        items = labels.tolist()
        if len({(type(item), str(getattr(item, "tzinfo", ""))) for item in items}) == 1:
            labels = pd.Index(items, tupleize_cols=False)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels, labels.asi8
    if labels.dtype.kind in "iuf" and time_format is None:
        periods = _from_numbers(labels)
    else:
        texts = [_text(label) for label in labels.tolist()]
        if time_format is not None:
            periods = _from_format(texts, time_format)
        elif (stamps := _uniform_timestamps(texts)) is not None:
            periods = stamps
        elif (numbers := _numbers(texts := list(map(unmarked, texts)))) is not None:
            periods = numbers
        elif (weeks := _stata_weeks(texts)) is not None:
            periods = weeks
        elif _are_seasons(texts) or not all(found := [readings(text) for text in texts]):
            return pd.Index(texts), _ranks_by_number(texts)
        else:
            _refuse_half_converted(labels, found)
            periods = _index(_choose_order(texts, found, date_order), texts)
    return periods, getattr(periods, "asi8", periods.to_numpy())


def _text(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).strip().replace("\u2212", "-")


def _from_numbers(labels: pd.Index) -> pd.Index:
    if getattr(labels.dtype, "itemsize", 8) == 4 and labels.dtype.kind == "f":
        # Stata's default type: widened bit for bit, 1993.1 would fall just short of itself.
        labels = pd.Index(labels.to_numpy(dtype=np.float32).astype(str).astype(np.float64))
    values = labels.to_numpy(dtype=np.float64 if labels.dtype.kind == "f" else np.int64)
    if not np.isfinite(values).all():
        raise InputError("a period is infinite")
    if values.dtype.kind == "f" and ((values % 1 != 0).any() or np.abs(values).max() > 2**53):
        hundredths = values * 100
        if np.allclose(hundredths, hundredths.round(), rtol=0, atol=1e-6):
            for form in (".2f", "g"):
                if (months := _dotted_months([format(v, form) for v in values])) is not None:
                    return months
        return pd.Index(values)
    values = values.astype(np.int64, copy=False)
    _refuse_year_last(values)
    return pd.Index(values)


def _uniform_timestamps(texts: list[str]) -> pd.Index | None:
    """ISO dates or times in one zone, parsed together since there may be very many."""
    day = r"[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}"
    clock = r"[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?"
    first = re.fullmatch(rf"{day}(?:{clock}(Z|[-+][0-9]{{2}}:[0-9]{{2}})?)?", texts[0])
    if first is None:
        return None
    zone = first[1] or ""
    joined = "\n".join(texts) + "\n"
    line = f"{day}{clock}{re.escape(zone)}" if zone else f"{day}(?:{clock})?"
    if joined.count("\n") > len(texts) or not re.fullmatch(f"(?:{line}\n)++", joined):
        return None
    try:
        stamps = np.array(joined.split(zone + "\n")[:-1], dtype="M8[us]")
        return pd.DatetimeIndex(stamps).tz_localize(datetime.fromisoformat(texts[0]).tzinfo)
    except ValueError:
        return None


def _numbers(texts: list[str]) -> pd.Index | None:
    """The labels as numbers or dotted months, or None if they are neither."""
    if (months := _dotted_months(texts)) is not None:
        return months
    if all(re.fullmatch(_GROUPED_YEAR, text) for text in texts):
        # A spreadsheet that groups thousands writes the year 1989 as 1,989.
        return _from_numbers(pd.Index([int(re.sub(r"\D", "", text)) for text in texts]))
    grouped = next((t for t in texts if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", t)), None)
    if grouped and any(text.isdigit() and len(text) == 3 for text in texts):
        # Read as a decimal, 1,000 would come before 999.
        raise InputError(f"write periods such as {grouped!r} without a thousands separator")
    if all(re.fullmatch(_INTEGER, text) for text in texts):
        if any(text.startswith("0") for text in texts) and _wraps_century(texts):
            raise InputError(
                advise('the periods seem to be years in two digits; if so, say `time_format="%y"`')
            )
        return _from_numbers(pd.Index([int(re.split("[.,]", text)[0]) for text in texts]))
    if all(re.fullmatch(_DAY_AND_MONTH, text) for text in texts):
        raise InputError(f"the period {quoted(texts[0])} seems to be a date without its year")
    if all(re.fullmatch(_DECIMAL, text) for text in texts):
        return _from_numbers(pd.Index([float(text.replace(",", ".")) for text in texts]))
    return None


def _stata_weeks(texts: list[str]) -> pd.Index | None:
    """Weeks written 2016w9, as Stata exports them. ISO weeks have a capital or two digits."""
    found = [re.fullmatch(r"([12]\d{3})w([1-9]|[1-4]\d|5[0-2])", text) for text in texts]
    starts = [Moment(stata_week(int(match[1]), int(match[2])), "W") for match in found if match]
    return _index(starts, texts) if all(found) else None


def _dotted_months(texts: list[str]) -> pd.Index | None:
    """Months written 2013.01 or 1.2013, which as decimals would fall out of order."""
    month, year = r"(?P<month>0?[1-9]|1[0-2])", r"(?P<year>[12]\d{3})"
    for form in (rf"{year}\.{month}", rf"{month}\.{year}"):
        if not all(re.fullmatch(form, text) for text in texts):
            continue
        found = [match for text in texts if (match := re.fullmatch(form, text))]
        # 2013.1 to 2013.4 may be quarters or tenths; as numbers they are in order either way.
        if form.startswith(month) or any(len(match["month"]) == 2 for match in found):
            starts = [datetime(int(match["year"]), int(match["month"]), 1) for match in found]
            return _index([Moment(start, "M") for start in starts], texts)
    return None


def _refuse_year_last(values: IntArray) -> None:
    """Integers such as 122012 and 12013 would sort by month before year."""
    front, year = np.divmod(values, 10_000)
    if not ((front >= 1) & (front <= 3112) & (year >= 1900) & (year < 2100)).all():
        return
    if year.min() < year.max() and front.min() < front.max():
        pattern = "%m%Y" if front.max() <= 12 else "%d%m%Y"
        raise InputError(
            f"periods such as {values[0]} seem to end in the year, so their order as numbers is "
            "not time order; give their pattern, such as " + option("time_format", pattern)
        )


def fits_format(label: object, pattern: str) -> bool:
    return isinstance(label, date) or by_format(_text(label), pattern) is not None


def _from_format(texts: list[str], pattern: str) -> pd.Index:
    moments = []
    for text in texts:
        if (moment := by_format(text, pattern)) is None:
            raise InputError(
                f"the period {quoted(text)}"
                + advise(" does not fit `time_format=` ")
                + f"{pattern!r}"
            )
        moments.append(moment)
    return _index(with_centuries(moments), texts)


def _are_seasons(texts: list[str]) -> bool:
    """Whether the labels are split years, where 2011-12 is not December."""
    return len(texts) > 1 and all(
        re.fullmatch(r"\d{4}[-/]\d\d", text) and int(text[5:]) == (int(text[:4]) + 1) % 100
        for text in texts
    )


def _ranks_by_number(texts: list[str]) -> IntArray:
    """The order of labels that differ only in their numbers, such as 'wave 2' and 'wave 10'."""
    found = [parts for text in texts if (parts := numbered(text))]
    if len(found) < len(texts) or len({pattern for pattern, _ in found}) > 1:
        _refuse_unordered(texts)
    pattern = found[0][0]
    counts_back = re.search(r"(^|\s|\bt)-#|\b(ago|before|lag|minus|pre|prior|bce?\b)", pattern)
    # As months or quarters, these were refused because one of them does not exist.
    is_calendar = re.fullmatch("#[-/.m]+#|#[- ]?q#", pattern) and any(map(readings, texts))
    if counts_back or (is_calendar and not _are_seasons(texts)) or _wraps_century(texts):
        _refuse_unordered(texts)
    rank = {numbers: i for i, numbers in enumerate(sorted({numbers for _, numbers in found}))}
    return np.array([rank[numbers] for _, numbers in found])


def _wraps_century(texts: list[str]) -> bool:
    """Whether the labels hold two-digit years on both sides of 2000, as FY99 and FY00 do."""
    digits = [re.sub(r"\D", "", text) for text in texts]
    if any(len(number) != 2 for number in digits):
        return False
    years = np.unique([int(number) for number in digits])
    return bool(len(years) > 1 and np.diff(years).max() > 100 + years[0] - years[-1])


def _refuse_unordered(texts: list[str]) -> NoReturn:
    odd = [text for text in texts if not looks_like_period(text)]
    if len(odd) < len(texts):
        odd = odd or [text for text in texts if not readings(text)]
        other = next((text for text in texts if text != odd[0] and looks_like_period(text)), None)
        like = "" if other is None else f" like {quoted(other)}"
        raise InputError(f"{quoted(odd[0])} is not a period{like}; correct or remove its rows")
    raise UnorderedError(
        f"periods such as {quoted(texts[0])} cannot be put in time order"
        + advise(
            "; write them like 1993, 1993Q1, 2013-01 or 2013-01-15, or give their pattern, such "
            'as `time_format="%d %m %Y"`'
        )
    )


def _refuse_half_converted(labels: pd.Index, found: list[dict[str, Moment]]) -> None:
    """A spreadsheet in the other date order swaps the dates it can and leaves the rest as text."""
    dates = [label for label in labels if isinstance(label, date)]
    if dates and all(day.day <= 12 for day in dates):
        for label, choices in zip(labels, found, strict=True):
            if len(choices) < len(DATE_ORDERS):
                raise InputError(
                    f"some periods are stored as dates and others as text, such as {quoted(label)},"
                    " so a spreadsheet may have swapped day and month; store them all one way"
                )


def _choose_order(
    texts: list[str], found: list[dict[str, Moment]], date_order: str | None
) -> list[Moment]:
    """The one reading that fits every label."""
    orders = DATE_ORDERS if date_order is None else (date_order,)
    fitting = {
        order: with_centuries([choices[order] for choices in found])
        for order in orders
        if all(order in choices for choices in found)
    }
    if not fitting:
        misfits = [
            next(t for t, choices in zip(texts, found, strict=True) if order not in choices)
            for order in orders[:2]
        ]
        if date_order is not None:
            raise InputError(
                f"{quoted(misfits[0])} is no date under " + option("date_order", date_order)
            )
        raise InputError(
            f"the dates mix two orders: {quoted(misfits[0])} cannot be day-first, and"
            f" {quoted(misfits[1])} cannot be month-first"
        )
    if "ymd" in fitting and len(fitting) > 1:
        # Most dates like 15/01/13 could begin with the year, but then scatter over three decades.
        years = {order: _years_spanned(moments) for order, moments in fitting.items()}
        if years["ymd"] > 5 + min(years.values()):
            del fitting["ymd"]
    chosen, *others = fitting.values()
    for other in others:
        if other != chosen:
            at = next(i for i, moment in enumerate(chosen) if moment != other[i])
            options = joined(" or ", (option("date_order", order) for order in fitting))
            raise InputError(
                f"the date {quoted(texts[at])} could be {spoken(chosen[at])} or"
                f" {spoken(other[at])}; say which with " + options
            )
    return chosen


def spoken(moment: Moment) -> str:
    """'2 January 2013'."""
    return f"{moment.start.day} {moment.start:%B %Y}"


def _years_spanned(moments: list[Moment]) -> int:
    years = [moment.start.year for moment in moments]
    return max(years) - min(years)


def _index(moments: Sequence[Moment], texts: list[str]) -> pd.Index:
    """Years as integers, quarters and months as periods, and anything finer as timestamps."""
    first = moments[0]
    for moment, text in zip(moments, texts, strict=True):
        kinds = _SPAN_NAMES[first.span], _SPAN_NAMES[moment.span]
        if kinds[0] != kinds[1]:
            raise InputError(
                f"the periods are of two kinds: {quoted(texts[0])} is a {kinds[0]} and"
                f" {quoted(text)} a {kinds[1]}"
            )
        if (moment.start.tzinfo is None) != (first.start.tzinfo is None):
            raise InputError(
                f"only one of the periods {quoted(texts[0])} and {quoted(text)} has a time zone"
            )
    starts = [moment.start for moment in moments]
    if first.span == "Y":
        return pd.Index([start.year for start in starts])
    if first.span in "QM":
        months = np.array([12 * (start.year - 1970) + start.month - 1 for start in starts])
        ordinals = months // 3 if first.span == "Q" else months
        return pd.PeriodIndex.from_ordinals(ordinals, freq=first.span)
    clock = pd.DatetimeIndex(np.array([s.replace(tzinfo=None) for s in starts], dtype="M8[us]"))
    offsets = [start.utcoffset() for start in starts]
    if len(set(offsets)) == 1:
        return clock if offsets[0] is None else clock.tz_localize(first.start.tzinfo)
    if all(start.time() == time() for start in starts):
        # Local midnights on both sides of a clock change are days; in UTC some would be the eve.
        return clock
    return (clock - pd.TimedeltaIndex(np.array(offsets, dtype="m8[us]"))).tz_localize(UTC)
