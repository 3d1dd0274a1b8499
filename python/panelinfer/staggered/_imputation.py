"""Imputation: a model of the untreated cells predicts the treated ones."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._checks import check_choice, check_integer
from .._errors import ConvergenceError, InputError
from .._messages import advise, counted, option, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray, IntArray
from ..kernels.internal import CellModel, TwoWay, settle_factors, with_leading_factors
from ._layout import Layout

_TOLERANCE = 1e-9
_MOST_SWEEPS, _MOST_TRIAL_SWEEPS = 5000, 500
_LEAST_CELLS_FOR_FACTORS = 5
_FOLDS, _HIDDEN = 5, 3


@dataclass(frozen=True, kw_only=True)
class Imputation:
    """Unit and period effects, covariates and factors, fitted to the observed untreated cells.

    A method for `fit_staggered`. It takes missing cells, and a treatment that switches on and off,
    provided that its effect ends with it. With no factors it is the estimator of Borusyak, Jaravel
    and Spiess (2024), and with some that of Liu, Wang and Xu (2024).

    Args:
        n_factors: The number of factors, or "cv" to choose it by cross-validation.
        factors_from: Whether all "untreated" cells give the period effects, slopes and factors, or
            the units that are "never_treated" alone, as in Xu (2017).
        max_factors: The most factors that "cv" tries.
    """

    n_factors: int | Literal["cv"] = 0
    factors_from: Literal["untreated", "never_treated"] = "untreated"
    max_factors: int = 5

    def __post_init__(self) -> None:
        if isinstance(self.n_factors, str):
            check_choice(self.n_factors, "n_factors", ("cv",))
        else:
            check_integer(self.n_factors, "n_factors")
        check_choice(self.factors_from, "factors_from", ("untreated", "never_treated"))
        check_integer(self.max_factors, "max_factors")


@dataclass(frozen=True, eq=False)
class Cells:
    """The `used` cells train the model; the `targets`, a column for each of the `treated`, do not.

    Only units that `teach` inform what all units share.
    """

    layout: Layout
    variables: list[FloatArray]
    used: BoolArray
    teach: BoolArray
    treated: IntArray
    targets: BoolArray

    @functools.cached_property
    def n_used(self) -> IntArray:
        return self.used.sum(axis=0)

    @functools.cached_property
    def own(self) -> tuple[list[FloatArray], BoolArray]:
        """The variables and the used cells of the treated units."""
        return self.of_units(self.treated)

    def of_units(self, units: IntArray) -> tuple[list[FloatArray], BoolArray]:
        return [each.take(units, axis=1) for each in self.variables], self.used.take(units, axis=1)

    @functools.cached_property
    def scale(self) -> float:
        return float(self.variables[0][self.used].std())

    @functools.cached_property
    def plain(self) -> TwoWay:
        return self.two_way(1.0)

    def two_way(self, counts: FloatArray | float) -> TwoWay:
        return TwoWay(self.variables, self.used, np.where(self.teach, counts, 0.0), self.n_used)

    def gaps(self, model: CellModel) -> FloatArray:
        return model.fit_units(*self.own)[0]

    def settle(
        self, start: CellModel, counts: FloatArray | float = 1.0, max_sweeps: int = _MOST_SWEEPS
    ) -> CellModel:
        return settle_factors(
            start,
            self.variables,
            self.used,
            np.where(self.teach, counts, 0.0),
            tolerance=_TOLERANCE * (self.scale or 1),
            max_sweeps=max_sweeps,
        )

    def with_factors(self, plain: CellModel, count: int, max_sweeps: int) -> CellModel:
        if not count:
            return plain
        start = with_leading_factors(plain, self.variables, self.used & self.teach, count)
        return self.settle(start, max_sweeps=max_sweeps)


def usable_cells(cells: Cells, method: Imputation) -> tuple[Cells, dict[int, str], IntArray]:
    """Without the units that cannot be used, each with its reason, and then without the periods."""
    least = _LEAST_CELLS_FOR_FACTORS if method.n_factors else 1
    used, is_kept = cells.used, cells.layout.is_included
    too_few = f"fewer than {least} untreated periods" if least > 1 else "no untreated period"
    dropped: dict[int, str] = {}
    while True:
        short = is_kept & (used.sum(axis=0) < least)
        dropped |= dict.fromkeys(np.flatnonzero(short).tolist(), f"{too_few} with data")
        is_kept &= ~short
        used = used & is_kept
        has_teacher = used.any(axis=1, where=cells.teach)
        if not used[~has_teacher].any():
            break
        used[~has_teacher] = False
    targets = cells.targets & is_kept[cells.treated]
    lost_periods = np.flatnonzero(~has_teacher & targets.any(axis=1))
    targets[lost_periods] = False
    has_target = targets.any(axis=0)
    for unit in cells.treated[~has_target].tolist():
        dropped.setdefault(unit, "no treated period that can be compared; its untreated ones serve")
    kept = replace(
        cells,
        used=used,
        teach=cells.teach & is_kept,
        treated=cells.treated[has_target],
        targets=targets.compress(has_target, axis=1),
    )
    return kept, dict(sorted(dropped.items())), lost_periods


def fit_cells(cells: Cells, method: Imputation) -> tuple[CellModel, dict[int, float]]:
    """The model, and the cross-validation error of each number of factors that was tried."""
    plain, layout = cells.plain, cells.layout
    require_independent(plain, layout.covariates)
    is_split = plain.model.parts.any()
    for period, unit in (
        np.argwhere(cells.targets & np.isnan(cells.gaps(plain.model))) if is_split else ()
    ):
        raise InputError(
            f"no chain of untreated cells links {quoted(layout.units[cells.treated[unit]])} to "
            f"{label_text(layout.times[period])}, so its outcome there cannot be imputed"
            + advise("; add units that span both, or shorten the study with `begin=` or `end=`")
        )
    errors: dict[int, float] = {}
    if method.n_factors == "cv":
        most = min(method.max_factors, _most_factors(cells)[0] - 1)
        choose = _by_period if method.factors_from == "never_treated" else _by_fold
        count, errors = choose(cells, plain.model, max(0, most))
    elif (count := method.n_factors) and count > (limit := _most_factors(cells))[0]:
        raise InputError(
            f"{counted(count, 'factor')} cannot be fitted, since {limit[1]}; use at most "
            + option("n_factors", limit[0])
        )
    try:
        return cells.with_factors(plain.model, count, _MOST_SWEEPS), errors
    except ConvergenceError:
        raise ConvergenceError(
            f"with {counted(count, 'factor')} the imputed outcomes were still moving after "
            f"{_MOST_SWEEPS:,} sweeps, a sign that the untreated cells do not determine them; use "
            + option("n_factors", count - 1)
        ) from None


def require_independent(fit: TwoWay, names: tuple[Hashable, ...]) -> None:
    for k in fit.collinear:
        raise InputError(
            f"in the untreated cells, the covariate {quoted(names[k])} is explained by the unit "
            f"and period effects{' and the covariates before it' * (k > 0)}"
            + advise("; leave it out of `covariates`")
        )


def _most_factors(cells: Cells) -> tuple[int, str]:
    """The most factors that leave each regression a residual, and what sets that limit."""
    layout, limits = cells.layout, []
    for counts, labels, noun in (
        (cells.n_used, layout.units, "untreated period"),
        (cells.used.sum(axis=1, where=cells.teach), layout.times, "unit"),
    ):
        k = np.where(counts > 0, counts, np.inf).argmin()
        reason = (
            f"{quoted(label_text(labels[k]))} has only {counted(counts[k], noun)} to learn from"
        )
        limits.append((max(0, int(counts[k]) - 2), reason))
    return min(limits)


def _by_period(cells: Cells, plain: CellModel, most: int) -> tuple[int, dict[int, float]]:
    """Minimise the treated units' error in a period that is left out of their own regression."""
    errors, used = {}, cells.own[1]
    for count in range(most + 1):
        try:
            model = cells.with_factors(plain, count, _MOST_TRIAL_SWEEPS)
        except ConvergenceError:
            break
        basis = np.linalg.qr(model.basis)[0]
        inverses = np.linalg.pinv(np.einsum("ti,ta,tb->iab", used, basis, basis))
        leverages = np.einsum("ta,iab,tb->ti", basis, inverses, basis)[used]
        errors[count] = float(np.mean((cells.gaps(model)[used] / (1 - leverages).clip(1e-12)) ** 2))
    return min(errors, key=errors.__getitem__), errors


