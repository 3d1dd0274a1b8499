"""What the fits of a batch have in common, and the work that they can share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, PanelInferError
from .._types import FloatArray, IntArray
from ..estimators._base import Estimator, Model
from ..estimators._fit import Fit, _check_model, fit_sample
from ..estimators._many import SharesWork
from ..estimators._regressors import align_regressors
from ..estimators._sample import Sample
from ..panel._panel import Panel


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
    estimator: Estimator, samples: Sequence[Sample], n_training: int
) -> Iterator[FloatArray | None]:
    """For samples that differ in y alone: each prediction from training on the first periods.

    None stands for a sample that has to be trained on its own.
    """
    predictions = None
    if isinstance(estimator, SharesWork) and len(samples) > 1:
        targets = np.array([sample.y for sample in samples]).T
        predictions = estimator._predict_many(samples[0], targets, np.arange(n_training))
    if predictions is None:
        return iter([None] * len(samples))
    rows = np.ascontiguousarray(predictions.T)
    return (row if np.isfinite(row).all() else None for row in rows)


def finish_fit(estimator: Estimator, sample: Sample, prediction: FloatArray | None) -> Fit:
    """The fit with a prediction from `shared_predictions`. It then has no weights."""
    if prediction is not None:
        return Fit(estimator, sample, Model(prediction))
    fit = fit_sample(estimator, sample)
    _check_model(fit)
    estimator._warn_about(sample, fit._model)
    return fit


@dataclass(frozen=True, eq=False)
class _Trained(Estimator):
    """Stands in for an estimator that has been trained on all periods already."""

    prediction: FloatArray

    def train(self, sample: Sample, periods: IntArray) -> Model:
        return Model(self.prediction)


def ready_for_test(fit: Fit, sample: Sample, prediction: FloatArray | None) -> Fit:
    """What to hand `conformal_test` for `sample`, given any prediction from all its periods.

    That test reads only a fit's estimator and sample.
    """
    return Fit(fit.estimator if prediction is None else _Trained(prediction), sample, fit._model)
