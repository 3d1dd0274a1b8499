"""From the labels that a user gives to a sample, and to its fit."""

from typing import Any

import numpy as np

from .._checks import check_type
from .._errors import InputError
from .._messages import advise, named
from .._result import frozen, label_text
from .._types import IntArray
from ..kernels.internal import check_magnitude
from ..panel import Panel, adoption, locate_end, locate_start, locate_units, require_complete
from ._fit import Fit, check_model, review, warn_if_perfect
from ._protocols import bound
from ._registry import resolve_method
from ._regressors import align_regressors
from ._sample import Sample


def fit(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    method: Any = "sc",
    donors: Any = None,
    end: Any = None,
    regressors: Any = None,
) -> Fit:
    """Estimate what the treated unit's outcome would have been without the intervention.

    `treated` is a unit, or a list of units to average, and `start` is the first treated period; a
    panel with a treatment column needs neither. `method` is a name, an estimator, or a regressor
    with scikit-learn's `fit` and `predict`. `donors` lists the units to compare with: by default
    all that are untreated. `end` is the last period to use. `regressors` is a frame of extra
    series, indexed by period, that are neither penalised nor selected.
    """
    estimator = resolve_method(method)
    sample = build_sample(
        panel, treated=treated, start=start, donors=donors, end=end, regressors=regressors
    )
    estimator = bound(estimator, sample)
    result = Fit(estimator, sample, estimator.train(sample, np.arange(sample.n_pre)))
    check_model(result)
    warn_if_perfect(result)
    review(result)
    return result


def build_sample(
    panel: Panel, *, treated: Any, start: Any, donors: Any, end: Any, regressors: Any
) -> Sample:
    """Resolve a user's labels, and check that the cells they need are there."""
    check_type(panel, "panel", Panel)
    times = panel.times
    n_periods = len(times) if end is None else locate_end(times, end)
    adopted = adoption(panel)
    treated_at, n_pre = _treatment(panel, treated, start, adopted, n_periods)
    if n_pre < 2:
        raise InputError(
            named("start")
            + f" {label_text(times[n_pre])} leaves {n_pre} periods before the intervention; a fit "
            "needs 2"
        )
    if n_pre >= n_periods:
        raise InputError(
            named("end")
            + f" {label_text(end)} is before the first treated period, {label_text(times[n_pre])}"
        )

    if donors is None:
        eligible = np.ones(len(panel.units), bool) if adopted is None else adopted >= n_periods
        eligible[treated_at] = False
        donors_at = eligible.nonzero()[0]
        if not donors_at.size:
            raise InputError("there are no donors: every unit of the panel is treated")
    else:
        donors_at = locate_units(panel.units, donors, "donors")
        if (both := donors_at[np.isin(donors_at, treated_at)]).size:
            raise InputError(named("donors") + f" includes the treated unit {panel.units[both[0]]}")
    used = np.concatenate([treated_at, donors_at])
    require_complete(panel, n_periods=n_periods, columns=used, treated=treated_at)

    y = panel.values[:n_periods, treated_at].sum(axis=1) / len(treated_at)
    check_magnitude(y, "the treated unit's outcome")
    extra, names = align_regressors(regressors, times, n_pre=n_pre, n_periods=n_periods)
    return Sample(
        frozen(y), n_pre, extra, names, panel, np.arange(n_periods), treated_at, donors_at
    )


def _treatment(
    panel: Panel, treated: Any, start: Any, adopted: IntArray | None, n_periods: int
) -> tuple[IntArray, int]:
    """The treated units and their first treated period, as given or from the treatment column."""
    if treated is not None and start is not None:
        return locate_units(panel.units, treated, "treated"), locate_start(panel.times, start)
    if adopted is None:
        missing = "treated" if treated is None else "start"
        raise InputError(named(missing) + " is needed, since the panel has no treatment column")
    if treated is None:
        units = np.flatnonzero(adopted < n_periods)
        if not units.size:
            raise InputError("the treatment column marks no unit as treated in these periods")
    else:
        units = locate_units(panel.units, treated, "treated")
    if start is not None:
        return units, locate_start(panel.times, start)
    first, last = units[adopted[units].argmin()], units[adopted[units].argmax()]
    if adopted[last] == len(panel.times):
        raise InputError(f"the treatment column never marks {panel.units[last]}; give start")
    if adopted[first] != adopted[last]:
        raise InputError(
            f"{panel.units[first]} is treated from {label_text(panel.times[adopted[first]])} "
            f"but {panel.units[last]} from {label_text(panel.times[adopted[last]])}"
            + advise(
                "; choose units with treated, or use `fit_many()` (panelinfer batch) for "
                "staggered adoption"
            )
        )
    return units, int(adopted[first])
