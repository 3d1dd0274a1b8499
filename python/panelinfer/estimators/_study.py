"""From the labels that a user gives to a sample, and to its fit."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._messages import advise, named, option
from .._result import label_text
from ..kernels.internal import check_magnitude
from ..panel import Panel, locate_start
from ._cautions import is_out_of_reach, warn_about, warn_of_totals, warn_out_of_reach
from ._fit import Fit, check_model, gaps_of, subject_of
from ._other_calls import require_cells, staggered_advice
from ._protocols import bound
from ._registry import resolve_method
from ._sample import Sample
from ._selection import Selection, Treated, locate_treated


def fit(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    method: Any = "sc",
    donors: Any = None,
    end: Any = None,
    regressors: Any = None,
    begin: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
) -> Fit:
    """Estimate what the treated unit's outcome would have been without the intervention.

    Args:
        panel: The data. If it has a treatment column, that stands in for `treated` and `start`.
        treated: A unit; a list of units to average; or a dict or Series from unit to weight, for
            a weighted mean.
        start: The first treated period.
        method: A name, an estimator, or a regressor with scikit-learn's `fit` and `predict`.
        donors: The units to compare with: by default all that are untreated.
        end: The last period to use.
        regressors: Extra series, indexed by period, that are neither penalised nor selected.
        begin: The first period to use.
        skip: Periods to leave out, such as a washout or an outage: a period, a range as
            `slice(first, last)` or "FIRST..LAST", or a list of these.
        exclude_donors: Units that are not to be donors.
        log: Whether to fit the logarithm of each unit's outcome. Effects are then in logarithms,
            and `lift` is the average effect as a share.
    """
    estimator = resolve_method(method)
    selection = Selection(
        panel,
        begin=begin,
        end=end,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
        regressors=regressors,
    )
    sample = build_sample(selection, treated, start, donors)
    estimator = bound(estimator, sample)
    result = Fit(estimator, sample, estimator.train(sample, np.arange(sample.n_pre)))
    check_model(result)
    warn_of_totals(sample)
    warn_about(result)
    if is_out_of_reach(estimator, sample, gaps_of(result)):
        warn_out_of_reach(subject_of(result))
    return result


def build_sample(selection: Selection, treated: Any, start: Any, donors: Any) -> Sample:
    """Resolve a user's labels, and check that the cells they need are there."""
    chosen, first = _treatment(selection, treated, start)
    if objection := objection_to_start(selection, first):
        raise InputError(objection)
    if not (pool := selection.donors(donors, chosen.units)).size:
        raise InputError("there are no donors: every unit of the panel is treated")
    n_pre, n_periods = int(selection.rows.searchsorted(first)), len(selection.rows)
    require_cells(selection, chosen.units, pool, n_pre)
    sample = selection.sample(chosen, pool, n_pre, n_periods, selection.regressors(n_periods))
    check_magnitude(sample.y, "the treated unit's outcome")
    return sample


def objection_to_start(selection: Selection, first: int) -> str | None:
    """What is wrong with treating a unit from this row of the panel on, if anything."""
    times, rows = selection.panel.times, selection.rows
    if first > rows[-1]:
        return (
            named("start")
            + f" {label_text(times[first])} is after "
            + named("end")
            + f" {label_text(times[rows[-1]])}, so no period is treated"
        )
    if (n_pre := rows.searchsorted(first)) < 2:
        return named("start") + (
            f" {label_text(times[first])} leaves {n_pre} periods before the intervention; a fit "
            "needs 2"
        )
    return None


def _treatment(selection: Selection, treated: Any, start: Any) -> tuple[Treated, int]:
    """The treated units and their first treated row, as given or from the treatment column."""
    panel, adopted = selection.panel, selection.first_treated
    if treated is not None and start is not None:
        return locate_treated(panel.units, treated), locate_start(panel.times, start)
    if adopted is None:
        missing = "treated" if treated is None else "start"
        raise InputError(named(missing) + " is needed, since the panel has no treatment column")
    if treated is not None:
        chosen = locate_treated(panel.units, treated)
    elif not (chosen := Treated(np.flatnonzero(adopted <= selection.rows[-1]))).units.size:
        raise InputError("the treatment column marks no unit as treated in these periods")
    if start is not None:
        return chosen, locate_start(panel.times, start)
    units = chosen.units
    first, last = units[adopted[units].argmin()], units[adopted[units].argmax()]
    if adopted[last] == len(panel.times):
        raise InputError(
            f"the treatment column never marks {panel.units[last]}" + advise("; give `start=`")
        )
    if np.ptp(selection.rows.searchsorted(adopted[[first, last]])):
        raise InputError(
            f"{panel.units[first]} is treated from {label_text(panel.times[adopted[first]])} but "
            f"{panel.units[last]} from {label_text(panel.times[adopted[last]])}; choose units with "
            + option("treated", [label_text(panel.units[first])])
            + staggered_advice(selection, units)
        )
    return chosen, int(adopted[first])
