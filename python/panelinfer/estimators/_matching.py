"""The synthetic control that matches predictors."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_array, check_choice, check_integer
from .._errors import DataWarning, InferenceWarning, InputError, PanelInferWarning, warn
from .._messages import Procedure, advise, counted, first_few, named, option, quoted
from .._types import BoolArray, FloatArray, IntArray
from ..kernels.internal import Match, MatchingProblem, check_magnitude
from ._base import Estimator, Model, Traits, linear_model
from ._predictors import (
    PredictorTable,
    check_predictors,
    check_window,
    periods_in,
    predictor_table,
)
from ._sample import Sample

_RULES = ("nested", "regression", "validation")
_BALANCE = pd.Index(["treated", "synthetic", "donor_mean"])


@dataclass(frozen=True)
class PredictorMatching(Estimator):
    """The synthetic control on predictors (Abadie, Diamond and Hainmueller 2010).

    Each of `predictors` is (variable, first, last): the mean of a covariate, or of "outcome", over
    those periods. (variable, period) is one period, and a name alone is the whole pre-period. The
    weights match the standardised predictors, each with its importance in `v`. That is a list; or
    "nested", for the least mean squared gap in `fit_periods`, a pair (first, last); or
    "regression", Stata's default; or "validation", which is nested on the pair (predictors,
    fit_periods) in `training`. The nested optimum is exact unless it needs over `max_nodes` nodes,
    when a heuristic search from the integer `seed` takes over, with a warning.
    """

    predictors: Sequence[Any]
    _: KW_ONLY
    v: str | Sequence[float] = "nested"
    fit_periods: tuple[Any, Any] | None = None
    training: tuple[Sequence[Any], tuple[Any, Any] | None] | None = None
    max_nodes: int = 20_000
    seed: int = 0

    def __post_init__(self) -> None:
        # Tuples keep the settings frozen, and let estimators be compared and hashed.
        settings = vars(self)
        settings["predictors"] = check_predictors(self.predictors, "predictors")
        if self.fit_periods is not None:
            settings["fit_periods"] = check_window(self.fit_periods, "fit_periods")
        if isinstance(self.v, str):
            check_choice(self.v, "v", _RULES)
        else:
            settings["v"] = _check_importances(self.v, len(self.predictors))
        if (self.v == "validation") != (self.training is not None):
            raise InputError(advise('`v="validation"` and `training=` must be given together'))
        if self.training is not None:
            settings["training"] = _check_training(self.training, len(self.predictors))
        check_integer(self.max_nodes, "max_nodes", low=1, high=10**6)
        check_integer(self.seed, "seed")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        if len(periods) != sample.n_pre or periods[-1] != sample.n_pre - 1:
            raise InputError(
                "predictor matching learns from the pre-period, and cannot be trained on other "
                "periods"
                + advise("; use `placebo_att()` or `placebo_in_space()`, and in `fit_many()` ")
                + option("test", Procedure("placebo_in_space"))
            )
        if sample.regressors.shape[1]:
            raise InputError(
                advise(
                    "predictor matching takes no `regressors=`: a series that all units share "
                    'cannot be matched; leave them out, or use `method="sc"`'
                )
            )
        data = _data(sample, self.predictors, self.fit_periods, "fit_periods")
        search = None
        if self.training is not None:
            earlier = _data(sample, *self.training, "training")
            search = earlier.problem.nested(int(self.max_nodes), int(self.seed))
            match = data.given(earlier.in_full(search.importances))
        elif self.v == "nested":
            match = data.problem.nested(int(self.max_nodes), int(self.seed))
        else:
            match = data.given(data.regression() if self.v == "regression" else np.array(self.v))

        table, names = data.table, pd.Index(data.table.names, name="predictor")
        balance = [table.treated, table.donors @ match.weights, table.donors.mean(axis=1)]
        details = {
            "v": pd.Series(data.in_full(match.importances), names, name="v"),
            "mspe": match.mspe,
            "optimal": (search or match).optimal,
            "lower_bound": (search or match).lower_bound,
            "balance": pd.DataFrame(np.transpose(balance), names, _BALANCE.copy()),
        }
        dropped = data.constant
        if search is not None:
            details["training_mspe"] = search.mspe
            dropped = list(dict.fromkeys(dropped + earlier.constant))
        if dropped:
            details["dropped"] = dropped
        return linear_model(sample, periods, match.weights, intercept=False, details=details)

    def review_fit(self, sample: Sample, model: Model) -> None:
        details = model.details
        if dropped := details.get("dropped"):
            warn(
                f"dropped {counted(len(dropped), 'predictor')} with the same value for every "
                f"donor: {first_few(map(quoted, dropped), len(dropped))}",
                DataWarning,
            )
        if not details["optimal"]:
            found, bound = details.get("training_mspe", details["mspe"]), details["lower_bound"]
            warn(
                f"the search for v stopped at {counted(self.max_nodes, 'node')}: its MSPE is "
                f"{found:.6g}, and the best may be up to {100 * (1 - bound / found):.3g}% lower, "
                f"at {bound:.6g}" + advise("; raise `max_nodes=`, or use fewer `donors=`"),
                PanelInferWarning,
            )
        if self.training is not None:
            warn(
                advise(
                    "other importances fit the training periods equally well and give other "
                    'weights; compare with `v="nested"`, whose weights do not depend on that choice'
                ),
                InferenceWarning,
            )

    @property
    def traits(self) -> Traits:
        return Traits(name="Predictor matching", is_convex=True, own_interval="placebo_att")


def _check_importances(v: object, n_predictors: int) -> tuple[float, ...]:
    values = check_array(v, "v", ndim=1)
    if len(values) != n_predictors:
        raise InputError(
            named("v")
            + f" has {counted(len(values), 'value')} for {counted(n_predictors, 'predictor')}"
        )
    if values.min() < 0:
        raise InputError(named("v") + f" must not be negative, but it has {values.min():g}")
    if not values.any():
        raise InputError(named("v") + " must not be all zero")
    return tuple(values.tolist())


def _check_training(training: object, n_predictors: int) -> tuple[Any, Any]:
    if not (isinstance(training, tuple | list) and len(training) == 2):
        raise InputError(
            named("training") + f" must be a pair (predictors, fit_periods), not {training!r}"
        )
    predictors = check_predictors(training[0], "training")
    if len(predictors) != n_predictors:
        raise InputError(
            named("training")
            + f" has {counted(len(predictors), 'predictor')}, but needs one for each of the "
            f"{n_predictors} that are matched"
        )
    return predictors, check_window(training[1], named("training") + "'s fit periods")


class _Data(NamedTuple):
    """The `standardised` predictors that are `used`, and `outcomes`, the treated unit first."""

    table: PredictorTable
    used: BoolArray
    standardised: FloatArray
    outcomes: FloatArray

    @property
    def problem(self) -> MatchingProblem:
        return MatchingProblem(*(x[:, 1:] - x[:, :1] for x in (self.standardised, self.outcomes)))

    @property
    def constant(self) -> list[str]:
        return [self.table.names[k] for k in np.flatnonzero(~self.used)]

    def given(self, importances: FloatArray) -> Match:
        if not importances[self.used].any():
            raise InputError(
                named("v") + " is zero but for predictors with the same value for every donor"
            )
        return self.problem.given(importances[self.used])

    def in_full(self, importances: FloatArray) -> FloatArray:
        """Those of the predictors used, with 0 for the others."""
        full = np.zeros(len(self.used))
        full[self.used] = importances
        return full

    def regression(self) -> FloatArray:
        """Each predictor's sum of squared slopes, from a regression across units in each period."""
        design = np.vstack([np.ones(self.outcomes.shape[1]), self.standardised]).T
        outcomes = self.outcomes.T / (abs(self.outcomes).max() or 1.0)
        squares = (np.linalg.lstsq(design, outcomes, rcond=None)[0][1:] ** 2).sum(axis=1)
        return self.in_full(squares if squares.any() else squares + 1)


def _data(sample: Sample, predictors: Sequence[Any], fit_periods: Any, argument: str) -> _Data:
    periods = periods_in(sample, fit_periods or (None, None), named(argument))
    table = predictor_table(sample, predictors)
    # A predictor that does not tell the donors apart is matched equally well by all weights.
    sizes = abs(table.donors).max(axis=1)
    used = (np.ptp(table.donors, axis=1) > 1e-13 * sizes) | (sample.n_donors == 1)
    if not used.any():
        raise InputError(
            "every predictor has the same value for all donors: "
            + first_few(map(quoted, table.names), len(table.names))
        )
    values = np.column_stack([table.treated, table.donors])[used]
    values /= abs(values).max(axis=1, keepdims=True).clip(1e-300)
    donors = sample.panel.values[sample.rows[periods, None], sample.donor_columns]
    check_magnitude(donors, "the donors' outcome")
    standardised = values / values.std(axis=1, ddof=1, keepdims=True).clip(1e-16)
    return _Data(table, used, standardised, np.column_stack([sample.y[periods], donors]))
