"""Where a panel's periods lie on the calendar, and how far apart."""

from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataWarning, warn
from ..._messages import counted, first_few
from ..._result import label_text


def as_calendar(times: pd.Index) -> pd.PeriodIndex | pd.DatetimeIndex | None:
    """The periods as pandas periods or timestamps, or None if they are not on the calendar.

    Numbers count when all are like 1989, 201301, 20130115, 2013011509 or 1993.25.
    """
    if isinstance(times, pd.PeriodIndex | pd.DatetimeIndex):
        return times
    if times.dtype.kind not in "iuf":
        return None
    values = times.to_numpy()
    low, high = values.min(), values.max()
    if low >= 1000 and high < 3000:
        for freq, per_year in (("Y", 1), ("Q", 4), ("M", 12)):
            ordinals = (values - 1970.0) * per_year
            if np.abs(ordinals - ordinals.round()).max() < 0.05:
                return pd.PeriodIndex.from_ordinals(ordinals.round().astype(np.int64), freq=freq)
    elif values.dtype.kind == "f":
        return None
    elif low >= 1000_00 and high < 3000_00:
        year, month = np.divmod(values.astype(np.int64), 100)
        if month.min() >= 1 and month.max() <= 12:
            return pd.PeriodIndex.from_ordinals(12 * (year - 1970) + month - 1, freq="M")
    else:
        for scale, clock in ((1, ""), (100, "%H"), (100**2, "%H%M"), (100**3, "%H%M%S")):
            # Ten digits from before 1900 are rather seconds since 1970.
            if low >= (1900 if clock else 1000) * 100_00 * scale and high < 3000_00_00 * scale:
                dates = pd.to_datetime(values.astype(str), format="%Y%m%d" + clock, errors="coerce")
                return None if dates.hasnans else dates
    return None


def are_stata_weeks(times: pd.Index) -> bool:
    """Whether every date begins one of the 52 weeks that are counted from 1 January."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or not times.is_normalized:
        return False
    days = times.day_of_year.to_numpy()
    return bool((days % 7 == 1).all() and days.max() < 365)


def elapsed(times: pd.Index) -> np.ndarray[Any, Any]:
    """Each period's place in time, in the unit that makes a regular calendar's steps equal."""
    calendar = as_calendar(times)
    if isinstance(calendar, pd.PeriodIndex):
        return calendar.asi8
    if calendar is not None:
        return _elapsed_dates(calendar)
    if isinstance(times, pd.TimedeltaIndex):
        return times.asi8
    if times.dtype.kind not in "iuf":
        return np.arange(len(times))
    values = times.to_numpy()
    if values.dtype.kind == "f":
        # 1993.1 to 1993.4 are quarters.
        tenths = (values * 10).round()
        values = tenths.astype(np.int64) if np.allclose(values * 10, tenths, 0, 1e-6) else values
        if values.dtype.kind == "f":
            return values
    for base, last in ((10, 4), (100, 53)):  # 19931 is a quarter and 201352 a week
        year, part = np.divmod(values, base)
        if year.min() >= 1000 and year.max() < 3000 and part.min() >= 1 and part.max() <= last:
            lengths = np.full(year.max() + 1, min(last, 52))
            lengths[year[part == 53]] = 53
            return (lengths.cumsum() - lengths)[year] + part
    return values


def _elapsed_dates(dates: pd.DatetimeIndex) -> np.ndarray[Any, Any]:
    clock = dates.tz_localize(None).to_numpy()
    days, months = clock.astype("M8[D]"), clock.astype("M8[M]")
    if (np.diff(days) <= np.timedelta64(0, "D")).any():
        return dates.asi8
    # Weekly dates can fall in distinct months only if they are four or more weeks apart.
    is_weekly = (np.diff(days).astype(np.int64) % 7 == 0).all() and len(set(dates.day)) > 1
    if (np.diff(months) > np.timedelta64(0, "M")).all() and not is_weekly:
        return months.astype(np.int64)
    if are_stata_weeks(dates) and (np.diff(days).astype(np.int64) % 7).any():
        return (52 * dates.year + dates.day_of_year // 7).to_numpy(dtype=np.int64)
    if len(days) > 5 and np.is_busday(days).all():
        return np.busday_count(days[0], days)
    return days.astype(np.int64)


def warn_of_gaps(times: pd.Index) -> None:
    """Warn if most periods are one step apart and the others several."""
    if len(times) < 4:
        return
    steps = np.diff(elapsed(times))
    if steps.dtype.kind == "f":
        return
    step = steps.min()
    gaps = np.flatnonzero(steps != step)
    if step > 0 and 0 < gaps.size <= len(steps) / 3 and not (steps % step).any():
        absent = int((steps[gaps] // step - 1).sum())
        places = (f"between {label_text(times[i])} and {label_text(times[i + 1])}" for i in gaps)
        warn(
            f"the calendar skips {counted(absent, 'period')}, {first_few(places, gaps.size)};"
            " the periods on either side are treated as neighbours",
            DataWarning,
        )
