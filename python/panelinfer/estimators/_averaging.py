"""Averaging over nested least-squares models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_choice, check_integer
from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import (
    AveragingSettings,
    Design,
    NestedAverage,
    RepeatedFits,
    nested_average,
    refit_averages,
    subsample_averages,
)
from ..panel import locate_units
from ._base import Estimator, Model, Traits, linear_model
from ._jobs import Jobs
from ._sample import Sample, design_of
from ._shared_products import linear_models, rounds_of
from ._subsamples import subsampled_problem, with_the_rest_trained

AVERAGES = {
    "mallows": "Mallows model averaging",
    "jackknife": "Jackknife model averaging",
    "leave_h_out": "Leave-h-out model averaging",
    "equal": "Equal-weight model averaging",
}
# Near copies get huge weights that cancel, and then the order of the sum shows.
_MOST_WEIGHT = 1e5


@dataclass(frozen=True, kw_only=True)
class ModelAveraging(Estimator):
    """A weighted average of least-squares fits on the first 0, 1, 2, … donors (Liu 2021).

    `criterion` chooses the weights: "mallows", "jackknife", "leave_h_out" (which leaves out the
    periods less than `horizon` from the one predicted, for serially correlated errors) or "equal".
    `order` ranks the donors, and matters: "correlation" (by absolute correlation with the treated
    unit), "data", "forward" (as forward selection takes them), or a list of donors, which any
    others follow. The largest model has at most `max_donors` donors; by default 0.6 a period.
    """

    criterion: str = "mallows"
    order: Any = "correlation"
    max_donors: int | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        check_choice(self.criterion, "criterion", AVERAGES)
        if isinstance(self.order, set | frozenset) or not pd.api.types.is_list_like(self.order):
            check_choice(
                self.order, advise("`order`, if not a list,"), ("correlation", "data", "forward")
            )
        else:
            object.__setattr__(self, "order", tuple(self.order))
        if self.max_donors is not None:
            check_integer(self.max_donors, "max_donors")
        if (self.horizon is None) == (self.criterion == "leave_h_out"):
            raise InputError(
                advise('`criterion="leave_h_out"` needs `horizon=`, and no other takes it')
            )
        if self.horizon is not None:
            check_integer(self.horizon, "horizon", low=1, high=10**9)

    def train(self, sample: Sample, periods: IntArray) -> Model:
        average, weights = _average_models(self, sample, periods)
        order = sample.panel.units.take(sample.donor_columns[average.order]).tolist()
        models = pd.Index(["intercept", *(f"+ {donor}" for donor in order)], name="model")
        details = {
            "order": order,
            "model_weights": pd.Series(average.weights, models, name="weight"),
        }
        tuned = replace(self, max_donors=len(order))
        return linear_model(sample, periods, weights, details=details, tuned=tuned)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        if not isinstance(self.order, str):
            return None
        donors, rounds = rounds_of(batches)
        assert donors.rows is not None
        settings = [_settings(self, len(jobs.periods)) for jobs in batches]
        solved = refit_averages(donors, rounds, donors.rows, settings)
        for fits in solved:
            owners = np.repeat(np.arange(len(fits.sizes)), fits.sizes)
            fits.combined[:, owners[abs(fits.weights) > _MOST_WEIGHT]] = np.nan
        return linear_models(batches, solved)

    def residuals(self, sample: Sample) -> FloatArray:
        periods = np.arange(sample.n_periods)
        weights = _average_models(self, sample, periods)[1]
        return sample.y - linear_model(sample, periods, weights).prediction

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray | None]:
        settings = _settings(self, sample.n_periods)
        # These need the rows themselves, and not only their inner products.
        if settings.criterion == "leave_h_out" or settings.order == "forward":
            return lambda _: None
        fits = RepeatedFits(_ordered(sample, slice(None), _listed(self, sample)))

        def residuals(y: FloatArray) -> FloatArray | None:
            fit = fits.average(y, settings)
            if fit is None or abs(fit.weights).max(initial=0) > _MOST_WEIGHT:
                return None
            return fit.residuals

        return residuals

    @property
    def traits(self) -> Traits:
        return Traits(name=AVERAGES[self.criterion], has_free_weights=True)

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        return len(model.details["order"]) + design_of(sample, intercept=True).basis.shape[1]

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        # A subsample has as many models as the fit, or it would mimic another estimator.
        settings, listed = _settings(self, sample.n_pre), _listed(self, sample)
        columns = None if listed is None else sample.donor_columns[listed]
        problem = subsampled_problem(sample, intercept=True, columns=columns)
        found = subsample_averages(problem, subsamples, settings)
        as_many = replace(self, max_donors=settings.max_columns)
        return with_the_rest_trained(as_many, sample, subsamples, found)


def _average_models(
    method: ModelAveraging, sample: Sample, periods: IntArray
) -> tuple[NestedAverage, FloatArray]:
    """The average, with its order as positions among the donors, and every donor's weight."""
    listed, settings = _listed(method, sample), _settings(method, len(periods))
    design = _ordered(sample, periods, listed)
    average = nested_average(design, sample.y[periods], sample.rows[periods], settings)
    if listed is not None:
        average = average._replace(order=listed[average.order])
    weights = np.zeros(sample.n_donors)
    weights[average.order] = average.coef
    return average, weights


def _ordered(sample: Sample, periods: IntArray | slice, listed: IntArray | None) -> Design:
    design = design_of(sample, periods, intercept=True)
    return design if listed is None else design._replace(columns=sample.donor_columns[listed])


def averaging_settings(
    criterion: str, order: Any, max_donors: int | None, horizon: int | None, n_periods: int
) -> AveragingSettings:
    """`ModelAveraging`'s settings as the kernels take them."""
    return AveragingSettings(
        order if order in ("correlation", "forward") else "given",
        "leave_h_out" if criterion == "jackknife" else criterion,
        3 * n_periods // 5 if max_donors is None else int(max_donors),
        int(horizon or 1),
    )


def _settings(method: ModelAveraging, n_periods: int) -> AveragingSettings:
    return averaging_settings(
        method.criterion, method.order, method.max_donors, method.horizon, n_periods
    )


def _listed(method: ModelAveraging, sample: Sample) -> IntArray | None:
    """The donors' positions in the order listed. A placebo study may lack some of the list."""
    if isinstance(method.order, str):
        return None
    ranks = np.full(len(sample.panel.units), len(method.order))
    ranks[locate_units(sample.panel.units, list(method.order), "order")] = range(len(method.order))
    return np.argsort(ranks[sample.donor_columns], kind="stable")
