"""How much the estimate depends on any one donor (Abadie, Diamond and Hainmueller 2015)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_type
from .._errors import InputError
from .._messages import advise
from .._result import Result
from .._types import FloatArray, IntArray
from ..estimators import Fit, Gaps, jobs_on, refit_columns, subject_of
from ..panel import locate_units
from ._pairing import refitting


@dataclass(frozen=True, eq=False, repr=False)
class LeaveOneOut(Result):
    """The study `fit`, repeated with one donor left out at a time."""

    fit: Fit
    _dropped: IntArray
    _predictions: FloatArray

    @property
    def counterfactuals(self) -> pd.DataFrame:
        """The predicted outcome, periods × donors left out."""
        sample = self.fit.sample
        donors = sample.donors.take(self._dropped)
        return pd.DataFrame(self._predictions, sample.times, donors, copy=True)

    @property
    def att(self) -> pd.Series:
        """The average effect, by donor left out."""
        return self.to_frame()["att"]

    def to_frame(self) -> pd.DataFrame:
        """By donor left out: the weight it had, the average effect, its change and the RMSE."""
        sample, weights = self.fit.sample, self.fit.model.weights
        y = sample.y[:, None]
        gaps = Gaps(y, y - self._predictions, sample.n_pre, self.fit.estimator.traits.lags)
        columns = {} if weights is None else {"weight": weights[self._dropped]}
        columns |= {"att": gaps.att, "change": gaps.att - self.fit.att, "pre_rmse": gaps.pre_rmse}
        return pd.DataFrame(columns, sample.donors.take(self._dropped))

    def _fields(self) -> dict[str, Any]:
        return {**dict(self.to_frame().items()), "counterfactuals": self.counterfactuals}

    def _title(self) -> str:
        return f"Leaving out one donor at a time for {subject_of(self.fit)}"

    def _facts(self) -> dict[str, object]:
        att = self.att
        return {"average effect": self.fit.att, "lowest": att.min(), "highest": att.max()}


def leave_one_out(fit: Fit, *, donors: Any = None) -> LeaveOneOut:
    """Refit the model without each of `donors` in turn.

    By default they are the donors that have weight, the heaviest first, or all donors for a model
    that has no weights.
    """
    sample, weights = check_type(fit, "fit", Fit).sample, fit.model.weights
    if sample.n_donors < 2 or not fit.estimator.traits.uses_donors:
        raise InputError(
            advise(
                "`leave_one_out()` needs a model with at least 2 donors; use `placebo_in_time()`"
            )
        )
    if donors is not None:
        dropped = locate_units(sample.donors, donors, "donors")
    elif weights is None:
        dropped = np.arange(sample.n_donors)
    else:
        dropped = heaviest_donors(weights)
        if not dropped.size:
            raise InputError(
                advise(
                    "no donor has weight, so there is none to leave out; name some with "
                    "`donors=`, or use `placebo_in_time()`"
                )
            )
    with refitting("with a donor fewer", advise("use `placebo_in_time()`")):
        jobs = jobs_on(sample, without=dropped[:, None])
        (predictions,) = refit_columns(fit.estimator, [jobs], description="donors")
    return LeaveOneOut(fit, dropped, predictions)


def heaviest_donors(weights: FloatArray) -> IntArray:
    """The positions of the weights that are not zero, the largest first."""
    used = np.flatnonzero(weights)
    return used[np.argsort(-abs(weights[used]), kind="stable")]
