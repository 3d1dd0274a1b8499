"""`panelinfer analyze`."""

from collections.abc import Callable

from .._errors import InputError
from ..datasets import prop99
from ..study import DEFAULT_METHOD, analyze, backtest
from ._command import Answer, Command
from ._data import COLUMNS, COVARIATES, READING, TREATMENT, panel_reader
from ._fit import EXAMPLE, STUDY, credited
from ._flags import Given, switch, value
from ._method import SAMPLE, bind_study
from ._outputs import output_flags
from ._procedures import BACKTEST
from ._shared import LEVEL, SEED, THREADS

_EXAMPLE = switch("example", "in place of FILE, study California's Proposition 99")
_METHOD = value("method", "NAME", f"pin the estimator, as for fit (default: now {DEFAULT_METHOD})")


def _plan(given: Given) -> Callable[[], Answer]:
    if (is_example := given.get("example", False)) == (given.get("file") is not None):
        raise InputError("give a FILE to analyse, or --example, but not both")
    # The example is California's study unless the flags say otherwise.
    example = {k: v for k, v in EXAMPLE.items() if is_example and k not in given}
    read = prop99 if is_example else panel_reader(given)
    run = bind_study(given, analyze, [*STUDY, LEVEL, SEED], default=DEFAULT_METHOD, **example)
    test = given.get("backtest") and given.bind(backtest, [LEVEL, SEED])

    def work() -> Answer:
        found = run(read())
        others = {"backtest": test(found.fit)} if test else {}
        tables = {"output": found.to_frame().rename_axis("time")}
        return Answer(found, others, tables, outcome=given.get("outcome", ""))

    return credited(work) if is_example else work


ANALYZE = Command(
    "analyze",
    "give one estimate, interval and p-value that hold on real data, with checks",
    r"""
    panelinfer analyze --example
    panelinfer analyze sales.csv --unit state --time year --outcome packs \
        --treated California --start 1989 --report study.html
    """,
    {
        "data": [_EXAMPLE, *COLUMNS, COVARIATES, TREATMENT],
        "study": [*STUDY, *SAMPLE],
        "analysis": [LEVEL, _METHOD, BACKTEST, SEED],
        "output": [*output_flags("the table by period"), THREADS],
        "reading": READING,
    },
    _plan,
    needs_file=False,
)
