"""Which sets of markets are allowed, and what treating them costs."""

from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_array, check_integer, check_number
from .._errors import InputError
from .._messages import advise, counted, named, quoted
from .._types import FloatArray, IntArray
from ..estimators import Selection
from ..panel import Panel, locate_units
from ._market_search import Members, standardised


def check_counts(values: Any, name: str) -> list[int]:
    """One positive integer or several, in increasing order."""
    listed = values if pd.api.types.is_list_like(values) else [values]
    if not (counts := {check_integer(each, name, low=1, high=10**5) for each in listed}):
        raise InputError(named(name) + " is empty")
    return sorted(counts)


def check_share(share: Any) -> tuple[float, float]:
    bounds = check_array(share, "share", ndim=(0, 1))
    if bounds.shape != (2,) or not 0 <= bounds[0] <= bounds[1] <= 1:
        raise InputError(
            advise("`share` must be a lower and an upper bound from 0 to 1, such as 0.05 and 0.2")
            + f", not {bounds.tolist()}"
        )
    return float(bounds[0]), float(bounds[1])


def eligible_units(
    selection: Selection, include: Any, exclude: Any, sizes: list[int]
) -> tuple[IntArray, Members]:
    """The units that may be treated, and those that must."""
    units = selection.panel.units
    included, excluded = located(units, include, "include"), located(units, exclude, "exclude")
    for unit in np.intersect1d(included, excluded):
        raise InputError(f"{quoted(units[unit])} is in both " + advise("`include` and `exclude`"))
    if len(included) > sizes[0]:
        raise InputError(
            named("include")
            + f" has {counted(len(included), 'unit')}, but "
            + named("sizes")
            + f" asks for a set of {sizes[0]}"
        )
    eligible = np.setdiff1d(np.arange(len(units)), excluded)
    if selection.adopted is not None:
        eligible = eligible[selection.adopted[eligible] >= len(selection.rows)]
    for unit in np.setdiff1d(included, eligible):
        raise InputError(
            named("include")
            + f" has {quoted(units[unit])}, which is already treated"
            + advise("; stop before that with `end=`")
        )
    if sizes[-1] > len(eligible):
        raise InputError(
            named("sizes") + f" asks for a set of {sizes[-1]}, but only "
            f"{counted(len(eligible), 'unit')} may be treated"
        )
    return eligible, tuple(sorted(included.tolist()))


def located(units: pd.Index, labels: Any, name: str) -> IntArray:
    if labels is None or (
        pd.api.types.is_list_like(labels) and isinstance(labels, Sized) and not len(labels)
    ):
        return np.empty(0, np.intp)
    return locate_units(units, labels, name)


class Ledger(NamedTuple):
    """The outcomes in their own units, with 0 where they are missing, and the cost of one more."""

    values: FloatArray
    cost: float
    budget: float | None
    relative: bool

    @property
    def shares(self) -> FloatArray:
        """By unit; NaN if some totals are negative, which leaves shares without meaning."""
        totals = self.values.sum(axis=0)
        return totals / totals.sum() if totals.min() >= 0 < totals.max() else totals * np.nan

    def prices(self, sets: Sequence[Members], duration: int) -> FloatArray:
        """By set, the investment for an effect of 1, going by the latest periods."""
        totals = abs(self.values[-duration:].sum(axis=0))
        by_unit = (totals if self.relative else np.full(len(totals), duration)).tolist()
        return self.cost * np.array([sum(by_unit[unit] for unit in each) for each in sets])

    def correlations(self, sets: Sequence[Members]) -> FloatArray:
        inside = np.column_stack([self.values[:, each].sum(axis=1) for each in sets])
        outside = self.values.sum(axis=1, keepdims=True) - inside
        return (standardised(inside) * standardised(outside)).sum(axis=0)


def ledger_of(
    panel: Panel,
    rows: IntArray,
    eligible: IntArray,
    cost: float,
    budget: float | None,
    relative: bool,
) -> Ledger:
    cost = check_number(cost, "cost", low=0, high=1e100, strict=True)
    budget = None if budget is None else check_number(budget, "budget", low=0, strict=True)
    values = panel.values[rows]
    values[~np.isfinite(values)] = 0
    for unit in eligible[values.sum(axis=0)[eligible] <= 0] if relative else ():
        raise InputError(
            f"a lift needs a positive total, which {quoted(panel.units[unit])} lacks"
            + advise("; bar it with `exclude=`, or use `relative=False`")
        )
    return Ledger(values, cost, budget, relative)
