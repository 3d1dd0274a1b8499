"""An estimator's predictions from many subsamples."""

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import SubsampledProblem
from ._base import Estimator
from ._downdates import chunks
from ._jobs import jobs_on
from ._protocols import PredictsSubsamples, has
from ._refit import refit_columns
from ._sample import Sample, design_of


def subsampled_problem(
    sample: Sample, *, intercept: bool, columns: IntArray | None = None
) -> SubsampledProblem:
    """The sample as the kernels take it, with the panel's `columns` as its donors."""
    fixed = design_of(sample, intercept=intercept).basis
    columns = sample.donor_columns if columns is None else columns
    return SubsampledProblem(
        sample.panel.values, sample.rows, columns, sample.y, fixed, sample.n_pre
    )


def subsample_predictions(estimator: Estimator, sample: Sample, subsamples: IntArray) -> FloatArray:
    """`PredictsSubsamples.predict_subsamples`, for any estimator and every draw."""
    found = None
    if has(estimator, PredictsSubsamples):
        found = estimator.predict_subsamples(sample, subsamples)
    if found is None:
        found = np.full((len(subsamples), sample.n_post), np.nan)
    return with_the_rest_trained(estimator, sample, subsamples, np.require(found, float, "W"))


def with_the_rest_trained(
    estimator: Estimator, sample: Sample, subsamples: IntArray, predictions: FloatArray
) -> FloatArray:
    """Fill in the rows of NaN, such as a draw that misses every period in which a dummy is on."""
    left = np.flatnonzero(np.isnan(predictions[:, 0]))
    # Each job of a call is held with all of its periods.
    for part in chunks(len(left), sample.n_periods):
        batches = [jobs_on(sample, periods) for periods in np.sort(subsamples[left[part]], axis=1)]
        later = refit_columns(
            estimator, batches, lambda each: each.predictions[sample.n_pre :].copy()
        )
        predictions[left[part]] = np.reshape(later, (len(batches), sample.n_post))
    return predictions
