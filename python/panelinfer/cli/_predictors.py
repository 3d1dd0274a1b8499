"""The flags of predictor matching, where a predictor is spelled NAME@FIRST..LAST."""

from typing import Any

from .._errors import InputError
from .._messages import quoted
from ..estimators import OUTCOME, PredictorMatching
from ._flags import Given, number_or_word, value, values

PREDICTORS = [
    values(
        "predictors",
        "NAME[@WHEN]",
        "match these, in place of --method: income@1980..1988, outcome@1975, or income for the "
        "whole pre-period",
    ),
    values(
        "v",
        "V",
        "--predictors: nested (default), regression, validation, or an importance for each",
        number_or_word,
    ),
    value("fit_periods", "FIRST..LAST", "--predictors: the periods whose fit chooses --v"),
    values("training", "NAME[@WHEN]", "--v validation: an earlier predictor for each one"),
    value("training_periods", "FIRST..LAST", "--training: the periods whose fit chooses --v"),
]


def predictor_matching(given: Given) -> PredictorMatching:
    """The estimator that --predictors asks for."""
    if "method" in given:
        raise InputError("--predictors is a method of its own, so leave out --method")
    settings: dict[str, Any] = {"fit_periods": _window(given.get("fit_periods"), "--fit-periods")}
    if "training" in given:
        periods = _window(given.get("training_periods"), "--training-periods")
        settings |= {"v": "validation", "training": (_predictors(given, "training"), periods)}
    match given.get("v"):
        case [str(rule)]:
            settings["v"] = rule
        case [*numbers]:
            settings["v"] = numbers
    return PredictorMatching(_predictors(given, "predictors"), **settings)


def with_predictors(given: Given) -> dict[str, list[str]]:
    """The reader's `covariates`, if the predictors name any."""
    if "predictors" not in given:
        return {}
    named = [*_predictors(given, "predictors"), *_predictors(given, "training")]
    columns = [*given.get("covariates", []), *(name for name, *_ in named if name != OUTCOME)]
    return {"covariates": list(dict.fromkeys(columns))} if columns else {}


def _predictors(given: Given, flag: str) -> list[tuple[str, str | None, str | None]]:
    predictors = []
    for text in given.get(flag, []):
        name, _, when = text.rpartition("@") if "@" in text else (text, "", "..")
        is_outcome = "outcome" in given and name == given.get("outcome")
        window = _window(when, f"--{flag} {quoted(text)}") or (None, None)
        predictors.append((OUTCOME if is_outcome else name, *window))
    return predictors


def _window(text: str | None, flag: str) -> tuple[str | None, str | None] | None:
    """FIRST..LAST or one period. An end that is left out is that of the pre-period."""
    if text is None:
        return None
    ends = text.split("..")
    if not text or len(ends) > 2:
        raise InputError(f"{flag} needs a period or FIRST..LAST, not {quoted(text)}")
    return ends[0] or None, ends[-1] or None
