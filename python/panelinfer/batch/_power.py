"""Power analysis: how large an effect would have been found, had it happened in the past."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import (
    check_integer,
)
from .._errors import InputError
from .._messages import advise, named, quoted
from .._types import IntArray, Seed
from ..estimators import (
    Selection,
    Treated,
    has_weights,
    locate_treated,
)
from ..panel import Panel, find_unit
from ._ranking import held_out_windows
from ._rehearsal import UNSET_METHOD, check_rehearsal, explained
from ._results import Power


def power(
    panel: Panel,
    *,
    treated: Any,
    duration: int,
    effects: ArrayLike | None = None,
    relative: bool = False,
    method: Any = UNSET_METHOD,
    donors: Any = None,
    end: Any = None,
    regressors: Any = None,
    level: float = 0.9,
    target: float = 0.8,
    n_windows: int = 20,
    min_pre: int | None = None,
    q: float | Literal["mean"] = 1,
    executor: Any = None,
    test: str = "conformal",
    seed: Seed = 0,
    begin: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
) -> Power:
    """Find how often a planned experiment would detect an effect, and rank sets of units to treat.

    Each effect is added to the treated units in past windows of the panel, and the `test` is run on
    the data up to the end of the window. Power is the share of windows in which it rejects. The
    best of several candidates owes part of its lead to luck, so plan on the result's `held_out`.

    Args:
        panel: The data. Periods from the first real treatment of any unit in `treated` on, if the
            panel has a treatment column, are not used.
        treated: A unit, a list of units to average, or a dict from unit to weight; or candidate
            sets to rank, as a list of those or a dict from a name to one.
        duration: The number of treated periods.
        effects: The effects to try, each the same in every treated period; 0 is always tried. By
            default, positive ones from well below the size of the prediction errors to well above.
        relative: Whether an effect is a share of the outcome, so that 0.05 is a lift of 5%.
        method: A name, an estimator or a regressor, as for `fit`.
        donors: The units to compare with: by default all that are untreated. A candidate's own
            units are never among its donors.
        end: The last period to use.
        regressors: Extra series, indexed by period, that are neither penalised nor selected.
        level: The confidence level: a test rejects if its p-value is at most 1 − level.
        target: The power at which an effect counts as detectable.
        n_windows: The most windows to use. They are evenly spread, and the last ends at `end`.
        min_pre: The fewest periods before a window. By default half of those before the last one,
            or as many more as the test needs to be able to reject.
        q: The norm in the statistic of `conformal_test`.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to spread the windows over.
        test: "conformal", or "analyze" to plan for the scaled placebos that `analyze` will run,
            and unless `method` is given for its estimator too.
        seed: For "analyze", which draws 199 placebos for a window if there are more.
        begin: The first period to use.
        skip: Periods to leave out, as for `fit`.
        exclude_donors: Units that are not to be donors.
        log: Whether to fit logarithms. Effects are then `relative`.
    """
    rehearsal = check_rehearsal(
        test=test,
        method=method,
        effects=effects,
        relative=relative,
        log=log,
        level=level,
        target=target,
        n_windows=n_windows,
        min_pre=min_pre,
        q=q,
        seed=seed,
        executor=executor,
    )
    duration = check_integer(duration, "duration", low=1)
    selection = Selection(
        panel,
        begin=begin,
        end=end,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
        regressors=regressors,
    )
    candidates = _candidates(panel, treated)
    sets = list(candidates.values())
    n_periods, pool = _untreated_part(selection, sets, donors)
    starts = rehearsal.starts(n_periods, duration)
    experiment = rehearsal.experiment(selection, pool, sets, starts, duration)
    names = pd.Index(list(candidates), name="candidate", tupleize_cols=False)
    with explained(experiment, names[0]):
        gaps = experiment.gaps()
    trials = rehearsal.trials(experiment, names, gaps, rehearsal.effects_for(experiment, gaps))

    ranking, curves, order = trials.ranked()
    halves = held_out_windows(starts, duration)
    return Power(
        rehearsal.estimator.traits.name,
        duration,
        rehearsal.level,
        rehearsal.target,
        rehearsal.relative,
        panel.units.take(sets[order[0]].units),
        trials.effects,
        panel.times.take(selection.rows[starts]),
        trials.pvalues[order[0]],
        curves,
        ranking,
        test,
        trials.held_out(*halves) if halves else None,
    )


def _candidates(panel: Panel, treated: Any) -> dict[Hashable, Treated]:
    """The units of each candidate set, by its name."""
    units = panel.units

    def is_set(item: Any) -> bool:
        is_label = isinstance(item, tuple) and find_unit(units, item) >= 0
        return pd.api.types.is_list_like(item) and not is_label

    if isinstance(treated, Mapping):
        if not treated:
            raise InputError(advise("`treated` must name at least one unit"))
        if any(is_set(x) or isinstance(x, str) for x in treated.values()) or all(
            find_unit(units, x) >= 0 for x in treated.values()
        ):
            return {name: locate_treated(units, x) for name, x in treated.items()}
    elif is_set(treated) and not (
        isinstance(treated, set | frozenset | range) or has_weights(units, treated)
    ):
        treated = list(treated)
    sets = treated if isinstance(treated, list) and any(map(is_set, treated)) else [treated]
    candidates: dict[Hashable, Treated] = {}
    for found in (locate_treated(units, each) for each in sets):
        labels = list(map(str, units.take(found.units)))
        if found.shares is not None:
            labels = [
                f"{label}={share:.3g}" for label, share in zip(labels, found.shares, strict=True)
            ]
        if (name := ", ".join(labels)) in candidates:
            raise InputError(named("treated") + f" has the set {quoted(name)} more than once")
        candidates[name] = found
    return candidates


def _untreated_part(
    selection: Selection, candidates: list[Treated], donors: Any
) -> tuple[int, IntArray]:
    """The number of periods in which no candidate is treated, and the donors for them."""
    units, n_periods = (
        np.unique(np.concatenate([each.units for each in candidates])),
        len(selection.rows),
    )
    if selection.adopted is not None:
        n_periods = min(n_periods, int(selection.adopted[units].min()))
    pool = selection.pool(donors, n_periods)
    selection.require(np.union1d(units, pool), n_periods, units)
    return n_periods, pool
