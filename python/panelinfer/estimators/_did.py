"""Difference in differences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import ResidualPath
from ._base import Estimator, Model, Traits, linear_model, linear_path, with_fixed_part
from ._fixed_columns import FixedColumns
from ._jobs import Jobs
from ._sample import Sample, design_of, mean_of_units


@dataclass(frozen=True)
class DiffInDiff(Estimator):
    """Equal weights on the donors, and an intercept."""

    def train(self, sample: Sample, periods: IntArray) -> Model:
        return linear_model(sample, periods, np.full(sample.n_donors, 1 / sample.n_donors))

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        models = []
        for jobs in batches:
            sample = jobs.sample
            # Measured from the donors' mean, those left out cost the total no digits.
            mean = sample.combine(np.full(sample.n_donors, 1 / sample.n_donors))[:, None]
            combined = np.tile(mean.T, (len(jobs), 1)).T
            if n_left := jobs.without.shape[1]:
                left = mean_of_units(sample.panel, sample.rows, sample.donor_columns[jobs.without])
                combined -= (left - mean) * (n_left / jobs.n_donors)
            prediction = with_fixed_part(
                sample, jobs.periods, jobs.targets, combined, intercept=True
            )
            models.append(Model(prediction[0]))
        return models

    @property
    def traits(self) -> Traits:
        return Traits(name="Difference in differences", weights="fixed")

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        slope = -design_of(sample, intercept=True).project(direction)
        return linear_path(self.residuals(sample), slope)

    def period_sets(self, sample: Sample, min_rank: int) -> list[tuple[FloatArray, int]] | None:
        return self._fixed_columns(sample).period_sets(min_rank)

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        return self._fixed_columns(sample).predict_subsamples(subsamples)

    def _fixed_columns(self, sample: Sample) -> FixedColumns:
        mean = sample.combine(np.full(sample.n_donors, 1 / sample.n_donors))
        return FixedColumns(sample, sample.y - mean, sample.regressors[:, :0])
