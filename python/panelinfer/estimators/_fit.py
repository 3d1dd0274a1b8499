"""A fitted counterfactual."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._result import Result, label_text
from ._base import Estimator, Model
from ._gaps import Gaps
from ._sample import Sample, unequal_shares

_DONORS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The treated unit's counterfactual: the `estimator` trained on the `sample`'s pre-period."""

    estimator: Estimator
    sample: Sample
    _model: Model

    @property
    def att(self) -> float:
        """The average effect over the treated periods."""
        return float(gaps_of(self).att)

    @property
    def lift(self) -> float | None:
        """The average effect as a share of the counterfactual, so that 0.05 is a rise of 5%.

        With `log=True` it is exp(att) − 1. Otherwise it is None unless the outcome stays positive.
        """
        lift = float(as_lift(self, self.att))
        return None if math.isnan(lift) else lift

    @property
    def pre_rmse(self) -> float:
        """The root mean squared gap before the intervention, after any initial lags."""
        return float(gaps_of(self).pre_rmse)

    @property
    def intercept(self) -> float:
        """The model's constant; 0 if it has none."""
        return self._model.intercept

    @property
    def observed(self) -> pd.Series:
        """The treated unit's outcome (for several, their mean), by period."""
        return pd.Series(self.sample.y, self.sample.times, name="observed", copy=True)

    @property
    def counterfactual(self) -> pd.Series:
        """The outcome predicted without the intervention, by period."""
        return pd.Series(
            self._model.prediction, self.sample.times, name="counterfactual", copy=True
        )

    @property
    def effects(self) -> pd.Series:
        """Observed less counterfactual, by treated period."""
        return pd.Series(gaps_of(self).after, self.sample.times[self.sample.n_pre :], name="effect")

    @property
    def weights(self) -> pd.Series:
        """The weight on each donor. Empty for a model that is not linear in the donors."""
        if self._model.weights is None:
            return pd.Series([], self.sample.donors[:0], dtype=float, name="weight")
        return pd.Series(self._model.weights, self.sample.donors, name="weight", copy=True)

    @property
    def coefficients(self) -> pd.Series:
        """The coefficient of each regressor."""
        values = self._model.coefficients
        names = [] if values is None else list(self.sample.regressor_names)
        return pd.Series(values, names, dtype=float, name="coefficient", copy=True)

    @property
    def details(self) -> dict[str, Any]:
        """What the estimator chose, such as the `selected` donors or the `penalty`."""
        return dict(self._model.details)

    @property
    def treated(self) -> list[Hashable]:
        """The treated units."""
        return self.sample.panel.units.take(self.sample.treated_columns).tolist()

    @property
    def start(self) -> Hashable:
        """The first treated period."""
        return self.sample.times[self.sample.n_pre]

    @property
    def model(self) -> Model:
        """What the estimator's `train` returned."""
        return self._model

    def to_frame(self) -> pd.DataFrame:
        """By period: observed, counterfactual, their gap, and whether the period is treated."""
        frame = pd.concat([self.observed, self.counterfactual], axis=1)
        return frame.assign(
            gap=gaps_of(self).values, treated=np.arange(len(frame)) >= self.sample.n_pre
        )

    def _title(self) -> str:
        start = label_text(self.start)
        return f"{self.estimator.traits.name} for {subject_of(self)}, treated from {start}"

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "average effect": self.att,
            "pre-period RMSE": self.pre_rmse,
            "periods": f"{self.sample.n_pre} before, {self.sample.n_post} after",
        }
        if self.sample.is_log:
            facts["lift"] = f"{self.lift:+.1%}"
        if (weights := self._model.weights) is not None:
            facts["donors used"] = f"{np.count_nonzero(weights)} of {len(weights)}"
        if self.intercept:
            facts["intercept"] = self.intercept
        return facts

    def _table(self) -> pd.DataFrame:
        return main_donors(self).to_frame()

    def _fields(self) -> dict[str, Any]:
        names = ["treated", "start", "att", "pre_rmse", "intercept", "weights", "coefficients"]
        names += ["effects", "observed", "counterfactual"]
        # Tables such as the lasso's whole path would swamp the rest.
        details = {
            k: v
            for k, v in self.details.items()
            if k == "balance" or not isinstance(v, pd.DataFrame)
        }
        fields = {name: getattr(self, name) for name in names}
        if self.sample.is_log:
            fields |= {"log": True, "lift": self.lift}
        if (shares := unequal_shares(self.sample)) is not None:
            fields["treated_shares"] = pd.Series(shares, self.treated)
        return {"method": self.estimator.traits.name, **fields, "details": details}


def gaps_of(result: Fit) -> Gaps:
    y, lags = result.sample.y, result.estimator.traits.lags
    return Gaps(y, y - result.model.prediction, result.sample.n_pre, lags)


def as_lift(result: Fit, effect: float) -> float:
    """An average effect as a share of the counterfactual; NaN where that would mean nothing."""
    if result.sample.is_log:
        return math.expm1(effect) if effect < 700 else math.inf
    predicted = result.model.prediction[result.sample.n_pre :]
    is_positive = min(result.sample.y.min(), predicted.min()) > 0
    return effect / float(predicted.mean()) if is_positive else math.nan


def main_donors(result: Fit, count: int = _DONORS_SHOWN) -> pd.Series:
    """The non-zero weights of largest magnitude, largest first."""
    weights = result.weights
    weights = weights[weights != 0]
    return weights.iloc[np.argsort(-weights.abs().to_numpy(), kind="stable")[:count]]


def subject_of(result: Fit) -> str:
    """Who was treated, in a few words."""
    treated = result.treated
    if len(treated) == 1:
        return str(treated[0])
    mean = "the mean of " if unequal_shares(result.sample) is None else "a weighted mean of "
    return mean + (f"{len(treated)} units" if len(treated) > 3 else ", ".join(map(str, treated)))


def check_model(result: Fit) -> None:
    """Catch the slips of an estimator that a user wrote, before they surface elsewhere."""
    model, sample, name = result.model, result.sample, type(result.estimator).__name__
    if not isinstance(model, Model):
        raise InputError(f"{name}.train must return a Model, not a {type(model).__name__}")
    for field, length, each in (
        ("prediction", sample.n_periods, "period"),
        ("weights", sample.n_donors, "donor"),
        ("coefficients", sample.regressors.shape[1], "regressor"),
    ):
        values = getattr(model, field)
        if (values is not None or each == "period") and not (
            isinstance(values, np.ndarray) and values.shape == (length,)
        ):
            raise InputError(f"{name}'s {field} must be an array of {length} values, one a {each}")
    if not (finite := np.isfinite(model.prediction)).all():
        at = int(finite.argmin())
        period = label_text(sample.times[at])
        raise InputError(f"{name}'s prediction is {model.prediction[at]} in period {period}")
