"""What an estimator may offer beyond `train`. Procedures ask for these, never for a class."""

import functools
from collections.abc import Callable
from typing import Protocol, TypeGuard, TypeVar, runtime_checkable

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import ResidualPath
from ._base import Estimator, Model, least_periods
from ._sample import Sample

_Offered = TypeVar("_Offered")


@runtime_checkable
class HasResidualPath(Protocol):
    """An estimator whose conformal sets can be found exactly, with no search."""

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath | None:
        """The `residuals` of y − θ·direction for every θ; None unless they are piecewise linear."""


@runtime_checkable
class PredictsSubsamples(Protocol):
    """An estimator with a fast route for `subsampling_att`."""

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        """Draws × treated periods: the prediction from training afresh on each row's periods."""


@runtime_checkable
class CountsCoefficients(Protocol):
    """An estimator whose number of coefficients cannot be read from its weights."""

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        """How many the pre-period's `model` has. A subsample needs more periods than that."""


@runtime_checkable
class BindsLabels(Protocol):
    """An estimator with settings that go by donor position, which refits would shift."""

    def bind_labels(self, sample: Sample) -> Estimator:
        """The estimator with those settings tied to the labels of this sample's donors."""


@runtime_checkable
class ReviewsFits(Protocol):
    """An estimator that can tell when its model is not to be trusted."""

    def review_fit(self, sample: Sample, model: Model) -> None:
        """Warn of a weakness in the user's own fit. Refits inside procedures skip this."""


# Asking a protocol about an instance takes as long as a small fit's solver.
_offers = functools.lru_cache(maxsize=256)(issubclass)


def has(estimator: Estimator, protocol: Callable[..., _Offered]) -> TypeGuard[_Offered]:
    return _offers(type(estimator), protocol)


def bound(estimator: Estimator, sample: Sample) -> Estimator:
    return estimator.bind_labels(sample) if has(estimator, BindsLabels) else estimator


def residual_path(
    estimator: Estimator, sample: Sample, direction: FloatArray
) -> ResidualPath | None:
    return estimator.residual_path(sample, direction) if has(estimator, HasResidualPath) else None


def count_coefficients(estimator: Estimator, sample: Sample, model: Model) -> int:
    if has(estimator, CountsCoefficients):
        return estimator.count_coefficients(sample, model)
    least = least_periods(estimator, sample) - 1
    used = 0 if model.weights is None else int(np.count_nonzero(model.weights))
    # Weight on every donor means fixed or shrunken weights, unless `least` already counts them.
    return max(least, used + 1 + sample.regressors.shape[1]) if used < sample.n_donors else least
