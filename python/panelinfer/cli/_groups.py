"""`panelinfer groups`."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable

from .._checks import check_level
from ..groups import fit_groups, membership_set
from ._cluster import SCHEDULER, cluster
from ._command import Answer, Command
from ._data import COLUMNS, COVARIATES, READING, panel_reader
from ._flags import Given, choice, switch, toggle, value
from ._outputs import output_flags
from ._shared import LEVEL, SEED, THREADS


def _count_or_range(text: str) -> int | range:
    if not (found := re.fullmatch(r"(\d{1,9})(?:(?:-|:|\.\.)(\d{1,9}))?", text.strip())):
        raise ArgumentTypeError(f"give a number such as 4 or a range such as 2-6, not {text!r}")
    return int(found[1]) if found[2] is None else range(int(found[1]), int(found[2]) + 1)


_JACKKNIFE = toggle("jackknife", "with unit effects: correct by the half-panel jackknife")
_GROUPS = value("groups", "G", "the number of groups, or a range such as 2-6", _count_or_range)
_MODEL = [
    choice("model", ("time_effects", "slopes"), "what differs between the groups"),
    choice("method", ("kmeans", "classo"), "least-squares search (default), or C-Lasso"),
    toggle("unit_effects", "give each unit a level of its own"),
    switch("intercept", "--model slopes: give each group a constant"),
    _JACKKNIFE,
    choice("criterion", ("icl", "bic", "ssp"), "what chooses among a range of --groups"),
    value("penalty", "X", "--method classo: its penalty", float),
    value("n_starts", "N", "the number of random starts", int),
    SEED,
]
_SETS = choice("sets", ("max", "sns", "qlr", "none"), "the test behind the sets (default: max)")
_SET_SETTINGS = [
    LEVEL,
    choice(
        "errors",
        ("auto", "independent", "ar1"),
        "sets: ar1 corrects for serial correlation; auto (default) does if the residuals show it",
    ),
    toggle("joint", "sets: cover all units at once (default), or each alone"),
    toggle("short_panel", "sets: use the t and F laws (default), or the normal and chi-squared"),
    value("selection", "X", "sets: the error probability spent on finding obvious units", float),
    value("regularization", "X", "sets: the determinant below which a ridge is added", float),
    switch("as_published", "sets: follow the tables of Dzemski and Okui"),
]
_PVALUES = switch("pvalues", "sets: add each unit's p-value for each group to --json and --output")


def _plan(given: Given) -> Callable[[], Answer]:
    given.require("groups")
    read = panel_reader(given)
    estimate = given.bind(fit_groups, _MODEL, n_groups=given.get("groups"))

    def groups_alone() -> Answer:
        fit = estimate(read())
        return Answer(fit, {}, {"output": fit.to_frame().rename_axis("unit")})

    if (method := given.get("sets", "max")) == "none":
        return groups_alone
    find_sets = given.bind(membership_set, [*_SET_SETTINGS, _JACKKNIFE], method=method)
    check_level(given.get("level", 0.9))
    with_pvalues, address = given.get("pvalues"), given.get("scheduler")

    def with_sets() -> Answer:
        panel = read()
        with cluster(address) as executor:
            sets = find_sets(estimate(panel), executor=executor)
        table, headline = sets.to_frame(), {}
        if with_pvalues:
            table = table.join(sets.pvalues.rename(columns="pvalue_{}".format))
            headline["pvalues"] = sets.pvalues
        tables = {"output": table.rename_axis("unit")}
        return Answer(sets.fit, {"membership": sets}, tables, headline)

    return with_sets


GROUPS = Command(
    "groups",
    "sort units into latent groups, and say which surely belong where",
    r"""
    panelinfer groups democracy.csv --unit country --time year --outcome democracy \
        --covariates lag_democracy lag_income --groups 4 --output sets.csv
    panelinfer groups wide.csv --groups 2-6 --no-joint --report groups.html
    """,
    {
        "data": [*COLUMNS, COVARIATES],
        "groups": [_GROUPS, *_MODEL],
        "membership sets": [_SETS, *_SET_SETTINGS, _PVALUES],
        "output": [*output_flags("the table by unit"), THREADS, SCHEDULER],
        "reading": READING,
    },
    _plan,
)
