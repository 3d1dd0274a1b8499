"""The formulas on a counterfactual's gaps, for one fit or for a column each of many."""

from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray
from ._sample import resolution


def rmse(gaps: FloatArray) -> FloatArray:
    return np.sqrt((gaps**2).sum(axis=0) / len(gaps))


def without_rounding(residuals: FloatArray, y: FloatArray) -> FloatArray:
    """After a perfect fit of y, the residuals' ranks would be those of rounding errors."""
    return residuals * (abs(residuals) > resolution(y))


class Gaps(NamedTuple):
    """`values` is `y` less its prediction, a row a period. The first `lags` were taken as given."""

    y: FloatArray
    values: FloatArray
    n_pre: int
    lags: int

    @property
    def before(self) -> FloatArray:
        return self.values[self.lags : self.n_pre]

    @property
    def after(self) -> FloatArray:
        return self.values[self.n_pre :]

    @property
    def att(self) -> FloatArray:
        return self.after.mean(axis=0)

    @property
    def pre_rmse(self) -> FloatArray:
        return rmse(self.before)

    @property
    def is_perfect(self) -> BoolArray:
        """Whether nothing but rounding error is left before the intervention."""
        return abs(self.values[: self.n_pre]).max(axis=0) <= resolution(self.y[: self.n_pre])
