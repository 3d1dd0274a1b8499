"""`panelinfer fit` and `panelinfer demo`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..datasets import prop99
from ..estimators import fit
from ..inference import Test
from ..panel import Panel
from ._command import Answer, Command
from ._data import COLUMNS, COVARIATES, READING, TREATMENT, panel_reader
from ._flags import Given, value, values
from ._method import METHOD, SAMPLE, bind_study
from ._outputs import output_flags
from ._procedures import INFERENCE, TUNING, plan_inference
from ._shared import THREADS
from ._spillover import SPILLOVER, plan_spillover

EXAMPLE: dict[str, Any] = {"treated": "California", "start": 1989}
STUDY = [
    values(
        "treated", "UNIT", "the treated unit; several are averaged, and UNIT=WEIGHT weights them"
    ),
    value("start", "PERIOD", "the first treated period"),
]


def _plan_study(given: Given, read: Callable[[], Panel], **study: Any) -> Callable[[], Answer]:
    if "exposed" in given or "structure" in given:
        return plan_spillover(given, read, [*STUDY, *SAMPLE, *TUNING], study)
    estimate = bind_study(given, fit, STUDY, **study)
    infer = plan_inference(given, TUNING)

    def work() -> Answer:
        result = estimate(read())
        others = infer(result)
        table = result.to_frame()
        if "band" in others:
            table = table.join(others["band"].to_frame().drop(columns="effect"))
        test = others.get("test")
        headline = {"pvalue": test.pvalue if isinstance(test, Test) else None}
        tables = {"output": table.rename_axis("time")}
        return Answer(result, others, tables, headline, given.get("outcome", ""))

    return work


def _plan_demo(given: Given) -> Callable[[], Answer]:
    return credited(_plan_study(given, prop99, **EXAMPLE))


def credited(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """The work on the bundled example, with the name of its outcome and its source."""
    credit = "Data: Abadie, Diamond and Hainmueller (2010), on California's Proposition 99."
    return lambda: replace(work(), outcome="cigarette sales in packs per head", credit=credit)


_ANALYSIS = {
    "output": [*output_flags("the table by period"), THREADS],
    "estimator": METHOD,
    "inference": INFERENCE,
    "settings of the inference": TUNING,
    "spillovers": SPILLOVER,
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
    {
        "data": [*COLUMNS, COVARIATES, TREATMENT],
        "study": [*STUDY, *SAMPLE],
        **_ANALYSIS,
        "reading": READING,
    },
    lambda given: _plan_study(given, panel_reader(given)),
)

DEMO = Command(
    "demo",
    "run the study of California's Proposition 99 on the bundled data",
    """
    panelinfer demo
    panelinfer demo --method did --placebo-in-space --report prop99.html
    """,
    {"study": SAMPLE, **_ANALYSIS},
    _plan_demo,
    reads_file=False,
)
