"""Difference in differences."""

from dataclasses import dataclass

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels._permutation import ResidualPath
from ._base import Estimator, Model, linear_model, linear_path
from ._sample import Sample


@dataclass(frozen=True)
class DiffInDiff(Estimator):
    """Equal weights on the donors, and an intercept."""

    def train(self, sample: Sample, periods: IntArray) -> Model:
        return linear_model(sample, periods, np.full(sample.n_donors, 1 / sample.n_donors))

    def _name(self) -> str:
        return "Difference in differences"

    def _least_squares_donors(self, model: Model) -> IntArray:
        return np.empty(0, np.intp)

    def _residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        slope = -sample._design(intercept=True).project(direction)
        return linear_path(self.residuals(sample), slope)
