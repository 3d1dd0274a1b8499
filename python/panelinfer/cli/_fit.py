"""`panelinfer fit` and `panelinfer demo`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._checks import check_level
from .._result import Result
from ..datasets import prop99
from ..estimators import Fit, fit
from ..inference import conformal_band, conformal_test
from ..panel import Panel
from ._command import Answer, Command
from ._data import COLUMNS, READING, TREATMENT, panel_reader
from ._flags import Given, choice, value, values
from ._method import METHOD, SAMPLE, bind_study
from ._outputs import output_flags
from ._shared import LEVEL, PERMUTATIONS, RUNNING, SEED, Q

_CHOICES: dict[str, dict[str, Callable[..., Result]]] = {
    "test": {"conformal": conformal_test},
    "band": {"conformal": conformal_band},
}

_STUDY = [
    values("treated", "UNIT", "the treated unit; several are averaged"),
    value("start", "PERIOD", "the first treated period"),
]
_INFERENCE = [
    choice("test", [*_CHOICES["test"], "none"], "the test of no effect (default: conformal)"),
    choice("band", [*_CHOICES["band"], "none"], "the band by period (default: conformal)"),
]
_TUNING = [
    LEVEL,
    values(
        "effect", "X", "--test: the effect to test in place of 0, or one for each period", float
    ),
    PERMUTATIONS,
    Q,
    value("n_draws", "N", "--permutations iid, subsampling, placebos: the random draws", int),
    SEED,
]


def _plan_study(given: Given, read: Callable[[], Panel], **fixed: Any) -> Callable[[], Answer]:
    estimate = bind_study(given, fit, _STUDY, **fixed)
    check_level(given.get("level", 0.9))
    procedures = {}
    for role, functions in _CHOICES.items():
        if (name := given.get(role, "conformal")) != "none":
            procedures[role] = given.bind(functions[name], _TUNING)
    outcome = given.get("outcome", "")

    def work() -> Answer:
        result = estimate(read())
        others = {role: procedure(result) for role, procedure in procedures.items()}
        test = others.get("test")
        return Answer(
            result,
            others,
            {"output": _by_period(result, others)},
            {"pvalue": test and test.pvalue},
            outcome,
        )

    return work


def _by_period(result: Fit, others: Mapping[str, Result]) -> pd.DataFrame:
    table = result.to_frame()
    if "band" in others:
        table = table.join(others["band"].to_frame().drop(columns="effect"))
    return table.rename_axis("time")


def _plan_demo(given: Given) -> Callable[[], Answer]:
    work = _plan_study(given, prop99, treated="California", start=1989)
    credit = "Data: Abadie, Diamond and Hainmueller (2010), on California's Proposition 99."
    return lambda: replace(work(), outcome="cigarette sales in packs per head", credit=credit)


_ANALYSIS = {
    "estimator": METHOD,
    "inference": _INFERENCE,
    "settings of the inference": _TUNING,
    "output": [*output_flags("the table by period"), *RUNNING],
}

FIT = Command(
    "fit",
    "estimate the effect of an intervention, with its p-value and bands",
    r"""
    panelinfer fit sales.csv --unit state --time year --outcome packs \
        --treated California --start 1989
    panelinfer fit wide.xlsx --treated "Hong Kong" --start 2004Q1 \
        --method lasso --penalty cv --interval crossfit --report study.html
    panelinfer fit wide.csv --treated CA --start 1989 --exposed NV OR --json
    """,
    {"data": [*COLUMNS, TREATMENT], "study": [*_STUDY, *SAMPLE], **_ANALYSIS, "reading": READING},
    lambda given: _plan_study(given, panel_reader(given)),
)

DEMO = Command(
    "demo",
    "run the study of California's Proposition 99 on the bundled data",
    """
    panelinfer demo
    panelinfer demo --method lasso --placebo-in-space --report prop99.html
    """,
    {"study": SAMPLE, **_ANALYSIS},
    _plan_demo,
    reads_file=False,
)
