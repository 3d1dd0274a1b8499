"""Least squares with constrained weights: the synthetic controls and the constrained lasso."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from .._checks import check_flag, check_number
from .._types import FloatArray, IntArray
from ..kernels.internal import (
    Constraint,
    ResidualPath,
    constrained_fit,
    constrained_many,
    constrained_path,
    subsample_constrained,
)
from ._base import Estimator, Model, Traits, linear_model
from ._many import all_periods, with_fixed_part
from ._sample import Sample, design_of
from ._subsamples import predict_from_subsamples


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

    def predict_many(self, sample: Sample, targets: FloatArray, periods: IntArray) -> FloatArray:
        intercept, constraint, radius = self._problem()
        design = design_of(sample, periods, intercept=intercept)
        fits = constrained_many(design, all_periods(sample), targets[periods], constraint, radius)
        return with_fixed_part(sample, targets, periods, fits.combined, intercept=intercept)

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        n_fixed = design_of(sample, intercept=self._problem().intercept).basis.shape[1]
        return n_fixed + (0 if model.weights is None else len(model.weights.nonzero()[0]))

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        intercept, constraint, radius = self._problem()
        return predict_from_subsamples(
            self,
            sample,
            subsamples,
            lambda problem: subsample_constrained(problem, subsamples, constraint, radius),
            intercept=intercept,
        )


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
        return Traits(name="Demeaned synthetic control" if self.intercept else "Synthetic control")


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
