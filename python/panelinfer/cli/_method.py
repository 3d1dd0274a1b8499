"""The flags that choose an estimator, its settings and its data."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .._errors import InputError
from ..estimators import METHODS, Estimator, resolve_method
from ..kernels.internal import SOLVERS
from ..panel import Panel, find_unit, locate_units
from ._data import read_regressors
from ._flags import Flag, Given, choice, number_or_word, switch, toggle, value, values
from ._predictors import PREDICTORS, predictor_matching
from ._shared import SEED

T = TypeVar("T")

SAMPLE = [
    values("donors", "UNIT", "the units to compare with (default: all that are untreated)"),
    values("exclude_donors", "UNIT", "units that are not to be donors"),
    value("begin", "PERIOD", "the first period to use"),
    value("end", "PERIOD", "the last period to use"),
    values("skip", "PERIOD", "periods to leave out, such as a washout; FIRST..LAST is a range"),
    switch("log", "fit logarithms, and report the effect as a lift"),
    value("regressors", "FILE", "a table of unpenalised extra series, a row a period"),
]

_SETTINGS = [
    toggle("intercept", "sc, augmented_sc: allow a constant gap"),
    toggle("sum_to_one", "sc: make the weights sum to one"),
    value("radius", "X", "constrained_lasso: the bound on the sum of absolute weights", float),
    value(
        "criterion",
        "NAME",
        "forward, best_subset, mma, factor_augmented: what selects or weighs the models",
        number_or_word,
    ),
    value("max_donors", "N", "forward, best_subset, mma: the most donors to use", int),
    value("max_nodes", "N", "best_subset, --predictors: the budget of the search", int),
    value(
        "penalty",
        "X",
        "lasso, ridge, augmented_sc, matrix_completion: a number or a rule",
        number_or_word,
    ),
    values("weights", "W", "lasso: equal, sd, adaptive, trend or numbers by donor", number_or_word),
    value("l1_ratio", "X", "lasso: the share of the penalty that is on absolute values", float),
    choice("solver", SOLVERS, "lasso: how to solve it; the answers are the same"),
    values("order", "NAME", "mma: correlation, data, forward, or the donors in order"),
    value("horizon", "N", "mma with --criterion leave_h_out: its h", int),
    value("n_factors", "N", "factor, factor_augmented: the number of factors", int),
    value("max_factors", "N", "factor, factor_augmented: the most factors to choose among", int),
    value("max_predictors", "N", "factor_augmented: the size of the largest model", int),
    toggle("fixed_effects", "matrix_completion: unit and period effects"),
    value("lags", "N", "autoregression, factor_augmented, --interval hac: the lags", int),
    value("base", "NAME", "anchored_sc, autoregression: the method whose errors it carries on"),
]
METHOD = [value("method", "NAME", f"{', '.join(METHODS)} (default: sc)"), *_SETTINGS]
METHOD += PREDICTORS

_ORDERS = ("correlation", "data", "forward")


def with_settings(estimator: Any, given: Given) -> Estimator:
    own = _field_names(estimator)
    # A setting that an autoregression has taken does not also go to its base.
    names = [flag.name for flag in [*_SETTINGS, SEED] if not given.is_used(flag.name)]
    names.append("as_published")
    changes = given.pick(name for name in names if name in own)
    match changes.get("weights"):
        case [str(rule)]:
            changes["weights"] = rule
    match changes.get("order"):
        case [rule] if rule in _ORDERS:
            changes["order"] = rule
    if (base := changes.get("base", getattr(estimator, "base", None))) is not None:
        changes["base"] = with_settings(resolve_method(base, "base"), given)
    return dataclasses.replace(estimator, **changes)


def _field_names(estimator: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(estimator)}


def with_weights(panel: Panel, treated: Any) -> Any:
    """--treated with any UNIT=WEIGHT as a dict. A unit whose name holds = is still that unit."""
    if not isinstance(treated, list):
        return treated
    if treated and isinstance(treated[0], list):
        return [with_weights(panel, units) for units in treated]
    weighted = [text for text in treated if "=" in text and find_unit(panel.units, text) < 0]
    if not weighted:
        return treated
    if len(weighted) < len(treated):
        raise InputError("--treated must give a weight to every unit, as UNIT=WEIGHT, or to none")
    terms = [text.rpartition("=") for text in treated]
    locate_units(panel.units, [unit for unit, _, _ in terms], "treated")
    return {unit: number_or_word(weight) for unit, _, weight in terms}


def chosen_method(given: Given, default: str = "sc") -> Estimator:
    if "predictors" in given:
        return predictor_matching(given)
    return resolve_method(given.get("method", default))


def bind_study(
    given: Given,
    function: Callable[..., T],
    offered: Sequence[Flag],
    *,
    default: str = "sc",
    **fixed: Any,
) -> Callable[..., T]:
    """`function`, which fits counterfactuals, as a function of the panel."""
    estimator = with_settings(chosen_method(given, default), given)
    inner = getattr(estimator, "base", None) or estimator
    if "covariates" in given and not {"covariates", "predictors"} & _field_names(inner):
        raise InputError(
            "only --method factor uses --covariates; for series that are the same for all units, "
            "use --regressors"
        )
    bound = given.bind(function, [*SAMPLE, *offered], method=estimator, **fixed)

    def run(panel: Panel, **more: Any) -> T:
        if "treated" in bound.keywords:
            more["treated"] = with_weights(panel, bound.keywords["treated"])
        return bound(panel, regressors=read_regressors(given, given.get("regressors")), **more)

    return run
