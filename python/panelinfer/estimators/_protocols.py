"""What an estimator may offer beyond `train`. Procedures ask for these, never for a class."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeGuard, TypeVar, runtime_checkable

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import ResidualPath
from ._base import Estimator, Model, least_periods
from ._gaps import without_rounding
from ._jobs import Jobs
from ._sample import Sample, derived

_Offered = TypeVar("_Offered")


@runtime_checkable
class TrainsMany(Protocol):
    """An estimator for which many fits are cheaper together than one by one."""

    def train_many(self, batches: Sequence[Jobs]) -> Sequence[Model] | None:
        """For each batch, what `train` gives, in one model whose arrays have a column a job.

        The batches have the same donors and begin in the same period, and the later ones train on
        at least as many periods. Only `prediction` is read, and `weights` if the jobs want them,
        with a row for each donor of the batch's sample. A column of NaN leaves that job to `train`,
        which then says what is wrong with it, if anything. None leaves them all. The engine may
        write into the arrays that it gets.
        """


@runtime_checkable
class HasResidualPath(Protocol):
    """An estimator whose conformal sets can be found exactly, with no search."""

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath | None:
        """The `residuals` of y − θ·direction for every θ; None unless they are piecewise linear."""


@runtime_checkable
class FindsPeriodSets(Protocol):
    """An estimator with a fast route for `conformal_band`."""

    def period_sets(self, sample: Sample, min_rank: int) -> list[tuple[FloatArray, int]] | None:
        """For each treated period, from the fit to it and the pre-period: the effects at which
        `min_rank` residuals are as large as its own, a row an interval; and how many are at 0.
        None leaves the periods to be done one by one.
        """


@runtime_checkable
class PreparesResiduals(Protocol):
    """An estimator whose refits in a conformal search can share their work on the donors."""

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray | None]:
        """A function from any y to the `residuals` with that y. None leaves it to `residuals`."""


@runtime_checkable
class PredictsSubsamples(Protocol):
    """An estimator with a fast route for `subsampling_att`."""

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        """Draws × treated periods: the prediction from training afresh on each row's periods.

        A row of NaN leaves that draw to `train`, and None leaves them all.
        """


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


_ROUTES: dict[Any, str] = {
    TrainsMany: "train_many",
    FindsPeriodSets: "period_sets",
    PreparesResiduals: "prepare_residuals",
    PredictsSubsamples: "predict_subsamples",
}


# Asking a protocol about an instance takes as long as a small fit's solver.
@functools.lru_cache(maxsize=256)
def _offers(kind: type, protocol: Any) -> bool:
    if route := _ROUTES.get(protocol):
        # A subclass that fits in its own way is not the estimator that its parent's route fits.
        names = {route, "train", "residuals"}
        return route in next(vars(each) for each in kind.__mro__ if names & vars(each).keys())
    return issubclass(kind, protocol)


def has(estimator: Estimator, protocol: Callable[..., _Offered]) -> TypeGuard[_Offered]:
    return _offers(type(estimator), protocol)


def train_many(estimator: Estimator, batches: Sequence[Jobs]) -> Sequence[Model] | None:
    return estimator.train_many(batches) if has(estimator, TrainsMany) else None


def bound(estimator: Estimator, sample: Sample) -> Estimator:
    return estimator.bind_labels(sample) if has(estimator, BindsLabels) else estimator


def residual_path(
    estimator: Estimator, sample: Sample, direction: FloatArray
) -> ResidualPath | None:
    path = estimator.residual_path(sample, direction) if has(estimator, HasResidualPath) else None
    return None if path is None else ResidualPath(*path)


def residuals_by_effect(estimator: Estimator, sample: Sample) -> Callable[[float], FloatArray]:
    """From a constant effect to the residuals without it, less any that are rounding error."""
    prepared = estimator.prepare_residuals(sample) if has(estimator, PreparesResiduals) else None

    def residuals(effect: float) -> FloatArray:
        y = sample.y.copy()
        y[sample.n_pre :] -= effect
        found = None if prepared is None else prepared(y)
        return without_rounding(
            estimator.residuals(derived(sample, y=y)) if found is None else found, y
        )

    return residuals


def count_coefficients(estimator: Estimator, sample: Sample, model: Model) -> int:
    if has(estimator, CountsCoefficients):
        return estimator.count_coefficients(sample, model)
    least = least_periods(estimator, sample) - 1
    used = 0 if model.weights is None else int(np.count_nonzero(model.weights))
    # Weight on every donor means fixed or shrunken weights, unless `least` already counts them.
    return max(least, used + 1 + sample.regressors.shape[1]) if used < sample.n_donors else least
