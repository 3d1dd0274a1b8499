"""The averages that a study reports: overall, by time since the start, and by cohort."""

from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..panel import Status

NO_EVENT = np.iinfo(np.int32).min


def event_times(status: Status) -> IntArray:
    """Periods since the treatment switched on, or minus those until it next does, or NO_EVENT."""
    n_periods = len(status)
    periods = np.arange(n_periods, dtype=np.int32)[:, None]
    switches = np.zeros(status.shape, bool)
    switches[1:] = (status[1:] == 1) & (status[:-1] == 0)
    last = np.maximum.accumulate(np.where(switches, periods, -1), axis=0)
    coming = np.minimum.accumulate(np.where(switches, periods, n_periods)[::-1], axis=0)[::-1]
    start = np.where(status == 1, last, coming)
    return np.where((status >= 0) & (start >= 0) & (start < n_periods), periods - start, NO_EVENT)


class Estimands(NamedTuple):
    """Means over cells of a periods × columns table: the overall one, `events`, then `starts`.

    Mean k takes the flat positions `cells[owners == k]`.
    """

    cells: IntArray
    owners: IntArray
    events: IntArray
    starts: IntArray
    n_columns: int

    @classmethod
    def of(cls, on: BoolArray, present: BoolArray, events: IntArray | None = None) -> "Estimands":
        """Without `events`, there is the overall mean alone."""
        treated = np.flatnonzero(on & present)
        overall, width = np.zeros(len(treated), np.intp), on.shape[1]
        if events is None:
            return cls(treated, overall, overall[:0], overall[:0], width)
        timed = np.flatnonzero(present & (events != NO_EVENT))
        since = events.ravel()[timed]
        lags, by_lag = _ranks(since)
        after = timed[since >= 0]
        starts, by_start = _ranks(after // width - since[since >= 0])
        owners = np.concatenate([overall, 1 + by_lag, 1 + len(lags) + by_start])
        return cls(np.concatenate([treated, timed, after]), owners, lags, starts, width)

    @property
    def size(self) -> int:
        return 1 + len(self.events) + len(self.starts)

    def means(self, gaps: FloatArray, weights: FloatArray) -> FloatArray:
        """With `weights` by column. NaN gaps are passed over, and a mean of nothing is NaN."""
        is_known = ~np.isnan(gaps)
        totals, counts = (
            np.bincount(self.owners, (table * weights).ravel()[self.cells], self.size)
            for table in (np.where(is_known, gaps, 0), is_known)
        )
        return totals / np.where(counts > 0, counts, np.nan)

    def by_column(self, table: FloatArray | None = None) -> FloatArray:
        """Columns × means: the number of cells, or the sum of `table` over them."""
        places = self.cells % self.n_columns
        places *= self.size
        places += self.owners
        terms = None if table is None else table.ravel()[self.cells]
        return np.bincount(places, terms, self.n_columns * self.size).reshape(-1, self.size)  # type: ignore[return-value]

    def by_period(self, n_periods: int) -> IntArray:
        """Periods × means: the number of cells."""
        places = self.cells // self.n_columns * self.size + self.owners
        return np.bincount(places, minlength=n_periods * self.size).reshape(n_periods, -1)

    def place(self, k: int) -> tuple[IntArray, int]:
        """The periods and the column of a mean that lies in one column."""
        periods, columns = np.divmod(self.cells[self.owners == k], self.n_columns)
        return periods, int(columns[0])


def _ranks(values: IntArray) -> tuple[IntArray, IntArray]:
    """`np.unique` with its inverse, by counting."""
    least = values.min(initial=0)
    occurs = np.bincount(values - least) > 0
    return np.flatnonzero(occurs) + least, (occurs.cumsum() - 1)[values - least]
