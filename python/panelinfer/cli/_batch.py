"""`panelinfer batch` and `panelinfer power`."""

from collections.abc import Callable
from typing import Any

from .._errors import InputError, PanelInferWarning, warn
from .._messages import quoted
from ..batch import Batch, fit_many, power
from ..inference import conformal_test, own_interval, placebo_in_space, resampling_test
from ..study import DEFAULT_METHOD
from ._cluster import SCHEDULER, cluster
from ._command import Answer, Command
from ._data import COLUMNS, COVARIATES, READING, TREATMENT, panel_reader
from ._flags import Given, choice, lists, one_or_all, switch, value, values
from ._method import METHOD, SAMPLE, bind_study, chosen_method
from ._outputs import output_flags
from ._shared import LEVEL, PERMUTATIONS, SEED, STATISTIC, THREADS, Q

_UNITS = [
    values("treated", "UNIT", "the treated units; @FILE reads them from a file, one a line"),
    values("start", "PERIOD", "the first treated period, or one for each unit"),
    value("duration", "N", "the most treated periods to use for a unit", int),
    switch("not_yet_treated", "with --duration: units treated later are donors too"),
]
_TEST = choice(
    "test",
    ("conformal", "resampling", "placebo_in_space"),
    "each unit's test (default: conformal, or the estimator's own)",
)
_CONFORMAL = [PERMUTATIONS, Q, SEED]
_RESAMPLING = [STATISTIC, switch("as_published", "--test resampling, augmented_sc: no corrections")]
_ADJUST = choice("adjust", ("bh", "by", "holm", "bonferroni"), "for many tests (default: bh)")
_BANDS = [
    switch("bands", "add each unit's conformal band to --by-period and --json"),
    value("level", "X", "--bands: their confidence level (default: 0.9)", float),
]
_TABLES = [
    value("by_period", "FILE", "write each unit's effect in each treated period"),
    value("event_study", "FILE", "write the mean effect by periods since the start"),
]


def _plan_batch(given: Given) -> Callable[[], Answer]:
    read, address = panel_reader(given), given.get("scheduler")
    offered = [*_UNITS, _ADJUST, *(_BANDS if "bands" in given else [])]
    fixed: dict[str, Any] = {"effects": True}
    if "start" in given:
        fixed["start"] = one_or_all(given.get("start"))
    if given.get("test") == "resampling":
        fixed["test"] = given.bind(resampling_test, _RESAMPLING)
    elif given.get("test") == "conformal" and own_interval(chosen_method(given)):
        fixed["test"] = given.bind(conformal_test, _CONFORMAL)
    elif given.get("test") == "placebo_in_space":
        fixed["test"] = placebo_in_space
    else:
        offered += _CONFORMAL
    fit_each = bind_study(given, fit_many, offered, **fixed)

    def work() -> Answer:
        panel = read()
        with cluster(address) as executor:
            batch = fit_each(panel, executor=executor)
        assert isinstance(batch, Batch)
        units = batch.units
        if len(errors := units["error"].dropna()):
            first = f"for {quoted(errors.index[0])}: " + errors.iloc[0]
            if units["att"].isna().all():
                raise InputError("no unit could be fitted; " + first)
            warn(f"{len(errors):,} of {len(units):,} units failed; " + first, PanelInferWarning)
        tables = {"output": units, "by_period": batch.by_period, "event_study": batch.event_study}
        return Answer(batch, {}, tables, outcome=given.get("outcome", ""))

    return work


BATCH = Command(
    "batch",
    "fit and test each of many treated units",
    r"""
    panelinfer batch sales.csv --unit store --time week --outcome sales \
        --treatment promoted --output units.csv --by-period effects.parquet
    panelinfer batch wide.csv --treated @stores.txt --start 2024-03-04 \
        --method lasso --scheduler tcp://host:8786 --output units.parquet
    """,
    {
        "data": [*COLUMNS, COVARIATES, TREATMENT],
        "study": [*_UNITS, *SAMPLE],
        "output": [*output_flags("the table by unit"), *_TABLES, THREADS, SCHEDULER],
        "estimator": METHOD,
        "inference": [_TEST, _ADJUST, *_BANDS, *_CONFORMAL, *_RESAMPLING],
        "reading": READING,
    },
    _plan_batch,
)

WINDOWS = [
    values("effects", "X", "the effects to try (default: a range that suits the noise)", float),
    value("target", "X", "the power at which an effect is detectable (default: 0.8)", float),
    value("n_windows", "N", "the most past windows to use (default: 20)", int),
    value("min_pre", "N", "the fewest periods before a window", int),
]
_EXPERIMENT = [
    lists(
        "treated",
        "UNIT",
        "the units to treat, or UNIT=WEIGHT; repeat the flag to rank several sets",
    ),
    value("duration", "N", "the number of treated periods", int),
    switch("relative", "take an effect as a share of the outcome: 0.05 is a lift of 5%"),
    *WINDOWS,
    choice("test", ("conformal", "analyze"), "the test to plan for (default: conformal)"),
    LEVEL,
    Q,
]
_EACH = switch("each", "rank every unit of --treated as a set of its own")
_RANKING = value("ranking", "FILE", "write the candidate sets, best first")


def _plan_power(given: Given) -> Callable[[], Answer]:
    given.require("treated", "duration")
    read, address, sets = panel_reader(given), given.get("scheduler"), given.get("treated")
    if given.get("each"):
        sets = [[unit] for units in sets for unit in units]
    is_scaled = given.get("test") == "analyze"
    analyse = bind_study(
        given,
        power,
        [*_EXPERIMENT, *[SEED] * is_scaled],
        default=DEFAULT_METHOD if is_scaled else "sc",
        treated=one_or_all(sets),
    )

    def work() -> Answer:
        panel = read()
        with cluster(address) as executor:
            result = analyse(panel, executor=executor)
        tables = {"output": result.to_frame(), "ranking": result.ranking}
        return Answer(result, {}, tables, outcome=given.get("outcome", ""))

    return work


POWER = Command(
    "power",
    "find how small an effect a planned experiment would detect",
    r"""
    panelinfer power sales.csv --unit city --time day --outcome sales \
        --treated Leeds York --duration 28 --relative --effects 0.01 0.02 0.05
    panelinfer power wide.csv --treated A B --treated C D --duration 8 \
        --ranking sets.csv --plot power.png
    """,
    {
        "data": [*COLUMNS, COVARIATES, TREATMENT],
        "experiment": [*_EXPERIMENT, _EACH, *SAMPLE],
        "output": [*output_flags("the power curves"), _RANKING, THREADS, SCHEDULER],
        "estimator": [*METHOD, SEED, switch("as_published", "augmented_sc: as in R")],
        "reading": READING,
    },
    _plan_power,
)
