"""Least squares on every donor, plain or with a ridge penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice, check_number
from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, ResidualPath
from ._base import Estimator, Model, Traits, linear_model, linear_path, with_fixed_part
from ._downdates import chunks, no_model
from ._fixed_columns import FixedColumns
from ._jobs import Jobs
from ._ridge import gcv_penalty, ridge_models, ridge_subsamples
from ._sample import Sample, design_of
from ._spectrum import compress, donor_products, principal_axes, projected_blocks


def independent_coefficients(x: FloatArray, y: FloatArray) -> FloatArray:
    """Least squares of y on projected columns, whatever their scales; collinear ones share."""
    lengths = np.linalg.norm(x, axis=0)
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(x / lengths, y, rcond=1e-11)[0] / lengths


@dataclass(frozen=True)
class LeastSquares(Estimator):
    """Least squares on an intercept and every donor. Collinear donors share their weight."""

    def train(self, sample: Sample, periods: IntArray) -> Model:
        design = self._checked_design(sample, periods)
        weights = independent_coefficients(design.dense(), design.project(sample.y[periods]))
        return linear_model(sample, periods, weights)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        return [_least_squares_models(jobs) for jobs in batches]

    def _checked_design(self, sample: Sample, periods: IntArray) -> Design:
        design = design_of(sample, periods, intercept=True)
        if len(periods) < (least := sample.n_donors + design.basis.shape[1] + 1):
            raise InputError(
                f"least squares on {sample.n_donors} donors needs {least} training periods, but "
                f"there are {len(periods)}"
                + advise(
                    '; use fewer donors, or `method="forward"`, `method="lasso"` or '
                    '`method="ridge"`'
                )
            )
        return design

    @property
    def traits(self) -> Traits:
        return Traits(
            name="Least squares",
            weights="least_squares",
            fits_every_donor=True,
            has_free_weights=True,
        )

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        design = self._checked_design(sample, np.arange(sample.n_periods))
        return least_squares_path(design, sample.y, direction)

    def period_sets(self, sample: Sample, min_rank: int) -> list[tuple[FloatArray, int]] | None:
        return FixedColumns(sample, sample.y, sample.x).period_sets(min_rank)

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        return FixedColumns(sample, sample.y, sample.x).predict_subsamples(subsamples)

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        return sample.n_donors + design_of(sample, intercept=True).basis.shape[1]


def _least_squares_models(jobs: Jobs) -> Model:
    """With P = (XᵀX)⁻¹, leaving out the donors S takes P[:, S]·P[S, S]⁻¹·b[S] off the weights b."""
    sample, periods = jobs.sample, jobs.periods
    design = design_of(sample, periods, intercept=True)
    if len(jobs) < 2 or len(periods) <= jobs.n_donors + design.basis.shape[1]:
        return no_model(jobs)
    if sample.n_donors >= len(periods) or (np.diff(np.sort(jobs.without)) == 0).any():
        return no_model(jobs)
    x = design.dense()
    lengths = np.linalg.norm(x, axis=0)
    basis, triangle = np.linalg.qr(x / np.where(lengths > 0, lengths, 1))
    if abs(triangle.diagonal()).min() < 1e-4 or abs(inverse := np.linalg.inv(triangle)).max() > 1e4:
        return no_model(jobs)
    coordinates = design.project(jobs.targets[periods]).T @ basis
    for part in chunks(len(jobs) if jobs.without.size else 0, jobs.without.shape[1] * len(inverse)):
        # These directions are what the donors left out add to the span of the others.
        own = np.linalg.qr(inverse[jobs.without[part]].swapaxes(1, 2))[0]
        coordinates[part] -= (coordinates[part, None] @ own @ own.swapaxes(1, 2))[:, 0]
    weights = inverse @ coordinates.T / lengths[:, None]
    weights[jobs.without.T, np.arange(len(jobs))] = 0
    prediction = with_fixed_part(sample, periods, jobs.targets, sample.x @ weights, intercept=True)
    return Model(prediction[0], np.nan_to_num(weights) if jobs.wants_weights else None)


def least_squares_path(design: Design, y: FloatArray, direction: FloatArray) -> ResidualPath:
    """The residuals of y − θ·direction on all of a design's columns."""
    x = design.dense()
    residuals, moved = (
        series - x @ independent_coefficients(x, series)
        for series in (design.project(y), design.project(direction))
    )
    # A direction that the columns span moves no residual.
    return linear_path(residuals, -moved * (abs(moved).max() > 1e-11 * abs(direction).max()))


@dataclass(frozen=True, kw_only=True)
class Ridge(Estimator):
    """Minimises RSS + λ·Σ b_j², with a free intercept.

    `penalty` is λ, in the outcome's units squared, or "gcv" to choose it by generalised
    cross-validation among the fits that leave at least one residual degree of freedom.
    """

    penalty: str | float = "gcv"

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            check_choice(self.penalty, advise("`penalty`, if not a number,"), ("gcv",))
        else:
            check_number(self.penalty, "penalty", low=0, strict=True)

    def train(self, sample: Sample, periods: IntArray) -> Model:
        design = design_of(sample, periods, intercept=True)
        target = design.project(sample.y[periods])
        axes, singular = principal_axes(compress(projected_blocks(design)))
        variances, penalty = singular**2, self._penalty(design, axes, singular, target)
        # b = Xᵀ·(X·Xᵀ + λ)⁻¹·y needs no matrix of donors by donors.
        dual = axes @ (target @ axes / (variances + penalty))
        details = {
            "penalty": penalty,
            "degrees_of_freedom": float((variances / (variances + penalty)).sum()),
        }
        weights = donor_products(projected_blocks(design), dual)
        tuned = replace(self, penalty=penalty)
        return linear_model(sample, periods, weights, details=details, tuned=tuned)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        return [ridge_models(jobs, self._given) for jobs in batches]

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        return ridge_subsamples(sample, subsamples, self._given)

    def residuals(self, sample: Sample) -> FloatArray:
        return self.prepare_residuals(sample)(sample.y)

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath | None:
        if self._given is None:
            return None
        residuals = self.prepare_residuals(sample)
        return linear_path(residuals(sample.y), residuals(-direction))

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray]:
        design = design_of(sample, intercept=True)
        axes, singular = principal_axes(compress(projected_blocks(design)))

        def residuals(y: FloatArray) -> FloatArray:
            target = design.project(y)
            shares = singular**2 / (singular**2 + self._penalty(design, axes, singular, target))
            return target - axes @ (shares * (target @ axes))

        return residuals

    @property
    def _given(self) -> float | None:
        return None if isinstance(self.penalty, str) else float(self.penalty)

    def _penalty(
        self, design: Design, axes: FloatArray, singular: FloatArray, target: FloatArray
    ) -> float:
        """λ, given the donors' principal axes and singular values."""
        if self._given is not None or not len(singular):
            return self._given or 1.0
        z, spare = target @ axes, len(target) - design.basis.shape[1]
        return gcv_penalty(singular, z, ((target - axes @ z) ** 2).sum(), spare)

    @property
    def traits(self) -> Traits:
        return Traits(name="Ridge regression", has_free_weights=True)
