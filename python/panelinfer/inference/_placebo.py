"""Placebo tests: an intervention moved to earlier periods, or to other units."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._checks import check_flag, check_integer, check_product, check_seed, check_type
from .._errors import InputError
from .._messages import advise, counted
from .._result import label_text
from .._types import FloatArray, IntArray, Seed
from ..estimators import (
    Fit,
    Gaps,
    Refits,
    Sample,
    derived,
    gaps_of,
    placebo_jobs,
    refit,
    resolution,
    rmse,
    subject_of,
    unequal_shares,
)
from ._conformal import permutation_test
from ._pairing import refitting
from ._reference import Reference
from ._results import Test

SETS_DRAWN = 999
_MOST_DRAWN_TOGETHER = 32


def placebo_in_time(
    fit: Fit,
    *,
    periods: int = 3,
    permutations: str = "moving_block",
    q: float | Literal["mean"] = 1,
    n_draws: int = 10_000,
    seed: Seed = 0,
) -> Test:
    """The conformal test of no effect in the last `periods` before the intervention.

    The treated periods are left out, so a small p-value speaks against the model, or for an effect
    that began early. `permutations`, `q`, `n_draws` and `seed` are as in `conformal_test`.
    """
    sample, periods = check_type(fit, "fit", Fit).sample, check_integer(periods, "periods", low=1)
    if periods > sample.n_pre - (kept := 2 + fit.estimator.traits.lags):
        raise InputError(
            f"a placebo of {counted(periods, 'period')} must leave {kept} before it, but the "
            f"pre-period has {sample.n_pre}"
            + advise("; use fewer `periods=`, or `placebo_in_space()`")
        )
    before = sample.take(np.arange(sample.n_pre), sample.n_pre - periods)
    name = f"Placebo test from {label_text(before.times[before.n_pre])}"
    return permutation_test(
        name, fit.estimator, before, permutations, q, n_draws, seed, of_no_effect=False
    )


@dataclass(frozen=True, eq=False, repr=False)
class PlaceboTest(Test):
    """The treated unit of `fit` ranked among `n_draws` placebos by its post/pre RMSE ratio."""

    fit: Fit
    _units: pd.Index
    _gaps: FloatArray
    _ratios: FloatArray

    @property
    def gaps(self) -> pd.DataFrame:
        """Observed less counterfactual, periods × units. The treated unit comes first."""
        return pd.DataFrame(self._gaps, self.fit.sample.times, self._units, copy=True)

    @property
    def ratios(self) -> pd.Series:
        """The RMSE after the intervention over that before it, by unit, the treated one first."""
        return pd.Series(self._ratios, self._units, name="ratio", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """By unit, largest ratio first: the average effect, both RMSEs and their ratio."""
        sample, lags = self.fit.sample, self.fit.estimator.traits.lags
        gaps = Gaps(sample.y, self._gaps, sample.n_pre, lags)
        columns = {"att": gaps.att, "pre_rmse": gaps.pre_rmse, "post_rmse": rmse(gaps.after)}
        frame = pd.DataFrame({**columns, "ratio": self._ratios}, self._units)
        return frame.sort_values("ratio", ascending=False, kind="stable")

    def _fields(self) -> dict[str, Any]:
        return {**super()._fields(), "units": self.to_frame()}

    def _title(self) -> str:
        return f"{self.method} for {subject_of(self.fit)}"

    def _facts(self) -> dict[str, object]:
        rank = f"{round(self.pvalue * (self.n_draws + 1))} of {self.n_draws + 1}"
        return {"post/pre RMSE": self.statistic, "rank": rank, "p-value": self.pvalue}

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


def placebo_in_space(
    fit: Fit, *, include_treated: bool = True, n_draws: int | None = None, seed: Seed = 0
) -> PlaceboTest:
    """Rank the treated unit among all units by how much worse its fit is after the intervention.

    Each donor in turn is fitted as if it were treated (Abadie, Diamond and Hainmueller 2010). With
    `include_treated` the treated unit is among its donors, so that all units are handled alike and
    the test is exact if the treated one was picked at random. The mean of several treated units is
    compared with means of as many units. If there are more than `n_draws` placebos, that many are
    drawn from `seed`; the default is every donor for one treated unit, and 999 sets for several.
    """
    sample, rng = check_type(fit, "fit", Fit).sample, check_seed(seed)
    n_treated, pool = len(sample.treated_columns), sample.donor_columns
    if check_flag(include_treated, "include_treated"):
        pool = np.concatenate([sample.treated_columns, pool])
    if len(pool) <= n_treated:
        raise InputError(
            advise(
                "with `include_treated=` off, there must be more donors than treated units; turn "
                "it on, or use `conformal_test()`"
            )
        )
    check_placebo_count(sample, len(pool), n_draws)
    sets = placebo_sets(len(pool), n_treated, n_draws, rng, has_treated=include_treated)
    sets = in_any_order(sample, sets, rng)
    advice = advise("turn `include_treated=` off, or ") if include_treated else ""
    with refitting("to a placebo unit", advice + advise("use `conformal_test()`")):
        jobs = placebo_jobs(derived(sample, donors=pool), sets)
        (parts,) = refit(fit.estimator, [jobs], _gaps_and_ratios, description="placebos")
    own = gaps_of(fit)
    gaps = np.column_stack([own.values, *(values for values, _ in parts)])
    ratios = np.hstack([_ratios(own), *(each for _, each in parts)])

    pvalue = float(Reference(ratios[1:], 0.0, as_published=False).pvalues(ratios[:1])[0])
    units = _labels(sample.panel.units, np.vstack([sample.treated_columns, pool[sets]]))
    return PlaceboTest(
        "Placebo in space", float(ratios[0]), pvalue, len(sets), fit, units, gaps, ratios
    )


def check_placebo_count(
    sample: Sample, n_pool: int, n_draws: int | None, name: str = "n_draws"
) -> None:
    """Sets of several units can far outnumber the panel's units, and each has a path to keep."""
    if n_draws is not None and (size := len(sample.treated_columns)) > 1:
        n_draws, cells = check_integer(n_draws, name, low=1, high=10**7), sample.n_periods + size
        most = max(50_000_000, SETS_DRAWN * cells)
        if math.comb(n_pool, size) * cells > most:
            check_product(n_draws, name, cells, "periods and treated units", most=most)