def _by_fold(cells: Cells, plain: CellModel, most: int) -> tuple[int, dict[int, float]]:
    """The fewest factors within a standard error of the best at predicting units' last cells."""
    units = np.flatnonzero(cells.n_used)
    is_long = cells.n_used[units] >= _LEAST_CELLS_FOR_FACTORS + _HIDDEN
    folds = []
    for fold in range(_FOLDS):
        if (chosen := units[fold::_FOLDS][is_long[fold::_FOLDS]]).size:
            used, own = cells.used.copy(), cells.used[:, chosen]
            hidden = own & (own[::-1].cumsum(axis=0)[::-1] <= _HIDDEN)
            used[:, chosen] = own & ~hidden
            trial = replace(cells, used=used, treated=chosen, targets=hidden)
            model = trial.plain.model
            if not np.isnan(trial.gaps(model)[hidden]).all():
                folds.append((trial, model))
    if len(folds) < 2:
        raise InputError(
            advise('`n_factors="cv"` needs units with at least 8 untreated periods; give a number')
        )
    squares = []
    for count in range(most + 1):
        try:
            gaps = [
                trial.gaps(trial.with_factors(model, count, _MOST_TRIAL_SWEEPS))[trial.targets]
                for trial, model in folds
            ]
        except ConvergenceError:
            break
        squares.append([np.nanmean(each**2) for each in gaps])
    means = np.mean(squares, axis=1)
    best = means.argmin()
    bound = means[best] + np.std(squares[best], ddof=1) / np.sqrt(len(folds))
    return int(np.argmax(means <= bound)), dict(enumerate(means.tolist()))
