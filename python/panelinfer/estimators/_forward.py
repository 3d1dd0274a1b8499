"""Forward selection."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import check_choice, check_integer
from .._errors import InputError
from .._messages import advise
from .._types import BoolArray, FloatArray, IntArray
from ..kernels.internal import RepeatedFits, forward_steps, refit_forward, subsample_forward
from ._base import Estimator, Model, Traits, linear_model
from ._criteria import CRITERIA, size_charge
from ._jobs import Jobs, some_jobs
from ._sample import Sample, design_of, resolution
from ._shared_products import linear_models, rounds_of
from ._subsamples import subsampled_problem


@dataclass(frozen=True, kw_only=True)
class ForwardSelection(Estimator):
    """Least squares on donors added one at a time, each the best next (Shi and Huang 2023).

    Selection stops when `criterion` ("mbic", "bic", "aic" or "aicc") stops falling, or at
    `max_donors`. With `criterion=None` it runs to `max_donors`. When donors far outnumber periods
    a criterion can keep falling until no residual is left; unless `max_donors` is given, the model
    is then cut back to half as many donors as periods, and `details["capped"]` is true.
    """

    criterion: str | None = "mbic"
    max_donors: int | None = None

    def __post_init__(self) -> None:
        if self.criterion is not None:
            check_choice(self.criterion, "criterion", CRITERIA)
        if self.max_donors is not None:
            check_integer(self.max_donors, "max_donors")
        elif self.criterion is None:
            raise InputError(advise("forward selection needs a criterion or `max_donors`"))

    def train(self, sample: Sample, periods: IntArray) -> Model:
        design, y = design_of(sample, periods, intercept=True), sample.y[periods]
        n_fixed = design.basis.shape[1]
        hurdles = self._hurdles(len(y), sample.n_donors, n_fixed)
        path = forward_steps(design, y, hurdles)
        size = len(path.order)
        capped = size > 0 and bool(self._overshoots(size, path.rss[-1], y, n_fixed))
        order, coef = path.order, path.coef
        if capped:
            kept = order[: len(y) // 2]
            path = forward_steps(
                design._replace(columns=sample.donor_columns[kept]), y, hurdles[: len(kept)]
            )
            order, coef = kept[path.order], path.coef
        weights = np.zeros(sample.n_donors)
        weights[order] = coef
        details = {
            "selected": sample.panel.units.take(sample.donor_columns[order]).tolist(),
            "capped": capped,
        }
        tuned = ForwardSelection(criterion=None, max_donors=len(order))
        return linear_model(sample, periods, weights, details=details, tuned=tuned)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        donors, rounds = rounds_of(batches)
        hurdles = [
            self._hurdles(len(each.periods), jobs.n_donors, each.basis.shape[1])
            for jobs, each in zip(batches, rounds, strict=True)
        ]
        solved = refit_forward(donors, rounds, hurdles)
        models = linear_models(batches, solved)
        for jobs, each, fits, model in zip(batches, rounds, solved, models, strict=True):
            if fits.sizes.max() <= len(each.periods) // 2:
                continue
            y, n_fixed = each.targets[each.periods], each.basis.shape[1]
            if (capped := np.flatnonzero(self._overshoots(fits.sizes, fits.rss, y, n_fixed))).size:
                (again,) = replace(self, max_donors=len(y) // 2).train_many(
                    [some_jobs(jobs, capped)]
                )
                model.prediction[:, capped] = again.prediction
                if model.weights is not None:
                    model.weights[:, capped] = again.weights
        return models

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray | None]:
        design = design_of(sample, intercept=True)
        fits, n_fixed = RepeatedFits(design), design.basis.shape[1]
        hurdles = self._hurdles(*design.shape, n_fixed)

        def residuals(y: FloatArray) -> FloatArray | None:
            fit = fits.forward(y, hurdles)
            if fit and self._overshoots(len(fit.support), (fit.residuals**2).sum(), y, n_fixed):
                fit = fits.forward(y, hurdles[: len(y) // 2])
            return None if fit is None else fit.residuals

        return residuals

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray:
        problem, size = subsampled_problem(sample, intercept=True), subsamples.shape[1]
        n_fixed = problem.fixed.shape[1]
        hurdles = self._hurdles(size, sample.n_donors, n_fixed)
        found, sizes, rss = subsample_forward(problem, subsamples, hurdles)
        if (capped := self._overshoots(sizes, rss, sample.y[subsamples.T], n_fixed)).any():
            found[capped] = subsample_forward(problem, subsamples[capped], hurdles[: size // 2])[0]
        return found

    def _overshoots(self, size: Any, rss: Any, y: FloatArray, n_fixed: int) -> BoolArray:
        """For a series, or each column: whether its model of `size` donors is to be cut back."""
        # No residual is left: no degree of freedom, or nothing that stands clear of rounding.
        is_saturated = (size >= len(y) - n_fixed - 1) | (rss <= (100 * resolution(y)) ** 2)
        return is_saturated & (size > len(y) // 2) & (self.max_donors is None)

    def _hurdles(self, n_periods: int, n_donors: int, n_fixed: int) -> FloatArray:
        """For each possible step, by how much it must lower log RSS."""
        # With one degree of freedom left every donor fits perfectly, and rounding would choose.
        n_steps = max(0, min(n_donors, n_periods - n_fixed - 1))
        if self.max_donors is not None:
            n_steps = min(n_steps, self.max_donors)
        if self.criterion is None:
            return np.zeros(n_steps)
        charges = size_charge(
            self.criterion,
            np.arange(n_steps + 1),
            n_periods=n_periods,
            n_donors=n_donors,
            n_fixed=n_fixed,
        )
        return np.diff(charges[np.isfinite(charges)]) / n_periods

    @property
    def traits(self) -> Traits:
        return Traits(name="Forward selection", weights="least_squares", has_free_weights=True)
