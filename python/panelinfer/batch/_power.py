"""Power analysis: how large an effect would have been found, had it happened in the past."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import (
    check_array,
    check_choice,
    check_flag,
    check_integer,
    check_level,
    check_number,
    check_seed,
)
from .._errors import InputError
from .._executor import check_executor
from .._messages import advise, counted, message_of, named, quoted
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Selection,
    Treated,
    has_weights,
    locate_treated,
    mean_of_units,
    resolve_method,
)
from ..inference import has_enough_placebos, least_accepted_rank
from ..kernels.internal import check_magnitude, check_norm
from ..panel import Panel, find_unit
from ..study import DEFAULT_METHOD
from ._ranking import Trials, held_out_windows
from ._results import Power
from ._windows import Experiment

# The fewest periods before a window from which scales can be found.
_LEAST_SCALED = 6
# In each decade, the default effects are these, a factor of about 1.26 apart.
_ROUND_SIZES = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)


class _Unset(str):
    """A default that can be told from the same value given."""


_UNSET_METHOD = _Unset("sc")


def power(
    panel: Panel,
    *,
    treated: Any,
    duration: int,
    effects: ArrayLike | None = None,
    relative: bool = False,
    method: Any = _UNSET_METHOD,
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
    is_scaled = check_choice(test, "test", ("conformal", "analyze")) == "analyze"
    if is_scaled and q != 1:
        raise InputError(advise('`q=` applies to the conformal test, not to `test="analyze"`'))
    method, rng = (
        DEFAULT_METHOD if is_scaled and method is _UNSET_METHOD else method,
        check_seed(seed),
    )
    estimator, level = resolve_method(method), check_level(level)
    duration = check_integer(duration, "duration", low=1)
    target = check_number(target, "target", low=0, high=1)
    if target <= 1 - level:
        raise InputError(f"target is a power, such as 0.8, and must exceed 1 − level, not {target}")
    n_windows = check_integer(n_windows, "n_windows", low=1)
    relative = check_flag(relative, "relative") | check_flag(log, "log")
    check_norm(q)
    check_executor(executor)
    grid = None if effects is None else _check_effects(effects, relative, log)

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
    starts = _window_starts(n_periods, duration, None if is_scaled else level, n_windows, min_pre)
    if is_scaled:
        _require_placebos(pool, sets, level)
    experiment = Experiment(selection, estimator, pool, sets, starts, duration, relative, executor)

    with _explained(experiment, next(iter(candidates))):
        gaps = experiment.gaps()
    rows = selection.rows[:n_periods]
    sizes = np.array(
        [abs(mean_of_units(panel, rows, units[None], shares)).mean() for units, shares in sets]
    )
    if grid is None:
        errors = np.sqrt((gaps**2).mean(axis=(1, 2)))
        grid = _default_effects(
            errors * sizes if log else errors, sizes, relative, 16 if is_scaled else 4
        )
    lifted = sizes.max() + grid * (sizes.max() if relative else 1)
    check_magnitude(lifted, "the treated units' outcome with the effect")
    with _explained(experiment, next(iter(candidates))):
        pvalues = (
            experiment.placebo_pvalues(grid, gaps, rng)
            if is_scaled
            else experiment.conformal_pvalues(grid, q)
        )
    gaps[list(experiment.errors)] = pvalues[list(experiment.errors)] = np.nan

    names = pd.Index(list(candidates), name="candidate", tupleize_cols=False)
    trials = Trials(names, grid, pvalues, gaps, experiment.errors, level, target)
    ranking, curves, order = trials.ranked()
    halves = held_out_windows(starts, duration)
    held_out = trials.held_out(*halves) if halves else None
    best = panel.units.take(sets[order[0]].units)
    settings = estimator.traits.name, duration, level, target, relative
    windows = panel.times.take(rows[starts])
    return Power(*settings, best, grid, windows, pvalues[order[0]], curves, ranking, test, held_out)


def _require_placebos(pool: IntArray, candidates: list[Treated], level: float) -> None:
    for units, _ in candidates:
        n_donors = int((~np.isin(pool, units)).sum())
        if not has_enough_placebos(n_donors, len(units), level):
            raise InputError(
                f"{counted(n_donors, 'donor')} are too few for the scaled placebos of "
                f"{counted(len(units), 'treated unit')} at level {level:g}"
                + advise('; lower `level=`, or use `test="conformal"`')
            )


def _check_effects(effects: ArrayLike, relative: bool, log: bool) -> FloatArray:
    grid = np.union1d(check_array(effects, "effects", ndim=(0, 1)), 0.0) + 0.0  # Not -0.
    if len(grid) == 1:
        raise InputError(advise("`effects` must include one other than 0"))
    if relative and (grid[0] <= -1 if log else grid[0] < -1):
        raise InputError(f"relative effects are shares, so -0.05 is a fall of 5%; not {grid[0]:g}")
    return grid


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
        isinstance(treated, set | frozenset) or has_weights(units, treated)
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


def _window_starts(
    n_periods: int, duration: int, level: float | None, n_windows: int, min_pre: int | None
) -> IntArray:
    """`level` is that of a conformal test, whose least p-value is 1 over the number of periods."""
    last, earliest, at_level = n_periods - duration, _LEAST_SCALED, ""
    if level is not None:
        needed = math.floor(1 / (1 - level))
        needed += least_accepted_rank(level, needed) == 1
        earliest, at_level = max(2, needed - duration), f" at level {level:g}"
    if last < earliest:
        raise InputError(
            f"a test of {duration} treated periods{at_level} needs "
            f"{earliest + duration} periods in all, but there are {n_periods} untreated ones"
            + advise("; lower `duration=`")
            + (advise(" or `level=`") if level else "")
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


def _default_effects(
    errors: FloatArray, sizes: FloatArray, relative: bool, finest: int
) -> FloatArray:
    """0, and round numbers from the least prediction error over `finest` to 8 times the median."""
    clear = (errors > 1e-10 * sizes) & (sizes > 0)
    if not clear.any():
        raise InputError(
            advise("the donors predict the treated units perfectly, so give `effects=`")
        )
    errors = errors[clear] / (sizes[clear] if relative else 1)
    low, high = min(errors) / finest, 8 * np.median(errors)
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    steps = [float(f"{size}e{decade}") for decade in decades for size in _ROUND_SIZES]
    return np.array([0.0, *(size for size in steps if low <= size <= high)])
