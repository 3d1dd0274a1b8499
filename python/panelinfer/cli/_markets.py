"""`panelinfer markets`."""

from collections.abc import Callable

from ..batch import flag_words, read_from, select_markets
from ..study import DEFAULT_METHOD
from ._batch import WINDOWS
from ._cluster import SCHEDULER, cluster
from ._command import Answer, Command
from ._data import COLUMNS, COVARIATES, READING, TREATMENT, panel_reader
from ._flags import Flag, Given, choice, toggle, value, values
from ._method import SAMPLE, bind_study
from ._outputs import output_flags
from ._shared import LEVEL, PERMUTATIONS, SEED, THREADS, Q

_DATA = [*COLUMNS, COVARIATES, TREATMENT]
_SEARCH = [
    values("durations", "N", "the numbers of treated periods to consider", int),
    values("sizes", "N", "the numbers of markets to consider (default: 2 3)", int),
    values("include", "UNIT", "markets that must be treated"),
    values("exclude", "UNIT", "markets that must not be treated; they remain donors"),
    Flag(
        "share",
        "bounds on the treated markets' share of the total, such as 0.05 0.2",
        {"metavar": ("LOW", "HIGH"), "type": float, "nargs": 2},
    ),
    value("cost", "X", "the investment that adds one unit of the outcome (default: 1)", float),
    value("budget", "X", "the most to invest", float),
    value("n_candidates", "N", "the most sets to rank (default: 50)", int),
    value("n_swaps", "N", "the most swaps by which a set is improved (default: 5)", int),
]
_TEST = [
    toggle("relative", "take an effect as a lift, so that 0.05 is 5% (the default)"),
    *WINDOWS,
    choice("test", ("analyze", "conformal"), "the test to plan for (default: analyze)"),
    LEVEL,
    Q,
    PERMUTATIONS,
    SEED,
]
_METHOD = value("method", "NAME", f"the estimator (default: {DEFAULT_METHOD}; conformal: sc)")


def _plan(given: Given) -> Callable[[], Answer]:
    given.require("durations")
    read, address = panel_reader(given), given.get("scheduler")
    default = "sc" if given.get("test") == "conformal" else DEFAULT_METHOD
    select = bind_study(given, select_markets, [*_SEARCH, *_TEST], default=default)
    source = [given.get("file")]
    for name, words in given.pick([*(flag.name for flag in _DATA + READING), "regressors"]).items():
        source += flag_words(name, words)

    def work() -> Answer:
        panel = read()
        with cluster(address) as executor:
            result = read_from(select(panel, executor=executor), source)
        return Answer(result, {}, {"output": result.to_frame()}, outcome=given.get("outcome", ""))

    return work


MARKETS = Command(
    "markets",
    "search for the markets to treat in an experiment",
    r"""
    panelinfer markets sales.csv --unit city --time day --outcome sales \
        --durations 14 28 --sizes 2 3 4 --report plan.html
    panelinfer markets wide.csv --durations 8 --include Leeds --exclude London \
        --share 0.05 0.2 --cost 7.5 --budget 100000 --output sets.csv
    """,
    {
        "data": _DATA,
        "search": _SEARCH,
        "experiment": [*_TEST, _METHOD, *SAMPLE],
        "output": [*output_flags("the ranking"), THREADS, SCHEDULER],
        "reading": READING,
    },
    _plan,
)
