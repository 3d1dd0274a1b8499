"""The compiled route to an estimator's predictions from many subsamples."""

from collections.abc import Callable

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels._subsampling import SubsampledProblem
from ._base import Estimator
from ._sample import Sample


def predict_from_subsamples(
    estimator: Estimator,
    sample: Sample,
    subsamples: IntArray,
    predict: Callable[[SubsampledProblem], FloatArray],
    *,
    intercept: bool,
    columns: IntArray | None = None,
) -> FloatArray:
    """Run the kernel `predict` on the sample, with the panel's `columns` as its donors."""
    fixed = sample._design(intercept=intercept).basis
    columns = sample._donors if columns is None else columns
    predictions = predict(
        SubsampledProblem(
            sample._panel.values, sample._rows, columns, sample.y, fixed, sample.n_pre
        )
    )
    # A draw that misses every period in which a dummy is on is left to `train`, which allows that.
    redo = np.isnan(predictions[:, 0])
    predictions[redo] = Estimator._subsample_predictions(estimator, sample, subsamples[redo])
    return predictions
