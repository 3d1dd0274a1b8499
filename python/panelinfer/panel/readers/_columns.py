"""Which of a table's columns were asked for."""

from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._checks import suggestion
from ..._errors import InputError
from ..._messages import advise, quoted
from .._units import folded
from ._settings import Settings

TIME_NAMES = {
    "time",
    "period",
    "year",
    "quarter",
    "month",
    "week",
    "date",
    "day",
    "hour",
    "timestamp",
}


def find_column(names: pd.Index, name: Hashable) -> int:
    """The position of the column `name`, whatever its letter case and spacing."""
    listed = names.tolist()
    found = [i for i, other in enumerate(listed) if type(other) is type(name) and other == name]
    found = found or [i for i, other in enumerate(listed) if folded(other) == folded(name)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {quoted(name)}; rename all but one")
    if not found:
        shown = [quoted(other) for other in listed[:12] if other != ""]
        known = f"; the columns are {', '.join(shown)}{', ...' * (len(listed) > 12)}"
        hint = known + suggestion(name, listed[:2000])
        raise InputError(f"there is no column {quoted(name)}{hint}")
    return found[0]


def columns_named(names: pd.Index, words: Collection[str]) -> list[int]:
    """The columns named by one of these words. Names are many, so they are not folded."""
    spellings = [form(word) for word in words for form in (str, str.title, str.upper)]
    return np.flatnonzero(names.astype(object).isin(spellings)).tolist()


class Columns(NamedTuple):
    """The positions of the columns in use."""

    unit: int | None
    time: list[int]
    numbers: list[
        int
    ]  # in a long table the outcome and then the covariates, in a wide one the rest
    treatment: int | None
    filters: list[int]
    # When the first column is taken for the periods by default, a later one that is named so.
    other_time: int | None = None

    @property
    def labels(self) -> list[int]:
        """The columns that are not read as numbers alone."""
        every = (self.unit, self.treatment, self.other_time, *self.time, *self.filters)
        return sorted({column for column in every if column is not None})


def find_columns(names: pd.Index, settings: Settings) -> Columns:
    unit = None if settings.unit is None else find_column(names, settings.unit)
    time = [find_column(names, name) for name in settings.time_columns]
    filters = [find_column(names, name) for name in settings.where]
    if settings.is_long:
        numbers = [find_column(names, name) for name in (settings.outcome, *settings.covariates)]
        if len({unit, *time, numbers[0]}) < 2 + len(time):
            raise InputError(
                advise("`unit=`, `time=` and `outcome=` must name three different columns")
            )
        treatment = None if settings.treatment is None else find_column(names, settings.treatment)
        return Columns(unit, time, numbers, treatment, filters)
    rest = np.delete(np.arange(len(names)), [*time, *filters, *([] if unit is None else [unit])])
    others, later = rest.tolist(), None
    if not settings.has_key and others:
        if not settings.number_periods:
            time = [others.pop(0)]
        if not time or folded(names[time[0]]) not in TIME_NAMES:
            named_so = (j for j in columns_named(names, TIME_NAMES) if j not in filters)
            later = next(named_so, None)
    return Columns(unit, time, others, None, filters, later)


def needed(names: Sequence[Hashable], settings: Settings) -> list[Hashable]:
    """Those of `names` to convert from another library's table. For a wide table that is all."""
    wanted = set(map(folded, settings.names))
    return [name for name in names if folded(name) in wanted or not settings.is_long]
