"""Which units are treated, and from when."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._messages import advise, message_of, named, quoted
from .._types import IntArray
from ..estimators import Selection, objection_to_start
from ..panel import Panel, locate_start, locate_units


class Schedule(NamedTuple):
    """The treated units, each one's first treated period (-1 if unknown), and any objections."""

    units: IntArray
    starts: IntArray
    errors: list[str | None]


def schedule(selection: Selection, treated: Any, start: Any) -> Schedule:
    """A fault in one unit's own start is that unit's error; any other fault raises."""
    panel, adopted = selection.panel, selection.first_treated
    if isinstance(start, Mapping) or pd.api.types.is_list_like(start):
        units, labels = _start_by_unit(panel, treated, start)
        located = {label: _locate_own(selection, label) for label in set(labels)}
        starts = np.array([located[label][0] for label in labels], dtype=np.intp)
        return Schedule(units, starts, [located[label][1] for label in labels])

    if treated is not None:
        units = locate_units(panel.units, treated, "treated")
    elif adopted is None:
        raise InputError(advise("`treated=` is needed, since the panel has no treatment column"))
    elif not (units := np.flatnonzero(adopted <= selection.rows[-1])).size:
        raise InputError("the treatment column marks no unit as treated in these periods")
    if start is not None:
        first = locate_start(panel.times, start)
        if objection := _objection(selection, first):
            raise InputError(objection)
        return Schedule(units, np.full(len(units), first), [None] * len(units))
    if adopted is None:
        raise InputError(advise("`start=` is needed, since the panel has no treatment column"))
    errors = [_objection(selection, first) for first in adopted[units].tolist()]
    return Schedule(units, adopted[units], errors)


def _start_by_unit(panel: Panel, treated: Any, start: Any) -> tuple[IntArray, list[Any]]:
    """The treated units, and the label of each one's start, or None."""
    # Two columns of one table go together row by row.
    paired = (
        isinstance(start, pd.Series)
        and isinstance(treated, pd.Series)
        and start.index.equals(treated.index)
    )
    if isinstance(start, Mapping | pd.Series) and not paired:
        pairs = list(start.items())
        listed = locate_units(panel.units, [unit for unit, _ in pairs], "start").tolist()
        given = {unit: _or_none(label) for unit, (_, label) in zip(listed, pairs, strict=True)}
        if treated is not None:
            units = locate_units(panel.units, treated, "treated")
            if absent := [unit for unit in units.tolist() if unit not in given]:
                raise InputError(
                    named("start") + f" has no period for {quoted(panel.units[absent[0]])}"
                )
            if len(units) < sum(label is not None for label in given.values()):
                # They would otherwise pass for untreated, and serve as donors.
                other = np.setdiff1d([u for u in given if given[u] is not None], units)[0]
                raise InputError(
                    named("start")
                    + f" has a period for {quoted(panel.units[other])}, which is not in treated"
                )
        elif not (units := np.array([u for u in given if given[u] is not None], np.intp)).size:
            raise InputError(advise("`start` has no period for any unit"))
        return units, [given[unit] for unit in units.tolist()]

    if treated is None or any(isinstance(x, set | frozenset) for x in (treated, start)):
        raise InputError(
            advise("a list of starts needs `treated=`, a list of units in the same order")
        )
    units = locate_units(panel.units, treated, "treated")
    labels = start if isinstance(start, range) else list(map(_or_none, start))
    if len(labels) != len(units):
        raise InputError(
            named("start") + f" has {len(labels)} periods for {len(units)} treated units"
        )
    return units, list(labels)


def _or_none(label: Any) -> Any:
    if pd.api.types.is_list_like(label):
        raise InputError(named("start") + f" must have one period for each unit, not {label!r}")
    return None if pd.isna(label) else label


def _locate_own(selection: Selection, label: Any) -> tuple[int, str | None]:
    if label is None:
        return -1, advise("`start` has no period for this unit")
    try:
        first = locate_start(selection.panel.times, label)
    except InputError as error:
        return -1, message_of(error)
    return first, _objection(selection, first)


def _objection(selection: Selection, first: int) -> str | None:
    if first == len(selection.panel.times):
        return "the treatment column never marks this unit"
    return objection_to_start(selection, first)
