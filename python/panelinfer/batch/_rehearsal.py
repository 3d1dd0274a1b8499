"""What `power` and `select_markets` share: the test to plan for, its windows and its effects."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
    check_product,
    check_seed,
)
from .._errors import InputError
from .._executor import check_executor
from .._messages import advise, counted, message_of, option, quoted
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Estimator,
    Selection,
    Treated,
    resolve_method,
)
from ..inference import has_enough_placebos, least_accepted_rank
from ..kernels.internal import check_magnitude, check_norm
from ..study import DEFAULT_METHOD
from ._ranking import Trials
from ._windows import Experiment

# The fewest periods before a window from which scales can be found.
_LEAST_SCALED = 6
# In each decade, the default effects are these, a factor of about 1.26 apart.
_ROUND_SIZES = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)


class _Unset(str):
    """A default that can be told from the same value given."""


# The conformal test's estimator. As an argument it stands, like None, for that of the chosen test.
UNSET_METHOD = _Unset("sc")


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """The checked arguments that say how an experiment is tried out on the past."""

    test: str
    estimator: Estimator
    effects: FloatArray | None
    relative: bool
    level: float
    target: float
    n_windows: int
    min_pre: int | None
    q: float | Literal["mean"]
    permutations: str
    seed: int
    executor: Any

    @property
    def is_scaled(self) -> bool:
        return self.test == "analyze"

    def starts(self, n_periods: int, duration: int, name: str = "duration") -> IntArray:
        """Where the windows start. `name` is the argument that gave the duration."""
        level = None if self.is_scaled else self.level
        return _window_starts(n_periods, duration, level, self.n_windows, self.min_pre, name)

    def experiment(
        self,
        selection: Selection,
        pool: IntArray,
        sets: list[Treated],
        starts: IntArray,
        duration: int,
    ) -> Experiment:
        if self.is_scaled:
            _require_placebos(pool, sets, self.level)
        return Experiment(
            selection, self.estimator, pool, sets, starts, duration, self.relative, self.executor
        )

    def effects_for(self, experiment: Experiment, gaps: FloatArray) -> FloatArray:
        """The effects that were asked for, or else those that suit these gaps."""
        sizes, effects = experiment.sizes(), self.effects
        if effects is None:
            errors = np.sqrt((gaps**2).mean(axis=(1, 2)))
            errors = errors * sizes if experiment.selection.is_log else errors
            effects = _default_effects(errors, sizes, self.relative, 16 if self.is_scaled else 4)
        else:
            size = gaps[..., 0].size + len(experiment.selection.rows)
            check_product(len(effects), "the number of effects", size, "windows and periods")
        lifted = sizes.max() + effects * (sizes.max() if self.relative else 1)
        check_magnitude(lifted, "the treated units' outcome with the effect")
        return effects

    def trials(
        self, experiment: Experiment, names: pd.Index, gaps: FloatArray, effects: FloatArray
    ) -> Trials:
        with explained(experiment, names[0]):
            found = (
                experiment.placebo_pvalues(effects, gaps, check_seed(self.seed))
                if self.is_scaled
                else experiment.conformal_pvalues(effects, self.q, self.permutations, self.seed)[
                    None
                ]
            )
        gaps[list(experiment.errors)] = found[:, list(experiment.errors)] = np.nan
        pvalues, *mirrored = found
        settings = experiment.errors, self.level, self.target
        return Trials(names, effects, pvalues, gaps, *settings, *mirrored)


def check_rehearsal(
    *,
    test: str,
    method: Any,
    effects: ArrayLike | None,
    relative: bool,
    log: bool,
    level: float,
    target: float,
    n_windows: int,
    min_pre: int | None,
    q: float | Literal["mean"],
    permutations: str = "moving_block",
    seed: Seed,
    executor: Any,
) -> Rehearsal:
    is_scaled = check_choice(test, "test", ("conformal", "analyze")) == "analyze"
    check_choice(permutations, "permutations", ("moving_block", "iid"))
    for name, is_given in (("q", q != 1), ("permutations", permutations == "iid")):
        if is_scaled and is_given:
            raise InputError(
                option(name) + advise(' applies to `test="conformal"`, not to `test="analyze"`')
            )
    # As a number, the seed gives every duration the same placebos and can be written in a call.
    rng = check_seed(seed)
    number = int(rng.integers(2**63)) if isinstance(seed, np.random.Generator) else int(seed)
    if method is None or method is UNSET_METHOD:
        method = DEFAULT_METHOD if is_scaled else UNSET_METHOD
    estimator, level = resolve_method(method), check_level(level)
    target = check_number(target, "target", low=0, high=1)
    if target <= 1 - level:
        raise InputError(f"target is a power, such as 0.8, and must exceed 1 − level, not {target}")
    n_windows = check_integer(n_windows, "n_windows", low=1)
    relative = check_flag(relative, "relative") | check_flag(log, "log")
    check_norm(q)
    check_executor(executor)
    grid = None if effects is None else _check_effects(effects, relative, log)
    return Rehearsal(
        test,
        estimator,
        grid,
        relative,
        level,
        target,
        n_windows,
        min_pre,
        q,
        permutations,
        number,
        executor,
    )


def _require_placebos(pool: IntArray, candidates: list[Treated], level: float) -> None:
    donors = set(pool.tolist())
    for units, _ in candidates:
        n_donors = len(donors) - len(donors.intersection(units.tolist()))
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


def _window_starts(
    n_periods: int,
    duration: int,
    level: float | None,
    n_windows: int,
    min_pre: int | None,
    name: str,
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
            + "; lower "
            + option(name)
            + (advise(" or `level=`") if level else "")
        )
    if min_pre is None:
        first = max(earliest, (last + 1) // 2)
    else:
        first = check_integer(min_pre, "min_pre", low=earliest, high=last)
    count = min(n_windows, last - first + 1)
    return np.linspace(last, first, count).round().astype(np.intp)[::-1]


@contextmanager
def explained(experiment: Experiment, first: Hashable) -> Iterator[None]:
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
