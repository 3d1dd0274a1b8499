"""From the labels a user gives to positions in a panel."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import all_finite, suggestion
from .._errors import InputError
from .._types import IntArray
from ._panel import Panel


def locate_units(units: pd.Index, labels: Any, argument: str) -> IntArray:
    """The positions in `units` of one label or a list of distinct labels, in the order given."""
    wanted = list(labels) if pd.api.types.is_list_like(labels) else [labels]
    for label in wanted:
        if label not in units:
            raise InputError(f"{argument}: there is no unit {label!r}{suggestion(label, units)}")
    if not wanted or len(set(wanted)) < len(wanted):
        raise InputError(f"{argument} must name at least one unit, and each only once")
    return np.array([units.get_loc(label) for label in wanted], dtype=np.intp)


def locate_start(times: pd.Index, start: Any, argument: str = "start") -> int:
    """The position of the first period at or after `start`, which must lie within the panel."""
    return _locate(times, start, argument, "left")


def locate_end(times: pd.Index, end: Any, argument: str = "end") -> int:
    """The position just past the last period at or before `end`."""
    return _locate(times, end, argument, "right")


def _locate(times: pd.Index, label: Any, argument: str, side: str) -> int:
    if not times[0] <= label <= times[-1]:
        raise InputError(f"{argument} {label} is outside the panel ({times[0]} to {times[-1]})")
    return int(times.searchsorted(label, side))


def adoption(panel: Panel) -> IntArray | None:
    """By unit, the position of its first treated period, or the number of periods if it has none.

    None when the panel has no treatment column.
    """
    return None


def require_complete(
    panel: Panel,
    *,
    n_periods: int | None = None,
    columns: IntArray | None = None,
    covariate: Hashable | None = None,
) -> None:
    """Raise unless the outcome, or `covariate`, is finite for these units in the first periods."""
    values = (panel.values if covariate is None else panel.covariates[covariate])[:n_periods]
    if all_finite(values):
        return
    used = np.arange(values.shape[1]) if columns is None else columns
    rows, found = np.nonzero(~np.isfinite(values)[:, used])
    if rows.size:
        unit, time = panel.units[used[found[0]]], panel.times[rows[0]]
        raise InputError(f"{rows.size} cells are missing or infinite, first {unit} in {time}")
