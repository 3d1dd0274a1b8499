"""The weighted lasso, the elastic net and the adaptive lasso."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, check_number
from .._errors import InputError
from .._messages import advise, named
from .._result import frozen
from .._types import FloatArray, IntArray
from ..kernels.internal import (
    GRID,
    SOLVERS,
    LassoChoice,
    RepeatedFits,
    SparsePath,
    best_on_path,
    check_l1_ratio,
    check_penalty_weights,
    refit_lasso,
    sparse_lasso_path,
    subsample_lasso,
)
from ._base import Estimator, Model, Traits, contiguous_folds, fixed_part, linear_model
from ._criteria import size_charge
from ._jobs import Jobs, jobs_on
from ._sample import Sample, design_of, resolution
from ._shared_products import linear_models, rounds_of
from ._subsamples import subsampled_problem
from ._trend import CLASSES, classify_trends, trend_weights


@dataclass(frozen=True, kw_only=True)
class Lasso(Estimator):
    """Minimises RSS/T0 + λ·Σ w_j·(ρ·|b_j| + (1 − ρ)·b_j²/2), with a free intercept.

    `weights` gives the w_j: "equal"; "sd", each donor's standard deviation; "adaptive", one over
    its absolute coefficient in a first lasso; "trend", by a unit-root pretest (Masini and Medeiros
    2021), which depends on the unit of measurement; or numbers by donor, in order or by label.
    `l1_ratio` is ρ. `penalty` is λ, or the way to choose it: "bic", "aic" or "cv" (five blocks of
    consecutive periods). The choice is among models with at most half as many donors as periods.
    `solver` is "coordinate_descent", or "auto" for the fastest; the answers are equally exact.
    """

    weights: Any = "equal"
    l1_ratio: float = 1.0
    penalty: str | float = "bic"
    solver: str = "auto"

    def __post_init__(self) -> None:
        if isinstance(self.weights, str):
            check_choice(self.weights, "weights", ("equal", "sd", "adaptive", "trend"))
        elif isinstance(self.weights, Mapping | pd.Series):
            labelled = pd.Series(self.weights, copy=True)
            check_penalty_weights(labelled)
            if not labelled.index.is_unique:
                raise InputError(
                    f"weights repeats {labelled.index[labelled.index.duplicated()][0]}"
                )
            object.__setattr__(self, "weights", labelled)
        else:
            object.__setattr__(self, "weights", frozen(check_penalty_weights(self.weights).copy()))
        check_l1_ratio(self.l1_ratio)
        check_choice(self.solver, "solver", SOLVERS)
        if isinstance(self.penalty, str):
            check_choice(self.penalty, advise("`penalty`, if not a number,"), ("bic", "aic", "cv"))
        else:
            check_number(self.penalty, "penalty", low=0)

    def train(self, sample: Sample, periods: IntArray) -> Model:
        weights, details = self._penalty_weights(sample, periods)
        path, best = self._select(sample, periods, weights)
        penalty = float(path.penalties[best])
        details["penalty"] = penalty
        details["path"] = pd.DataFrame(
            path.coef.T,
            index=pd.Index(path.penalties, name="penalty"),
            columns=sample.panel.units.take(sample.donor_columns[path.support]),
        )
        coef = _dense(path, best, sample.n_donors)
        return linear_model(
            sample, periods, coef, details=details, tuned=replace(self, penalty=penalty)
        )

    def residuals(self, sample: Sample) -> FloatArray:
        periods = np.arange(sample.n_periods)
        path, best = self._select(sample, periods, self._penalty_weights(sample, periods)[0])
        coef = _dense(path, best, sample.n_donors)
        return sample.y - linear_model(sample, periods, coef).prediction

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        # These weights depend on the target, or on which donors a job keeps.
        is_own = (
            self.weights == "adaptive"
            if isinstance(self.weights, str)
            else (
                isinstance(self.weights, np.ndarray) and any(jobs.without.size for jobs in batches)
            )
        )
        if self.penalty == "cv" or is_own:
            return None
        choices = [self._choice(jobs) for jobs in batches]
        return linear_models(batches, refit_lasso(*rounds_of(batches), choices))

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray | None]:
        if (choice := self._choice_for_any_y(sample, sample.n_periods)) is None:
            return lambda _: None
        fits = RepeatedFits(design_of(sample, intercept=True))

        def residuals(y: FloatArray) -> FloatArray | None:
            own = choice._replace(floors=_least_rss(y[:, None]))
            if self._has_weights("adaptive"):
                if (first := fits.lasso(y, own._replace(l1_ratio=1.0))) is None:
                    return None
                weights = np.full(sample.n_donors, np.inf)
                weights[first.support] = 1 / abs(first.weights)
                own = own._replace(weights=weights)
            return None if (fit := fits.lasso(y, own)) is None else fit.residuals

        return residuals

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        choice = self._choice_for_any_y(sample, subsamples.shape[1])
        # Standard deviations depend on the periods drawn.
        if choice is None or self._has_weights("sd"):
            return None
        problem = subsampled_problem(sample, intercept=True)
        choice = choice._replace(floors=_least_rss(sample.y[subsamples.T]))
        return subsample_lasso(problem, subsamples, choice, adaptive=self._has_weights("adaptive"))

    def _has_weights(self, rule: str) -> bool:
        return isinstance(self.weights, str) and self.weights == rule

    def _choice_for_any_y(self, sample: Sample, n_periods: int) -> LassoChoice | None:
        """Adaptive weights are left to a first fit by the same choice, if that is how they come."""
        is_adaptive = self._has_weights("adaptive")
        if self.penalty == "cv" or (is_adaptive and not isinstance(self.penalty, str)):
            return None
        plain = replace(self, weights="equal") if is_adaptive else self
        return plain._choice(jobs_on(sample, np.arange(n_periods)))

    def _choice(self, jobs: Jobs) -> LassoChoice:
        periods, n_donors = jobs.periods, jobs.n_donors
        if isinstance(self.penalty, str):
            penalties, sizes = GRID, np.arange(_most_donors(periods) + 1)
            charges = size_charge(self.penalty, sizes, n_periods=len(periods), n_donors=n_donors)
        else:
            penalties, charges = np.array([float(self.penalty)]), np.zeros(n_donors + 1)
        return LassoChoice(
            penalties,
            isinstance(self.penalty, str),
            self._penalty_weights(jobs.sample, periods)[0],
            float(self.l1_ratio),
            self.solver,
            charges,
            _least_rss(jobs.targets[periods]),
        )

    def _select(
        self, sample: Sample, periods: IntArray, weights: FloatArray | None
    ) -> tuple[SparsePath, int]:
        """The path, and the position on it that `penalty` chooses."""
        design, y = design_of(sample, periods, intercept=True), sample.y[periods]
        settings: dict[str, Any] = {"weights": weights, "l1_ratio": float(self.l1_ratio)}
        settings["solver"] = self.solver
        if not isinstance(self.penalty, str):
            return sparse_lasso_path(design, y, np.array([float(self.penalty)]), **settings), 0
        max_df = _most_donors(periods)
        path = sparse_lasso_path(design, y, GRID, relative=True, max_df=max_df, **settings)
        if not len(path.penalties):
            raise InputError(
                f"weights leaves more than {max_df} donors unpenalised, which is too many "
                f"to choose a penalty from {len(y)} periods"
            )
        if self.penalty == "cv":
            scores = np.zeros(len(path.penalties))
            for training, held_out in contiguous_folds(periods):
                design = design_of(sample, training, intercept=True)
                fold = sparse_lasso_path(design, sample.y[training], path.penalties, **settings)
                scores += _held_out_errors(sample, fold, training, held_out)
            return path, int(np.argmin(scores))
        sizes = np.arange(max_df + 1)
        charges = size_charge(self.penalty, sizes, n_periods=len(y), n_donors=sample.n_donors)
        return path, best_on_path(path.rss, path.coef, len(y), charges, float(_least_rss(y)))

    def _penalty_weights(
        self, sample: Sample, periods: IntArray
    ) -> tuple[FloatArray | None, dict[str, Any]]:
        """The w_j (None if equal), and what to report of them."""
        if not isinstance(self.weights, str):
            labelled = self._labelled_weights(sample)
            if (absent := sample.donors.difference(labelled.index, sort=False)).size:
                raise InputError(named("weights") + f" has no value for donor {absent[0]}")
            return labelled.reindex(sample.donors).to_numpy(float), {}
        if self.weights == "equal":
            return None, {}
        if self.weights == "adaptive":
            criterion = self.penalty if isinstance(self.penalty, str) else "bic"
            first = Lasso(penalty=criterion, solver=self.solver).train(sample, periods)
            assert first.weights is not None
            with np.errstate(divide="ignore"):
                return 1 / abs(first.weights), {}
        if self.weights == "sd":
            design = design_of(sample, periods, intercept=True)
            centre = design._replace(basis=design.basis[:, :1]).project
            norms = np.concatenate([np.linalg.norm(centre(x), axis=0) for x in design.blocks()])
            return np.where(norms > 0, norms / np.sqrt(len(periods)), np.inf), {}
        # The pretest needs an unbroken series and never sees y, so it always takes the pre-period.
        classes, weights = [], []
        for block in design_of(sample, slice(sample.n_pre), intercept=False).blocks():
            classes.append(classify_trends(block))
            weights.append(trend_weights(block, classes[-1]))
        kinds = pd.Categorical.from_codes(np.concatenate(classes), CLASSES)
        return np.concatenate(weights), {"classes": pd.Series(kinds, sample.donors, name="class")}

    def _labelled_weights(self, sample: Sample) -> pd.Series:
        if isinstance(self.weights, pd.Series):
            return self.weights
        if len(self.weights) != sample.n_donors:
            raise InputError(
                named("weights") + f" has {len(self.weights)} values for {sample.n_donors} donors"
            )
        return pd.Series(self.weights, sample.donors)

    def bind_labels(self, sample: Sample) -> "Lasso":
        if isinstance(self.weights, np.ndarray):
            return replace(self, weights=self._labelled_weights(sample))
        return self

    @property
    def traits(self) -> Traits:
        name = "elastic net" if self.l1_ratio < 1 else "lasso"
        rule = self.weights if isinstance(self.weights, str) else "weighted"
        prefix = {"equal": "", "adaptive": "adaptive "}.get(rule, "weighted ")
        return Traits(name=(prefix + name).capitalize(), has_free_weights=True)


def _most_donors(periods: IntArray) -> int:
    # Without this cap a criterion picks the saturated model when donors outnumber periods.
    return len(periods) // 2


def _least_rss(series: FloatArray) -> FloatArray:
    """For a series, or each column: below this, a criterion would be comparing rounding errors."""
    return resolution(series) ** 2 + sys.float_info.min


def _dense(path: SparsePath, position: int, n_donors: int) -> FloatArray:
    coef = np.zeros(n_donors)
    coef[path.support] = path.coef[:, position]
    return coef


def _held_out_errors(
    sample: Sample, path: SparsePath, training: IntArray, held_out: IntArray
) -> FloatArray:
    """By penalty, the sum of squared errors in `held_out` of a path trained on `training`."""
    gaps = sample.y[:, None] - design_of(sample, intercept=False).take(path.support) @ path.coef
    level, coefficients = fixed_part(sample, training, gaps[training], intercept=True)
    return ((gaps[held_out] - level - sample.regressors[held_out] @ coefficients) ** 2).sum(axis=0)
