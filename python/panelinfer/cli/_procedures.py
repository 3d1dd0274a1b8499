"""The flags that choose the inference drawn from a fit."""

import functools
from collections.abc import Callable
from typing import Any

from .._checks import check_level
from .._errors import InputError
from .._result import Result
from ..estimators import Fit
from ..inference import (
    PROCEDURES,
    SDID_ERRORS,
    conformal_att,
    conformal_band,
    conformal_test,
    crossfit_att,
    hac_att,
    leave_one_out,
    own_interval,
    placebo_att,
    placebo_band,
    placebo_in_space,
    placebo_in_time,
    prediction_att,
    prediction_band,
    resampling_band,
    resampling_test,
    running_att,
    sdid_att,
    subsampling_att,
)
from ..study import Planned, backtest, run_procedures
from ._flags import Flag, Given, choice, choices, one_or_all, switch, toggle, value, values
from ._method import chosen_method
from ._shared import LEVEL, PERMUTATIONS, SEED, STATISTIC, Q

_Procedure = Callable[..., Result]

_TESTS: dict[str, _Procedure] = {"conformal": conformal_test, "resampling": resampling_test}
_BANDS: dict[str, _Procedure] = {
    "conformal": conformal_band,
    "resampling": resampling_band,
    "placebo": placebo_band,
    "prediction": prediction_band,
}
_INTERVALS: dict[str, _Procedure] = {
    "placebo": placebo_att,
    "conformal": conformal_att,
    "crossfit": crossfit_att,
    "subsampling": subsampling_att,
    "hac": hac_att,
    "sdid": sdid_att,
    "prediction": prediction_att,
}
_SWITCHED: dict[str, _Procedure] = {
    "running": running_att,
    "placebo_in_space": placebo_in_space,
    "leave_one_out": leave_one_out,
}

BACKTEST = switch("backtest", "add how each procedure does on the donors, where there is no effect")
INFERENCE = [
    choice("test", [*_TESTS, "none"], "the test of no effect (default: conformal)"),
    choice("band", [*_BANDS, "none"], "the band by period (default: conformal)"),
    choices(
        "interval",
        [*_INTERVALS, "none"],
        "for the average effect (default: the first three; placebo is always added)",
    ),
    switch("running", "add the average effect up to each period, with a subsampling band"),
    value("placebo_in_time", "PERIODS", "add a test of no effect just before the start", int),
    switch("placebo_in_space", "add the treated unit's rank among its donors"),
    switch("leave_one_out", "add refits with one donor left out at a time"),
    BACKTEST,
]
TUNING = [
    LEVEL,
    values("effect", "X", "--test: the effect to test in place of 0, or one a period", float),
    PERMUTATIONS,
    Q,
    STATISTIC,
    switch("joint", "--band resampling or prediction: cover all periods at once"),
    switch("cointegrated", "prediction: model the shocks on the donors' changes"),
    value("rho", "X", "prediction: the size below which a weight counts as zero", float),
    choice("assume", ("constant", "blocks"), "--interval conformal: a constant effect, or blocks"),
    value("folds", "N", "--interval crossfit: the number of folds (default: 3)", int),
    value("hac_lags", "N", "--interval hac: its lags, when --lags goes to the estimator", int),
    switch("estimation_error", "--interval hac: allow for the error in the weights"),
    choice("se", SDID_ERRORS, "--interval sdid: its standard error (default: placebo)"),
    value("size", "N", "subsampling: the periods in a subsample", int),
    value("ar_order", "N", "subsampling: the effects' autoregressive order", int),
    switch("replace", "subsampling: draw periods with replacement"),
    toggle("include_treated", "--placebo-in-space: let the treated unit be a placebo's donor"),
    value("n_draws", "N", "iid permutations, subsampling, prediction, placebos: the draws", int),
    SEED,
    switch("as_published", "resampling, subsampling, spillovers, augmented_sc: no corrections"),
]


def plan_inference(given: Given, offered: list[Flag]) -> Callable[[Fit], dict[str, Result]]:
    """The chosen procedures, as one function from a fit to their results by name."""
    check_level(given.get("level", 0.9))
    planned: dict[str, Planned] = {}

    def add(key: str, function: _Procedure, flag: str, **fixed: Any) -> None:
        bound = given.bind(function, offered, **fixed)
        is_asked_for = flag in given or bool(bound.keywords.keys() - {"level"})
        planned[key] = Planned(bound, is_asked_for)

    usual, intervals = "conformal", ["conformal", "crossfit"]
    if own := own_interval(chosen_method(given)):
        usual, intervals = "none", [name for name, each in _INTERVALS.items() if each is own]
    if (name := given.get("test", usual)) != "none":
        effect = {"effect": one_or_all(given.get("effect"))} if "effect" in given else {}
        add("test", _TESTS[name], "test", **effect)
    if (name := given.get("band", usual)) != "none":
        add("band", _BANDS[name], "band")
    if (names := given.get("interval", intervals)) != ["none"]:
        if "none" in names:
            raise InputError("--interval none cannot go with other intervals")
        if "placebo" not in names:
            # It takes none of the settings that were meant for the others.
            planned["placebo_att"] = Planned(given.bind(placebo_att, [LEVEL]), False)
        for name in names:
            lags = _hac_lags(given) if name == "hac" else {}
            add(_INTERVALS[name].__name__, _INTERVALS[name], "interval", **lags)
    if "placebo_in_time" in given:
        periods = given.get("placebo_in_time")
        add("placebo_in_time", placebo_in_time, "placebo_in_time", periods=periods)
    for flag, function in _SWITCHED.items():
        if given.get(flag):
            add(function.__name__, function, flag)

    if given.get("backtest"):
        tried = [each.procedure for each in planned.values() if each.procedure.func in PROCEDURES]
        if not tried:
            raise InputError("--backtest needs a test, a band or an interval to try")
        planned["backtest"] = Planned(given.bind(backtest, [LEVEL, SEED], procedures=tried), True)
    return functools.partial(run_procedures, planned=planned)


def _hac_lags(given: Given) -> dict[str, int]:
    if "hac_lags" in given:
        return {"lags": given.get("hac_lags")}
    return {} if given.is_used("lags") else given.pick(["lags"])
