"""`panelinfer staggered`."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .._checks import check_choice, check_integer
from .._errors import InferenceWarning, PanelInferError, warn
from .._messages import message_of
from .._result import Result
from ..estimators import METHODS
from ..staggered import STANDARD_ERRORS, Imputation, Staggered, fit_staggered
from ._cluster import SCHEDULER, cluster
from ._command import Answer, Command
from ._data import COLUMNS, READING, TREATMENT, panel_reader
from ._flags import Given, choice, number_or_word, one_or_all, switch, value, values
from ._method import METHOD, SAMPLE, with_settings
from ._outputs import output_flags
from ._predictors import PREDICTORS
from ._shared import LEVEL, SEED, THREADS

_LEADS = 3

_COVARIATES = values("covariates", "COLUMN", "columns of covariates to adjust for")
_STUDY = [
    values("treated", "UNIT", "the treated units; @FILE reads them from a file, one a line"),
    values("start", "PERIOD", "the first treated period, or one for each unit"),
    *(flag for flag in SAMPLE if flag.name != "regressors"),
]
_OWN = [
    value("method", "NAME", "sdid (the default), imputation, or any method of fit"),
    value(
        "n_factors", "N", "imputation, factor: how many; imputation also takes cv", number_or_word
    ),
    value("max_factors", "N", "imputation, factor: the most factors to choose among", int),
    choice("factors_from", ("untreated", "never_treated"), "imputation: what trains the model"),
]
_NOT_TAKEN = {flag.name for flag in [*_OWN, *PREDICTORS]}
_METHOD = [*_OWN, *(flag for flag in METHOD if flag.name not in _NOT_TAKEN)]
_INFERENCE = [
    choice("se", STANDARD_ERRORS, "the source of the intervals (default: what suits the study)"),
    value("n_draws", "N", "the placebos or bootstrap draws (default: 200)", int),
    LEVEL,
    SEED,
]
_PRETREND = [
    value("leads", "N", f"the periods to check for a pre-trend, or 0 (default: {_LEADS})", int),
    switch("holdout", "imputation: check by hiding those periods, as the other methods do"),
]


def _plan(given: Given) -> Callable[[], Answer]:
    read, address = panel_reader(given), given.get("scheduler")
    name = check_choice(given.get("method", "sdid"), "method", ["imputation", *METHODS])
    fixed: dict[str, Any] = {}
    if name == "imputation":
        fixed["method"] = Imputation(**given.pick(f.name for f in dataclasses.fields(Imputation)))
    else:
        fixed["method"] = with_settings(METHODS[name], given)
    if not hasattr(fixed["method"], "covariates"):
        fixed["covariates"] = given.get("covariates")
    if "start" in given:
        fixed["start"] = one_or_all(given.get("start"))
    run = given.bind(fit_staggered, [*_STUDY, *_INFERENCE], **fixed)
    leads = check_integer(given.get("leads"), "leads") if "leads" in given else None
    holdout = leads != 0 and given.get("holdout", False)

    def work() -> Answer:
        panel = read()
        with cluster(address) as executor:
            study = run(panel, executor=executor)
        tables = {"output": study.event_study, "cohorts": study.cohorts}
        checks = _pretrend(study, leads, holdout)
        return Answer(study, checks, tables, outcome=given.get("outcome", ""))

    return work


def _pretrend(study: Staggered, leads: int | None, holdout: bool) -> dict[str, Result]:
    """A check that was not asked for must not cost the user the estimate."""
    if leads is not None:
        return {"pretrend": study.pretrend(leads, holdout=holdout)} if leads else {}
    try:
        return {"pretrend": study.pretrend(_LEADS, holdout=holdout or study.n_treated <= _LEADS)}
    except PanelInferError as error:
        warn("pre-trends were not checked: " + message_of(error), InferenceWarning)
        return {}


STAGGERED = Command(
    "staggered",
    "give one effect and an event study for units treated at different times",
    r"""
    panelinfer staggered laws.csv --unit state --time year --outcome turnout \
        --treatment law --report study.html
    panelinfer staggered gaps.csv --unit firm --time month --outcome sales \
        --treatment listed --method imputation --n-factors cv --plot events.png
    """,
    {
        "data": [*COLUMNS, _COVARIATES, TREATMENT],
        "study": _STUDY,
        "method": _METHOD,
        "inference": [*_INFERENCE, *_PRETREND],
        "output": [
            *output_flags("the event study"),
            value("cohorts", "FILE", "write the effect by cohort"),
            THREADS,
            SCHEDULER,
        ],
        "reading": READING,
    },
    _plan,
)
