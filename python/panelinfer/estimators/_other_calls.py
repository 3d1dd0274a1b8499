"""Advice on the call that can do a study which one fit cannot."""

import numpy as np

from .._errors import InputError
from .._messages import advise, message_of
from .._types import IntArray
from ..panel import imputation_advice
from ._selection import Selection


def require_cells(selection: Selection, treated: IntArray, donors: IntArray, n_pre: int) -> None:
    """Raise unless these units are complete, naming imputation if that can do without."""
    units, n_periods = np.concatenate([treated, donors]), len(selection.rows)
    try:
        selection.require(units, n_periods, treated)
    except InputError as error:
        if any(advice.name == "log" for advice in message_of(error).advice):
            raise
        advice = _imputing(selection, units, np.full(len(treated), n_pre))
        raise InputError(message_of(error) + advice) from None


def staggered_advice(selection: Selection, treated: IntArray) -> str:
    """How to go on when the treatment column starts these units at different times."""
    assert selection.adopted is not None
    starts, n_periods = selection.adopted[treated], len(selection.rows)
    donors = np.flatnonzero(selection.adopted == n_periods)
    units, by_unit = (
        np.concatenate([treated, donors]),
        advise(", or use `fit_many()` for a fit each"),
    )
    if starts.max() == n_periods:
        return by_unit
    is_complete = np.isfinite(selection.panel.values[np.ix_(selection.rows, units)]).all()
    if is_complete and len(donors) > 1 and starts.min() > 1:
        return by_unit + advise("; or use `fit_staggered()` for one effect with its interval")
    return by_unit + _imputing(selection, units, starts)


def _imputing(selection: Selection, units: IntArray, starts: IntArray) -> str:
    """The first of the `units` have these `starts`, and the others none."""
    status = np.zeros((len(selection.rows), len(units)), np.int8)
    status[:, : len(starts)] = np.arange(len(status))[:, None] >= starts
    return imputation_advice(status, selection.panel.values[np.ix_(selection.rows, units)])
