"""The compiled route to an estimator's predictions from many subsamples."""

from collections.abc import Callable

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import SubsampledProblem
from ._base import Estimator
from ._jobs import jobs_on
from ._protocols import PredictsSubsamples, has
from ._refit import refit_columns
from ._sample import Sample, design_of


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
    fixed = design_of(sample, intercept=intercept).basis
    columns = sample.donor_columns if columns is None else columns
    predictions = predict(
        SubsampledProblem(sample.panel.values, sample.rows, columns, sample.y, fixed, sample.n_pre)
    )
    # A draw that misses every period in which a dummy is on is left to `train`, which allows that.
    redo = np.isnan(predictions[:, 0])
    predictions[redo] = train_on_subsamples(estimator, sample, subsamples[redo])
    return predictions


def subsample_predictions(estimator: Estimator, sample: Sample, subsamples: IntArray) -> FloatArray:
    """`PredictsSubsamples.predict_subsamples`, for any estimator."""
    if has(estimator, PredictsSubsamples):
        return estimator.predict_subsamples(sample, subsamples)
    return train_on_subsamples(estimator, sample, subsamples)


def train_on_subsamples(estimator: Estimator, sample: Sample, subsamples: IntArray) -> FloatArray:
    batches = [jobs_on(sample, periods) for periods in np.sort(subsamples, axis=1)]
    later = refit_columns(estimator, batches, lambda each: each.predictions[sample.n_pre :].copy())
    return np.reshape(later, (len(subsamples), sample.n_post))
