"""The interface between estimators and the procedures that use them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import Design, ResidualPath, orthonormal_basis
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


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What procedures need to know about an estimator.

    Attributes:
        name: What the method is called in a summary.
        lags: How many earlier values of y a prediction uses. A model with lags takes that many
            leading periods as given. Its gaps are one-step errors in the training periods but
            several-step errors elsewhere, and it cannot learn from scattered periods.
        least_periods: The fewest consecutive periods that `train` can learn from. Each regressor
            needs one more.
        fits_every_donor: Whether each donor needs one more too.
        uses_donors: Whether the donors influence the model at all.
        is_convex: Whether a prediction is a weighted mean of the donors, and so cannot leave their
            range.
        has_free_weights: Whether the donors' weights may have any sign and size. Scaled placebos
            then leave the treated unit out, since such weights can read a placebo's own outcome
            back from the counterfactual.
        judged_until: How far from an earlier origin `placebo_att` follows a forecast to find a
            unit's scale: for as many periods as are "treated", for one "step", or up to the next
            "origin".
        weights: "least_squares" if the model is least squares on an intercept, the regressors and
            the donors that have weight; "fixed" if the weights ignore the data; else "other".
        own_interval: If the model can learn from the pre-period alone, so that conformal inference
            and cross-fitting are closed to it, the name of the interval to run in their place.
        keeps_tuning: Whether scaled placebos refit the real fit's `Model.tuned`, because choosing
            the settings again would cost hundreds of times the refit.
    """

    name: str
    lags: int = 0
    least_periods: int = 2
    fits_every_donor: bool = False
    uses_donors: bool = True
    is_convex: bool = False
    has_free_weights: bool = False
    judged_until: Literal["treated", "step", "origin"] = "treated"
    weights: Literal["least_squares", "fixed", "other"] = "other"
    own_interval: str | None = None
    keeps_tuning: bool = False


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
        return gaps[self.traits.lags :]

    @property
    def traits(self) -> Traits:
        """Facts about the estimator. By default it has its class's name and no lags."""
        return Traits(name=type(self).__name__)


def least_periods(estimator: Estimator, sample: Sample) -> int:
    """The fewest consecutive periods of this sample that the estimator can learn from."""
    traits, n_regressors = estimator.traits, sample.regressors.shape[1]
    return traits.least_periods + n_regressors + traits.fits_every_donor * sample.n_donors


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
    prediction, level, coefficients = with_fixed_part(
        sample, periods, sample.y, sample.combine(weights), intercept=intercept
    )
    return Model(prediction, weights, float(level), coefficients, details or {}, tuned)


def with_fixed_part(
    sample: Sample, periods: IntArray, y: FloatArray, combined: FloatArray, *, intercept: bool
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Add to `combined`, the donors' part in y, its `fixed_part`. Returns the sum and that part."""
    if not (intercept or sample.regressors.shape[1]):
        return combined, np.zeros(y.shape[1:]), y[:0]
    gaps = y[as_slice(periods)] - combined[as_slice(periods)]
    if sample.regressors.shape[1]:
        # Least squares refuses NaN. Such a column stays NaN through `combined`.
        gaps[np.isnan(gaps)] = 0
    level, coefficients = fixed_part(sample, periods, gaps, intercept=intercept)
    combined += level + sample.regressors @ coefficients if len(coefficients) else level
    return combined, level, coefficients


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


def as_slice(periods: IntArray) -> IntArray | slice:
    """Sorted periods as a slice if they are consecutive, which picks them without a copy."""
    first, last = int(periods[0]), int(periods[-1])
    # Periods drawn with replacement can skip as many as they repeat.
    is_run = last - first == len(periods) - 1 and not np.count_nonzero(periods[1:] == periods[:-1])
    return slice(first, last + 1) if is_run else periods


def contiguous_folds(periods: IntArray, n_folds: int = 5) -> list[tuple[IntArray, IntArray]]:
    """(training, held-out) periods for each of up to `n_folds` blocks of consecutive periods."""
    blocks = np.array_split(np.arange(len(periods)), min(n_folds, len(periods)))
    return [(np.delete(periods, block), periods[block]) for block in blocks]
