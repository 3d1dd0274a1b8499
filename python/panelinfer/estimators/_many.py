"""The capability of training on many treated series at once."""

from typing import Protocol, runtime_checkable

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import Design
from ._base import fixed_part
from ._sample import Sample


@runtime_checkable
class SharesWork(Protocol):
    """An estimator for which series with the same donors are cheaper together than one by one."""

    def predict_many(
        self, sample: Sample, targets: FloatArray, periods: IntArray
    ) -> FloatArray | None:
        """What `train` predicts with each column of `targets` in place of `sample.y`.

        A column of NaN leaves that series to `train`, which then says what is wrong with it, if
        anything. None leaves them all.
        """


def all_periods(sample: Sample) -> Design:
    """The donors in every period, with nothing projected out."""
    return Design(sample.panel.values, sample.rows, sample.donor_columns, sample.regressors[:, :0])


def with_fixed_part(
    sample: Sample,
    targets: FloatArray,
    periods: IntArray,
    combined: FloatArray,
    *,
    intercept: bool = True,
) -> FloatArray:
    """The predictions of `linear_model` for many series, given the donors' part in each."""
    gaps = (targets - combined)[periods]
    # Least squares refuses NaN. Such a column stays NaN through `combined`.
    gaps[np.isnan(gaps)] = 0
    level, coefficients = fixed_part(sample, periods, gaps, intercept=intercept)
    return combined + (level + sample.regressors @ coefficients)
