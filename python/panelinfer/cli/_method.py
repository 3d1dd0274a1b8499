"""The flags that choose an estimator, its settings and its data."""

import dataclasses
from collections.abc import Callable
from typing import Any

from ..estimators import Estimator
from ..estimators._registry import METHODS, resolve_method
from ._data import read_regressors
from ._flags import Given, number_or_word, one_or_all, toggle, value, values

SAMPLE = [
    values("donors", "UNIT", "the units to compare with (default: all that are untreated)"),
    value("end", "PERIOD", "the last period to use"),
    value(
        "regressors", "FILE", "a table of extra series, a row a period, that are never penalised"
    ),
]

_SETTINGS = [
    toggle("intercept", "sc: allow a constant gap"),
    toggle("sum_to_one", "sc: make the weights sum to one"),
    value("radius", "X", "constrained_lasso: the bound on the sum of absolute weights", float),
    value(
        "criterion",
        "NAME",
        "forward, best_subset, mma: what selects or weighs models",
        number_or_word,
    ),
    value("max_donors", "N", "forward, best_subset, mma: the most donors to use", int),
    value("penalty", "X", "lasso, ridge: a number, or the rule that chooses one", number_or_word),
    values(
        "weights",
        "W",
        "lasso: equal, sd, adaptive, trend, or a number for each donor",
        number_or_word,
    ),
    value("l1_ratio", "X", "lasso: the share of the penalty that is on absolute values", float),
]
METHOD = [value("method", "NAME", f"{', '.join(METHODS)} (default: sc)"), *_SETTINGS]


def choose_estimator(given: Given) -> Estimator:
    return _adjusted(resolve_method(given.get("method", "sc")), given)


def _adjusted(estimator: Any, given: Given) -> Estimator:
    own = {field.name for field in dataclasses.fields(estimator)}
    changes = given.pick(flag.name for flag in _SETTINGS if flag.name in own)
    if "weights" in changes and isinstance(changes["weights"][0], str):
        changes["weights"] = one_or_all(changes["weights"])
    return dataclasses.replace(estimator, **changes)


def bind_study(given: Given, function: Callable[..., Any], offered: Any, **fixed: Any) -> Any:
    """`function`, which fits a counterfactual, as a function of the panel."""
    estimator, regressors = choose_estimator(given), given.get("regressors")
    bound = given.bind(function, [*SAMPLE, *offered], method=estimator, **fixed)
    return lambda panel, **more: bound(panel, regressors=read_regressors(given, regressors), **more)
