"""A study's findings, laid out once for both the terminal and the HTML page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._format import cell, column_cells, label
from .._result import Result, headline_of, index_texts, printable, table_of, title_of

# The name of a fact that the reader must not miss, such as a failed check.
ALERT = "!"

_PROSE = ("error", "warning", "members", "may be in")


@dataclass(frozen=True, eq=False)
class Chart:
    """What `plot(result, **options)` draws."""

    caption: str
    result: object
    options: Mapping[str, Any] = field(default_factory=dict)


class Fact(NamedTuple):
    name: str
    value: str
    source: str = ""


class Grid(NamedTuple):
    """A table as text. If rows were left out, `n_hidden` of them came before row `cut`."""

    header: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]
    cut: int
    n_hidden: int


@dataclass(frozen=True)
class Section:
    """Facts and a table under a heading. The terminal shows only the sections that are brief."""

    heading: str
    facts: Sequence[Fact] = ()
    table: pd.DataFrame | None = None
    note: str = ""
    is_brief: bool = True
    is_on_page: bool = True
    # Whether the facts are sentences, which the terminal wraps.
    is_prose: bool = False

    def grid(self, max_rows: int) -> Grid | None:
        """The table's first and last rows, `max_rows` in all."""
        if self.table is None or not len(self.table):
            return None
        table, cut = self.table, max_rows * 3 // 4
        if n_hidden := max(0, len(table) - max_rows):
            table = table.iloc[np.r_[:cut, cut + n_hidden : len(table)]]
        names = [name for name in table.index.names if name is not None]
        columns = [list(map(printable, index_texts(table.index)))]
        columns += [column_cells(values) for _, values in table.items()]
        return Grid(
            [label(tuple(names)), *map(label, table.columns)],
            [list(row) for row in zip(*columns, strict=True)],
            [False, *(name not in _PROSE for name in table.columns)],
            cut,
            n_hidden,
        )


@dataclass(frozen=True)
class Summary:
    """`finding` is the result in a sentence. On a page the charts follow the first section."""

    title: str
    finding: str
    facts: Sequence[Fact]
    sections: Sequence[Section]
    charts: Sequence[Chart]


def facts_of(result: Result) -> list[Fact]:
    return [Fact(label(name), cell(value)) for name, value in headline_of(result).items()]


def section_of(result: Result) -> Section:
    """Any result, as it displays itself."""
    return Section(printable(title_of(result)), facts_of(result), table_of(result))
