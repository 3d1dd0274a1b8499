"""Power analysis: how large an effect would have been found, had it happened in the past."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array, check_flag, check_integer, check_level, check_number, check_type
from .._errors import InputError
from .._executor import check_executor
from .._messages import advise, message_of, named, quoted
from .._types import FloatArray, IntArray
from ..estimators import resolve_method
from ..inference import least_accepted_rank
from ..kernels.internal import check_magnitude, check_norm
from ..panel import Panel, adoption, find_unit, locate_end, locate_units, require_complete
from ._results import Power
from ._study import Study, regressors_in_order
from ._windows import Experiment

# In each decade, the default effects are these, a factor of about 1.26 apart.
_ROUND_SIZES = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)


def power(
    panel: Panel,
    *,
    treated: Any,
    duration: int,
    effects: ArrayLike | None = None,
    relative: bool = False,
    method: Any = "sc",
    donors: Any = None,
    end: Any = None,
    regressors: Any = None,
    level: float = 0.9,
    target: float = 0.8,
    n_windows: int = 20,
    min_pre: int | None = None,
    q: float | Literal["mean"] = 1,
    executor: Any = None,
) -> Power:
    """Find how often a planned experiment would detect an effect, and rank sets of units to treat.

    Each effect is added to the treated units in past windows of the panel, and `conformal_test` is
    run on the data up to the end of the window. Power is the share of windows in which it rejects.

    Args:
        panel: The data. Periods from the first real treatment of any unit in `treated` on, if the
            panel has a treatment column, are not used.
        treated: A unit or a list of units, which are averaged; or candidate sets to rank, as a
            list of lists or a dict from a name to a set.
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
    """
    check_type(panel, "panel", Panel)
    estimator, level = resolve_method(method), check_level(level)
    duration = check_integer(duration, "duration", low=1)
    target = check_number(target, "target", low=0, high=1)
    if target <= 1 - level:
        raise InputError(f"target is a power, such as 0.8, and must exceed 1 − level, not {target}")
    n_windows = check_integer(n_windows, "n_windows", low=1)
    relative = check_flag(relative, "relative")
    check_norm(q)
    check_executor(executor)
    grid = None if effects is None else _check_effects(effects, relative)

    candidates = _candidates(panel, treated)
    n_periods, pool = _untreated_part(panel, list(candidates.values()), donors, end)
    starts = _window_starts(n_periods, duration, level, n_windows, min_pre)
    study = Study(panel, regressors_in_order(regressors, panel.times, n_periods))
    sets = list(candidates.values())
    experiment = Experiment(study, estimator, pool, sets, starts, duration, relative, executor)

    with _explained(experiment, next(iter(candidates))):
        gaps = experiment.gaps()
    sizes = np.array([abs(panel.values[:n_periods, units].mean(axis=1)).mean() for units in sets])
    if grid is None:
        grid = _default_effects(np.sqrt((gaps**2).mean(axis=(1, 2))), sizes, relative)
    check_magnitude(
        sizes.max() + grid * (sizes.max() if relative else 1),
        "the treated units' outcome with the effect",
    )
    with _explained(experiment, next(iter(candidates))):
        pvalues = experiment.conformal_pvalues(grid, q)
    gaps[list(experiment.errors)] = pvalues[list(experiment.errors)] = np.nan

    # As for the bands, rounding must not put 2/20 above 1 − 0.9.
    curves = np.where(np.isnan(pvalues), np.nan, pvalues <= 1 - level + 1e-12).mean(axis=1)
    ranking = pd.DataFrame(
        {
            "mde": [_smallest_detectable(grid, curve, target) for curve in curves],
            "false_positive_rate": curves[:, np.searchsorted(grid, 0)],
            "mean_power": curves[:, grid != 0].mean(axis=1),
            "rmse": np.sqrt((gaps**2).mean(axis=(1, 2))),
            "bias": gaps.mean(axis=(1, 2)),
            "error": pd.Series(map(experiment.errors.get, range(len(sets))), dtype=object),
        }
    )
    order = _best_first(ranking, level)
    ranking.index = pd.Index(list(candidates), name="candidate", tupleize_cols=False)
    ranking = ranking.iloc[order]
    ranking.insert(0, "rank", np.arange(1, len(order) + 1))
    best = panel.units.take(sets[order[0]])
    settings = estimator.traits.name, duration, level, target, relative
    windows = panel.times.take(starts)
    return Power(*settings, best, grid, windows, pvalues[order[0]], curves[order], ranking)


def _check_effects(effects: ArrayLike, relative: bool) -> FloatArray:
    grid = np.union1d(check_array(effects, "effects", ndim=(0, 1)), 0.0) + 0.0  # Not -0.
    if len(grid) == 1:
        raise InputError(advise("`effects` must include one other than 0"))
    if relative and grid[0] < -1:
        raise InputError(f"relative effects are shares, so -0.05 is a fall of 5%; not {grid[0]:g}")
    return grid


def _candidates(panel: Panel, treated: Any) -> dict[Hashable, IntArray]:
    """The units of each candidate set, by its name."""

    def is_set(item: Any) -> bool:
        is_label = isinstance(item, tuple) and find_unit(panel.units, item) >= 0
        return pd.api.types.is_list_like(item) and not is_label

    if isinstance(treated, Mapping):
        if not treated:
            raise InputError(advise("`treated` must name at least one unit"))
        return {name: locate_units(panel.units, x, "treated") for name, x in treated.items()}
    if is_set(treated) and not isinstance(treated, set | frozenset):
        treated = list(treated)
    sets = treated if isinstance(treated, list) and any(map(is_set, treated)) else [treated]
    candidates: dict[Hashable, IntArray] = {}
    for units in (locate_units(panel.units, each, "treated") for each in sets):
        name = ", ".join(map(str, panel.units.take(units)))
        if name in candidates:
            raise InputError(named("treated") + f" has the set {quoted(name)} more than once")
        candidates[name] = units
    return candidates


def _untreated_part(
    panel: Panel, candidates: list[IntArray], donors: Any, end: Any
) -> tuple[int, IntArray]:
    """The number of periods in which no candidate is treated, and the donors for them."""
    n_periods = len(panel.times) if end is None else locate_end(panel.times, end)
    units, adopted = np.unique(np.concatenate(candidates)), adoption(panel)
    if adopted is not None:
        n_periods = min(n_periods, int(adopted[units].min()))
    if donors is not None:
        pool = locate_units(panel.units, donors, "donors")
    else:
        pool = (
            np.arange(len(panel.units)) if adopted is None else (adopted >= n_periods).nonzero()[0]
        )
    require_complete(panel, n_periods=n_periods, columns=np.union1d(units, pool), treated=units)
    return n_periods, pool


def _window_starts(
    n_periods: int, duration: int, level: float, n_windows: int, min_pre: int | None
) -> IntArray:
    last = n_periods - duration
    # The least p-value is one over the number of periods.
    needed = math.floor(1 / (1 - level))
    needed += least_accepted_rank(level, needed) == 1
    earliest = max(2, needed - duration)
    if last < earliest:
        raise InputError(
            f"a test of {duration} treated periods at level {level:g} needs "
            f"{earliest + duration} periods in all, but there are {n_periods}"
            + advise(" untreated ones; lower `duration=` or `level=`")
        )
    if min_pre is None:
        first = max(earliest, (last + 1) // 2)
    else:
        first = check_integer(min_pre, "min_pre", low=earliest, high=last)
    count = min(n_windows, last - first + 1)
    return np.linspace(last, first, count).round().astype(np.intp)[::-1]


@contextmanager
def _explained(experiment: Experiment, first: Hashable) -> Iterator[None]:
    """Raise if the trials within fail for every candidate."""
    try:
        yield
        reason = (
            experiment.errors[0] if len(experiment.errors) == len(experiment.candidates) else None
        )
    except InputError as error:
        reason = message_of(error)
    if reason is not None:
        raise InputError(
            f"the windows, the first with {experiment.starts[0]} periods before it"
            + advise(" (`min_pre=`), could not be fitted for ")
            + f"{quoted(first)}: "
            + reason
        )


def _default_effects(errors: FloatArray, sizes: FloatArray, relative: bool) -> FloatArray:
    """0, and round numbers from a quarter of the least prediction error to 8 times the median."""
    clear = (errors > 1e-10 * sizes) & (sizes > 0)
    if not clear.any():
        raise InputError(
            advise("the donors predict the treated units perfectly, so give `effects=`")
        )
    errors = errors[clear] / (sizes[clear] if relative else 1)
    low, high = min(errors) / 4, 8 * np.median(errors)
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    steps = [float(f"{size}e{decade}") for decade in decades for size in _ROUND_SIZES]
    return np.array([0.0, *(size for size in steps if low <= size <= high)])


def _smallest_detectable(effects: FloatArray, curve: FloatArray, target: float) -> float:
    """The effect nearest to 0 that has the target power, as have all beyond it; else NaN."""
    found = []
    for side in (np.flatnonzero(effects > 0)[::-1], np.flatnonzero(effects < 0)):
        # Power need not rise with the effect, since a large one also distorts the fit.
        if (held := side[np.logical_and.accumulate(curve[side] >= target - 1e-12)]).size:
            found.append(float(effects[held[-1]]))
    return min(found, key=abs, default=math.nan)


def _best_first(ranking: pd.DataFrame, level: float) -> IntArray:
    # A set that is predicted badly rejects whatever the effect, and so only seems powerful.
    too_eager = ranking["false_positive_rate"] > 2 * (1 - level) + 1e-12
    keys = ranking["rmse"], -ranking["mean_power"], ranking["mde"].abs(), too_eager
    return np.lexsort((*keys, ranking["error"].notna()))
