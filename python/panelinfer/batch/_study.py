"""What the fits of a batch have in common, and the work that they can share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, PanelInferError
from .._types import FloatArray, IntArray
from ..estimators import (
    Estimator,
    Fit,
    Model,
    Sample,
    SharesWork,
    align_regressors,
    check_model,
    fit_sample,
    review,
)
from ..panel import Panel


@dataclass(frozen=True, eq=False)
class Study:
    """A panel, an estimator, the units that may be donors, and the regressors by period."""

    panel: Panel
    estimator: Estimator
    pool: IntArray
    regressors: pd.DataFrame | None

    def sample(self, treated: IntArray, donors: IntArray, n_pre: int, n_periods: int) -> Sample:
        """The sample of the mean of the `treated`, whose cells the caller has checked."""
        if not donors.size:
            raise InputError("there are no donors: every other unit is treated in these periods")
        regressors = None if self.regressors is None else self.regressors.iloc[:n_periods]
        extra, names = align_regressors(
            regressors, self.panel.times, n_pre=n_pre, n_periods=n_periods
        )
        y = self.panel.values[:n_periods, treated].sum(axis=1) / len(treated)
        return Sample(y, n_pre, extra, names, self.panel, np.arange(n_periods), treated, donors)


def regressors_in_order(regressors: Any, times: pd.Index, n_periods: int) -> pd.DataFrame | None:
    """A user's regressors, checked once, with a row for each of the first periods."""
    if regressors is None:
        return None
    values, names = align_regressors(regressors, times, n_pre=n_periods, n_periods=n_periods)
    return pd.DataFrame(values, columns=pd.Index(names, tupleize_cols=False))


def failure_text(error: Exception) -> str:
    """What to record of an error. One from a user's own model is known by its type too."""
    return str(error) if isinstance(error, PanelInferError) else f"{type(error).__name__}: {error}"


def shared_predictions(
    estimator: Estimator, sample: Sample, series: FloatArray, n_training: int
) -> FloatArray:
    """For each row of `series` as `sample.y`: the prediction from training on the first periods.

    A row that is not finite stands for a series that has to be trained on its own.
    """
    predictions = None
    if isinstance(estimator, SharesWork) and len(series) > 1:
        predictions = estimator.predict_many(sample, series.T, np.arange(n_training))
    if predictions is None:
        return np.full(series.shape, np.nan)
    return np.ascontiguousarray(predictions.T)


def fit_alone(estimator: Estimator, sample: Sample) -> Fit:
    fit = fit_sample(estimator, sample)
    check_model(fit)
    review(fit)
    return fit


@dataclass(frozen=True, eq=False)
class _Trained(Estimator):
    """Stands in for an estimator that has been trained on all periods already."""

    prediction: FloatArray

    def train(self, sample: Sample, periods: IntArray) -> Model:
        return Model(self.prediction)


def ready_for_test(fit: Fit, sample: Sample, prediction: FloatArray) -> Fit:
    """What to hand `conformal_test` for `sample`, given any prediction from all its periods.

    That test reads only a fit's estimator and sample.
    """
    estimator = _Trained(prediction) if np.isfinite(prediction).all() else fit.estimator
    return Fit(estimator, sample, fit.model)
