"""Difference in differences."""

from dataclasses import dataclass

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import ResidualPath
from ._base import Estimator, Model, Traits, linear_model, linear_path
from ._sample import Sample, design_of


@dataclass(frozen=True)
class DiffInDiff(Estimator):
    """Equal weights on the donors, and an intercept."""

    def train(self, sample: Sample, periods: IntArray) -> Model:
        return linear_model(sample, periods, np.full(sample.n_donors, 1 / sample.n_donors))

    @property
    def traits(self) -> Traits:
        return Traits(name="Difference in differences", weights="fixed")

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        slope = -design_of(sample, intercept=True).project(direction)
        return linear_path(self.residuals(sample), slope)
