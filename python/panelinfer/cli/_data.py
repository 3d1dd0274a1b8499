"""The flags that say how to read the data."""

import functools
from collections.abc import Callable

import pandas as pd

from .._errors import InputError, collected_warnings, warn
from .._messages import message_of
from ..panel import Panel, Scope, read_for_study, read_panel
from ._flags import Flag, Given, choice, one_or_all, switch, value, values
from ._predictors import with_predictors

COLUMNS = [
    value("unit", "COLUMN", "the column of units; leave it out if each unit has its own column"),
    Flag(
        "time",
        "the column of periods, or several such as year month",
        {"metavar": "COLUMN", "nargs": "+"},
    ),
    value("outcome", "COLUMN", "the column of outcomes"),
]
COVARIATES = values("covariates", "COLUMN", "columns of covariates, for groups and --method factor")
TREATMENT = value("treatment", "COLUMN", "a 0/1 column that stands in for --treated and --start")

_SPELLING = [
    choice("date_order", ("dmy", "mdy", "ymd"), "how to read a date such as 01/02/2013"),
    value("time_format", "PATTERN", "a strptime pattern for the periods, such as %m%Y"),
    value("decimal", "MARK", "the decimal mark, a point or a comma"),
    values("na_values", "TEXT", "further marks for a missing value"),
    value("encoding", "NAME", "the encoding, if not UTF-8, UTF-16 or Windows-1252"),
    value("delimiter", "MARK", "the mark between fields, or tab"),
]
READING = [
    values("where", "COLUMN=VALUE", "read only these rows; repeat a column for several values"),
    values("recode", "MARK=NUMBER", "the number that a mark stands for, such as '<1=0.5'"),
    switch("number_periods", "number the periods from 1, in the table's own order"),
    choice("missing", ("keep", "drop", "interpolate"), "what to do with units that have gaps"),
    choice("duplicates", ("error", "sum", "mean"), "what to do with a repeated unit and period"),
    *_SPELLING,
    value("header_row", "N", "the line that names the columns, counted from 1", int),
    value("sheet", "NAME", "the sheet of a workbook, file of a zip or data frame of an .rda"),
    value("max_cells", "N", "the largest panel to build", int),
]


def panel_reader(given: Given) -> Callable[[], Panel]:
    offered = [*COLUMNS, COVARIATES, TREATMENT, *READING]
    parsers: dict[str, Callable[[list[str]], object]] = {
        "time": one_or_all,
        "where": _conditions,
        "recode": _numbers_by_mark,
    }
    parsed = {name: parsers[name](words) for name, words in given.pick(parsers).items()}
    parsed |= with_predictors(given)
    options = given.bind(read_panel, offered, path=given.get("file"), **parsed).keywords
    return functools.partial(read_for_study, _scope(given), **options)


def _conditions(words: list[str]) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for word in words:
        column, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {word!r}")
        wanted.setdefault(column, []).append(text)
    return wanted


def _numbers_by_mark(words: list[str]) -> dict[str, float]:
    numbers = {}
    for word in words:
        mark, equals, text = word.rpartition("=")
        if mark in numbers:
            raise InputError(f"--recode gives {mark!r} two numbers")
        try:
            numbers[mark] = float(text if equals else "")
        except ValueError:
            raise InputError(f"--recode takes MARK=NUMBER, not {word!r}") from None
    return numbers


def _scope(given: Given) -> Scope:
    """The study's periods, and the units that it names and that must therefore not be dropped."""
    if given.get("missing") != "drop":
        return Scope()
    listed = [*given.get("treated", ()), *given.get("exclude_donors", ())]
    names = (name for item in listed for name in (item if isinstance(item, list) else [item]))
    # A treated unit may be written UNIT=WEIGHT.
    spared = [(name, name.rpartition("=")[0]) for name in names]
    return Scope(given.get("begin"), given.get("end"), given.get("skip"), spared)


def read_regressors(given: Given, path: str | None) -> pd.DataFrame | None:
    """A table with a row a period and a column a series, spelled as the main file is."""
    if path is None:
        return None
    options = given.pick(flag.name for flag in _SPELLING)
    try:
        with collected_warnings() as found:
            panel = read_panel(path, recode=_numbers_by_mark(given.get("recode", [])), **options)
    except InputError as error:
        raise InputError("--regressors: " + message_of(error)) from None
    for category, message in found:
        # The rows are matched by label, so their order does not matter, and a mark need not occur.
        if {"number_periods", "recode"}.isdisjoint(a.name for a in message_of(message).advice):
            warn("--regressors: " + message_of(message), category)
    return panel.to_frame()
