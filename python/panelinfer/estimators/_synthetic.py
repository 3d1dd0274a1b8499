"""Least squares with constrained weights: the synthetic controls and the constrained lasso."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import check_flag, check_number
from .._types import FloatArray, IntArray
from ..kernels.internal import (
    Constraint,
    ResidualPath,
    constrained_fit,
    constrained_path,
    period_sets,
    refit_constrained,
    subsample_constrained,
)
from ._base import Estimator, Model, Traits, linear_model
from ._jobs import Jobs
from ._sample import Sample, design_of, resolution, resolution_of
from ._shared_products import linear_models, rounds_of
from ._subsamples import subsampled_problem


class ConstrainedProblem(NamedTuple):
    intercept: bool
    constraint: Constraint
    radius: float = 1.0


class ConstrainedEstimator(Estimator):
    """Least squares over a convex set of weights."""

    @abstractmethod
    def _problem(self) -> ConstrainedProblem: ...

    def train(self, sample: Sample, periods: IntArray) -> Model:
        intercept, constraint, radius = self._problem()
        design = design_of(sample, periods, intercept=intercept)
        weights, _ = constrained_fit(design, sample.y[periods], constraint, radius)
        return linear_model(sample, periods, weights, intercept=intercept)

    def residuals(self, sample: Sample) -> FloatArray:
        intercept, constraint, radius = self._problem()
        return constrained_fit(
            design_of(sample, intercept=intercept), sample.y, constraint, radius
        )[1]

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        intercept, constraint, radius = self._problem()
        design = design_of(sample, intercept=intercept)
        return constrained_path(design, sample.y, direction, constraint, radius)

    def period_sets(self, sample: Sample, min_rank: int) -> list[tuple[FloatArray, int]]:
        intercept, constraint, radius = self._problem()
        design, n_pre = design_of(sample, intercept=intercept), sample.n_pre
        fixed = design.basis
        if fixed.size:
            fixed = fixed @ np.linalg.inv(np.linalg.qr(fixed[:n_pre], mode="r"))
        tolerances = np.hypot(
            resolution_of(sample, slice(n_pre)), resolution(sample.y[None, n_pre:])
        )
        donors = design._replace(basis=fixed[:, :0])
        return period_sets(donors, sample.y, fixed, n_pre, constraint, radius, min_rank, tolerances)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        intercept, constraint, radius = self._problem()
        solved = refit_constrained(*rounds_of(batches, intercept=intercept), constraint, radius)
        return linear_models(batches, solved, intercept=intercept)

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        n_fixed = design_of(sample, intercept=self._problem().intercept).basis.shape[1]
        return n_fixed + (0 if model.weights is None else len(model.weights.nonzero()[0]))

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        intercept, constraint, radius = self._problem()
        problem = subsampled_problem(sample, intercept=intercept)
        return subsample_constrained(problem, subsamples, constraint, radius)


@dataclass(frozen=True, kw_only=True)
class SyntheticControl(ConstrainedEstimator):
    """Least squares with non-negative weights (Abadie, Diamond and Hainmueller 2010).

    `intercept` allows a constant gap between the treated unit and its synthetic control, and
    `sum_to_one` keeps the weights on the simplex.
    """

    intercept: bool = False
    sum_to_one: bool = True

    def __post_init__(self) -> None:
        check_flag(self.intercept, "intercept")
        check_flag(self.sum_to_one, "sum_to_one")

    def _problem(self) -> ConstrainedProblem:
        return ConstrainedProblem(self.intercept, "simplex" if self.sum_to_one else "nonnegative")

    @property
    def traits(self) -> Traits:
        if not self.sum_to_one:
            return Traits(name="Modified synthetic control")
        if self.intercept:
            return Traits(name="Demeaned synthetic control")
        return Traits(name="Synthetic control", is_convex=True)


@dataclass(frozen=True, kw_only=True)
class ConstrainedLasso(ConstrainedEstimator):
    """Least squares with an intercept, and absolute weights that sum to at most `radius`."""

    radius: float = 1.0

    def __post_init__(self) -> None:
        check_number(self.radius, "radius", low=0, high=1e6, strict=True)

    def _problem(self) -> ConstrainedProblem:
        return ConstrainedProblem(True, "l1_ball", float(self.radius))

    @property
    def traits(self) -> Traits:
        return Traits(name="Constrained lasso")