def placebo_sets(
    n_pool: int, size: int, n_draws: int | None, rng: np.random.Generator, *, has_treated: bool
) -> IntArray:
    """A row of `size` positions in the pool for each placebo: all there are, or `n_draws` of them.

    With `has_treated`, the first `size` positions are the treated units.
    """
    if n_draws is None:
        n_draws = n_pool if size == 1 else SETS_DRAWN
    n_draws = check_integer(n_draws, "n_draws", low=1, high=10**7)
    if size == 1 and n_pool - has_treated <= n_draws:
        return np.arange(has_treated, n_pool)[:, None]
    if math.comb(n_pool, size) - has_treated <= n_draws:
        every = (each for each in itertools.combinations(range(n_pool), size))  # Lets Ctrl-C in.
        return np.fromiter(itertools.chain.from_iterable(every), np.intp).reshape(-1, size)[
            has_treated:
        ]
    if size == 1:
        drawn = rng.choice(n_pool - has_treated, n_draws, replace=False)
        return has_treated + np.sort(drawn)[:, None]
    if size > _MOST_DRAWN_TOGETHER:
        draws = (rng.choice(n_pool, size, replace=False) for _ in range(n_draws))
        return np.sort(np.fromiter(draws, np.dtype((np.intp, (size,))), n_draws))
    # Floyd's sampling for all sets at once. It makes the draws of `choice`, which also shuffles.
    bounds = [*range(n_pool - size + 1, n_pool + 1), *range(size, 1, -1)]
    sets = rng.integers(bounds, size=(n_draws, len(bounds)))[:, :size]
    for k in range(1, size):
        sets[(sets[:, :k] == sets[:, k, None]).any(axis=1), k] = n_pool - size + k
    return np.sort(sets)


def in_any_order(sample: Sample, sets: IntArray, rng: np.random.Generator) -> IntArray:
    """If the treated units' weights differ, any member of a set may get any of them."""
    return sets if unequal_shares(sample) is None else rng.permuted(sets, axis=1)


def _gaps_and_ratios(refits: Refits) -> tuple[FloatArray, FloatArray]:
    gaps = refits.gaps
    return gaps.values, _ratios(gaps)


def _ratios(gaps: Gaps) -> FloatArray:
    """Post over pre RMSE. Perfect fits tie, since their rounding errors must not rank them."""
    before, after, rounding = gaps.pre_rmse, rmse(gaps.after), resolution(gaps.y)
    tied = np.where(after > rounding, np.inf, 1.0)
    return np.divide(after, before, out=tied, where=before > rounding)


def _labels(units: pd.Index, sets: IntArray) -> pd.Index:
    if sets.shape[1] == 1:
        return units.take(sets[:, 0])
    return pd.Index([" + ".join(map(str, units.take(members))) for members in sets])
