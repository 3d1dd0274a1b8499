"""The interface between estimators and the procedures that use them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels._design import Design, orthonormal_basis
from ..kernels._permutation import ResidualPath
from ._sample import Sample


@dataclass(frozen=True, eq=False)
class Model:
    """What training gives. Only `prediction`, a value for every period of the sample, is required.

    A linear model adds its `weights` by donor, its `intercept` and the `coefficients` of the
    regressors. `details` is whatever else a user may want to see. `tuned` is the estimator with the
    tuning it chose held fixed, for procedures that refit on part of the periods.
    """

    prediction: FloatArray
    weights: FloatArray | None = None
    intercept: float = 0.0
    coefficients: FloatArray | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    tuned: "Estimator | None" = None


class Estimator(ABC):
    """A way to predict the treated series. Subclasses are frozen dataclasses of settings."""

    @abstractmethod
    def train(self, sample: Sample, periods: IntArray) -> Model:
        """Learn from `periods`, increasing row positions, and predict every period of the sample.

        `sample.y` outside `periods` must not influence the model.
        """

    def residuals(self, sample: Sample) -> FloatArray:
        """The residuals when trained on all periods.

        A model with lags has none for its first periods, and returns the trailing ones only.
        """
        gaps = sample.y - self.train(sample, np.arange(sample.n_periods)).prediction
        return gaps[self._n_lags() :]

    # Optional capabilities follow. Procedures ask for these, never for a class.

    def _name(self) -> str:
        """What the method is called in a summary."""
        return type(self).__name__

    def _bind(self, sample: Sample) -> "Estimator":
        """The estimator with settings given by donor position tied to the donors' labels."""
        return self

    def _warn_about(self, sample: Sample, model: Model) -> None:
        """Warn of a weakness in the user's own fit. Refits inside procedures skip this."""
        return

    def _residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath | None:
        """`residuals` for y − θ·direction, exactly for every θ, if they are piecewise linear."""
        return None

    def _n_lags(self) -> int:
        """How many earlier values of y a prediction uses. The model is dynamic if any.

        A dynamic model takes that many leading periods as given, so they have no residual. Its
        gaps are one-step errors in the training periods but several-step errors elsewhere, so the
        two are not comparable, and it cannot learn from scattered periods.
        """
        return 0

    def _uses_donors(self) -> bool:
        """Whether the donors influence the model at all."""
        return True

    def _least_squares_donors(self, model: Model) -> IntArray | None:
        """If `model` is least squares on an intercept, regressors and some donors: those donors."""
        return None

    def _least_periods(self, sample: Sample) -> int:
        """The fewest consecutive periods that `train` can learn from."""
        return 2 + sample.regressors.shape[1]

    def _n_coefficients(self, sample: Sample, model: Model) -> int:
        """How many coefficients the pre-period's `model` has: a subsample needs more periods."""
        least = self._least_periods(sample) - 1
        used = 0 if model.weights is None else int(np.count_nonzero(model.weights))
        # Weight on every donor means fixed or shrunken weights, unless `least` already counts them.
        return (
            max(least, used + 1 + sample.regressors.shape[1]) if used < sample.n_donors else least
        )

    def _subsample_predictions(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        """Draws × treated periods: the counterfactual after training afresh on each subsample.

        A row of `subsamples` holds distinct pre-periods, in any order. Less the fit's own
        counterfactual, a row of the result is x_t·(β* − β) in eq. 26 of Liu (2021, ch. 2).
        """
        predictions = np.empty((len(subsamples), sample.n_post))
        for row, periods in zip(predictions, np.sort(subsamples, axis=1), strict=True):
            row[:] = self.train(sample, periods).prediction[sample.n_pre :]
        return predictions


def linear_model(
    sample: Sample,
    periods: IntArray,
    weights: FloatArray,
    *,
    intercept: bool = True,
    details: Mapping[str, Any] | None = None,
    tuned: Estimator | None = None,
) -> Model:
    """The model with these donor weights, and least squares for the intercept and regressors."""
    prediction = sample._combine(weights)
    gaps = (sample.y - prediction)[periods]
    level, coefficients = fixed_part(sample, periods, gaps, intercept=intercept)
    prediction += level + sample.regressors @ coefficients
    return Model(prediction, weights, float(level), coefficients, details or {}, tuned)


def fixed_part(
    sample: Sample, periods: IntArray, gaps: FloatArray, *, intercept: bool
) -> tuple[FloatArray, FloatArray]:
    """Least squares of `gaps` (a vector or columns) in `periods`: intercept and coefficients."""
    level = gaps.sum(axis=0) / len(gaps) if intercept else np.zeros(gaps.shape[1:])
    if not sample.regressors.shape[1]:
        return level, gaps[:0]
    regressors = sample.regressors[periods]
    constant = orthonormal_basis(regressors[:, :0], intercept=intercept)
    varying = Design(regressors, None, None, constant).dense()
    norms = np.linalg.norm(varying, axis=0)
    norms[norms == 0] = 1
    coefficients = (np.linalg.lstsq(varying / norms, gaps - level, rcond=1e-10)[0].T / norms).T
    return level - intercept * regressors.mean(axis=0) @ coefficients, coefficients


def linear_path(residuals: FloatArray, slope: FloatArray) -> ResidualPath:
    """The path of an estimator whose residuals are `residuals` + θ·`slope`."""
    return ResidualPath(np.zeros(1), residuals[:, None], np.column_stack([slope, slope]))


def contiguous_folds(periods: IntArray, n_folds: int = 5) -> list[tuple[IntArray, IntArray]]:
    """(training, held-out) periods for each of up to `n_folds` blocks of consecutive periods."""
    blocks = np.array_split(np.arange(len(periods)), min(n_folds, len(periods)))
    return [(np.delete(periods, block), periods[block]) for block in blocks]
